"""A tape's dates, and the day on which its balances stood."""

import contextlib
import datetime
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.io.tape.headers import Candidate, words_of
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.tables.cells import Ambiguous, Cell, text
from sfsim.tables.columns import Column
from sfsim.tables.dates import day_of, order_shown, parse_dates
from sfsim.tables.numbers import Numbers
from sfsim.tables.options import hint

_MONTH_YEAR = re.compile(r"(0?[1-9]|1[0-2])((?:19|20)\d\d)")
_DATED_TITLE = re.compile(
    r"(?:as[ -]?(?:of|at)(?: date)?|(?:report(?:ing)?|valuation|(cut-? ?off)|determination) date)"
    r"\W+(.+)",
    re.IGNORECASE,
)
# Dates so headed tell apart the lots of one loan, and not snapshots.
_OF_A_LOT = "trade|settle|settlement|purchase|acquisition|addition|original|origination|maturity"
_OF_A_LOT += "|start|next|reset"
# Nor is any of these the tape's own date.
_OF_A_LOAN = _OF_A_LOT + "|beginning|first|last|issue|closing|birth|payment|paid|due"
_AHEAD = "call|end|final|legal|expiry|expiration|repayment|redemption|ard"
_SAME_DAY = 45  # days between two dates that tell the same story, where some name only a month
_AGE = Column("age", "years")


def month_years(sheet: Sheet, place: int) -> list[Cell] | None:
    """The cells with 072042 as 07/2042, if all are so written."""
    words = sheet.texts(place)
    filled = set(words) - {""}
    # Five digits alone may be a spreadsheet's serial number.
    sure = len(filled) > 2 or any(len(word) == 6 for word in filled) or sheet.layout
    if not (filled and sure and all(map(_MONTH_YEAR.fullmatch, filled))):
        return None
    return [word and f"{word[:-4]}/{word[-4:]}" for word in words]


def _order_in_the_file(sheet: Sheet) -> str | None:
    shown = {order_shown(column[:2000]) for column in sheet.grid.columns} - {None}
    return shown.pop() if len(shown) == 1 else sheet.layout.dates if sheet.layout else None


def dates(
    sheet: Sheet, one: Candidate, cells: list[Cell] | None = None
) -> tuple[NDArray, dict[int, str]]:
    """Where a column does not show whether the day comes first, the others may."""
    cells = cells or month_years(sheet, one.place) or sheet.cells(one.place)
    cells = [c.removesuffix(".0") if isinstance(c, str) else c for c in cells]  # as in 202604.0
    try:
        return parse_dates(cells, sheet.options.dates)
    except Ambiguous:
        order = _order_in_the_file(sheet)
    with sheet.doubts(one):
        return parse_dates(cells, order)


def years_between(start: NDArray | datetime.date, end: NDArray | datetime.date) -> NDArray:
    """NaN where either is no date."""
    days = np.asarray(end, "datetime64[D]") - np.asarray(start, "datetime64[D]")
    return np.where(np.isnat(days), np.nan, days.astype(float) / DAYS_A_YEAR)


def instalments_between(cutoffs: NDArray, ends: NDArray) -> NDArray:
    """The monthly payments after each cut-off date, the last of which falls on the end."""
    first, last = (days.astype("datetime64[M]") for days in (cutoffs, ends))
    months = (last - first).astype(float) + (ends - last > cutoffs - first)
    return np.where(np.isnat(ends), np.nan, months)


def originations(sheet: Sheet) -> tuple[Candidate, NDArray] | None:
    """When each loan was made, which is a month before its first payment."""
    for one in sheet.candidates("origination"):
        with contextlib.suppress(Unreadable):
            days = dates(sheet, one)[0]
            if not np.isnat(days).all():
                return one, days - np.timedelta64(30 if one.holds == "first payment" else 0, "D")
    return None


def age_numbers(sheet: Sheet, one: Candidate) -> Numbers:
    return sheet.numbers("age", one._replace(unit=one.unit or "months"), _AGE)


def stated_ages(sheet: Sheet) -> tuple[Candidate, NDArray] | None:
    """In years, from a column that is in months unless it says otherwise."""
    for one in sheet.candidates("age")[:1]:
        return one, age_numbers(sheet, one).values
    return None


def unknown_date_columns(sheet: Sheet, unless: str | None = None) -> list[Candidate]:
    """Those that hold dates, under a header that says nothing of what they are."""
    columns = []
    for place in sheet.unknown():
        words, first = words_of(sheet.headers[place].text), text(sheet.cells(place)[0])
        is_number = re.fullmatch(r"[\d.]{1,5}|\d+\.\d+", first)  # which may pass for a date
        if (
            not re.search(rf"\b({unless or _OF_A_LOT})\b", words)
            and not is_number
            and day_of(first)
        ):
            columns.append(Candidate(0, place))
    return columns


class Stated(NamedTuple):
    day: datetime.date
    source: str
    holds: str = ""  # as its header's form says


def _in_titles(sheet: Sheet) -> list[Stated]:
    stated = []
    for match in filter(None, map(_DATED_TITLE.search, sheet.grid.titles)):
        days = day_of(match[2].strip(" ,;:()"))
        order = len(days) > 1 and (sheet.options.dates or _order_in_the_file(sheet))
        if len(days) == 1 or order:
            day = days[-1] if order == "month-first" else days[0]
            stated.append(Stated(day, "the title", "cut-off" if match[1] else ""))
    return stated


def _in_columns(sheet: Sheet) -> list[Stated]:
    stated = []
    for one in sheet.candidates("as_of"):
        holds = "" if sheet.is_mapped("as_of") else one.holds
        if holds and len(set(sheet.texts(one.place)) - {""}) > 1:
            continue
        days = dates(sheet, one)[0]
        if (days := days[~np.isnat(days)]).size:
            stated.append(Stated(days.max().item(), repr(sheet.title(one)), holds))
    return stated


def _in_unknown_columns(sheet: Sheet) -> list[Stated]:
    """The days that all rows share, under a header that is not known."""
    stated = []
    for one in unknown_date_columns(sheet, f"{_OF_A_LOAN}|{_AHEAD}"):
        if len(words := set(sheet.texts(one.place))) == 1 < len(sheet):
            stated += [Stated(day, repr(sheet.title(one))) for day in day_of(words.pop())[:1]]
    return stated


def _made_later(sheet: Sheet, day: datetime.date) -> str:
    """The loans that did not yet exist on that day, in words."""
    if (made := originations(sheet)) and made[0].holds != "any":
        one, days = made
        grace = 2 * _SAME_DAY if one.holds else 31  # a first payment may be deferred
        later = np.flatnonzero(days > np.datetime64(day + datetime.timedelta(grace)))
        if later.size:
            return f"{sheet.title(one)!r} is later than {day} in {sheet.where(later)}"
    return ""


def own_date(sheet: Sheet) -> tuple[datetime.date, str] | None:
    """The day on which the file says that it was drawn up, and any doubt of that."""
    stated = _in_columns(sheet)
    stated = stated if sheet.is_mapped("as_of") else _in_titles(sheet) + stated
    if not stated:
        return None
    at_cut_off = any("cut" in words_of(title) for title in sheet.titles_of("par"))
    order = ("cut-off", "", "any") if at_cut_off else ("", "cut-off", "any")
    possible = [one for one in stated if not _made_later(sheet, one.day)] or stated
    first = min(possible, key=lambda one: order.index(one.holds))
    others = [one for one in stated if abs((one.day - first.day).days) > _SAME_DAY]
    rivals = [one for one in others if one in possible and one.holds == first.holds]
    rivals += [one for one in others if one.holds == "cut-off" and one.day > first.day]
    if first.holds == "cut-off" and not at_cut_off:  # current balances may be of the later day
        each = others + _in_unknown_columns(sheet)
        rivals += [one for one in each if (one.day - first.day).days > _SAME_DAY]
    if rivals:
        choices = (f"as_of = {one.day} for {one.source}" for one in (first, rivals[0]))
        raise Unreadable(f"it has two dates; say which its balances have: {', or '.join(choices)}")
    if (later := _made_later(sheet, first.day)) and not sheet.is_mapped("as_of"):
        raise Unreadable(
            f"{later}, the date in {first.source}; give the day of its balances with "
            "as_of = YYYY-MM-DD (--as-of)"
        )
    if not first.holds and not others:
        return first.day, ""
    rest = "".join(f", and not {one.day} in {one.source}" for one in others)
    return first.day, f"its date was taken as {first.day}, from {first.source}{rest}"


def implied_date(sheet: Sheet) -> tuple[datetime.date, str] | None:
    """From the loans' ages, or from the youngest if all balances are the original ones."""
    if not (made := originations(sheet)):
        return None
    start, days = made
    if stated := stated_ages(sheet):
        one, ages = stated
        each = np.where(np.isnat(days), np.nan, days.astype(float)) + ages * DAYS_A_YEAR
        if not np.isnan(each).all():
            middle = np.nanmedian(each)
            if np.mean(np.abs(each - middle) < _SAME_DAY) > 0.5:
                day = np.datetime64(round(middle), "D").item()
                return day, f"its date was taken as {day}, from {sheet.titles([start, one])}"
    if sheet.layout and sheet.holds("par") == "original":
        day = days[~np.isnat(days)].max().item()
        return day, f"its date was taken as {day}, when the last of its loans was made"
    return None


def settle(sheet: Sheet) -> datetime.date | None:
    """The day to count from: the user's, or else the file's."""
    if sheet.as_of is None and (dated := own_date(sheet) or implied_date(sheet)):
        sheet.as_of, doubt = dated
        if doubt:
            sheet.warn(f"{doubt}; as_of gives another.")
        else:
            sheet.assume(f"Maturities are counted from {sheet.as_of}, the file's own date.")
    return sheet.as_of


def how_to_date(sheet: Sheet) -> tuple[str, bool]:
    """Advice for a tape with no date, and whether one of its columns may hold it."""
    advice = "give the tape's date with as_of = YYYY-MM-DD (--as-of), or the deal's start_date"
    for one in () if sheet.is_mapped("as_of") else unknown_date_columns(sheet, _OF_A_LOAN):
        if len(set(sheet.cells(one.place))) == 1:
            title = sheet.title(one)
            return f"{advice}. If {title!r} is that date: {hint('columns', 'as_of', title)}", True
    return advice, False


def check_given_date(sheet: Sheet) -> None:
    """The user's date holds, but the tape may contradict it."""
    if sheet.taken("cutoff_date"):
        return
    stated, start = sheet.options.as_of, sheet.use.cutoff or sheet.use.start
    if stated and start and stated != start:
        sheet.warn(f"maturities count from as_of, {stated}, but the deal starts on {start}.")
    if (given := stated or start) is None:
        return
    if later := _made_later(sheet, given):
        sheet.warn(f"{later}; check that date.")
    elif not stated:
        with contextlib.suppress(Unreadable):
            if (own := own_date(sheet)) and abs((own[0] - given).days) > _SAME_DAY:
                sheet.warn(
                    f"it is dated {own[0]}, but the deal starts on {given}; its balances are "
                    "taken as they stand."
                )
