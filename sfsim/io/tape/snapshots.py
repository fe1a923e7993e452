"""A file that holds one pool on several dates, of which one date is the tape."""

import contextlib
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import dating, names
from sfsim.io.tape.headers import Candidate, words_of
from sfsim.io.tape.sheet import ANOTHER_DATE, Sheet, Unreadable, count
from sfsim.tables.advice import setting
from sfsim.tables.cells import key
from sfsim.tables.dates import day_of
from sfsim.tables.options import hint


def _ids(sheet: Sheet) -> list[NDArray]:
    """Each way of telling assets apart."""
    several = names.asset_ids(sheet) or sheet.candidates("name") + sheet.candidates("obligor")
    return [names.within_deals(sheet, one) for one in several]


def _recurring(ids: NDArray, periods: NDArray) -> float:
    """The share of rows whose id is on another date too."""
    pairs = {pair for pair in zip(ids, periods, strict=True) if all(pair)}
    dates = Counter(name for name, _ in pairs)
    return float(np.mean([dates[name] > 1 for name in ids]))


def _is_a_panel(ids: NDArray, periods: NDArray) -> bool:
    """Whether most assets recur, on dates that they share. Loans' own dates are not shared."""
    most = max(Counter(periods).values())
    return _recurring(ids, periods) > 0.5 and most > 0.5 * len(set(ids))


def _is_a_year(sheet: Sheet, one: Candidate) -> bool:
    return words_of(sheet.title(one)) == "calendar"


def _months_of_no_year(words: NDArray) -> NDArray | None:
    """Numbers that rise with time, if January may follow December."""
    days = {word: day_of(f"{word}-2000") for word in set(words)}
    if not all(days.values()) or any(len(word) > 2 and not word.isalpha() for word in days):
        return None
    months = np.array([days[word][0].month for word in words])
    present = np.unique(months)
    gaps = np.diff(present, prepend=present[-1] - 12)
    return (months - present[gaps.argmax()]) % 12


def _in_order(sheet: Sheet, one: Candidate) -> NDArray:
    """Dates, or the numbers of periods."""
    words = sheet.texts(one.place)
    if "month" in key(sheet.title(one)) and (months := _months_of_no_year(words)) is not None:
        return months
    if all(word.isdecimal() and len(word) < 5 for word in set(words)):
        return words.astype(int)
    days, bad = dating.dates(sheet, one)
    sheet.refuse_bad("as_of", one, bad)
    return days


def _keep_one_date(sheet: Sheet, one: Candidate, ids: NDArray) -> None:
    periods, words = _in_order(sheet, one), sheet.texts(one.place)
    undated = words == ""
    sheet.refuse(undated & (ids != ""), one, "has no date, in a file of several; fill it")
    possible, which = periods[~undated], "the latest"
    if sheet.as_of and periods.dtype.kind == "M":
        by_then = possible[possible <= np.datetime64(sheet.as_of)]
        if 0 < by_then.size < possible.size:
            possible, which = by_then, f"the latest by {sheet.as_of}"
    kept = periods == possible.max()
    gone = len(set(ids[~undated]) - set(ids[kept]))
    left_out = f" That leaves out {count(gone, 'asset')} of other dates." if gone else ""
    sheet.warn(
        f"{sheet.title(one)!r} has the same assets on {len(set(periods[~undated].tolist())):,} "
        f"dates, so only {which} was read: {words[kept.argmax()]}.{left_out} `where` picks another."
    )
    sheet.take("as_of", one)
    sheet.skip(~kept & ~undated, ANOTHER_DATE)


def _ask_of(sheet: Sheet, one: Candidate, doubt: str) -> Unreadable:
    title, words = sheet.title(one), sheet.texts(one.place)
    filled = words != ""
    latest = {title: words[filled][_in_order(sheet, one)[filled].argmax()]}
    return Unreadable(
        f"column {title!r}: {doubt}. If it is one pool on several dates, keep the latest with "
        f"{setting('where', latest)}; if all rows count, say so with "
        f"{hint('columns', 'as_of', '')}",
        {"where": latest},
    )


def select(sheet: Sheet) -> None:
    """Keep the latest snapshot, or the latest by the deal's own date."""
    chosen, every_id = set(map(key, sheet.options.where)), _ids(sheet)
    several, has_amounts = sheet.candidates("as_of"), bool(sheet.candidates("par"))
    for one in sorted(several, key=lambda one: (one.rank, not _is_a_year(sheet, one))):
        periods = sheet.texts(one.place)
        if len(set(periods) - {""}) < 2 or key(sheet.title(one)) in chosen:
            continue
        if one.holds and not sheet.is_mapped("as_of"):
            for ids in (ids for ids in every_id if _is_a_panel(ids, periods)):
                if has_amounts and not names.asset_ids(sheet):  # they may be each borrower's loans
                    raise _ask_of(sheet, one, "the same names are on several of its dates")
                _keep_one_date(sheet, one, ids)
                return select(sheet) if _is_a_year(sheet, one) else None  # then its last month
            continue
        shares = [_recurring(ids, periods) for ids in every_id]
        if max(shares, default=0) > 0.5:
            return _keep_one_date(sheet, one, every_id[int(np.argmax(shares))])
        if not shares or any(shares):
            doubt = "some assets are on several dates" if shares else "several dates, and no ids"
            raise _ask_of(sheet, one, doubt)
        sheet.warn(f"{sheet.title(one)!r} has several dates, but no asset twice; all rows count.")
    repeating = [ids for ids in every_id if len(set(ids)) < 0.75 * len(ids)]
    if sheet.is_mapped("as_of") or len(repeating) < max(len(every_id), 1):
        return None
    # Without amounts there are no lots, and a trade date is that of a quote.
    for one in dating.unknown_date_columns(sheet, None if has_amounts else "maturity"):
        if key(sheet.title(one)) in chosen or not _is_a_panel(repeating[0], sheet.texts(one.place)):
            continue
        question = None
        with contextlib.suppress(Unreadable):  # then they are not all dates
            question = _ask_of(sheet, one, "the same assets are on several of its dates")
        if question:
            raise question
    return None
