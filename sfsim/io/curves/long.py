"""Curves with a row for each tenor or date."""

import re

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.cash.dating import as_date
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.io.curves import quotes, words
from sfsim.io.curves.discounts import Curve, Kind
from sfsim.io.curves.table import KINDS, TENOR, CurveTable
from sfsim.io.market_table import listed, words_of
from sfsim.tables.advice import hint, setting
from sfsim.tables.cells import Ambiguous, key, text
from sfsim.tables.dates import day_of, parse_dates
from sfsim.tables.numbers import is_number
from sfsim.tables.table import out_of_range

_A_RATE = re.compile(r"(?:market |mid |interest |floating )?rates?")
_A_VALUE = re.compile(r"(?:obs )?value|mid|quote|(?:px )?last|close|level")
_A_YIELD = re.compile(r"rate|yield", re.IGNORECASE)
_START = re.compile(r"reset|fixing|start|begin")
_END = re.compile(r"maturity|end|pay|pillar")
_COUNTERS = ("year", "month", "months", "days", "time", "t")  # beside dates, they are no tenors
_SETTLEMENT_DAYS = 7  # by which a tenor's date may be later than the tenor alone would put it


def tenor_column(sheet: CurveTable) -> str | None:
    """Tenors that are spelt out come before the same ones as numbers."""
    if "tenor" in sheet.options.columns:
        return sheet.mapped.get("tenor")

    def is_spelt_out(label: str) -> bool:
        readings = [words.tenor_in(cell) for cell in list(dict.fromkeys(sheet.cells(label)))[:50]]
        tenors = [one for one in readings if one and (not one[1] or words.kind_in(one[1]))]
        return 2 * len(tenors) > len(readings) > 1

    headed = sheet.spelt("tenor")
    if not sheet.date_columns():
        headed = headed or [label for label in sheet.spare() if key(label) in _COUNTERS]
    headed = [label for label in headed if not sheet.has_dates(label)]
    spelt_out = [label for label in headed or sheet.spare() if is_spelt_out(label)]
    spelt_out.sort(key=lambda label: max(map(len, sheet.cells(label))))
    label = sheet.one("tenor", spelt_out[:1] or headed)
    sheet.take(*headed, *spelt_out)
    return label


def _tenors(sheet: CurveTable, label: str) -> tuple[NDArray, str]:
    """Years, and what a publisher's codes say of the series. Other series' rows are NaN."""
    cells = list(map(text, sheet.table.cells(label)))
    coded = {cell: words.tenor_in(cell) for cell in set(cells)}
    series = {reading[1] for reading in coded.values() if reading}
    if series and all(map(words.kind_in, series)):
        wanted = sheet.options.holds or "zero"
        said = min(sorted(series), key=lambda name: words.kind_in(name) != wanted)
        for row, cell in enumerate(cells):
            if not coded[cell] and not words.BY_PRODUCT.fullmatch(cell):
                raise sheet.table.error(row, label, f"{cell!r} is not a tenor")
        if len(series) > 1:
            sheet.warn(f"of its {len(series)} kinds of rate, only {said!r} was read.")
        years = {cell: x[0] if x and x[1] == said else np.nan for cell, x in coded.items()}
        return np.array([years[cell] for cell in cells]), said
    numbers, bare = sheet.table.bare(TENOR, label)
    if bare.any():
        numbers[bare] = sheet.in_years(numbers[bare], label)
    blanks = dict.fromkeys(np.flatnonzero(np.isnan(numbers)).tolist(), "every row needs a tenor")
    for row, reason in sorted((out_of_range(numbers, TENOR) | blanks).items()):
        raise sheet.table.error(row, label, reason)
    return numbers, ""


def _column_of_days(sheet: CurveTable, labels: list[str]) -> str | None:
    """Where each column is one day's curve, and is headed by that day."""
    if not all(day_of(label) for label in labels):
        return None
    try:
        days = parse_dates(labels, sheet.options.dates)[0]
    except Ambiguous as doubt:
        raise sheet.error(doubt.reason) from None
    sheet.take(*labels)
    return labels[days.tolist().index(sheet.latest(days).item())]


def _quote_column(sheet: CurveTable, said: str) -> tuple[str, Kind | None]:
    """The column of quotes, and the kind that the options or its header give it."""
    if len(named := [kind for kind in KINDS if kind in sheet.mapped]) > 1:
        raise sheet.error(f"columns: names {' and '.join(named)}; allowed: one of them")
    if named:
        return sheet.mapped[named[0]], sheet.options.holds or named[0]
    labels = [label for label in sheet.spare() if sheet.has_numbers(label)]
    if not labels:
        raise sheet.error("needs a column of rates or of discount factors")
    wanted = sheet.options.holds
    if day := _column_of_days(sheet, labels):
        return day, wanted
    kinds = {label: words.kind_in(label) for label in labels}
    for kind in (wanted,) if wanted else KINDS:
        alike = [label for label in labels if kinds[label] == kind]
        if alike and kind not in sheet.options.columns:
            plain = [label for label in alike if label in sheet.spelt(kind)]
            return str(sheet.one(kind, plain or alike)), kind
    labels = [label for label in labels if not words.is_no_curve(label)] or labels
    for pattern in (_A_RATE, _A_VALUE):
        labels = [x for x in labels if pattern.fullmatch(words_of(x))] or labels
    if len(labels) > 1:
        kind = wanted or "forward"
        choices = " or ".join(hint("columns", kind, label) for label in labels[:6])
        raise sheet.error(
            f"which of {listed(labels)} is the curve? Name it by what it holds "
            f"({', '.join(KINDS)}), as in {choices}"
        )
    return labels[0], wanted or words.kind_in(said)


def _unstated_kind(sheet: CurveTable, label: str, by_tenor: bool) -> Kind:
    """Of a column whose header does not say what it holds."""
    is_rate = _A_RATE.fullmatch(words_of(label)) or words.INDEX.search(words_of(label))
    if not words.is_no_curve(label):
        if (kind := words.kind_in_remarks(sheet.remarks())) and (by_tenor or not is_rate):
            sheet.warn(f"{label!r} was read as {quotes.NAMES[kind]}, as the words around it say.")
            return kind
        if is_rate:
            if by_tenor:
                others = quotes.choices("swap", "zero", "yield")
                sheet.warn(f"{label!r} was taken to hold forward rates. Else: {others}")
            return "forward"
    raise sheet.error(f"what does the column {label!r} hold? Say {quotes.choices(*KINDS[:5])}")


def _days_and_pillars(
    sheet: CurveTable, dated: list[str], by_tenor: bool
) -> tuple[str | None, list[str]]:
    """The column that tells on which day a curve was taken, and those of its points' dates."""
    repeating = [x for x in dated if len(set(sheet.cells(x))) <= max(len(sheet) / 2, 1)]
    if not by_tenor and len(repeating) == len(dated):
        return None, dated
    taken_on = [x for x in repeating if not _START.search(key(x)) and not _END.search(key(x))]
    return sheet.one("date", taken_on), [x for x in dated if x not in repeating]


def _years_to(sheet: CurveTable, dates: NDArray, kind: Kind, values: NDArray) -> NDArray:
    if sheet.day:
        years = (dates - np.datetime64(sheet.day)).astype(float) / DAYS_A_YEAR
        if years.max() <= 0 < len(years) - 1:
            raise sheet.error(f"its last date is not after {sheet.day}, so it is no forward curve")
        if kind == "forward" and years.min() > 0.3:
            sheet.warn(f"it starts on {dates.min()}; its first rate also serves from {sheet.day}.")
        if kind in ("zero", "yield", "swap") and years.min() < 0:
            raise sheet.error(
                f"its {quotes.NAMES[kind]} end from {dates.min()}, before {sheet.day}. They count "
                "from the day on which the curve was taken, so the deal must start on that day"
            )
        return years
    if kind == "zero" or (kind == "discount" and abs(values[dates.argmin()] - 1) > 1e-3):
        raise sheet.error(
            f"its {quotes.NAMES[kind]} are dated, so it needs the day on which the curve was "
            f"taken: the deal's start_date, or {setting('as_of', 'DATE')}"
        )
    sheet.warn(f"the deal has no start_date, so it starts on the first date, {dates.min()}.")
    return (dates - dates.min()).astype(float) / DAYS_A_YEAR


def _settled(sheet: CurveTable, tenors: NDArray, dates: NDArray) -> NDArray:
    """A tenor counts from the spot date, so its own date is the more exact, if the deal has one."""
    if not sheet.day:
        sheet.warn("its tenors count, and not its dates, since the deal has no start_date.")
        return tenors
    years = (dates - np.datetime64(sheet.day)).astype(float) / DAYS_A_YEAR
    late = -np.median(years - tenors) * DAYS_A_YEAR
    if abs(late) <= _SETTLEMENT_DAYS and years.min() > 0:
        return years
    sheet.warn(
        f"by its dates it was taken {abs(late):,.0f} days from {sheet.day}; its tenors count."
    )
    return tenors


def read_long(sheet: CurveTable, tenor: str | None, dated: list[str]) -> Curve:
    if not tenor and not dated:
        raise sheet.error(
            "needs a column for each tenor, such as 5Y; or a column of rates, and one of tenors or "
            f"dates, named as in {hint('columns', 'tenor', 'HEADER')}"
        )
    if tenor and words.tenor_in(tenor) and any(map(is_number, sheet.spare())):
        raise sheet.error(f"starts with {tenor!r}; it needs a header, such as: tenor,zero rate")
    years, said = _tenors(sheet, tenor) if tenor else (np.zeros(len(sheet)), "")
    label, kind = _quote_column(sheet, said)
    if not tenor and kind == "yield" and (reading := words.tenor_in(label)) and not sheet.mapped:
        kind = "forward" if reading[0] <= 1 else None  # the path of a bill's rate
    numbers = quotes.as_written(sheet, [label])[0]
    rows = np.flatnonzero(~np.isnan(numbers) & ~np.isnan(years))
    if not rows.size:
        raise sheet.error("needs at least one rate")
    blank = np.flatnonzero(np.isnan(numbers) & ~np.isnan(years))
    taken_on, pillars = _days_and_pillars(sheet, dated, bool(tenor))
    if taken_on:
        days = sheet.dates(taken_on)
        chosen = sheet.latest(days[rows])
        rows, blank = (some[days[some] == chosen] for some in (rows, blank))
        sheet.day = sheet.day if tenor else as_date(chosen)
    if blank.size:
        sheet.warn(f"{label!r} is blank in row {listed(sheet.table.rows[at] for at in blank)}.")
    if len(pillars) > 1:
        sign = _START if kind in (None, "forward") else _END
        pillars = [x for x in pillars if sign.search(key(x))][:1] or pillars
    axis, points = tenor or str(sheet.one("date", pillars)), years[rows]
    if not tenor:
        dates = sheet.dates(axis)[rows]
        points = (dates - dates.min()).astype(float) / DAYS_A_YEAR
    sheet.take(label)
    sheet.refuse_repeats(points, rows, axis)
    # "Zero coupon" may head the bonds' prices as well as their yields.
    is_told = sheet.options.holds or "zero" in sheet.mapped or sheet.header(label).mark
    if kind is None or (kind == "zero" and not is_told and not _A_YIELD.search(label)):
        quotes.refuse_discount_factors(sheet, points, numbers[rows])
    if kind is None:
        kind = _unstated_kind(sheet, label, bool(tenor))
    values = quotes.read_quotes(sheet, [label], kind)[0, rows]
    if not tenor:
        points = _years_to(sheet, dates, kind, values)
    elif pillars and kind in ("discount", "zero"):
        points = _settled(sheet, points, sheet.dates(pillars[0])[rows])
    return quotes.curve_of(sheet, kind, points, values, f"{said} {sheet.header(label).text}")
