"""A pool's assets, and what they are scheduled to pay."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_CHUNK = 2048  # assets whose schedules are in memory at once


class Stubs(eqx.Module):
    """For each asset, the shares of its last period that lie before its maturity."""

    accrued: Array
    exposed: Array  # to default. It is less only where interest accrues from before today


class Assets(eqx.Module):
    """One entry an asset, or one for the whole pool. Par is a share of the pool."""

    par: Array  # of assets that have not defaulted at the start
    coupon: Array  # the margin, where floating; net of the servicing fee
    floating: np.ndarray  # true or false
    basis: np.ndarray  # each asset's row of the calendar
    maturity: Array  # in whole periods
    stubs: Stubs | None  # None if every asset runs to the horizon
    recovery: Array  # one entry, if all are equal
    amortizing: np.ndarray | None  # true or false; None if all are bullets
    recovery_by_date: Array | None = None  # [entries, periods], where it changes
    term: Array | None = None  # the period in which amortization would end; None for the maturity
    equal_principal: np.ndarray | None = None  # true or false; the others are level-pay
    interest_only: Array | None = None  # the periods before amortization begins
    servicing: Array | None = None  # a year
    waiting: Array | None = None  # the periods before its cut-off date
    cohort: np.ndarray | None = None  # each asset's row of `Calendar.by_cohort`
    # The periods within which every asset is sure to mature.
    longest: int | None = eqx.field(static=True, default=None)

    @property
    def one_recovery(self) -> bool:
        return len(self.recovery) == 1 and self.recovery_by_date is None


class Calendar(eqx.Module):
    """A column for each period. Assets with one day count and one floor share a row."""

    accrual: Array  # in years
    floating_rate: Array  # after the floor
    prepayment: Array  # [periods]: the share of the balance
    per_year: int = eqx.field(static=True)
    # The periods from a default to its liquidation, if payments are advanced meanwhile.
    advancing: int | None = eqx.field(static=True, default=None)
    # What a path adds to the floating rate. It is kept apart, so that schedules stay certain.
    moved: Array | None = None
    # Where loans prepay at speeds of their own: [cohorts, periods]. `prepayment` is their mean.
    by_cohort: Array | None = None
    response: Array | None = None  # [periods]: the path's factor on the cohorts' intensities

    @property
    def paid_rate(self) -> Array:
        return self.floating_rate if self.moved is None else self.floating_rate + self.moved


class Balances(NamedTuple):
    """Scheduled amounts of the assets that pay in each period, before prepayments."""

    opening: Array
    interest: Array
    closing: Array


def level_pay(rate: Array, left: Array, term: Array) -> Array:
    """The share of a level-pay loan that is owed with `left` of its `term` payments to go."""
    free = jnp.abs(rate) < 1e-9
    growth = jnp.log1p(jnp.where(free, 1e-9, rate))
    annuity = jnp.expm1(-left * growth) / jnp.expm1(-term * growth)
    return jnp.where(free, left / term * (1 + rate * (term - left) / 2), annuity)


def annual_rates(assets: Assets, calendar: Calendar) -> Array:
    """[entries, periods]"""
    index = calendar.floating_rate[assets.basis]
    return assets.coupon[:, None] + jnp.where(assets.floating[:, None], index, 0.0)


def _amortized(assets: Assets, calendar: Calendar, dates: Array) -> Array:
    """The share of each entry that its instalments leave. At maturity, that is the balloon."""
    rate = annual_rates(assets, calendar)[:, :1]
    if assets.servicing is not None:
        rate += assets.servicing[:, None]
    if assets.equal_principal is not None:
        rate = jnp.where(assets.equal_principal[:, None], 0.0, rate)
    term = (assets.maturity if assets.term is None else assets.term)[:, None]
    left = jnp.maximum(term - dates, 0)
    if assets.interest_only is not None:
        term = jnp.maximum(term - assets.interest_only[:, None], 1)
        left = jnp.minimum(left, term)
    return level_pay(rate / calendar.per_year, left, term)


def balances(assets: Assets, calendar: Calendar) -> Array:
    """[entries, periods + 1], from the start. Whatever is left at the horizon is repaid then."""
    periods = len(calendar.prepayment)
    dates = jnp.arange(periods + 1, dtype=assets.par.dtype)[None]
    share = (assets.maturity[:, None] > dates).astype(dates.dtype)
    if assets.amortizing is not None:
        share *= jnp.where(assets.amortizing[:, None], _amortized(assets, calendar, dates), 1.0)
    return jnp.where(dates < periods, assets.par[:, None] * share, 0.0)


def before_maturity(assets: Assets, periods: int, part: Literal["accrued", "exposed"]) -> Array:
    """[entries, periods]: one of the `Stubs` in each asset's last period, and 1 elsewhere."""
    dates = jnp.arange(1, periods + 1, dtype=assets.par.dtype)[None]
    if assets.waiting is not None:  # such a pool counts whole months, and so has no stubs
        return (dates > assets.waiting[:, None]).astype(dates.dtype)
    if assets.stubs is None:
        return jnp.ones_like(dates)
    share = assets.stubs.accrued if part == "accrued" else assets.stubs.exposed
    return jnp.where(dates == assets.maturity[:, None], share[:, None], 1.0)


def schedule(assets: Assets, calendar: Calendar) -> Balances:
    """Each entry's balances if it never defaults: [entries, periods]."""
    outstanding = balances(assets, calendar)
    years = calendar.accrual[assets.basis] * before_maturity(
        assets, outstanding.shape[1] - 1, "accrued"
    )
    return Balances(
        outstanding[:, :-1],
        outstanding[:, :-1] * annual_rates(assets, calendar) * years,
        outstanding[:, 1:],
    )


def floating_years(assets: Assets, calendar: Calendar) -> Array:
    """What 1 more of the floating rate adds to each entry's interest: [entries, periods]."""
    outstanding = balances(assets, calendar)[:, :-1]
    years = calendar.accrual[assets.basis] * before_maturity(
        assets, outstanding.shape[1], "accrued"
    )
    return jnp.where(assets.floating[:, None], outstanding * years, 0.0)


def _in_chunks(assets: Assets) -> Assets:
    """The last is filled with assets of no par."""
    count = len(assets.par)
    spare = -count % _CHUNK

    def in_chunks(column: Array) -> Array:
        rest = column.shape[1:]
        whole = jnp.broadcast_to(column, (count, *rest))
        whole = jnp.pad(whole, [(0, spare)] + [(0, 0)] * len(rest), mode="edge")
        return whole.reshape(-1, _CHUNK, *rest)

    chunks = jax.tree.map(in_chunks, assets)
    return replace(chunks, par=jnp.pad(assets.par, (0, spare)).reshape(-1, _CHUNK))


def _added_up(summed: Callable[[Assets], Any], assets: Assets) -> Any:
    if len(assets.par) <= _CHUNK:
        return summed(assets)
    chunks, summed = _in_chunks(assets), jax.checkpoint(summed, prevent_cse=False)
    shapes = jax.eval_shape(summed, jax.tree.map(lambda column: column[0], chunks))

    def add(so_far: Any, some: Assets) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, so_far, summed(some)), None

    return lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), chunks)[0]


def total(amounts: Callable[[Assets], Any], assets: Assets) -> Any:
    """The sum over assets of arrays that are proportional to par, in bounded memory."""
    return _added_up(lambda some: jax.tree.map(lambda rows: rows.sum(0), amounts(some)), assets)


def total_by(
    group: Callable[[Assets], Any], groups: int, amounts: Callable[[Assets], Any], assets: Assets
) -> Any:
    """Like `total`, with a row for each group of assets."""

    def summed(some: Assets) -> Any:
        add = partial(jax.ops.segment_sum, segment_ids=group(some), num_segments=groups)
        return jax.tree.map(add, amounts(some))

    return _added_up(summed, assets)
