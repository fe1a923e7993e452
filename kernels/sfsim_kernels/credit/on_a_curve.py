"""A pool's flows on a default curve, by the BMA Standard Formulas (1999).

Loans with the same speeds form a cohort. Their schedules are summed once, so a path's work grows
with the cohorts, and not with the loans.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit import advances, names, prepayment
from sfsim_kernels.credit.assets import (
    Assets,
    Balances,
    Calendar,
    before_maturity,
    floating_years,
    schedule,
    total,
    total_by,
)
from sfsim_kernels.credit.flows import Flows, of_paying


class DefaultRates(NamedTuple):
    """The share of each period's opening balance that defaults."""

    curves: Any  # arrays with a row for each cohort, or one for all
    on_the_path: Callable[[Any], Array]  # the rates that follow from a row of those

    def first(self) -> Array:
        return self.on_the_path(jax.tree.map(lambda rows: rows[0], self.curves))


class _Scheduled(NamedTuple):
    """If nothing prepaid or defaulted before."""

    balances: Balances
    at_risk: Array  # of the opening balance
    forgone: Array  # the interest on that
    recoverable: Array  # where payments are advanced, only the proceeds of the liquidation


class _Paid(NamedTuple):
    """It adds up over cohorts."""

    paying: Balances
    defaulted: Array
    recoverable: Array
    prepaid: Array
    foreclosures: advances.Foreclosures | None

    def flows(self) -> Flows:
        pool = of_paying(self.paying, self.defaulted, self.recoverable, self.prepaid)
        return self.foreclosures.within(pool) if self.foreclosures else pool


def staying(default_rate: Array, prepayment_rate: Array) -> Array:
    """Both rates apply to the period's opening balance."""
    return jnp.maximum(1 - default_rate - prepayment_rate, 1e-30)


def _scheduled(assets: Assets, calendar: Calendar) -> _Scheduled:
    scheduled = schedule(assets, calendar)
    exposed = before_maturity(assets, len(calendar.prepayment), "exposed")
    at_risk, by_date = scheduled.opening * exposed, assets.recovery_by_date
    recovery = assets.recovery[:, None] if by_date is None else by_date
    recoverable = at_risk * recovery
    if calendar.advancing:
        recoverable = advances.proceeds(scheduled.opening, recovery, calendar.advancing)
    return _Scheduled(scheduled, at_risk, scheduled.interest * exposed, recoverable)


def _floating(assets: Assets, calendar: Calendar, cohorts: int) -> Array:
    """[cohorts, bases, 2, periods]: the `floating_years`, and the part that a default takes."""
    bases, periods = calendar.accrual.shape

    def amounts(some: Assets) -> Array:
        years = floating_years(some, calendar)
        return jnp.stack([years, years * before_maturity(some, periods, "exposed")], 1)

    def group(some: Assets) -> Any:
        return some.basis if some.cohort is None else some.cohort * bases + some.basis

    return total_by(group, cohorts * bases, amounts, assets).reshape(cohorts, bases, 2, periods)


def _at_the_paths_rates(due: _Scheduled, floating: Array | None, moved: Array | None) -> _Scheduled:
    if floating is None or moved is None:
        return due
    more = (moved[:, None] * floating).sum(0)
    scheduled = due.balances._replace(interest=due.balances.interest + more[0])
    return due._replace(balances=scheduled, forgone=due.forgone + more[1])


def _run_off(
    due: _Scheduled, default_rate: Array, prepayment_rate: Array, advancing: int | None
) -> _Paid:
    left = jnp.exp(jnp.cumsum(jnp.log(staying(default_rate, prepayment_rate))))
    before, (opening, interest, closing) = prepayment.earlier(left), due.balances
    defaulting = before * default_rate
    paying = Balances(
        before * opening - defaulting * due.at_risk,
        before * interest - defaulting * due.forgone,
        left * closing,
    )
    prepaid = before * jnp.minimum(prepayment_rate, 1 - default_rate) * closing
    foreclosures = None
    if advancing:
        foreclosures = advances.of_defaults(defaulting, due.balances, due.recoverable, advancing)
    lost = defaulting * due.at_risk
    return _Paid(paying, lost, defaulting * due.recoverable, prepaid, foreclosures)


def flows(assets: Assets, calendar: Calendar, defaults: DefaultRates) -> Flows:
    speeds, moved = calendar.by_cohort, calendar.moved
    cohorts = 1 if speeds is None else len(speeds)
    floats = moved is not None and assets.floating.any()
    floating = _floating(assets, calendar, cohorts) if floats else None
    common = defaults.first() if len(jax.tree.leaves(defaults.curves)[0]) == 1 else None
    if speeds is None:
        assert common is not None
        due = total(lambda some: _scheduled(some, calendar), assets)
        due = _at_the_paths_rates(due, None if floating is None else floating[0], moved)
        return _run_off(due, common, calendar.prepayment, calendar.advancing).flows()

    @names.recomputed
    def of_a_cohort(due: _Scheduled, floating: Array | None, curve: Any, speed: Array) -> _Paid:
        if calendar.response is not None:
            speed = -jnp.expm1(speed * calendar.response)
        default_rate = defaults.on_the_path(curve) if common is None else common
        due = _at_the_paths_rates(due, floating, moved)
        return _run_off(due, default_rate, speed, calendar.advancing)

    def add(so_far: _Paid, row: Any) -> tuple[_Paid, None]:
        return jax.tree.map(jnp.add, so_far, of_a_cohort(*row)), None

    rows = (
        total_by(lambda x: x.cohort, cohorts, lambda x: _scheduled(x, calendar), assets),
        floating,
        defaults.curves if common is None else None,
        speeds if calendar.response is None else prepayment.log_survival(speeds),
    )
    none = jnp.zeros(len(calendar.prepayment), assets.par.dtype)
    foreclosures = advances.Foreclosures.none(none) if calendar.advancing else None
    start = _Paid(Balances(none, none, none), none, none, none, foreclosures)
    return names.fold(add, start, rows)[0].flows()
