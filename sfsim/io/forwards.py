"""A deal's floating rates, from a curve of par yields or of forward rates."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.cash import dating
from sfsim.deals.collateral.calendar import Schedule, years_in_a_unit
from sfsim.deals.schema.reading import Reading
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.errors import InputError
from sfsim.tables import Column, Source, Table, TableOptions, read_table, tenor_columns
from sfsim.tables.options import hint

_DATE = Column("date", "date", ("observation date", "as of", "reset date"), required=False)
_TENOR = Column("tenor", "years", ("term", "maturity", "years"), required=False, low=0, high=100)
_KINDS = {
    "forward": ("forward rate", "forwards", "fwd", "rate", "index", "sofr", "term sofr", "euribor"),
    "yield": ("par yield", "par rate", "swap rate"),
}
_RATES = [
    Column(name, "number", words, required=False, blanks=True) for name, words in _KINDS.items()
]
_STALE_DAYS = 10


def in_fractions(table: Table, labels: list[str], column: Column, reading: Reading) -> NDArray:
    """[labels, rows]. Rates have been above 0.25% somewhere on any curve, and never above 25%."""
    found = [table.bare(column, label) for label in labels]
    values, bare = (np.array(part) for part in zip(*found, strict=True))
    most = np.nanmax(np.abs(values[bare]), initial=0)
    if most > 50:
        advice = hint("units", column.name, "bp")
        raise InputError(f"{table.path}: is {most:g} in percent or bp? Say which, as in {advice}")
    if most > 0.25:
        reading.assumed.append(f"{table.path.name} is in percent, to judge by its numbers.")
        values[bare] /= 100
    return values


def _log_discounts(tenors: NDArray, yields: NDArray) -> tuple[NDArray, NDArray]:
    """Times, and the logs of their discount factors, from par yields with half-yearly coupons.

    A tenor of half a year or less is a bill. Yields are linear between tenors, and flat past them.
    """
    bills = tenors[(tenors > 0) & (tenors < 0.5)]
    halves = np.arange(1, 2 * np.ceil(max(tenors.max(), 1)) + 1) / 2
    factors: list[float] = []
    for coupon in np.interp(halves, tenors, yields) / 2:
        factors.append((1 - coupon * sum(factors)) / (1 + coupon))
    if min(factors) <= 0:
        raise InputError("forward: these par yields give a discount factor of 0 or less")
    short = -np.log1p(np.interp(bills, tenors, yields) * bills)
    return np.r_[0, bills, halves], np.r_[0, short, np.log(factors)]


def _from_yields(tenors: NDArray, yields: NDArray, dates: Schedule, day_count: Any) -> NDArray:
    times, logs = _log_discounts(tenors, yields)
    ends = np.append(0, dates.times)
    last = (logs[-1] - logs[-2]) / (times[-1] - times[-2])
    at_ends = np.interp(ends, times, logs) + last * np.maximum(ends - times[-1], 0)
    continuous = -np.diff(at_ends) / np.diff(ends)
    accruals = np.maximum(dates.accruals(day_count), 1e-6)
    return np.expm1(continuous * accruals * years_in_a_unit(day_count)) / accruals


def _day_count(deal: Mapping[str, Any]) -> str:
    """That of the first floating note, or else the pool's."""
    notes = deal["notes"] if isinstance(deal.get("notes"), list) else []
    legs = [note for note in notes if isinstance(note, dict) and "margin" in note]
    leg = next(iter(legs), deal.get("pool"))
    found = leg.get("day_count") if isinstance(leg, dict) else None
    return found if found in ("act/360", "act/365") else "30/360"


def _row_of(table: Table, quoted: NDArray, day: datetime.date | None, reading: Reading) -> int:
    """The latest curve by a day."""
    if "date" not in table:
        if len(table) > 1:
            raise InputError(f"{table.path}: holds {len(table)} curves, so it needs a date column")
        return 0
    dates = table["date"]
    usable = quoted & (dates <= np.datetime64(day) if day else True)
    if not usable.any():
        raise InputError(f"{table.path}: has no curve by {day}; its first is of {dates.min()}")
    row = int(np.flatnonzero(usable)[dates[usable].argmax()])
    note = f"{table.path.name}: the curve is that of {dates[row]}"
    if day and (late := (day - dates[row].item()).days) > _STALE_DAYS:
        reading.warnings.append(f"{note}, {late:,} days before {day}.")
    else:
        reading.assumed.append(f"{note}.")
    return row


def _curve(path: Source, tenors: NDArray, rates: NDArray) -> tuple[NDArray, NDArray]:
    quoted = np.flatnonzero(~np.isnan(rates))
    quoted = quoted[np.argsort(tenors[quoted], kind="stable")]
    if not quoted.size or not np.diff(tenors[quoted]).all():
        raise InputError(f"{path}: needs at least one rate, and no tenor or date twice")
    return tenors[quoted], rates[quoted]


def read_forwards(
    path: Source, options: TableOptions, deal: Mapping[str, Any], reading: Reading
) -> list[float]:
    """The floating rate of each period. `deal` holds the deal's keys, not yet checked."""
    dates = dating.schedule_of(deal)
    table = read_table(path, [_DATE, _TENOR, *_RATES], options)
    day = options.as_of or dates.start
    if labels := {} if "tenor" in table else tenor_columns(table):
        yields = in_fractions(table, list(labels.values()), _RATES[1], reading)
        row = _row_of(table, ~np.isnan(yields).all(0), day, reading)
        curve = _curve(path, np.array(list(labels)), yields[:, row])
        return _from_yields(*curve, dates, _day_count(deal)).tolist()

    named = [(column, column.name) for column in _RATES if column.name in table]
    named = named or [(_RATES[0], label) for label in table.others]
    if len(named) != 1 or not ("tenor" in table or "date" in table):
        raise InputError(
            f"{path}: needs a column for each tenor, such as 5Y; or a column of tenors or dates "
            f"and one of rates, named as in {hint('columns', 'forward', 'HEADER')}"
        )
    column, label = named[0]
    rates = in_fractions(table, [label], column, reading)[0]
    if "tenor" in table:
        years = table["tenor"]
    else:
        since = np.datetime64(day) if day else table["date"].min()
        years = (table["date"] - since).astype(float) / DAYS_A_YEAR
        if years.max() <= 0 < len(years) - 1:
            raise InputError(f"{path}: its last date is not after {day}, so it is no forward curve")
    curve = _curve(path, years, rates)
    if column.name == "yield":
        return _from_yields(*curve, dates, _day_count(deal)).tolist()
    reading.assumed.append(f"{path.name} holds forward rates, each set at its period's start.")
    return np.interp(np.append(0, dates.times[:-1]), *curve).tolist()
