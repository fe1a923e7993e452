"""Which rows are assets of the pool, and the par and the status of each."""

import datetime
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sfsim.errors import InputError, nearest
from sfsim.io.tape import review, snapshots
from sfsim.io.tape.headers import Candidate, is_known
from sfsim.io.tape.par import amounts, no_par_column, read_par
from sfsim.io.tape.sheet import UNWANTED, Sheet
from sfsim.io.tape.status import read_status
from sfsim.tables.advice import inline
from sfsim.tables.cells import NO_VALUE, key, text
from sfsim.tables.columns import Header
from sfsim.tables.dates import day_of
from sfsim.tables.numbers import is_number

_CURRENCY = r"(?:usd|eur|gbp|jpy|chf|cad|aud|u\.?s\.? dollars?|euros?)"
_CASH = re.compile(
    rf"(?:(?:{_CURRENCY}|net|principal|interest|restricted|uninvested)[ _-])*cash"
    rf"(?:[ _-]*(?:\(?{_CURRENCY}\)?|balance|account|collateral|position|component|at bank|"
    r"(?:and|&|/|and/or)? ?(?:cash )?(?:equivalents?|other|derivatives)))*"
    rf"|{_CURRENCY}|(?:principal|interest) (?:proceeds|collection account)|eligible investments?"
    r"|cash (?:on|in) hand|cash\W+\(?(?:principal|interest)(?: account| proceeds)?\)?"
    r"|(?:principal|interest) (?:cash )?(?:account|collections?)(?: balance)?|unused proceeds"
    r"|ramp[ -]?up account"
    r"|.*\bmoney market\b.*|(?:net )?other assets.*"
)
_NOT_DEBT = re.compile(
    r"(?:(?:common|preferred|listed|private|ordinary|clo|reorg) )?(?:equity|equities|stock|shares?)"
    r"(?: (?:security|securities|interests?))?|warrants?|rights?|options?|futures?|forwards?|fx"
    r"|swaps?|derivatives?|(?:mutual )?funds?|etfs?"
)
_SUBTOTAL = re.compile(r"(?:sub-? ?|grand )?total\b.*|.* (?:sub-?)?total:?")
_NO_DATE = re.compile(r"0+[-/.]0+[-/.]\d+|0+")
_AN_ACCOUNT = re.compile(r".*\b(?:cash|acc(?:oun)?t|proceeds|collections?|deposits?)\b.*")
_NOT_PRINCIPAL = re.compile(r".*\b(?:interest|restricted|collateral|other|derivatives)\b.*")


class Rows(NamedTuple):
    par: NDArray | None
    status: NDArray | None
    cash: float  # of principal, in the rows that were skipped as cash


def _matches(sheet: Sheet, several: list[Candidate], pattern: re.Pattern[str]) -> NDArray:
    matching = np.zeros(len(sheet), bool)
    for one in several:
        words = sheet.texts(one.place)
        hits = {word for word in set(words) if pattern.fullmatch(word.lower())}
        matching |= np.array([word in hits for word in words], bool)
    return matching


def _same(cell: str, wanted: object) -> bool:
    if isinstance(wanted, datetime.date):
        return wanted in day_of(cell)
    if isinstance(wanted, int | float) and not isinstance(wanted, bool):
        return bool(re.fullmatch(r"-?\d+\.?\d*", cell)) and float(cell) == wanted
    return cell.casefold() == text(str(wanted)).casefold()


def _choose(sheet: Sheet) -> None:
    for header, given in sheet.options.where.items():
        place = sheet.place_of("where", header, header)
        words = [text(sheet.grid.columns[place][at]) for at in sheet.kept.tolist()]
        distinct, chosen = list(dict.fromkeys(words)), set[str]()
        for wanted in given if isinstance(given, list | tuple) else [given]:
            if not (wanted_words := {word for word in distinct if _same(word, wanted)}):
                advice = nearest(str(wanted), distinct)
                raise InputError(f"{sheet.path}: where.{header}: no row has {wanted!r}; {advice}")
            chosen |= wanted_words
        sheet.take("where", Candidate(0, place))
        sheet.skip(np.array([word not in chosen for word in words], bool), UNWANTED)


def _skip_second_header(sheet: Sheet) -> None:
    """ESMA's templates have a row of codes above a row of names."""
    if sheet.layout and len(sheet):
        first = [text(column[sheet.kept[0]]) for column in sheet.grid.columns]
        if sum(is_known(Header.parse(c)) for c in first) > 1 and not any(map(is_number, first)):
            sheet.skip(np.arange(len(sheet)) == 0, "a repeated header")


def _skip_text(sheet: Sheet) -> None:
    """Footers and headings: words with no number, in few cells, where a row should have its par."""
    grid, pars = sheet.grid, sheet.candidates("par")
    doubtful = np.ones(len(sheet), bool)
    if pars:
        doubtful = np.array([not is_number(cell) for cell in sheet.cells(pars[0].place)], bool)
    is_text, trailing = np.zeros(len(sheet), bool), len(sheet) - 1
    for at in np.flatnonzero(doubtful)[::-1].tolist():
        filled = [cell for column in grid.columns if (cell := column[sheet.kept[at]]) != ""]
        is_prose = len(" ".join(map(text, filled)).split()) >= 6 and not any(map(is_number, filled))
        alone = len(filled) == 1 and len(grid.columns) > 2 and bool(pars)
        broken = sheet.kept[at] in grid.overlong or bool(pars) or len(filled) < len(grid.columns)
        is_text[at] = alone or (at == trailing and is_prose and broken)
        trailing -= bool(is_text[at] and at == trailing)
        if not pars and not is_text[at]:
            break
    sheet.skip(is_text, "a note or heading")
    overlong = np.isin(sheet.kept, list(grid.overlong))
    if overlong.any():
        reason = grid.overlong[sheet.kept[overlong.argmax()]]
        sheet.ask(sheet.fault(np.flatnonzero(overlong), None, reason))
        sheet.skip(overlong, "too many cells")


def _all_blank(sheet: Sheet, several: list[Candidate], empty: re.Pattern[str]) -> NDArray:
    """False throughout if there is no such column."""
    blank = np.full(len(sheet), bool(several))
    for one in several:
        blank &= sheet.blank(one.place) | _matches(sheet, [one], empty)
    return blank


def _skip_cash(sheet: Sheet, rows: NDArray, labels: list[Candidate]) -> float:
    """Returns the principal among it."""
    principal, several = rows & ~_matches(sheet, labels, _NOT_PRINCIPAL), sheet.candidates("par")
    held = np.full(len(sheet), np.nan)
    for one in several if principal.any() else ():  # cash may have a market value and no par
        held = np.where(np.isnan(held), amounts(sheet, one), held)
    sheet.skip(rows, "cash")
    return float(np.nansum(held[principal]))


def _skip_other_holdings(sheet: Sheet) -> float:
    """Returns the principal cash."""
    classes, labels = sheet.candidates("asset_class"), sheet.candidates("name")
    labels, cash = labels + sheet.candidates("obligor"), 0.0
    for one in classes:
        if (matching := _matches(sheet, [one], _CASH)).any():
            sheet.take("asset_class", one)
            cash += _skip_cash(sheet, matching, [one, *labels])
    for one in classes:
        if (matching := _matches(sheet, [one], _NOT_DEBT)).any():
            sheet.take("asset_class", one)
            sheet.skip(matching, "equity or a derivative")
    if sheet.candidates("par"):  # elsewhere, CASH and EUR may be tickers
        dates = sheet.candidates("maturity")
        undated = _all_blank(sheet, dates, _NO_DATE)
        said = _matches(sheet, labels, re.compile(".*cash.*")) & (undated | (not dates))
        rates = [one for name in ("coupon", "margin") for one in sheet.candidates(name)]
        matching = _matches(sheet, labels, _CASH) & (undated | (said & bool(rates)))
        cash += _skip_cash(sheet, matching, labels)
        sheet.skip(
            _matches(sheet, labels, _SUBTOTAL) & _all_blank(sheet, dates, _NO_DATE), "a total"
        )
    return cash


def _warn_of_accounts(sheet: Sheet, no_loans: NDArray) -> None:
    """A row that is no loan may be cash under a name that is not known."""
    if no_loans.any() and sheet.use.holds_cash and sheet.use.cash is None:
        labels = sheet.candidates("name") + sheet.candidates("obligor")
        if (rows := np.flatnonzero(no_loans & _matches(sheet, labels, _AN_ACCOUNT))).size:
            sheet.warn(
                f"an account in {sheet.where(rows)} was not counted. If it holds principal, give "
                "all the principal on hand as accounts.principal.balance."
            )


def _check_one_pool(sheet: Sheet) -> None:
    for name, consequence in (
        ("deal", "several deals, which were read as one pool"),
        ("currency", "several currencies, whose amounts were added as they stand"),
    ):
        for one in sheet.candidates(name)[:1]:
            counts = Counter(word for word in sheet.texts(one.place, NO_VALUE) if word)
            chosen = key(sheet.title(one)) in map(key, sheet.options.where)
            if len(counts) > 1 and not chosen:
                line = inline({sheet.title(one): counts.most_common(1)[0][0]})
                sheet.warn(f"{sheet.title(one)!r} names {consequence}. To keep one: where = {line}")


def select(sheet: Sheet) -> Rows:
    """Skip what is not a loan with a balance."""
    _skip_second_header(sheet)
    _choose(sheet)
    _skip_text(sheet)
    if len(sheet):
        with sheet.field("as_of", needed=True):
            snapshots.select(sheet)
    cash = _skip_other_holdings(sheet)
    par = status = None
    if len(sheet):
        with sheet.field("par"):
            par = read_par(sheet)
            if par is None and "par" in sheet.use.needs:
                raise no_par_column(sheet)
        with sheet.field("status"):
            status = read_status(sheet)
    outstanding = np.ones(len(sheet)) if par is None else par
    words = np.full(len(sheet), "", object) if status is None else status
    rates = [one for name in ("coupon", "margin", "spread") for one in sheet.candidates(name)]
    idle = _all_blank(sheet, rates, re.compile(r"0*\.?0*%?")) & np.isin(words, ("", "performing"))
    idle &= _all_blank(sheet, sheet.candidates("maturity"), _NO_DATE)
    reasons = np.select(
        [(outstanding == 0) | (words == "repaid"), outstanding < 0, idle],
        ["repaid or without a balance", "a negative balance", "no loan, with no rate or maturity"],
        "",
    )
    _warn_of_accounts(sheet, idle & (outstanding > 0))
    everything = sheet.kept
    for reason in sorted(set(reasons.tolist()) - {""}):
        sheet.skip(reasons[np.isin(everything, sheet.kept)] == reason, reason)
    if not len(sheet):
        if sheet.problems:
            review.finish(sheet)
        kinds = Counter(one.reason for one in sheet.reading.skipped)
        listing = "; ".join(f"{number:,} as {reason}" for reason, number in kinds.items())
        raise InputError(f"{sheet.path}: no row is a loan with par more than 0. Skipped: {listing}")
    _check_one_pool(sheet)
    kept = reasons == ""
    if par is not None:
        with sheet.field("par"):
            sheet.refuse(np.isnan(par[kept]), None, "has no par; fill it, or delete the row")
        par = np.nan_to_num(par[kept], nan=1.0)
    return Rows(par, None if status is None else status[kept], cash)
