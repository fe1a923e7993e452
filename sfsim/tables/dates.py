"""Dates as people write them. A month or a quarter is its first day."""

import datetime
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from sfsim.tables.advice import setting
from sfsim.tables.cells import NO_VALUE, Ambiguous, Cell, text

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_NAMES.split(), 1) for length in (3, 4, 9)
}
_TIME = re.compile(r"(?:t|,? )\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+][\d:]+)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR, _MONTH, _DAY = r"(?P<y>\d{4}|\d\d)", r"(?P<m>[a-z]{3,9})", r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"[-/., ]"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<y>\d{{4}})[-/. ](?P<m>\d\d?|[a-z]{{3,9}})(?:[-/. ]{_DAY})?",
        rf"(?P<either>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY}{_GAP}*{_MONTH}{_GAP}*{_YEAR}",
        rf"{_MONTH}{_GAP}*{_DAY}{_GAP}+{_YEAR}",
        rf"{_MONTH}{_GAP}*{_YEAR}",
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})",
        r"(?P<y>(?:19|2\d)\d\d)m?(?P<m>\d\d)(?P<d>\d\d)?",
        r"(?P<serial>[2-7]\d{4})(?:\.\d+)?",
    )
]
# A last letter marks one as actual, estimated, forecast or projected.
_QUARTERS = [
    re.compile(
        pattern.replace("~", "[-/.:,_'\u2019 ]*").replace("Q", "q(?:tr|uarter)?") + " ?[aefp]?"
    )
    for pattern in (
        rf"{_YEAR}~Q~(?P<q>[1-4])",
        rf"Q~(?P<q>[1-4])~{_YEAR}",
        rf"(?P<q>[1-4])(?:st|nd|rd|th)?~Q~{_YEAR}",
        r"(?P<y>\d{4})~(?P<q>[1-4])q",
    )
]
_NUMBERED = re.compile(r"(\d{4})[-/.: ]([1-4])")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()


def _day(year: int, month: int, day: int) -> int | None:
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 69 else 1900)


def quarter_of(words: str) -> tuple[int, int] | None:
    """The year and the quarter of 2025 Q1, Q1 2025, 1Q25 and their like."""
    for pattern in _QUARTERS if "q" in (words := words.lower()) else ():
        if match := pattern.fullmatch(words):
            return _year(match["y"]), int(match["q"])
    return None


def _readings(words: str) -> tuple[int | None, int | None]:
    """Days since 1970, read day first and month first."""
    if quarter := quarter_of(words):
        return (_day(quarter[0], 3 * quarter[1] - 2, 1),) * 2
    words = _WEEKDAY.sub("", _TIME.sub("", words))
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(words):
            parts = match.groupdict()
            break
    else:
        return None, None
    if "serial" in parts:
        return (int(parts["serial"]) + _SPREADSHEET_EPOCH - _EPOCH,) * 2
    year = _year(parts["y"])
    if "either" in parts:
        first, second = int(parts["either"]), int(parts["other"])
        return _day(year, second, first), _day(year, first, second)
    month = int(parts["m"]) if parts["m"].isdigit() else _MONTHS.get(parts["m"], 0)
    return (_day(year, month, int(parts.get("d") or 1)),) * 2


def day_of(words: str) -> list[datetime.date]:
    """The days that a cell can mean: that with the day first, and any other."""
    days = dict.fromkeys(day for day in _readings(words.lower()) if day is not None)
    return [datetime.date.fromordinal(day + _EPOCH) for day in days]


def _proven(readings: Iterable[tuple[int | None, int | None]]) -> set[str]:
    return {
        "day-first" if month_first is None else "month-first"
        for day_first, month_first in readings
        if (day_first is None) != (month_first is None)
    }


def order_shown(cells: Sequence[Cell]) -> str | None:
    """The one order of day and month that the dates among some cells prove."""
    proven = _proven(_readings(text(cell).lower()) for cell in set(cells))
    return proven.pop() if len(proven) == 1 else None


def _as_quarters(words: dict[Cell, str]) -> dict[Cell, str]:
    """2025.4 is a quarter, and not April, if 2026.1 follows it and no month is later."""
    matches = {
        cell: _NUMBERED.fullmatch(word) for cell, word in words.items() if word not in NO_VALUE
    }
    pairs = {cell: (int(one[1]), int(one[2])) for cell, one in matches.items() if one}
    known = set(pairs.values())
    if len(pairs) < len(matches) or not any((y + 1, 1) in known for y, q in known if q == 4):
        return words
    return words | {cell: f"{year}q{quarter}" for cell, (year, quarter) in pairs.items()}


def parse_dates(cells: Sequence[Cell], order: str | None) -> tuple[NDArray, dict[int, str]]:
    """The dates, NaT where blank or bad, and what is wrong with each bad cell."""
    words = _as_quarters({cell: text(cell).lower() for cell in dict.fromkeys(cells)})
    readings = {cell: _readings(word) for cell, word in words.items() if word not in NO_VALUE}
    if order is None:
        split = {cell: pair for cell, pair in readings.items() if pair[0] != pair[1]}
        proven = _proven(split.values())
        if split and len(proven) != 1:
            cell = next(iter(split))
            doubt = "is among dates of both orders" if proven else "may be day or month first"
            raise Ambiguous(
                cells.index(cell),
                f"{cell!r} {doubt}; say which, with {setting('dates', 'day-first')} or "
                + setting("dates", "month-first"),
            )
        order = proven.pop() if proven else "day-first"
    days = {cell: pair[order == "month-first"] for cell, pair in readings.items()}
    bad = {
        index: f"{text(cell)[:60]!r} is not a date"
        + (f" when read {order}" if any(readings[cell]) else " such as 2024-03-31")
        for index, cell in enumerate(cells)
        if days.get(cell, 0) is None
    }
    return np.array([days.get(cell) for cell in cells], "datetime64[D]"), bad
