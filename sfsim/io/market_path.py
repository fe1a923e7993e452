"""A scenario for the market: rates and spreads by date."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.collateral.market import has_spread
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io import supervisory
from sfsim.io.curves import words
from sfsim.io.market_table import MarketOptions, MarketTable, listed, spellings, words_of
from sfsim.io.rate_units import mixed_units_in, read_rates, read_spreads
from sfsim.io.scenario_times import read_times, years_from_the_start
from sfsim.model.ranges import to_number
from sfsim.tables import Source
from sfsim.tables.advice import hint
from sfsim.tables.cells import key

_ROLES = {
    "date": spellings("date", "observation date", "as of"),
    "years": spellings("years", "time", "horizon"),
    "rate": spellings("rate", "floating rate", "short rate", "index", "sofr", "euribor")
    | supervisory.BILLS,
    "spread": spellings("spread", "credit spread", "oas"),
}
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
    columns = {"years": knots.tolist()}
    for role, (years, values) in series.items():
        quoted = np.flatnonzero(~np.isnan(values))
        quoted = quoted[np.argsort(years[quoted])]
        if not quoted.size or years[quoted[0]] > 0.05:
            row = f"; the first is in row {sheet.table.rows[quoted[0]]}" if quoted.size else ""
            raise sheet.error(
                f"has no {role} for the day on which the deal starts{row}. as_of starts it later"
            )
        columns[role] = np.interp(knots, years[quoted], values[quoted]).tolist()
    return columns


def read_market_path(
    path: Source, options: ScenarioOptions, deal: Mapping[str, Any], reading: Reading
) -> dict[str, list[float]]:
    """`deal` holds the deal's keys, not yet checked."""
    sheet = MarketTable(path, options, _ROLES, reading, [supervisory.ACTUAL])
    timed, years = read_times(sheet)
    ahead, is_the_feds = supervisory.projected(sheet), supervisory.recognizes(sheet)
    rate, spread, of_bbb = _columns(sheet, has_spread(deal))
    if options.base_spread is not None and not of_bbb:
        raise sheet.error("base_spread: only the BBB spread of a supervisory scenario takes one")
    sheet.refuse_repeats(years.astype(float), np.arange(len(sheet)), timed)
    if years.dtype.kind == "M":
        years = years_from_the_start(
            sheet, years, (years[ahead] if ahead.any() else years).min(), deal
        )
    if years.min() > 0:
        raise sheet.error(f"starts in year {years.min():g}; it needs a row for year 0")

    order, series = np.argsort(years, kind="stable"), {}
    if spread:
        series["spread"] = years, _own_spreads(sheet, spread, order)
    elif of_bbb:
        series["spread"] = supervisory.spread_path(sheet, years, to_number(options.base_spread))
    if rate:
        series["rate"] = years, (rates := read_rates(sheet, [rate], "rate")[0])
        if not options.units and (mixed := mixed_units_in(rates[order][~np.isnan(rates[order])])):
            sheet.warn(f"{mixed}. If so, write the unit in each cell.")
    if is_the_feds:
        supervisory.tell_the_mapping(sheet, rate, spread, of_bbb)
    sheet.warn_of_the_unread()
    return _on_shared_knots(sheet, series)
