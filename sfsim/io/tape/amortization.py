"""How each asset repays its principal: at maturity, by instalments, or both."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate, words_of
from sfsim.io.tape.installments import Loans, read_installments, term_for_balloon
from sfsim.io.tape.rates import RATE_TYPES
from sfsim.io.tape.sheet import Sheet, count
from sfsim.io.tape.terms import Terms, in_months
from sfsim.tables.cells import key
from sfsim.tables.columns import Column
from sfsim.tables.numbers import is_number
from sfsim.tables.options import hint

_EQUAL = "equal-principal"
# The codes of four letters are ESMA's.
_KINDS = values.spellings(
    bullet="interest only, io, at maturity, lump sum, bllt, non amortizing, non amortising, "
    "not amortizing, not amortising, no amortization, no amortisation",
    level="level pay, level payment, annuity, amortizing, amortising, fully amortizing, "
    "fully amortising, installment, instalment, repayment, french, p&i, frxx, german, dexx, emi, "
    "principal and interest, principal & interest, capital and interest, capital & interest, "
    "equal instalments, equal installments",
    balloon="amortizing balloon, amortising balloon, partially amortizing, partial io",
) | dict.fromkeys(
    values.spellings(
        linear="fixe, fixed amortisation schedule, straight line, constant principal, "
        "equal principal, even principal, level principal, fixed principal, constant amortization"
    ),
    _EQUAL,
)
_CODE = re.compile(r"[A-Z]{1,5}")
_PLAIN_KINDS = ("bullet", "level", _EQUAL)
_INTEREST_ONLY = values.spellings(yes="y, true, 1, full", no="n, false, 0", partial="at first")
_TERM = Column("amortization_years", "years", low=0, high=200)
_INTEREST_ONLY_TERM = Column("interest_only_term", "years", high=200)
_BALLOON = Column("balloon", "amount", low=0)
_A_MONTH = 0.125  # in years, with room for terms that are counted in whole months


def _is_a_term(sheet: Sheet, one: Candidate) -> bool:
    """A column headed only "Amortization" may hold months, or the codes of a type."""
    words = set(sheet.texts(one.place)) - {""}
    are_numbers = all(is_number(word.split()[0]) and "%" not in word for word in words)
    return are_numbers and one.unit != "percent" and any(len(word) > 1 for word in words)


def _holds_rate_types(sheet: Sheet, one: Candidate) -> bool:
    """As a mortgage's "amortization type" does, with FRM or ARM."""
    words = {key(word) for word in set(sheet.texts(one.place)) if word}
    return bool(words) and words <= set(RATE_TYPES)


def _is_coded(sheet: Sheet, one: Candidate) -> bool:
    """Whether a column of strange words seems to tell how loans are repaid, and no other does."""
    others = sheet.candidates("installment") + sheet.candidates("amortization_years")
    if "payment" in words_of(sheet.title(one)).split() or any(c.place != one.place for c in others):
        return False
    words = set(sheet.texts(one.place)) - {""}
    return all(map(_CODE.fullmatch, words)) or any(key(word) in _KINDS for word in words)


def _stated_kinds(sheet: Sheet) -> NDArray | None:
    def read(one: Candidate) -> NDArray | None:
        is_other = _holds_rate_types(sheet, one) or _is_a_term(sheet, one)
        if is_other and not sheet.options.words.get("amortization"):
            return None
        kinds = values.meanings(sheet, "amortization", one, _KINDS)
        if kinds is None and "coupon" in sheet.use.fields:
            values.tell_of_strange_words(sheet, "amortization", one, _KINDS, _is_coded(sheet, one))
        return kinds

    return values.choice(sheet, "amortization", read, _PLAIN_KINDS)


def _years(sheet: Sheet, one: Candidate, column: Column) -> NDArray:
    numbers = sheet.numbers(column.name, one, column)
    years, bare = numbers.values, numbers.bare & (numbers.values > 0)
    if bare.any() and (column is _INTEREST_ONLY_TERM or in_months(years[bare], "term")):
        years[bare] /= 12
        sheet.warn(
            f"{sheet.title(one)!r} was read as months. If it is in years: "
            f"{hint('units', column.name, 'years')}"
        )
    sheet.refuse_bad(column.name, one, values.out_of_range(years, column) | numbers.bad)
    sheet.take(column.name, one)
    return years


class _Schedules:
    """Each source of evidence fills the rows that those before it left open."""

    def __init__(self, terms: Terms, loans: Loans, kinds: NDArray) -> None:
        self.sheet, self.terms, self.loans, self.kinds = terms.sheet, terms, loans, kinds
        self.years = np.full(len(kinds), np.nan)  # of amortization, once it begins
        self.waiting = np.zeros(len(kinds))  # the years of interest alone that come first
        self.waited = np.zeros(len(kinds))  # all of those years, with the past ones

    @property
    def open(self) -> NDArray:
        return np.isin(self.kinds, ("", "balloon")) & np.isnan(self.years)

    @property
    def amortizing_years(self) -> NDArray:
        """From the end of any interest-only period to maturity."""
        return self.loans.maturity - np.nan_to_num(self.waiting)

    def _ages(self, one: Candidate) -> NDArray:
        ages = None if one.holds == "left" else self.terms.ages(self.loans.maturity)
        if ages is None and one.holds == "original":
            self.sheet.warn(f"all of {self.sheet.title(one)!r} is taken as left.")
        return np.zeros(len(self.kinds)) if ages is None else np.nan_to_num(ages).clip(0)

    def read_interest_only(self) -> None:
        sheet, known = self.sheet, np.zeros(len(self.kinds), bool)
        for one in sheet.candidates("interest_only_term")[:1]:
            years = _years(sheet, one, _INTEREST_ONLY_TERM)
            known, self.waited = ~np.isnan(years), np.nan_to_num(years).clip(0)
            if self.waited.any():
                self.waiting = np.maximum(self.waited - self._ages(one), 0)
            for_life = (self.waiting > 0) & (self.waiting > self.loans.maturity - 2 * _A_MONTH)
            self.kinds[for_life & self.open] = "bullet"
        for one in sheet.candidates("interest_only")[:1]:
            flags = values.meanings(sheet, "interest_only", one, _INTEREST_ONLY)
            if flags is not None:
                sheet.take("interest_only", one)
                self.kinds[(flags == "yes") & ~known & self.open] = "bullet"
                self.waiting[(flags == "partial") & ~known] = np.nan

    def read_terms(self) -> None:
        sheet = self.sheet
        several = sheet.candidates("amortization_years")
        terms = [
            one
            for one in several
            if one.holds != "any" or one.unit in ("months", "years") or _is_a_term(sheet, one)
        ]
        for one in () if terms or sheet.has_header("amortization") else several[:1]:
            sheet.warn(f"{sheet.title(one)!r} holds no term, and was left out.")
        for one in terms[:1]:
            years = _years(sheet, one, _TERM)
            self.kinds[(years == 0) & self.open] = "bullet"
            paid = np.maximum(self._ages(one) - self.waited, 0)
            if paid.any() and one.holds != "original":
                sheet.warn(
                    f"{sheet.title(one)!r} was taken as the original term, less each loan's age. "
                    'If it is what is left, head it "Remaining Amortization Term".'
                )
            self.years = np.where(years > 0, np.maximum(years - paid, 1 / 12), np.nan)

    def read_balloons(self) -> None:
        for one in self.sheet.candidates("balloon")[:1]:
            share = values.read_plain(self.sheet, one, _BALLOON) / self.loans.par
            rows = (share > 0) & np.isnan(self.years)
            self.kinds[rows & (share > 0.995)] = "bullet"
            loans = self.loans._replace(maturity=self.amortizing_years)
            evenly = loans.maturity / np.maximum(1 - share, 1e-9)
            years = np.where(self.kinds == _EQUAL, evenly, term_for_balloon(loans, share))
            self.years = np.where(rows, years, self.years)

    def read_installments(self) -> None:
        sheet, loans = self.sheet, self.loans
        if not (payments := read_installments(sheet, loans)):
            return
        title, bullets = sheet.title(payments.column), self.kinds == "bullet"
        denied = bullets & payments.is_annuity & (loans.maturity > 1)
        if loans.par[denied].sum() > 0.5 * loans.par[bullets].sum() > 0:
            reason = (
                "is a level payment, but the tape calls these loans bullets; trust it with "
                f"{hint('columns', 'amortization', '')}, or the other with "
                f"{hint('columns', 'installment', '')}"
            )
            sheet.refuse(denied, payments.column, reason)
        # A few short payments are those of borrowers who have paid ahead.
        slow = (payments.years > 1.25 * loans.maturity + 0.5) & ~bullets & np.isnan(self.years)
        slow &= ~payments.is_interest & (
            loans.share(slow) > values.MOST_MADE_UP or self.kinds == "balloon"
        )
        slow &= sheet.holds("par") != "original"  # which has been paid down since
        later = self.waiting > 0  # today's instalment says nothing of theirs
        slow &= ~later & (self.kinds != _EQUAL)
        told = self.open & ~later & (payments.is_interest | ~np.isnan(payments.years))
        if not (told | slow).any():
            return
        sheet.take("installment", payments.column)
        self.kinds[told] = np.where(payments.is_interest, "bullet", "level")[told]
        self.years[slow] = payments.years[slow]
        level = told & ~payments.is_interest
        if level.any() or slow.any():
            balloons = f", with a balloon in {count(slow.sum())}" if slow.any() else ""
            sheet.warn(
                f"to judge by {title!r}, {count((level | slow).sum(), 'loan')} "
                f"of {len(sheet):,} pay level instalments{balloons}."
            )
        if loans.share(level & (payments.years < 0.6 * loans.maturity - 0.25)) > 0.5:
            sheet.warn(
                f"{title!r} would repay most loans long before their maturities, which were kept. "
                "Check that those are the terms that are left."
            )

    def fill(self, sign: str) -> None:
        """`sign` is what suggests level payments, if anything does."""
        sheet, par = self.sheet, self.loans.par
        self.kinds[np.isin(self.kinds, ("", "balloon")) & ~np.isnan(self.years)] = "level"
        self.kinds[(self.kinds == "") & (self.waiting > 0)] = "level"
        if (rows := np.flatnonzero(self.kinds == "balloon")).size:
            sheet.warn(f"the balloon has no size in {sheet.where(rows)}; they are bullets.")
        self.kinds[self.kinds == ""] = values.stated_word(sheet, "amortization", _PLAIN_KINDS)
        blank, level = self.kinds == "", np.isin(self.kinds, ("level", _EQUAL))
        if sheet.layout and sheet.layout.level_pay:
            level |= blank
        elif blank.any() and sign:
            level |= blank
            which = "the loans" if blank.all() else sheet.where(np.flatnonzero(blank))
            advice = 'pool.amortization = "bullet"' if blank.all() else "give blanks.amortization"
            sheet.warn(
                f"{which} were taken as level-pay, to judge by {sign}. If they are not: {advice}"
            )
        elif blank.any() and level.any():
            # Beside a column of types, or of terms, a blank means that there is none.
            by_payments = sheet.taken("installment") and not sheet.taken("amortization")
            like = "level" if by_payments and par[level].sum() > par[~level & ~blank].sum() else ""
            level |= blank & bool(like)
            sheet.warn(
                f"no amortization in {sheet.where(np.flatnonzero(blank))}; {like or 'bullet'} "
                "stands in, unless blanks.amortization gives another."
            )
        self.kinds = np.where(self.kinds == _EQUAL, _EQUAL, np.where(level, "level", "bullet"))
        if (rows := np.flatnonzero(level & np.isnan(self.waiting))).size:
            sheet.warn(
                f"interest alone is paid at first in {sheet.where(rows)}, but nothing says for "
                "how long; they amortize from today instead."
            )

    def terms_and_waits(self) -> dict[str, Any]:
        """Each column is 0 where a loan has no balloon, or no interest-only period."""
        differs = ~(np.abs(self.years - self.amortizing_years) < _A_MONTH) & ~np.isnan(self.years)
        columns = {
            "amortization_years": np.where(differs, self.years.clip(max=200), 0.0),
            "interest_only_months": np.nan_to_num(12 * self.waiting).round().clip(max=1200),
        }
        amortizes = self.kinds != "bullet"
        return {key: (x * amortizes).tolist() for key, x in columns.items() if x[amortizes].any()}


def _sign_of_level_pay(terms: Terms) -> str:
    sheet, typed = terms.sheet, terms.sheet.has_header("amortization")
    of_mortgages = [typed] if typed and _holds_rate_types(sheet, typed) else []
    for one in sheet.candidates("consumer") + of_mortgages:
        return f"the column {sheet.title(one)!r}"
    return "their terms" if terms.judged_months else ""


def read_amortization(terms: Terms, loans: Loans) -> dict[str, Any]:
    """The columns that set each loan's schedule, where the tape tells of them."""
    sheet, has = terms.sheet, terms.sheet.use.has
    stated = _stated_kinds(sheet)
    if "coupon" not in sheet.use.fields:
        if stated is None:
            return {}
        return {"amortization": np.where(np.isin(stated, _PLAIN_KINDS), stated, "bullet").tolist()}
    kinds = np.full(len(sheet), "", object) if stated is None else stated.astype(object)
    schedules = _Schedules(terms, loans, kinds)
    schedules.read_interest_only()
    schedules.read_terms()
    if "amortization_years" not in has:
        schedules.read_balloons()
    if stated is None and has & {"amortization", "amortization_years", "interest_only_term"}:
        return schedules.terms_and_waits()
    if "amortization_years" not in has:
        schedules.read_installments()
    guessing = stated is None and not sheet.is_mapped("amortization")
    is_silent = guessing and schedules.open.all()
    schedules.fill(_sign_of_level_pay(terms) if guessing else "")
    if stated is None and (schedules.kinds == "bullet").all():
        if is_silent and terms.in_months and loans.share(loans.floating) < 0.5:
            sheet.warn(
                "nothing says how its loans are repaid, so they are bullets. If they amortize: "
                'pool.amortization = "level"'
            )
        return {}
    return {"amortization": schedules.kinds.tolist()} | schedules.terms_and_waits()
