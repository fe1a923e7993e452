"""A cash deal: what is wrong or odd in it, and its model."""

from collections.abc import Iterator

from sfsim.deals import notes as note_tools
from sfsim.deals.cash import checks
from sfsim.deals.cash.model import CashModel
from sfsim.deals.cash.terms import CashTerms
from sfsim.model.abilities import Rule


def _mixed_units(deal: CashTerms) -> Iterator[str]:
    owed = sum(note.balance or 0 for note in deal.notes)
    if owed and not 0.2 < owed / deal.assets < 5:
        yield (
            f"The notes add up to {owed:,.6g} and the pool to {deal.assets:,.6g}. "
            "Check that they are in the same unit."
        )


class Cash(CashTerms):
    def to_model(self) -> CashModel:
        return CashModel(self)

    def check_structure(self) -> None:
        super().check_structure()
        checks.check(self)

    def check_against_the_market(self) -> None:
        super().check_against_the_market()
        checks.check_against_the_market(self)

    def implausible(self) -> Iterator[str]:
        yield from super().implausible()
        yield from _mixed_units(self)

    def corrections(self) -> Iterator[str]:
        yield from super().corrections()
        if self.reinvestment:
            yield "reinvestment buys new loans"
        legs = [note for note in self.notes if note.margin is not None]
        floats = self.pool.margin is not None or any(self.pool.given("floating") or ())
        counts = {leg.day_count for leg in (*legs, self.swap, floats and self.pool) if leg}
        if self.forward is None and counts - {"30/360"}:
            yield "the floating rate respects the day count"

    def rules(self) -> Iterator[Rule]:
        if not self.has_balances:
            yield note_tools.sizes_fit(self.notes)
        yield from super().rules()
        yield from self.fire_sale.rules() if self.fire_sale else ()
        if self.reinvestment and self.reinvestment.recovery is not None:
            recovery = self.pool.scaled(self.reinvestment.recovery)
            yield self.defaults.recovery_rule("reinvestment.recovery", recovery)
