"""A pool's cash flows, from a default curve or from default periods name by name.

An asset that defaults in a period pays nothing in it. Arrays hold one path's periods.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit import names, sums
from sfsim_kernels.credit.assets import (
    Assets,
    Calendar,
    Stocks,
    balances,
    before_maturity,
    floating_years,
    schedule,
    total,
)


class Flows(NamedTuple):
    interest: Array
    principal: Array
    defaulted: Array  # par
    recoverable: Array  # on the period's defaults, before any lag
    performing: Array  # par, at the period's end
    deferring: Array | None = None  # par, at the period's end
    deferring_value: Array | None = None  # what that would recover
    delinquent: Array | None = None  # the part of `performing` that is late
    prepaid: Array | None = None  # the part of `principal` that was not scheduled


def _earlier(factors: Array) -> Array:
    return jnp.concatenate([jnp.ones_like(factors[:1]), factors[:-1]])


def _flows(paying: Stocks, defaulted: Array, recoverable: Array) -> Flows:
    principal = jnp.maximum(paying.opening - paying.closing, 0)
    return Flows(jnp.maximum(paying.interest, 0), principal, defaulted, recoverable, paying.closing)


def staying(default_rate: Array, prepayment: Array) -> Array:
    """As in the BMA Standard Formulas, both rates apply to the period's opening balance."""
    return jnp.maximum(1 - default_rate - prepayment, 1e-30)


def _floating_by_basis(assets: Assets, calendar: Calendar) -> Array:
    """[2, bases, periods]: the `floating_years`, and the part that a default would take."""
    bases, periods = calendar.accrual.shape

    def amounts(some: Assets) -> Array:
        years = floating_years(some, calendar)
        both = jnp.stack([years, years * before_maturity(some, periods, "exposed")], 1)
        return jnp.zeros((bases, 2, periods), years.dtype).at[some.basis].add(both)[None]

    return total(amounts, assets).swapaxes(0, 1)


def from_curve(assets: Assets, calendar: Calendar, default_rate: Array) -> Flows:
    def amounts(some: Assets) -> list[Array]:
        stocks = schedule(some, calendar)
        exposed = before_maturity(some, len(default_rate), "exposed")
        at_risk = stocks.opening * exposed
        forgone, by_date = stocks.interest * exposed, some.recovery_by_date
        recovery = some.recovery[:, None] if by_date is None else by_date
        return [*stocks, at_risk, forgone, at_risk * recovery]

    opening, interest, closing, at_risk, forgone, recoverable = total(amounts, assets)
    if calendar.moved is not None:
        more = (calendar.moved[None] * _floating_by_basis(assets, calendar)).sum(1)
        interest, forgone = interest + more[0], forgone + more[1]
    left = jnp.exp(jnp.cumsum(jnp.log(staying(default_rate, calendar.prepayment))))
    before = _earlier(left)
    defaulting = before * default_rate
    paying = Stocks(
        before * opening - defaulting * at_risk,
        before * interest - defaulting * forgone,
        left * closing,
    )
    return _flows(paying, defaulting * at_risk, defaulting * recoverable)


def unprepaid(calendar: Calendar) -> tuple[Array, Array]:
    """The share of each asset that has not prepaid, at the start and the end of each period."""
    closing = jnp.exp(jnp.cumsum(jnp.log1p(-jnp.minimum(calendar.prepayment, 1 - 1e-7))))
    return _earlier(closing), closing


def with_defaults(
    stocks: Stocks, calendar: Calendar, defaulted: Array, recoverable: Array
) -> Flows:
    before, left = unprepaid(calendar)
    paying = Stocks(before * stocks.opening, before * stocks.interest, left * stocks.closing)
    return _flows(paying, defaulted, recoverable)


class Fates(NamedTuple):
    """What happens to each asset on one path. A column of one entry serves all."""

    period: Array  # of its default; `periods + 1` for none
    instant: Array  # how far into that period
    bands: tuple[Array, ...] = ()  # [assets, periods + 1], for `swing`


Swing = Callable[[Array, Sequence[Array]], Array]  # a default's recovery, from its mean and bands


def recoveries_at(entries: sums.Entry, period: Array, bands: Any, swing: Swing | None) -> Array:
    """Of each asset. In a loop of its own, one asset's work overlaps with the next one's."""

    @names.recomputed
    def one(recovery: Array, period: Array, bands: Any) -> Array:
        stated = names.look_up(recovery, period - 1) if recovery.ndim else recovery
        if swing is None:
            return stated
        return swing(stated, [names.look_up(band, period - 1) for band in bands])

    if swing is None and entries.recovery.ndim == 1:
        return entries.recovery
    return names.fold(lambda _, row: (None, one(*row)), None, (entries.recovery, period, bands))[1]


def from_names(
    assets: Assets, calendar: Calendar, fates: Fates, swing: Swing | None = None
) -> Flows:
    pool, (opening, _) = sums.Pool(assets, calendar), unprepaid(calendar)
    valued = swing is not None or not assets.one_recovery

    def add(found: sums.Sums, row: Any) -> tuple[sums.Sums, None]:
        entry, period, instant, worth = row
        period = jnp.where(entry.repaid_first(period, instant), pool.periods + 1.0, period)
        found = pool.paying(found, entry, [(period, 1.0)])
        owed = 1.0 if pool.alike else entry.opening_balance(period)
        if not pool.books_stops:
            found["stopped"] = names.book(found["stopped"], period - 1, owed)
        if valued:
            found["value"] = names.book(found["value"], period - 1, owed * worth)
        return found, None

    start, entries = pool.empty("stopped", *["value"] * valued), pool.entries()
    worth = recoveries_at(entries, fates.period, fates.bands, swing) if valued else None
    found = names.fold(add, start, (entries, fates.period, fates.instant, worth))[0]
    lost = found["stopped"][:-1]
    recoverable = found["value"][:-1] if valued else lost * assets.recovery[0]
    if pool.alike:
        opening *= balances(assets, calendar)[0, :-1]
    return with_defaults(pool.stocks(found), calendar, opening * lost, opening * recoverable)
