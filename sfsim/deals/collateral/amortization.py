"""When a pool's assets repay their principal, in the periods in which they pay."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.collateral.collections import CollectionPeriods
from sfsim.deals.collateral.pool import Pool
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim_kernels.credit.assets import Assets, Stubs

# Real anniversaries stray this far from even periods, and a loan that matures on one is paid on it.
_DAYS_OF_GRACE = 2.5


def _maturities(years: Array, dates: Schedule) -> tuple[Array, Stubs]:
    """The period in which each asset is repaid, and how much of that period it lasts."""
    place, grace = years * dates.per_year, _DAYS_OF_GRACE / DAYS_A_YEAR * dates.per_year
    if dates.dated:
        beyond = jnp.maximum(years - dates.times[-1], 0) * dates.per_year
        numbers = np.arange(dates.periods + 1.0)
        place, grace = jnp.interp(years, np.append(0, dates.times), numbers) + beyond, 1e-3
    period = jnp.maximum(jnp.ceil(place - grace), 1.0)
    share = place - (period - 1)
    share = jnp.where(jnp.abs(share - 1) < 1e-6, 1.0, share)
    past = dates.accrued("act/365") / dates.accruals("act/365")[0]
    return period, Stubs(jnp.where(period == 1, past + (1 - past) * share, share), share)


def _months(years: Array) -> Array:
    return jnp.maximum(jnp.round(12 * years), 1)


def last_periods(years: tuple[float, ...], periods: CollectionPeriods) -> np.ndarray:
    """Of loans with these maturities, each counted from its own first period."""
    with jax.ensure_compile_time_eval():
        left = jnp.asarray(np.array(years))
        last = _months(left) if periods.whole_months else _maturities(left, periods.schedule)[0]
    return np.minimum(np.asarray(last), periods.schedule.periods)


def _amortization_term(pool: Pool, maturity: Array, begins: Any, dates: Schedule) -> Array | None:
    """It counts on from the maturity, so that equal terms leave no balloon."""
    if (years := pool.given("amortization_years")) is None:
        return None
    due = pool.given("maturity")
    beyond = years - (dates.periods / dates.per_year if due is None else due)
    term = jnp.maximum(maturity + begins + jnp.round(beyond * dates.per_year), 1)
    return jnp.where(years > 0, term, maturity)


def assets(pool: Pool, par: Array, periods: CollectionPeriods) -> Assets:
    """`par` holds each one's share of the pool."""
    dates, waiting = periods.schedule, 0 if periods.waiting is None else periods.waiting

    def each(value: Any) -> Array:
        return jnp.broadcast_to(jnp.asarray(0.0 if value is None else value, float), par.shape)

    def flags(values: np.ndarray) -> np.ndarray | None:
        return np.broadcast_to(values, par.shape) if values.any() else None

    maturity, stubs, years = each(dates.periods), None, pool.given("maturity")
    if years is not None and periods.whole_months:
        maturity = _months(each(years)) + waiting
    elif years is not None:
        maturity, stubs = _maturities(each(years), dates)
    amortizing, fee = flags(pool.amortizes()), pool.given("servicing_fee")
    months = pool.given("interest_only_months")
    interest_only = jnp.round(each(months) * dates.per_year / 12)
    begins = interest_only + (waiting if years is None else 0)
    return Assets(
        par=par,
        coupon=each(pool.coupons()) if fee is None else each(pool.coupons()) - fee,
        floating=np.broadcast_to(pool.is_floating(), par.shape),
        basis=pool.bases()[1],
        maturity=maturity,
        stubs=stubs,
        recovery=jnp.atleast_1d(jnp.asarray(pool.recoveries(), float)),
        amortizing=amortizing,
        term=None if amortizing is None else _amortization_term(pool, maturity, begins, dates),
        equal_principal=flags(pool.repays("equal-principal")),
        interest_only=None
        if months is None and periods.waiting is None
        else interest_only + waiting,
        servicing=None if fee is None else each(fee),
        waiting=None if periods.waiting is None else each(waiting),
        longest=min(pool.longest(dates) + int(np.max(waiting)), dates.periods),
    )
