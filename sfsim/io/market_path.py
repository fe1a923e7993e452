"""A scenario for the market: rates and spreads by date."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.cash.dating import as_date
from sfsim.deals.schema.reading import Reading
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.errors import InputError
from sfsim.io.forwards import in_fractions
from sfsim.tables import Column, Source, Table, TableOptions, read_table
from sfsim.tables.options import hint

_DATE = Column("date", "date", ("observation date", "as of", "quarter"), required=False)
_YEARS = Column("years", "years", ("time",), required=False, low=0, high=200)
_RATE_NAMES = ("floating rate", "short rate", "index", "sofr", "euribor", "3-month treasury rate")
_RATE = Column("rate", "number", _RATE_NAMES, required=False, blanks=True)
_SPREAD = Column("spread", "number", ("credit spread", "oas"), required=False, blanks=True, above=0)


def _years(table: Table, as_of: datetime.date | None, start: Any, reading: Reading) -> NDArray:
    """From `as_of`, or else the deal's start if the table spans it, or else its first date."""
    if "date" not in table:
        return table["years"]
    dates = table["date"]
    day = np.datetime64(as_of or as_date(start) or dates.min())
    if not dates.min() <= day < dates.max():
        if as_of:
            raise InputError(
                f"{table.path}: runs from {dates.min()} to {dates.max()}, not from {as_of}"
            )
        day = dates.min()
    reading.assumed.append(f"{table.path.name}: the deal starts on its {day}.")
    return (dates - day).astype(float) / DAYS_A_YEAR


def read_market_path(
    path: Source, options: TableOptions, deal: Mapping[str, Any], reading: Reading
) -> dict[str, list[float]]:
    """`deal` holds the deal's keys, not yet checked."""
    table = read_table(path, [_DATE, _YEARS, _RATE, _SPREAD], options)
    if not ("date" in table or "years" in table) or not ("rate" in table or "spread" in table):
        raise InputError(
            f"{path}: needs a column of dates or years, and one of rates, of spreads or of each, "
            f"named as in {hint('columns', 'spread', 'HEADER')}"
        )
    years = _years(table, options.as_of, deal.get("start_date"), reading)
    order = np.argsort(years, kind="stable")
    for twice in np.flatnonzero(np.diff(years[order]) == 0):
        key = "date" if "date" in table else "years"
        raise table.error(order[twice + 1], key, "appears twice; allowed: one row for each")
    if years.min() > 0:
        raise InputError(f"{path}: starts in year {years.min():g}; it needs a row for year 0")
    columns = {"spread": table["spread"]} if "spread" in table else {}
    if "rate" in table:
        columns["rate"] = in_fractions(table, ["rate"], _RATE, reading)[0]
    knots = np.append(0, np.sort(years[years > 0]))
    found = {"years": knots.tolist()}
    for key, values in columns.items():
        quoted = order[~np.isnan(values[order])]
        if not quoted.size or years[quoted[0]] > 0.05:
            raise InputError(f"{path}: has no {key} for the day on which the deal starts")
        found[key] = np.interp(knots, years[quoted], values[quoted]).tolist()
    if table.others and len(columns) < 2:
        reading.assumed.append(f"{path.name}: only its {next(iter(columns))} is replayed.")
    return found
