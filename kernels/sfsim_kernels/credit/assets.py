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
    coupon: Array  # the margin, where floating
    floating: np.ndarray  # true or false
    basis: np.ndarray  # each asset's row of the calendar
    maturity: Array  # in whole periods
    stubs: Stubs | None  # None if every asset runs to the horizon
    recovery: Array  # one entry, if all are equal
    level: np.ndarray | None  # which assets are level-pay; None if all are bullets
    recovery_by_date: Array | None = None  # [entries, periods], where it changes
    term: Array | None = None  # of the level payments, in whole periods; None for the maturity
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
    # What a path adds to the floating rate. It is kept apart, so that schedules stay certain.
    moved: Array | None = None

    @property
    def paid_rate(self) -> Array:
        return self.floating_rate if self.moved is None else self.floating_rate + self.moved


class Stocks(NamedTuple):
    """Scheduled amounts of the assets that pay in each period, before prepayments."""

    opening: Array
    interest: Array
    closing: Array


def level_pay(rate: Array, left: Array, term: Array) -> Array:
    """The share of a level-pay loan that is owed with `left` of its `term` payments to go."""
    growth = jnp.log1p(jnp.where(rate > 1e-9, rate, rate + 1e-9))
    return jnp.expm1(-left * growth) / jnp.expm1(-term * growth)


def annual_rates(assets: Assets, calendar: Calendar) -> Array:
    """[entries, periods]"""
    index = calendar.floating_rate[assets.basis]
    return assets.coupon[:, None] + jnp.where(assets.floating[:, None], index, 0.0)


def balances(assets: Assets, calendar: Calendar) -> Array:
    """[entries, periods + 1], from the start. Whatever is left at the horizon is repaid then."""
    periods = len(calendar.prepayment)
    dates = jnp.arange(periods + 1, dtype=assets.par.dtype)[None]
    left = jnp.maximum(assets.maturity[:, None] - dates, 0)
    share = (left > 0).astype(left.dtype)
    if assets.level is not None:
        rate = annual_rates(assets, calendar)[:, :1] / calendar.per_year
        if assets.term is None:
            annuity = level_pay(rate, left, assets.maturity[:, None])
        else:  # what is still owed at maturity is the balloon
            term = assets.term[:, None]
            annuity = share * level_pay(rate, jnp.maximum(term - dates, 0), term)
        share = jnp.where(assets.level[:, None], annuity, share)
    return jnp.where(dates < periods, assets.par[:, None] * share, 0.0)


def before_maturity(assets: Assets, periods: int, part: Literal["accrued", "exposed"]) -> Array:
    """[entries, periods]: one of the `Stubs` in each asset's last period, and 1 elsewhere."""
    dates = jnp.arange(1, periods + 1, dtype=assets.par.dtype)[None]
    if assets.stubs is None:
        return jnp.ones_like(dates)
    share = assets.stubs.accrued if part == "accrued" else assets.stubs.exposed
    return jnp.where(dates == assets.maturity[:, None], share[:, None], 1.0)


def schedule(assets: Assets, calendar: Calendar) -> Stocks:
    """Each entry's stocks if it never defaults: [entries, periods]."""
    owed = balances(assets, calendar)
    years = calendar.accrual[assets.basis] * before_maturity(assets, owed.shape[1] - 1, "accrued")
    return Stocks(owed[:, :-1], owed[:, :-1] * annual_rates(assets, calendar) * years, owed[:, 1:])


def floating_years(assets: Assets, calendar: Calendar) -> Array:
    """What 1 more of the floating rate adds to each entry's interest: [entries, periods]."""
    owed = balances(assets, calendar)[:, :-1]
    years = calendar.accrual[assets.basis] * before_maturity(assets, owed.shape[1], "accrued")
    return jnp.where(assets.floating[:, None], owed * years, 0.0)


def total(amounts: Callable[[Assets], Any], assets: Assets) -> Any:
    """The sum over assets of arrays that are proportional to par, in bounded memory."""
    count = len(assets.par)

    def summed(some: Assets) -> Any:
        return jax.tree.map(lambda rows: rows.sum(0), amounts(some))

    if count <= _CHUNK:
        return summed(assets)
    spare = -count % _CHUNK

    def in_chunks(column: Array) -> Array:
        rest = column.shape[1:]
        whole = jnp.broadcast_to(column, (count, *rest))
        whole = jnp.pad(whole, [(0, spare)] + [(0, 0)] * len(rest), mode="edge")
        return whole.reshape(-1, _CHUNK, *rest)

    chunks = jax.tree.map(in_chunks, assets)
    chunks = replace(chunks, par=jnp.pad(assets.par, (0, spare)).reshape(-1, _CHUNK))
    parts = lax.map(partial(jax.checkpoint, prevent_cse=False)(summed), chunks)
    return jax.tree.map(lambda rows: rows.sum(0), parts)
