"""Market data for calibration: telling its kinds apart, and histories of spreads or of curves."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from sfsim.analyses.calibrate.tranche_quotes import ENDS
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io import cds_quotes
from sfsim.io.curves import quotes, wide, words
from sfsim.io.curves.table import CurveOptions, CurveTable
from sfsim.io.market_table import MarketOptions, MarketTable, spellings
from sfsim.tables import Column
from sfsim.tables.advice import hint

_ROLES = {
    "date": spellings(
        "date", "observation date", "day", "month", "as of", "quarter", "time period"
    ),
    "spread": spellings("spread", "oas", "credit spread", "value"),
}
_SPREAD = Column("spread", "rate", blanks=True)


def kind_of(path: Path, options: MarketOptions) -> Literal["tranches", "cds", "curves", "spreads"]:
    """CDS quotes have a column or a row for each tenor. Curves have such columns, and dates."""
    ends = {end.name: end.spellings() for end in ENDS}
    sheet = cds_quotes.opened(path, options, ends | _ROLES)
    if all(sheet.spelt(name) or name in options.columns for name in ends):
        return "tranches"
    is_dated = bool(_dated(sheet)) or "date" in options.columns
    if cds_quotes.holds_quotes(sheet, is_dated, options):
        return "cds"
    tenors = [x for x in sheet.spare() if words.tenor_in(x) or x.replace(".", "").isdecimal()]
    is_named = sheet.spelt("spread") or "spread" in options.columns
    return "curves" if is_dated and len(tenors) > 1 and not is_named else "spreads"


def _dated(sheet: MarketTable) -> list[str]:
    if (headed := sheet.spelt("date")) or "date" in sheet.options.columns:
        return headed
    return [x for x in sheet.spare() if sheet.has_dates(x) and not sheet.has_numbers(x)]


def _evenly(
    sheet: MarketTable, dated: str | None, quoted: np.ndarray
) -> tuple[np.ndarray, float | None]:
    """The quoted rows, oldest first, and how many fall in a year if they are dated."""
    rows = np.flatnonzero(quoted)
    if not dated or len(rows) < 2:
        return rows, None
    sheet.refuse_repeats(sheet.dates(dated)[rows].astype(float), rows, dated)
    rows = rows[np.argsort(sheet.dates(dated)[rows], kind="stable")]
    dates, path = sheet.dates(dated)[rows], sheet.path
    gaps = np.diff(dates).astype(float)
    if gaps.max() > max(10, 3 * np.median(gaps)):
        after = dates[gaps.argmax()]
        raise InputError(
            f"{path}: {gaps.max():.0f} days are missing after {after}; allowed: even steps"
        )
    return rows, 365.25 / gaps.mean()


def read_curve_history(
    path: Path, options: MarketOptions, reading: Reading
) -> tuple[np.ndarray, list[float], float | None]:
    """The par yields, [dates, tenors]; the tenors; and how many curves fall in a year."""
    sheet = CurveTable(path, CurveOptions(**vars(options), holds="yield"), None, reading)
    dated = sheet.one("date", sheet.date_columns())
    if not (strip := wide.strip_of(sheet)):
        raise sheet.error(
            "needs the par yields of several tenors; or one spread, named as in "
            + hint("columns", "spread", "HEADER")
        )
    kind = strip.kind or words.kind_in_remarks(sheet.remarks()) or "yield"
    if kind in ("discount", "forward", "instantaneous"):
        raise sheet.error(f"holds {quotes.NAMES[kind]}; allowed: par yields, swap or zero rates")
    if kind == "zero":
        sheet.warn("its zero rates were fitted as par yields, which move much as they do.")
    yields = quotes.read_quotes(sheet, list(strip.years), "yield").T
    rows, per_year = _evenly(sheet, dated, np.isfinite(yields).any(1))
    if quotes.like_discount_factors(np.array(list(strip.years.values())), yields[rows[-1]] * 100):
        sheet.warn(
            "its numbers fall from about 1, as discount factors do; they were read as yields."
        )
    sheet.warn_of_the_unread()
    return yields[rows], list(strip.years.values()), per_year


def read_spread_history(
    path: Path, options: MarketOptions, reading: Reading, any_unit: bool = False
) -> tuple[np.ndarray, float | None]:
    """The spreads, oldest first and without blanks, and how many fall in a year if dated."""
    sheet = MarketTable(path, options, _ROLES, reading)
    dated = sheet.one("date", _dated(sheet))
    label = sheet.one(
        "spread", sheet.spelt("spread") or list(filter(sheet.has_numbers, sheet.spare()))
    )
    if not label:
        raise sheet.error("has no column of spreads")
    if "spread" not in sheet.mapped and (words.kind_in(label) or words.INDEX.search(label.lower())):
        sheet.warn(f"{label!r} was read as a credit spread, though it is headed like a rate.")
    spreads = sheet.table.read(replace(_SPREAD, kind="number") if any_unit else _SPREAD, label)
    rows, per_year = _evenly(sheet, dated, np.isfinite(spreads))
    sheet.warn_of_the_unread()
    return spreads[rows], per_year
