"""A vehicle as a deal: the keys that go together, and its model."""

from collections.abc import Iterator

from sfsim import limits
from sfsim.deals import notes as note_tools
from sfsim.deals.deal import Clauses
from sfsim.deals.schema.section import FieldError
from sfsim.deals.vehicle.model import VehicleModel
from sfsim.deals.vehicle.terms import VehicleTerms
from sfsim.model.abilities import Rule

_MOST_STEPPED_INTENSITY = 10


class Vehicle(VehicleTerms):
    def to_model(self) -> VehicleModel:
        return VehicleModel(self)

    def clauses(self) -> list[Clauses]:
        *debt, last = self.note_names()
        steps = [f"Repay {name}." for name in debt] + [f"Pay what is left to {last}."]
        cover = f"{100 * self.covenant.leverage_trigger:.6g}% of {self.notes[0].name}"
        return [Clauses(f"At the horizon, or from a sale once the pool falls to {cover}", steps)]

    def check_structure(self) -> None:
        note_tools.check_notes(self.notes, reserved=("deal", "defeasance", "remedies"))
        for key in ("contingent_capital", "replacement", "step_up"):
            if getattr(self, key) and len(self.notes) < 2:
                raise FieldError(key, "needs a second note, whose holders pay for it")

    def rules(self) -> Iterator[Rule]:
        yield note_tools.sizes_fit(self.notes)
        if self.contingent_capital:
            infusion = self.contingent_capital.infusion
            slack = self.notes[0].size - infusion * self.contingent_capital.calls
            yield Rule(
                "contingent_capital.infusion", slack, infusion, "in all, less than the senior size"
            )
        if self.replacement:
            ratio, trigger = self.replacement.ratio, self.covenant.leverage_trigger
            yield Rule("replacement.ratio", ratio - trigger, ratio, "above the leverage trigger")
        if self.jumps and self.takes_small_steps():
            rate = self.jumps.intensity
            allowed = f"a limit of {_MOST_STEPPED_INTENSITY}, with remedies"
            yield Rule("jumps.intensity", _MOST_STEPPED_INTENSITY + 1e-6 - rate, rate, allowed)
        yield from self.fire_sale.rules()
        if self.jumps:
            rate = self.jumps.intensity
            allowed = f"a limit of {limits.JUMPS:,} expected jumps over the horizon"
            yield Rule("jumps.intensity", limits.JUMPS + 1e-3 - rate * self.horizon, rate, allowed)
