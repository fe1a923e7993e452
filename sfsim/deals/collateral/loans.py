"""Users' own models of defaults, prepayments and recoveries, and what they are told of a loan."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.collateral.pool import Pool
from sfsim.errors import InputError
from sfsim.model.numbers import Numbers
from sfsim.ratings.idealized import FACTORS
from sfsim_kernels.credit import curves
from sfsim_kernels.credit.assets import Assets, Calendar, balances

_LOANS_AT_ONCE = 1024


class Loan(eqx.Module):
    """One loan in one period, as your model is called with it. What the deal lacks is NaN."""

    time: Array
    """Years from the start to the period's end."""
    age_months: Array
    """Its age then: its own on the tape, or else `pool.age_months`, plus the months since."""
    years_left: Array
    """From then to its maturity, or else to the deal's. It stops at 0."""
    coupon: Array
    """All in, a year: for a floating loan, its margin and the floating rate."""
    floating_rate: Array
    """After the loan's floor."""
    price: Array
    """The tape's, as a share of par."""
    rating_factor: Array
    """Moody's, from 1 for Aaa to 10,000."""
    row: Array
    """Its place on the tape, from 0, to look up data of your own."""


@functools.partial(jax.jit, static_argnums=(1, 2))
def _tabulate(
    numbers: Numbers, name: str, dates: Schedule, floating_rates: Array, months: Array
) -> Array:
    module, pool = numbers.tree()
    count, times = len(pool.tape.name) if pool.tape else 1, jnp.asarray(dates.times.copy())

    def each(value: Any, default: float = np.nan) -> Array:
        return jnp.broadcast_to(jnp.asarray(default if value is None else value, float), (count,))

    factors = [FACTORS.get(rating, np.nan) for rating in pool.given("rating") or [""]]
    columns = (
        jnp.arange(count, dtype=jnp.int32),
        each(pool.coupons()),
        each(pool.is_floating()),
        each(pool.given("maturity"), dates.times[-1]),
        each(pool.given("price")),
        each(factors),
        pool.bases()[1],
        each(pool.given("age_months")),
    )

    def over_time(loan: tuple[Array, ...]) -> Array:
        row, coupon, floats, maturity, price, factor, basis, age_months = loan

        def at(time: Array, index: Array, elapsed: Array) -> Array:
            age, left = age_months + elapsed, jnp.maximum(maturity - time, 0)
            rate = module(Loan(time, age, left, coupon + floats * index, index, price, factor, row))
            if not eqx.is_array_like(rate) or np.size(rate) != 1:
                raise InputError(f"{name}: it must return one number for one loan in one period")
            return jnp.asarray(rate, float).reshape(())

        return jax.vmap(at)(times, floating_rates[basis], months[row % len(months)])

    return lax.map(over_time, columns, batch_size=min(count, _LOANS_AT_ONCE))


def tabulate(
    name: str, module: Any, pool: Pool, dates: Schedule, floating_rates: Array, months: np.ndarray
) -> Array:
    """What a model gives for each loan in each period: [loans, periods].

    `months` are those by which the loans have aged.
    """
    return _tabulate(Numbers.of((module, pool)), name, dates, floating_rates, months)


def pooled(annual: Array, assets: Assets, calendar: Calendar, dates: Schedule) -> Array:
    """The pool's annual rate in each period: its loans', weighted by what each still owes."""
    rates = curves.per_period(annual.T, dates.lengths, dates.per_year)
    left = jnp.exp(jnp.cumsum(jnp.log1p(-jnp.minimum(rates, 1 - 1e-7)), 0))
    left = jnp.concatenate([jnp.ones_like(left[:1]), left[:-1]])
    # Once all have matured, the loans that were bought still need a rate.
    outstanding = balances(assets, calendar)[:, :-1].T * left + 1e-12 * (assets.par[None] + 1e-12)
    mean = jnp.minimum((outstanding * rates).sum(1) / outstanding.sum(1), 1 - 1e-12)
    return -jnp.expm1(jnp.log1p(-mean) * dates.per_year / np.maximum(dates.lengths, 1e-9))
