"""Whether each asset performs, defers, has defaulted or has been repaid."""

import re

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate
from sfsim.io.tape.sheet import Sheet
from sfsim.tables.cells import NO_VALUE, key
from sfsim.tables.columns import Column
from sfsim.tables.dates import day_of

# The codes of four letters are ESMA's. A loan that the seller bought back has left the pool.
_STATUSES = values.spellings(
    performing="current, active, paying, ok, cured, issued, in grace period, watchlist, watch, "
    "accruing, accrual, open, modified, final payment in progress, not defaulted, non defaulted, "
    "perf, rnar, rarr, arre, arrears, in arrears, restructured, restructured no arrears, "
    "restructured arrears, reperforming, no default, standard, stage 1, stage 2",
    deferring="deferred, deferral, in deferral, defer, pik, forbearance",
    defaulted="default, in default, failed, charged off, charge off, written off, write off, "
    "non accrual, non performing, npl, foreclosure, in foreclosure, reo, bankrupt, bankruptcy, "
    "repossessed, dflt, ndft, dtcr, dadb, foreclosed, reo acquisition, npa, not performing, "
    "stage 3",
    repaid="fully paid, paid, paid off, paid in full, prepaid, completed, closed, matured, "
    "redeemed, cancelled, canceled, sold, liquidated, rdmd, rebr, redf, rere, ress, reot, "
    "repurchased",
)
_YES, _NO = "yes, y, true, t, 1, x", "no, n, false, f, 0"
_DAYS_TO_DEFAULT = 90
_LATE = re.compile(r"late|delinq|past ?due|arrears|dpd|days|\bdl?q\b")
_OF_CREDIT = re.compile(r"d|d[eflq][a-z]{0,2}|np[a-z]?|wo|co|bk|fcl?|curr(ent)?|pe?rf.*|0+")
_ORDER = ("", "performing", "deferring", "defaulted", "repaid")  # the later wins among columns
# What systems write for a day that has not come.
_NEVER = re.compile(r"[0/. :-]+|no?|false|never|.*\b(?:9999|1900|1899|0001)\b.*|9999\d{4}")


def _lateness(word: str) -> str | None:
    """Such as "Late (31-120 days)", which goes by its first number."""
    if word.lower().startswith("repurchased by"):
        return "repaid"
    if re.match(r"defaulted (according|both|only)", word.lower()):  # ESMA's, in full
        return "defaulted"
    days = re.search(r"\d+", word)
    if not days or not _LATE.search(word.lower()):
        final = word.rpartition(":")[2]  # as in "Does not meet the policy. Status:Charged Off"
        return _STATUSES.get(key(final))
    late = int(days[0]) * (30 if "month" in word.lower() else 1)
    is_bound = re.search(r"<|less than|under|up to", word.lower())
    return "defaulted" if late - bool(is_bound) >= _DAYS_TO_DEFAULT else "performing"


def _from_days_late(sheet: Sheet, one: Candidate) -> NDArray | None:
    if one.unit not in ("days", "months") and "dpd" not in key(sheet.title(one)):
        return None  # it may as well be an amount
    unit = "months" if one.unit == "months" else "days"
    numbers = sheet.numbers("status", one, Column("status", "amount"))
    late = numbers.values * (30 if unit == "months" else 1) >= _DAYS_TO_DEFAULT
    statuses = np.where(late, "defaulted", "performing").astype(object)
    words, known = sheet.texts(one.place), sheet.words("status", _STATUSES)
    for at in numbers.bad:  # such as "90+" or "Current"
        statuses[at] = known.get(key(words[at])) or _lateness(f"{words[at]} {unit} late")
    sheet.refuse_bad(
        "status", one, {at: why for at, why in numbers.bad.items() if not statuses[at]}
    )
    return statuses


def _from_default_dates(sheet: Sheet, one: Candidate) -> NDArray:
    words = sheet.texts(one.place, NO_VALUE)
    given = {word for word in set(words) if word and not _NEVER.fullmatch(word.lower())}
    wrong = {word for word in given if not day_of(word) and not word.isdecimal()}
    bad = {at: f"{word!r} is not a date" for at, word in enumerate(words) if word in wrong}
    sheet.refuse_bad("status", one, bad)
    return np.array(["defaulted" if word in given else "performing" for word in words], object)


def _may_hide_defaults(sheet: Sheet, one: Candidate) -> bool:
    """Whether a column of strange words seems to speak of credit, and no other does."""
    words = {key(word) for word in set(sheet.texts(one.place)) if word}
    is_alone = all(other == one or other.holds == "days" for other in sheet.candidates("status"))
    of_credit = (_OF_CREDIT.fullmatch(w) or _STATUSES.get(w) == "defaulted" for w in words)
    return is_alone and len(words) > 1 and any(of_credit)


def _status_from(sheet: Sheet, one: Candidate) -> NDArray | None:
    if one.holds == "days":
        return _from_days_late(sheet, one)
    if one.holds == "date":
        return _from_default_dates(sheet, one)
    vocabulary = _STATUSES
    if one.holds == "performing flag":
        vocabulary = vocabulary | values.spellings(performing=_YES, defaulted=_NO)
    elif one.holds or sheet.is_mapped("status"):
        flagged = "deferring" if one.holds == "deferral flag" else "defaulted"
        vocabulary = vocabulary | values.spellings(**{flagged: f"{_YES}, d", "performing": _NO})
    statuses = values.meanings(sheet, "status", one, vocabulary, _lateness)
    if statuses is None:
        values.tell_of_strange_words(
            sheet, "status", one, vocabulary, _may_hide_defaults(sheet, one)
        )
    return statuses


def read_status(sheet: Sheet) -> NDArray | None:
    """The worst that any column says, "" if none does."""
    ranks, is_stated = None, False
    for one in sheet.candidates("status"):
        if one.holds == "date" and is_stated:  # a loan that has cured keeps its default date
            continue
        if (stated := _status_from(sheet, one)) is not None:
            sheet.take("status", one)
            is_stated |= one.holds != "days"
            own = np.array([_ORDER.index(word) for word in stated], int)
            ranks = own if ranks is None else np.maximum(ranks, own)
    return None if ranks is None else np.array(_ORDER, object)[ranks]
