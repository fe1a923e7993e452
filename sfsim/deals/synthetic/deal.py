"""A synthetic deal."""

from sfsim.deals.deal import Clauses
from sfsim.deals.synthetic.model import SyntheticModel
from sfsim.deals.synthetic.terms import SyntheticTerms


class Synthetic(SyntheticTerms):
    def to_model(self) -> SyntheticModel:
        return SyntheticModel(self)

    def clauses(self) -> list[Clauses]:
        steps = [f"Write down {name}." for name in reversed(self.note_names())]
        return [Clauses("On each date, by the pool's losses", steps)]
