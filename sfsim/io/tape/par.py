"""Each asset's par, checked against the tape's other amounts."""

import contextlib
import re

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import values
from sfsim.io.tape.headers import OWED, Candidate, may_be, words_of
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.tables.columns import Column
from sfsim.tables.options import hint

_PAR = Column("par", "amount")
_STAND_INS = {"original": "original", "value": "market", "opening": "opening"}
_A_STOCK = re.compile(rf"\b(balance|par|face|outstanding|notional|nominal|{OWED})\b")
_A_HOLDING = re.compile(r"\b(par|face|notional|nominal|position|quantity|holding)\b")


def amounts(sheet: Sheet, one: Candidate) -> NDArray:
    """NaN for whatever is no number, since the column is only evidence."""
    with contextlib.suppress(Unreadable):
        return sheet.numbers("", one, _PAR).values
    return np.full(len(sheet), np.nan)


def _mostly(ratios: NDArray, above: float) -> bool:
    known = ratios[np.isfinite(ratios) & (ratios > 0)]
    return bool(known.size) and bool(np.mean(known > above) > 0.5)


def _other_balances(sheet: Sheet) -> list[Candidate]:
    """Columns that are headed like a balance, though not like any that is known."""
    titles = {at: sheet.headers[at].text for at in sheet.unknown()}
    stocks = (at for at, title in titles.items() if _A_STOCK.search(words_of(title)))
    return [Candidate(0, at) for at in stocks if may_be("par", titles[at])]


def _a_holding(sheet: Sheet, one: Candidate, par: NDArray) -> Candidate | None:
    """The column of positions, if `one` is like the size of a whole issue, or a denomination."""
    words = set(words_of(sheet.title(one)).split())
    for other in (c for c in sheet.candidates("par")[1:] if not c.holds and not sheet.layout):
        held = amounts(sheet, other)
        if len(set(held[held > 0].tolist())) < 2:
            continue
        is_an_issue = words == {"amount", "outstanding"} and _mostly(par / held.clip(1e-9), 5)
        if is_an_issue and _A_HOLDING.search(words_of(sheet.title(other))):
            return other
        if words <= {"par", "face", "value"} and ((par == 100).all() or (par == 1000).all()):
            return other
    return None


def _cross_check(sheet: Sheet, one: Candidate, par: NDArray) -> None:
    """A bare "Principal" or "Amount" may be one month's, and no balance is below its instalment."""
    title, outstanding = sheet.title(one), np.where(par > 0, par, np.nan)
    others = [*sheet.candidates("par")[1:], *_other_balances(sheet)]
    larger = [o for o in others if not o.holds and _mostly(amounts(sheet, o) / outstanding, 5)]
    payments = [o for o in sheet.candidates("installment") if not o.holds]
    if payments and _mostly(amounts(sheet, payments[0]) / outstanding, 1.2):
        doubt = f"is less than the instalment, {sheet.title(payments[0])!r}, in most rows"
    elif larger and not sheet.is_standard(one) and not _A_STOCK.search(words_of(title)):
        doubt = f"is far less than {sheet.title(larger[0])!r}, so it may be a payment"
    elif held := _a_holding(sheet, one, outstanding):
        doubt, larger = f"may be the bond's own, and {sheet.title(held)!r} the amount held", [held]
    else:
        return
    choices = [sheet.title(other) for other in larger[:1]] or ["HEADER"]
    advice = ", or ".join(hint("columns", "par", choice) for choice in (*choices, title))
    raise sheet.fault([], one, f"{doubt}; say which column is the balance: {advice}")


def _unmasked(sheet: Sheet, several: list[Candidate], par: NDArray) -> NDArray:
    """Fannie Mae gives no balance in a loan's first months. One that has ended has a code."""
    code = sheet.has_header("zero_balance")
    earlier = [one for one in several if one.holds in ("opening", "original")]
    if not (sheet.layout and sheet.layout.masks_balances and code and earlier):
        return par
    masked = sheet.blank(code.place) & ~(par > 0)
    for one in earlier:
        if (replaced := masked & ((own := amounts(sheet, one)) > 0)).any():
            where = sheet.where(np.flatnonzero(replaced))
            sheet.warn(f"a live loan has no balance in {where}; {sheet.title(one)!r} stands in.")
            par, masked = np.where(replaced, own, par), masked & ~replaced
    return par


def no_par_column(sheet: Sheet) -> Unreadable:
    near = [sheet.title(one) for one in _other_balances(sheet)]
    among = f" (its balances are {', '.join(map(repr, near[:6]))})" if near else ""
    advice = hint("columns", "par", near[0] if len(near) == 1 else "HEADER")
    return Unreadable(
        f"the tape has no par column{among}; name one with {advice}, or set pool.par for equal "
        "loans"
    )


def read_par(sheet: Sheet) -> NDArray | None:
    several = sheet.candidates("par") if "par" in sheet.use.fields else []
    if "par" in sheet.use.has or not sheet.use.needs & {"par"}:  # a mere stand-in is not needed
        several = [one for one in several if one.plain or one.holds != "value"]

    def read(one: Candidate) -> NDArray:
        numbers = sheet.numbers("par", one, _PAR)
        infinite = dict.fromkeys(np.flatnonzero(np.isinf(numbers.values)).tolist(), "is not finite")
        sheet.refuse_bad("par", one, numbers.bad | infinite)
        dashes = np.isin(sheet.texts(one.place, frozenset()), ("-", "--", "\u2013", "\u2014"))
        return np.where(dashes, 0.0, numbers.values)  # as accountants write 0

    par = values.best(sheet, "par", several, read) if several else None
    if par is None:
        return None
    if not sheet.is_mapped("par"):
        _cross_check(sheet, several[0], par)
        for one in (one for one in several[1:] if sheet.layout and not one.holds):
            par = np.where(np.isnan(par), amounts(sheet, one), par)  # the scheduled balance
        par = _unmasked(sheet, several[1:], par)
        if what := _STAND_INS.get(several[0].holds):
            near = [sheet.title(one) for one in _other_balances(sheet)][:1]
            advice = "".join(f" If {t!r} is current: {hint('columns', 'par', t)}" for t in near)
            title = sheet.title(several[0])
            sheet.warn(f"it has no current par, so the {what} amount {title!r} stands in.{advice}")
    stated = values.stated_blank(sheet, "par", Column("par", "amount", low=0))
    return par if stated is None else np.where(np.isnan(par), stated, par)
