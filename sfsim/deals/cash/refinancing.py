"""A refinancing or a reset: its checks, and its terms for the waterfall kernel."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.cash.language import Compiler
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.collateral.moves import Moves
from sfsim.deals.schema.fields import Formula
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.errors import FieldError, nearest
from sfsim_kernels.waterfall import terms

_NON_CALL, _NON_CALL_AFTER_A_RESET = 1.0, 2.0  # years
_LEAP = 3 / 365  # years by which a span of whole months may run over


def check(deal: CashTerms) -> None:
    if (plan := deal.refinancing) is None:
        return
    debt = {note.name: note for note in deal.notes[: deal.debt_count]}
    for name in plan.margins:
        path, note = f"refinancing.margins.{name}", debt.get(name)
        if note is None:
            raise FieldError(path, f"no note with a coupon is named so; {nearest(name, debt)}")
        if isinstance(note.coupon, Formula) or note.notional is not None or note.accretes:
            raise FieldError(path, "only a note with a plain coupon or margin can be refinanced")
    if not deal.equity():
        raise FieldError("refinancing", "needs equity, a last note without a coupon, to pay for it")
    if plan.is_reset and not deal.reinvestment:
        raise FieldError("refinancing", "a reset extends reinvestment, which this deal lacks")
    if plan.maturity_extension is not None:
        deal.in_periods("refinancing.maturity_extension", plan.maturity_extension)
        if deal.is_member:
            raise FieldError("refinancing.maturity_extension", "a portfolio's deals end together")
        if deal.schedule.times[-1] > 100:
            raise FieldError("refinancing.maturity_extension", "a deal lasts 100 years at most")


def _years(deal: CashTerms, years: Any, date: Any) -> Array:
    return jnp.asarray(
        years if date is None else (date - deal.start_date).days / DAYS_A_YEAR, float
    )


def _reinvestment_end(deal: CashTerms) -> Array:
    buying = deal.reinvestment
    return _years(deal, buying.years, buying.until) if buying else jnp.zeros(())


def _run_off(deal: CashTerms) -> Array:
    """Loans are bought until reinvestment ends, and last about as long as the pool's do today."""
    end = float(deal.schedule.times[deal.periods_without_a_reset - 1])
    if (maturity := deal.pool.given("maturity")) is None:
        return jnp.asarray(end)
    life = (deal.pool.performing_weights() * maturity).sum()
    return jnp.minimum(_reinvestment_end(deal) + life, end)


def for_the_kernel(
    deal: CashTerms, compiler: Compiler, required_return: Array
) -> terms.Refinancing | None:
    if (plan := deal.refinancing) is None:
        return None
    margins: dict[int, Any] = {
        deal.note_names().index(name): compiler.formula(f"refinancing.margins.{name}", margin)
        for name, margin in plan.margins.items()
    }
    usual = _NON_CALL_AFTER_A_RESET if plan.is_reset else _NON_CALL
    longer = plan.reinvestment_extension
    return terms.Refinancing(
        margins=margins,
        cost=jnp.asarray(plan.cost, float),
        when=compiler.formula("refinancing.when"),
        optional=plan.exercise == "if-equity-gains",
        non_call=jnp.asarray(usual if plan.non_call is None else plan.non_call, float),
        required_return=jnp.log1p(required_return),
        reinvestment_end=_reinvestment_end(deal),
        run_off=_run_off(deal),
        extension=jnp.asarray(0.0 if longer is None else longer, float),
    )


def dates(deal: CashTerms, moves: Moves) -> terms.RefinancingDates | None:
    if (plan := deal.refinancing) is None:
        return None
    number, last = np.arange(1, deal.periods + 1), deal.periods_without_a_reset
    notes = {at: note for at, note in enumerate(deal.notes) if note.name in plan.margins}
    is_open = deal.from_on(_years(deal, plan.after, plan.date)) & (number < last)
    reinvesting = None
    if plan.is_reset:
        longer = 0.0 if plan.reinvestment_extension is None else plan.reinvestment_extension
        reinvesting = deal.up_to(_reinvestment_end(deal) + longer + _LEAP) & (number < deal.periods)
    return terms.RefinancingDates(
        open=is_open.astype(float),
        index={
            at: x.floored(deal.floating_rates(x.day_count, moves.shift)) for at, x in notes.items()
        },
        accruals={at: deal.accruals(note.day_count) for at, note in notes.items()},
        reinvesting=None if reinvesting is None else reinvesting.astype(float),
        matures=jnp.asarray(number == last, float) if last < deal.periods else None,
    )
