"""What the models of all deal kinds share."""

from collections.abc import Iterator, Mapping
from typing import Any, Generic, Self, TypeVar

import equinox as eqx

from sfsim.deals.deal import Deal
from sfsim.model.abilities import Rule
from sfsim.model.inputs import Leaf
from sfsim.model.interface import Model
from sfsim.model.metrics import declared
from sfsim.model.ranges import Range
from sfsim.model.samples import Samples

D = TypeVar("D", bound=Deal)


def _without_cases(deal: Any) -> Any:
    """So that a change to a case compiles nothing."""
    return deal if deal.cases is None else deal.model_copy(update={"cases": None})


class DealModel(Model, Generic[D]):
    """Its numbers are the deal's own, so that each field is defined once."""

    deal: D = eqx.field(converter=_without_cases)

    def metrics(self) -> tuple[str, ...]:
        return self.deal.valued_metrics()

    def leaves(self) -> Iterator[Leaf]:
        return self.deal.leaves()

    def with_values(self, values: Mapping[str, Any]) -> Self:
        return type(self)(self.deal.with_values(values))

    def input_rules(self) -> Iterator[Rule]:
        return self.deal.rules()

    def metric_range(self, metric: str) -> Range | None:
        return kind.range if (kind := declared(metric)) else None

    def with_capital(self, samples: Samples) -> Samples:
        if (rules := self.deal.capital_rules()) is None:
            return samples
        return samples | rules.samples(*self.deal.structure(), self.deal.delinquent_share())

    def as_member(self, name: str, samples: Samples) -> Samples:
        """Its samples, named as in a deal that holds this one."""
        return {f"{name}.{metric}": one for metric, one in self.with_capital(samples).items()}
