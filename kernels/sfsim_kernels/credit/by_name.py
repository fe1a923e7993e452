"""A pool's flows, from the period in which each of its assets defaults."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit import names, sums
from sfsim_kernels.credit.assets import Assets, Calendar, balances
from sfsim_kernels.credit.flows import Flows


class DefaultTimes(NamedTuple):
    """What happens to each asset on one path. A column of one entry serves all."""

    period: Array  # of its default; `periods + 1` for none
    instant: Array  # how far into that period
    bands: tuple[Array, ...] = ()  # [assets, periods + 1], for `random_recovery`


RandomRecovery = Callable[
    [Array, Sequence[Array]], Array
]  # a default's recovery, from its mean and bands


def recoveries_at(
    entries: sums.Entry, period: Array, bands: Any, random_recovery: RandomRecovery | None
) -> Array:
    """Of each asset. In a loop of its own, one asset's work overlaps with the next one's."""

    @names.recomputed
    def one(recovery: Array, period: Array, bands: Any) -> Array:
        stated = names.look_up(recovery, period - 1) if recovery.ndim else recovery
        if random_recovery is None:
            return stated
        return random_recovery(stated, [names.look_up(band, period - 1) for band in bands])

    if random_recovery is None and entries.recovery.ndim == 1:
        return entries.recovery
    return names.fold(lambda _, row: (None, one(*row)), None, (entries.recovery, period, bands))[1]


def from_names(
    assets: Assets,
    calendar: Calendar,
    default_times: DefaultTimes,
    random_recovery: RandomRecovery | None = None,
) -> Flows:
    pool = sums.Pool(assets, calendar)
    valued = random_recovery is not None or not assets.one_recovery

    def add(totals: sums.Sums, row: Any) -> tuple[sums.Sums, None]:
        entry, period, instant, worth = row
        entry = pool.on_the_path(entry)
        period = jnp.where(entry.repaid_first(period, instant), pool.periods + 1.0, period)
        totals = pool.paying(totals, entry, [(period, 1.0)])
        owed = 1.0 if pool.alike else entry.opening_balance(period)
        if not pool.books_stops:
            totals["stopped"] = names.book(totals["stopped"], period - 1, owed)
        if valued:
            totals["value"] = names.book(totals["value"], period - 1, owed * worth)
        return totals, None

    start, entries = pool.empty("stopped", *["value"] * valued), pool.entries()
    worth = (
        recoveries_at(entries, default_times.period, default_times.bands, random_recovery)
        if valued
        else None
    )
    totals = names.fold(add, start, (entries, default_times.period, default_times.instant, worth))[
        0
    ]
    lost = totals["stopped"][:-1]
    recoverable = totals["value"][:-1] if valued else lost * assets.recovery[0]
    opening = pool.unprepaid[0]
    if pool.alike:
        opening *= balances(assets, calendar)[0, :-1]
    return pool.flows(totals, opening * lost, opening * recoverable)
