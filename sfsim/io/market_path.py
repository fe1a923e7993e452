"""A scenario for the market: rates and spreads by date."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.cash.dating import as_date
from sfsim.deals.collateral.market import has_spread
from sfsim.deals.schema.reading import Reading
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.errors import InputError
from sfsim.io import supervisory
from sfsim.io.curves import words
from sfsim.io.market_table import MarketOptions, MarketTable, listed, spellings, words_of
from sfsim.io.rate_units import read_rates, read_spreads, slip_in
from sfsim.model.ranges import to_number
from sfsim.tables import Column, Source
from sfsim.tables.advice import hint
from sfsim.tables.cells import key

_ROLES = {
    "date": spellings("date", "observation date", "as of"),
    "years": spellings("years", "time", "horizon"),
    "rate": spellings("rate", "floating rate", "short rate", "index", "sofr", "euribor")
    | supervisory.BILLS,
    "spread": spellings("spread", "credit spread", "oas"),
}
_YEARS = Column("years", "years", low=0, high=200)
_IN_A_YEAR = {"month": 12, "months": 12, "quarter": 4, "quarters": 4, "year": 1}
_CALENDAR_YEAR = re.compile(r"(19|20)\d\d")
_COUNTED = re.compile(r"p?([mqy]) ?(\d{1,3})", re.IGNORECASE)  # PQ3 is a projection's third quarter
# Headers of what is no level of the floating rate or of a credit spread, though it may be meant so.
_NO_LEVEL = re.compile(
    r"change|\bchg\b|shift|shock|delta|move|widen|tighten|increase|bump|add on|\bvol|term spread"
    r"|swap spread|default|recovery|prepay|\bloss|\bc[dp]r\b"
)
_OF_THE_ECONOMY = re.compile(r"\b(gdp|unemployment|inflation|cpi|hpi|house|equity|vix|oil)\b")
_WILD = 30  # times, from one spread to the next


@dataclass(frozen=True)
class ScenarioOptions(MarketOptions):
    base_spread: Any = None  # the BBB spread before a supervisory scenario

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.base_spread is not None and not 0 < (to_number(self.base_spread) or 0) < 0.25:
            allowed = 'a spread such as 0.011, "1.1%" or "110bp"'
            raise InputError(f"base_spread: got {self.base_spread!r}; allowed: {allowed}")


def _holds(sheet: MarketTable, label: str, pattern: str | re.Pattern[str]) -> bool:
    cells = sheet.cells(label)
    return len(cells) == len(sheet) and all(re.fullmatch(pattern, cell) for cell in cells)


def _in_two_columns(sheet: MarketTable, counted: list[str]) -> tuple[str, NDArray] | None:
    """A calendar year beside its quarter or its month."""
    years = [x for x in counted if key(x) == "year" and _holds(sheet, x, _CALENDAR_YEAR)]
    for part in (x for x in counted if years and _holds(sheet, x, r"[Qq]?0?([1-9]|1[0-2])")):
        numbers = np.array([int(cell.lstrip("Qq")) for cell in sheet.cells(part)])
        if numbers.max() <= (in_a_year := _IN_A_YEAR[key(part)]):
            sheet.take(years[0], part)
            months = 12 * (np.array(sheet.cells(years[0]), int) - 1970)
            months += (numbers - 1) * 12 // in_a_year
            return part, months.astype("datetime64[M]").astype("datetime64[D]")
    return None


def _from_the_start(sheet: MarketTable, labels: list[str]) -> tuple[str, NDArray] | None:
    """Years, from Q0, Q1 and so on."""
    for label in (x for x in labels if _holds(sheet, x, _COUNTED)):
        sheet.take(label)
        found = filter(None, map(_COUNTED.fullmatch, sheet.cells(label)))
        return label, np.array([int(x[2]) / {"m": 12, "q": 4, "y": 1}[x[1].lower()] for x in found])
    return None


def _clock(sheet: MarketTable) -> tuple[str, NDArray]:
    """The column of times, and its dates or its years."""
    headed, counted = sheet.spelt("date"), [x for x in sheet.spare() if key(x) in _IN_A_YEAR]
    is_named = bool({"date", "years"} & set(sheet.mapped))
    if not headed and not is_named and (found := _in_two_columns(sheet, counted)):
        return found
    if len(times := [*headed, *counted, *sheet.spelt("years")]) == 1 and (
        found := _from_the_start(sheet, times)
    ):
        return found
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


def _years(sheet: MarketTable, dates: NDArray, first: Any, deal: Mapping[str, Any]) -> NDArray:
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


def _column(sheet: MarketTable, role: str, can_be_used: bool) -> str | None:
    """The column that is headed as the role is, or else the one that is evidently such."""
    if label := sheet.one(role, sheet.spelt(role)):
        return label
    if role in sheet.options.columns or not can_be_used:
        return None

    def is_such(label: str) -> bool:
        said, tenor = words_of(label), words.tenor_in(label)
        if _NO_LEVEL.search(said) or not sheet.has_numbers(label):
            return False
        if re.search(r"\bspreads?\b|\boas\b", said):
            return role == "spread"
        is_index = words.INDEX.search(said.replace("index", "")) and not words.kind_in(said)
        return role == "rate" and bool(is_index) and (not tenor or tenor[0] <= 1)

    if label := sheet.one(role, list(filter(is_such, sheet.spare()))):
        sheet.warn(f"{label!r} was read as the {role}.")
    return label


def _ask_about_the_rest(sheet: MarketTable, missing: list[str], usable: list[str]) -> None:
    """A column that is not known may be one of those that are missing."""
    known = supervisory.variables(sheet)
    unknown = [
        x for x in sheet.spare() if x not in known and not _OF_THE_ECONOMY.search(words_of(x))
    ]
    levels = [label for label in unknown if not _NO_LEVEL.search(words_of(label))]
    for label in levels:
        for role in missing:
            if difflib.get_close_matches(key(label), sheet.roles[role], cutoff=0.75):
                raise sheet.error(
                    f"is the column {label!r} the {role}? Read it with "
                    f"{hint('columns', role, label)}, or leave it out with "
                    + sheet.to_ignore([label])
                )
    if usable and (numeric := list(filter(sheet.has_numbers, unknown))):
        if not set(numeric) & set(levels):
            raise sheet.error(
                f"{listed(numeric)} cannot be replayed: a scenario holds the levels of the "
                "floating rate and of a credit spread. Write those, or leave it out with "
                + sheet.to_ignore(numeric)
            )
        example = numeric[0] if len(numeric) == 1 else "HEADER"
        choices = " or ".join(hint("columns", role, example) for role in usable)
        raise sheet.error(
            f"has no {' or '.join(usable)}, and what is {listed(numeric)}? It can be named as in "
            f"{choices}, or left out with {sheet.to_ignore(numeric)}"
        )


def _own_spreads(sheet: MarketTable, label: str, order: NDArray) -> NDArray:
    spreads, bare = read_spreads(sheet, label, "spread")
    for row in np.flatnonzero(spreads <= 0).tolist():
        raise sheet.table.error(row, label, f"got {spreads[row]:g}; allowed: more than 0")
    quoted = order[~np.isnan(spreads[order])]
    for at in np.flatnonzero(np.abs(np.diff(np.log(spreads[quoted]))) > np.log(_WILD)):
        leap = f"the spread moves over {_WILD}-fold in row {sheet.table.rows[quoted[at + 1]]}"
        if bare[quoted[at : at + 2]].any():
            raise sheet.error(
                f"{leap}, as if its units were mixed. Write the unit in each cell; or, if all are "
                f"in one, give any with {hint('units', 'spread', 'bp')}"
            )
        sheet.warn(f"{leap}; check its units.")
        break
    return spreads


def _columns(sheet: MarketTable, moves_defaults: bool) -> tuple[str | None, str | None, bool]:
    """Those of the rate and of the spread, and whether the Fed's yields give the spread."""
    rate, spread = _column(sheet, "rate", True), _column(sheet, "spread", moves_defaults)
    settled = {*sheet.options.columns, *["rate"] * bool(rate), *["spread"] * bool(spread)}
    of_bbb = "spread" not in settled and moves_defaults and supervisory.has_spreads(sheet)
    missing = [x for x in ("rate", "spread")[: 2 - of_bbb] if x not in settled]
    _ask_about_the_rest(sheet, missing, missing if moves_defaults or not rate else [])
    if not (rate or spread or of_bbb):
        raise sheet.error(
            "needs a column of rates, of spreads or of each, named as in "
            + hint("columns", "spread", "HEADER")
        )
    return rate, spread, of_bbb


def _on_shared_knots(
    sheet: MarketTable, series: Mapping[str, tuple[NDArray, NDArray]]
) -> dict[str, list[float]]:
    knots = np.unique(np.concatenate([[0], *(years[years > 0] for years, _ in series.values())]))
    found = {"years": knots.tolist()}
    for role, (years, values) in series.items():
        quoted = np.flatnonzero(~np.isnan(values))
        quoted = quoted[np.argsort(years[quoted])]
        if not quoted.size or years[quoted[0]] > 0.05:
            row = f"; the first is in row {sheet.table.rows[quoted[0]]}" if quoted.size else ""
            raise sheet.error(
                f"has no {role} for the day on which the deal starts{row}. as_of starts it later"
            )
        found[role] = np.interp(knots, years[quoted], values[quoted]).tolist()
    return found


def read_market_path(
    path: Source, options: ScenarioOptions, deal: Mapping[str, Any], reading: Reading
) -> dict[str, list[float]]:
    """`deal` holds the deal's keys, not yet checked."""
    sheet = MarketTable(path, options, _ROLES, reading, [supervisory.ACTUAL])
    clock, years = _clock(sheet)
    ahead, is_the_feds = supervisory.projected(sheet), supervisory.recognizes(sheet)
    rate, spread, of_bbb = _columns(sheet, has_spread(deal))
    if options.base_spread is not None and not of_bbb:
        raise sheet.error("base_spread: only the BBB spread of a supervisory scenario takes one")
    sheet.refuse_repeats(years.astype(float), np.arange(len(sheet)), clock)
    if years.dtype.kind == "M":
        years = _years(sheet, years, (years[ahead] if ahead.any() else years).min(), deal)
    if years.min() > 0:
        raise sheet.error(f"starts in year {years.min():g}; it needs a row for year 0")

    order, series = np.argsort(years, kind="stable"), {}
    if spread:
        series["spread"] = years, _own_spreads(sheet, spread, order)
    elif of_bbb:
        series["spread"] = supervisory.spread_path(sheet, years, to_number(options.base_spread))
    if rate:
        series["rate"] = years, (rates := read_rates(sheet, [rate], "rate")[0])
        if not options.units and (slip := slip_in(rates[order][~np.isnan(rates[order])])):
            sheet.warn(f"{slip}. If so, write the unit in each cell.")
    if is_the_feds:
        supervisory.tell_the_mapping(sheet, rate, spread, of_bbb)
    sheet.warn_of_the_unread()
    return _on_shared_knots(sheet, series)
