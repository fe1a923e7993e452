"""When each row of a scenario falls: by its date, or by a count from the start."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.cash.dating import as_date
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.io.market_table import MarketTable
from sfsim.model.ranges import to_number
from sfsim.tables import Column
from sfsim.tables.advice import hint
from sfsim.tables.cells import key

_YEARS = Column("years", "years", low=0, high=200)
_IN_A_YEAR = {"month": 12, "months": 12, "quarter": 4, "quarters": 4, "year": 1}
_CALENDAR_YEAR = re.compile(r"(19|20)\d\d")
_COUNTED = re.compile(r"p?([mqy]) ?(\d{1,3})", re.IGNORECASE)  # PQ3 is a projection's third quarter


def _all_match(sheet: MarketTable, label: str, pattern: str | re.Pattern[str]) -> bool:
    cells = sheet.cells(label)
    return len(cells) == len(sheet) and all(re.fullmatch(pattern, cell) for cell in cells)


def _in_two_columns(sheet: MarketTable, counted: list[str]) -> tuple[str, NDArray] | None:
    """A calendar year beside its quarter or its month."""
    years = [x for x in counted if key(x) == "year" and _all_match(sheet, x, _CALENDAR_YEAR)]
    for part in (x for x in counted if years and _all_match(sheet, x, r"[Qq]?0?([1-9]|1[0-2])")):
        numbers = np.array([int(cell.lstrip("Qq")) for cell in sheet.cells(part)])
        if numbers.max() <= (in_a_year := _IN_A_YEAR[key(part)]):
            sheet.take(years[0], part)
            months = 12 * (np.array(sheet.cells(years[0]), int) - 1970)
            months += (numbers - 1) * 12 // in_a_year
            return part, months.astype("datetime64[M]").astype("datetime64[D]")
    return None


def _counted_periods(sheet: MarketTable, labels: list[str]) -> tuple[str, NDArray] | None:
    """Years, from Q0, Q1 and so on."""
    for label in (x for x in labels if _all_match(sheet, x, _COUNTED)):
        sheet.take(label)
        matches = filter(None, map(_COUNTED.fullmatch, sheet.cells(label)))
        return label, np.array(
            [int(x[2]) / {"m": 12, "q": 4, "y": 1}[x[1].lower()] for x in matches]
        )
    return None


def read_times(sheet: MarketTable) -> tuple[str, NDArray]:
    """The column of times, and its dates or its years."""
    headed, counted = sheet.spelt("date"), [x for x in sheet.spare() if key(x) in _IN_A_YEAR]
    is_named = bool({"date", "years"} & set(sheet.mapped))
    if not headed and not is_named and (labelled := _in_two_columns(sheet, counted)):
        return labelled
    if len(times := [*headed, *counted, *sheet.spelt("years")]) == 1 and (
        labelled := _counted_periods(sheet, times)
    ):
        return labelled
    unheaded = [x for x in sheet.spare() if sheet.has_dates(x) and not sheet.has_numbers(x)]
    dated = headed or [x for x in counted if sheet.has_dates(x)] or unheaded
    if "years" not in sheet.mapped and (label := sheet.one("date", dated)):
        sheet.take(*counted, *sheet.spelt("years"))  # they tell the same time
        return label, sheet.dates(label)
    if not (label := sheet.one("years", sheet.spelt("years") or counted)):
        raise sheet.error(
            f"needs a column of dates or years, named as in {hint('columns', 'date', 'HEADER')}"
        )
    if all(map(_CALENDAR_YEAR.fullmatch, sheet.cells(label))):
        since = sheet.table.read(Column("years"), label).astype(int) - 1970
        return label, since.astype("datetime64[Y]").astype("datetime64[D]")
    if _IN_A_YEAR.get(key(label), 1) > 1 and "years" not in sheet.options.units:
        counts = sheet.table.read(Column("years", low=0, high=800), label)
        return label, counts / _IN_A_YEAR[key(label)]
    return label, sheet.table.read(_YEARS, label)


def years_from_the_start(
    sheet: MarketTable, dates: NDArray, first: Any, deal: Mapping[str, Any]
) -> NDArray:
    """From `as_of`, or else the deal's start if the table spans it, or else from `first`."""
    as_of, start = sheet.options.as_of, as_date(deal.get("start_date"))
    day = np.datetime64(as_of or start or first)
    horizon = to_number(deal.get("horizon")) or np.inf
    span = f"runs from {dates.min()} to {dates.max()}"
    if day != first and not dates.min() <= day < dates.max():
        if as_of:
            raise sheet.error(f"{span}, not from {as_of}")
        sheet.warn(f"it {span}, so its {first} stands for the deal's start, {start}.")
        day = first
    elif not as_of and day > first:
        sheet.warn(f"it {span}, and the deal starts on {day}: what comes before is not replayed.")
    elif not as_of and (dates.max() - day).astype(float) / DAYS_A_YEAR > horizon + 5:
        sheet.warn(f"it {span}, and the deal takes only its first years. as_of starts it later.")
    sheet.assume(f"the deal starts on its {day}.")
    return (dates - day).astype(float) / DAYS_A_YEAR
