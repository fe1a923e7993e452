"""A pool's flows, from the period in which each of its assets defaults."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit import names, sums
from sfsim_kernels.credit.assets import Assets, Calendar, balances
from sfsim_kernels.credit.flows import Flows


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
    pool = sums.Pool(assets, calendar)
    valued = swing is not None or not assets.one_recovery

    def add(found: sums.Sums, row: Any) -> tuple[sums.Sums, None]:
        entry, period, instant, worth = row
        entry = pool.on_the_path(entry)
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
    opening = pool.unprepaid[0]
    if pool.alike:
        opening *= balances(assets, calendar)[0, :-1]
    return pool.flows(found, opening * lost, opening * recoverable)
