"""A cash deal: what is wrong or odd in it, and its model."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from sfsim.deals import notes as note_tools
from sfsim.deals.cash import checks, clauses, closing, dating, formulas, funding, quality, sizing
from sfsim.deals.cash.model import CashModel
from sfsim.deals.cash.rating import inputs
from sfsim.deals.cash.rating.models import AtANotch, Cushions
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.deal import Clauses
from sfsim.deals.quality import QualityTest
from sfsim.deals.stack import Stack
from sfsim.errors import InputError
from sfsim.model.abilities import Rule
from sfsim.model.interface import Model
from sfsim.ratings.methods import Method


class Cash(CashTerms):
    def to_model(self) -> CashModel:
        return CashModel(self)

    def rating_model(
        self, method: Method, notches: Mapping[str, int] | None = None, diversity: float = 0
    ) -> Model:
        if notches is None:
            return AtANotch.of(self, method, diversity)
        return Cushions.of(self, method, diversity, notches=tuple(notches.items()))

    def covenants(self) -> dict[str, float]:
        return {f"rating.{key}": value for key, value in inputs.covenants(self).items()}

    def implied_inputs(self) -> dict[str, float]:
        implied = {"pool.margin_shift": 0.0} if self.pool.is_floating().any() else {}
        with contextlib.suppress(InputError):
            implied |= self.covenants()
        stated = self.parameters()
        return {path: value for path, value in implied.items() if path not in stated}

    def rating_cautions(self, method: Method) -> list[str]:
        return list(inputs.cautions(self, method))

    def stack(self) -> Stack:
        return sizing.stack(self)

    def opening_balances(self) -> dict[str, float]:
        unit, balances = 1.0 if self.has_balances else self.pool.total_par, {}
        for at, note in enumerate(self.notes):
            deferred = (note.deferred or 0.0) if self.is_deferrable(at) else 0.0
            balances[note.name] = float(self.par_of(note.name) + unit * deferred)
        return balances

    def counted_par(self) -> Model:
        return sizing.CountedPar(self)

    def check_structure(self) -> None:
        super().check_structure()
        checks.check(self)

    def check_against_the_market(self) -> None:
        super().check_against_the_market()
        checks.check_against_the_market(self)

    def implausible(self) -> Iterator[str]:
        yield from super().implausible()
        yield from funding.implausible(self)
        yield from formulas.implausible(self)
        yield from dating.implausible(self.schedule)
        if self.reinvestment and not self.by_name:
            yield from self.reinvestment.on_a_curve()

    def funding_gaps(self) -> list[float]:
        return [funding.gap(self)]

    def remainders(self) -> dict[str, dict[str, float]]:
        return funding.remainders(self)

    def issue_prices(self) -> dict[str, Any]:
        return closing.issue_prices(self)

    def sources_and_uses(self) -> dict[str, dict[str, float]]:
        return closing.sources_and_uses(self)

    def clauses(self) -> list[Clauses]:
        return clauses.clauses(self)

    def quality_tests(self) -> list[QualityTest]:
        return list(quality.tests(self))

    def closing_rules(self) -> Iterator[Rule]:
        return closing.rules(self)

    def corrections(self) -> Iterator[str]:
        yield from super().corrections()
        if self.reinvestment:
            yield "reinvestment buys new loans"
        legs = [note for note in self.notes if note.margin is not None]
        floats = self.pool.margin is not None or any(self.pool.given("floating") or ())
        counts = {leg.day_count for leg in (*legs, self.swap, floats and self.pool) if leg}
        if self.forward is None and counts - {"30/360"}:
            yield "the floating rate respects the day count"

    def corrections_since_format_2(self) -> Iterator[str]:
        yield from super().corrections_since_format_2()
        if self.reinvestment and self.reinvestment.rating and not self.by_name:
            yield "bought loans default on the deal's curve, whatever their rating"
        if self.prepays_with_rates():
            yield "discount margins are option-adjusted"
        if any(step.draw_reserve for step in self.waterfall.enforcement or ()):
            yield "the enforcement list draws on the reserve only when it is in force"

    def rules(self) -> Iterator[Rule]:
        if not self.has_balances:
            yield note_tools.sizes_fit(self.funded_notes)
        if not self.is_member:  # whose pool may be notes that only its portfolio knows
            yield from self.closing_rules()
        yield from super().rules()
        yield from self.fire_sale.rules() if self.fire_sale else ()
