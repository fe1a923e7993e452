"""What a loan's instalment, or its balloon, says of its schedule."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate, words_of
from sfsim.io.tape.par import amounts
from sfsim.io.tape.sheet import Sheet
from sfsim.tables.cells import key
from sfsim.tables.numbers import is_number

_A_YEAR = {
    "monthly": 12,
    "quarterly": 4,
    "semiannual": 2,
    "annual": 1,
    "weekly": 52,
    "biweekly": 26,
}
# The codes of four letters are ESMA's.
_FREQUENCIES = values.spellings(
    monthly="mnth, m",
    quarterly="qutr, q",
    semiannual="semi, semi annually, half yearly",
    annual="year, yearly, annually",
    weekly="week",
    biweekly="fortnightly",
)
_LONG_MONTH = 1.035  # the interest of 31 days on act/360, over a twelfth of a year's
_CLOSE = 0.05  # day counts and rounding move a payment by less than this share


class Loans(NamedTuple):
    """NaN stands for what the tape does not give."""

    par: NDArray
    rate: NDArray  # all-in
    floating: NDArray
    maturity: NDArray

    def share(self, rows: NDArray) -> float:
        return float(self.par[rows].sum() / self.par.sum())

    def growth(self, per_year: NDArray | int = 12) -> NDArray:
        """The log of a year's compounding, never quite 0 so that an annuity has its limit."""
        return per_year * np.log1p(np.maximum(self.rate, 1e-9) / per_year)


def term_for_balloon(loans: Loans, share: NDArray) -> NDArray:
    """The years of level payments that leave this share of par at maturity."""
    growth = loans.growth()
    return np.log1p(np.expm1(growth * loans.maturity) / np.maximum(1 - share, 1e-9)) / growth


class Installments(NamedTuple):
    column: Candidate
    years: NDArray  # in which they would repay the loan; NaN if never, or if there are none
    is_interest: NDArray
    is_annuity: NDArray


def _implied_by(
    one: Candidate, paid: NDArray, loans: Loans, per_year: NDArray | int
) -> Installments:
    growth = loans.growth(per_year)
    interest = loans.par * np.expm1(growth / per_year)
    is_principal = one.holds == "principal"
    paid = np.where((paid > 0) | (is_principal and not (paid > 0).any()), paid, np.nan)
    paid = paid + interest * is_principal
    paid[(paid > 1.2 * loans.par) & (loans.maturity > 1)] = np.nan  # it is not this loan's
    annuity = interest / -np.expm1(-growth * loans.maturity)
    off_annuity, off_interest = np.abs(paid / annuity - 1), np.abs(paid / interest - 1)
    is_interest = (paid > 0.9 * interest) & (paid < _LONG_MONTH * interest)
    is_interest &= ~(off_annuity < off_interest)
    is_annuity = (off_annuity < _CLOSE) & ~is_interest
    years = -np.log1p(-interest / np.where(paid > interest, paid, np.nan)) / growth
    return Installments(one, years, is_interest, is_annuity)


def _stated_frequency(sheet: Sheet, one: Candidate) -> NDArray | None:
    known = sheet.words("frequency", _FREQUENCIES)
    for word in words_of(sheet.meaning(one)).split():
        if word in _A_YEAR:
            return np.full(len(sheet), _A_YEAR[word])
    for column in sheet.candidates("frequency")[:1]:
        words = sheet.texts(column.place)
        if frequencies := {
            word: _A_YEAR[known[key(word)]] for word in set(words) if key(word) in known
        }:
            return np.array([frequencies.get(word, 12) for word in words])
    return None


def _under_another_header(sheet: Sheet, loans: Loans) -> Installments | None:
    """A column that equals most loans' level payments, to the rounding, is their instalment."""
    for place in () if sheet.layout or sheet.is_mapped("installment") else sheet.unknown():
        if is_number(sheet.cells(place)[0]):
            paid = amounts(sheet, one := Candidate(0, place))
            implied = _implied_by(one, paid, loans, 12)
            if loans.share(np.abs(implied.years / loans.maturity - 1) < 0.002) > 0.5:
                return implied
    return None


def read_installments(sheet: Sheet, loans: Loans) -> Installments | None:
    """Monthly, unless the tape says otherwise or most of them fit another frequency."""
    for one in sheet.candidates("installment")[:1]:
        paid, stated = amounts(sheet, one), _stated_frequency(sheet, one)
        if stated is not None:
            return _implied_by(one, paid, loans, stated)
        trials = [_implied_by(one, paid, loans, per_year) for per_year in (12, 4, 2, 1)]
        fitting = (one for one in trials if loans.share(one.is_annuity | one.is_interest) > 0.5)
        return next(fitting, trials[0])
    return _under_another_header(sheet, loans)
