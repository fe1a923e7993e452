"""When each asset matures, and how old it is."""

import contextlib
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.io.tape import dating, values
from sfsim.io.tape.headers import Candidate
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.tables.cells import Cell, text
from sfsim.tables.columns import Column
from sfsim.tables.dates import parse_dates
from sfsim.tables.options import hint
from sfsim.tables.table import LEAST_DATE

_LONGEST = 100.0
_MATURITY = Column("maturity", "years", above=0, high=_LONGEST)
_AGE_MONTHS = Column("age", low=0, high=1200)
_YEAR = re.compile(r"199\d|2[01]\d\d")
_PERPETUAL = re.compile(r"perp(?:etual)?\.?", re.IGNORECASE)


def _day_to_count_from(sheet: Sheet) -> bool:
    """Whether there is one. Today is the last resort of a new deal, if no column may be a date."""
    if dating.settle(sheet) is None and not dating.how_to_date(sheet)[1]:
        sheet.as_of = sheet.use.today
    return sheet.as_of is not None


def _years_until(sheet: Sheet, one: Candidate, cells: list[Cell]) -> tuple[NDArray, dict[int, str]]:
    """NaN for what is no date."""
    problems = []
    try:
        dates, bad = dating.dates(sheet, one, cells)
    except Unreadable as problem:
        dates, bad = parse_dates(cells, "month-first")
        problems.append(problem)
    dated = np.flatnonzero(~np.isnat(dates))
    if dated.size and not _day_to_count_from(sheet):
        first = text(sheet.cells(one.place)[dated[0]])
        reason = f"{first!r} is a date; {dating.how_to_date(sheet)[0]}"
        problems.append(sheet.fault(dated[:1], one, reason))
    if len(problems) > 1 and "maturity" in sheet.use.fields:
        sheet.ask(problems[0])
    if problems:
        raise problems[-1]
    if sheet.cutoffs is not None:
        return dating.instalments_between(sheet.cutoffs, dates) / 12, bad
    return dating.years_between(sheet.as_of or dates, dates), bad


def in_months(bare: NDArray, holds: str) -> bool:
    """Whether bare terms are months. Few loans run for 36 years, and none for 60."""
    if np.median(bare) > 50 or bare.max() > _LONGEST:
        return True
    if not holds or (bare != bare.round()).any():
        return False
    half_years = not (bare % 6).any() and np.isin(bare, (18, 24, 36)).any()
    return bool(bare.max() > 40 or half_years)


class Terms:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.judged_months, self.in_months = sheet, False, False
        self._original_term: list[Candidate] = []  # if ages were worked out from one

    def _as_dates(self, one: Candidate) -> list[Cell]:
        """The column's cells, with the dates that look like numbers written out."""
        sheet = self.sheet
        cells, words = sheet.cells(one.place), sheet.texts(one.place)
        filled = set(words) - {""}
        if (written := dating.month_years(sheet, one.place)) is not None:
            if not sheet.layout:
                sheet.warn(f"{sheet.title(one)!r} was read as a month and a year.")
            return written
        if filled and all(map(_YEAR.fullmatch, filled)):
            sheet.warn(f"{sheet.title(one)!r} was read as a year, taken at its middle.")
            return [word and f"{word}-06-30" for word in words]
        return ["100y" if _PERPETUAL.fullmatch(w) else c for c, w in zip(cells, words, strict=True)]

    def years(self, one: Candidate) -> NDArray:
        sheet, cells = self.sheet, self._as_dates(one)
        numbers = sheet.numbers("maturity", one, _MATURITY, cells)
        years, bad = numbers.values, dict(numbers.bad)
        for at in np.flatnonzero(years > LEAST_DATE).tolist():  # 20310315, or a serial
            bad[at], years[at] = f"{text(cells[at])!r} is neither years nor a date", np.nan
        bare = numbers.bare & ~np.isnan(years)
        is_months = "month" in f"{one.unit}{sheet.stated_unit('maturity', one)}".lower()
        if bare.any() and (years[bare] > 480).mean() > 0.5:
            reason = "its numbers are too large for years or months; write their unit in the header"
            raise sheet.fault([], one, reason)
        if bare.any() and in_months(years[bare], one.holds):
            years[bare] /= 12
            self.judged_months = is_months = True
            sheet.warn(
                f"{sheet.title(one)!r} was read as months, to judge by its numbers. If it is "
                f"in years: {hint('units', 'maturity', 'years')}"
            )
        self.in_months |= is_months
        if bad:
            rest = [cell if at in bad else "" for at, cell in enumerate(cells)]
            until, undated = _years_until(sheet, one, rest)
            years = np.where(np.isnan(until), years, until)
            sheet.refuse_bad("maturity", one, {at: bad[at] for at in undated})
        elif one.holds == "original" or (
            one.holds == "some term" and (is_months or not bare.any())
        ):
            years = self._less_age(one, years)
        elif (
            one.holds == "some term"
            and dating.originations(sheet)
            and not sheet.is_mapped("maturity")
        ):
            sheet.warn(
                f"all of {sheet.title(one)!r} is taken as left. If it runs from each loan's start, "
                'head it "Original Term".'
            )
        return years

    def _stated_ages(self) -> tuple[Candidate, NDArray] | None:
        stated = dating.stated_ages(self.sheet)
        return stated and (stated[0], np.nan_to_num(stated[1]))

    def _since_origination(self) -> tuple[Candidate, NDArray] | None:
        sheet = self.sheet
        if (made := dating.originations(sheet)) and _day_to_count_from(sheet) and sheet.as_of:
            sheet.take("origination", made[0])
            until = sheet.as_of if sheet.cutoffs is None else sheet.cutoffs
            return made[0], dating.years_between(made[1], until)
        return None

    def _since_the_original_term(self, left: NDArray) -> NDArray | None:
        """Beside the term that is left, a plain term is the original one."""
        sheet, several = self.sheet, self.sheet.candidates("maturity")
        others = (one for one in several if one.place not in sheet.used.get("maturity", ()))
        plain = [one for one in others if one.holds == "some term"]
        for one in [one for one in several if one.holds == "original"] + plain:
            terms = sheet.numbers("maturity", one, _MATURITY)
            bare = terms.bare & (terms.values > 0)
            if bare.any() and in_months(terms.values[bare], one.holds):
                terms.values[bare] /= 12
            ages = terms.values - left
            if not np.isnan(ages).all() and (one not in plain or np.mean(ages > -0.1) > 0.9):
                self._original_term = [one]
                return ages
        return None

    def ages(self, left: NDArray, may_seek_a_date: bool = True) -> NDArray | None:
        """In years: as stated, or the original term less what is `left`, or by the dates.

        Each source fills the blanks of those before it.
        """
        sheet, ages = self.sheet, np.full(len(left), np.nan)
        if stated := dating.stated_ages(sheet):
            sheet.take("age", stated[0])
            ages = stated[1]
        if np.isnan(ages).any() and (by_terms := self._since_the_original_term(left)) is not None:
            ages = np.where(np.isnan(ages), by_terms, ages)
        if np.isnan(ages).any() and (may_seek_a_date or sheet.as_of):
            dated = self._since_origination()
            ages = np.where(np.isnan(ages), dated[1], ages) if dated else ages
        return None if np.isnan(ages).all() else ages

    def months_of_age(self, left: NDArray, par: NDArray, paying: NDArray) -> list[float] | None:
        """None where the pool's one age serves. Only a stated age may be a broken month."""
        sheet, is_used = self.sheet, "age" in self.sheet.use.fields
        if "age_months" in sheet.use.has:
            if is_used and self.ages(left, False) is not None:
                sheet.warn("pool.age_months overrides its loans' own ages. Remove it to use them.")
            return None
        for one in sheet.candidates("age")[:1]:
            sheet.refuse_bad("age", one, dating.age_numbers(sheet, one).bad)
        if (ages := self.ages(left, is_used)) is None:
            if is_used:
                sheet.assume("Nothing gives the loans' ages, so they are new.")
            return None
        months = np.maximum(12 * ages, 0)
        sheet.refuse(months > 1200, None, "the loan is over 100 years old; check its age")
        months = months if sheet.taken("age") else months.round()
        if not is_used and np.isnan(months).any() and par[np.isnan(months)].sum() > par.sum() / 5:
            return None
        sheet.take("age", *self._original_term)
        asking = "has no age; fill it"
        months = values.fill(sheet, _AGE_MONTHS, months, paying & is_used, par, asking).round(1)
        return months.tolist() if months.any() else None

    def _less_age(self, one: Candidate, terms: NDArray) -> NDArray:
        sheet, title = self.sheet, self.sheet.title(one)
        tell = sheet.assume if one.holds == "original" else sheet.warn
        aged = self._stated_ages()
        if aged and (one.holds == "original" or np.mean(aged[1] <= terms) > 0.9):
            sheet.take("age", aged[0])
            tell(f"{title!r} less {sheet.title(aged[0])!r} is taken as left.")
            return terms - aged[1]
        if aged := self._since_origination():
            tell(f"{title!r} is taken to run from {sheet.title(aged[0])!r}.")
            return terms - np.nan_to_num(aged[1])
        if sheet.candidates("origination"):
            advice = dating.how_to_date(sheet)[0]
            sheet.warn(f"all of {title!r} is taken as left. To count from each start, {advice}")
        elif one.holds == "original":
            sheet.warn(f"all of {title!r} is taken as left.")
        return terms

    def _check_against_terms(self, years: NDArray, left: list[Candidate]) -> None:
        """Dates and remaining terms that disagree show a wrong day to count from."""
        sheet = self.sheet
        for one in (one for one in left[:1] if one.unit and not sheet.holds("maturity")):
            with contextlib.suppress(Unreadable):
                gaps = years - sheet.numbers("maturity", one, _MATURITY).values
                if not np.isnan(gaps).all() and abs(gap := np.nanmedian(gaps)) > 0.5:
                    sheet.warn(
                        f"counted from {sheet.as_of}, its maturities are {abs(gap):.1f} years "
                        f"{'longer' if gap > 0 else 'shorter'} than {sheet.title(one)!r}. Check "
                        f"that date, or use {hint('columns', 'maturity', sheet.title(one))}"
                    )

    def maturities(self, par: NDArray, paying: NDArray) -> Any:
        sheet, several = self.sheet, self.sheet.candidates("maturity")
        left = [one for one in several if one.holds == "term"]
        if left and not sheet.is_mapped("maturity"):
            if sheet.as_of is None:
                several = [one for one in several if one.holds or one.unit in ("months", "years")]
            elif sheet.layout:  # its terms allow for prepayments, and its dates name no day
                several = left + [one for one in several if one not in left]
        dating.check_given_date(sheet)
        years = values.first_filled(sheet, "maturity", several, self.years)
        if years is None:
            if (
                empty := sheet.has_header("maturity")
            ) and "maturity" in sheet.use.fields - sheet.use.has:
                sheet.warn(
                    f"{sheet.title(empty)!r} gives no maturity, so loans run to the horizon."
                )
            return None
        self._check_against_terms(years, left)
        past = (years <= 0) & paying
        if past.any() and par[past].sum() > 0.5 * par[paying].sum():
            since = f" by {sheet.as_of}; check that date (--as-of)" if sheet.as_of else ""
            sheet.refuse(past, several[0], f"most of the pool has matured{since}")
        if past.any():
            sheet.warn(
                f"the maturity has passed in {sheet.where(np.flatnonzero(past))}; they are taken "
                "as repaid at par on the first date."
            )
        years = np.clip(years, 1 / DAYS_A_YEAR, _LONGEST)
        years = values.fill(sheet, _MATURITY, years, paying, par, "has no maturity; fill it")
        return np.maximum(years, 1 / DAYS_A_YEAR).tolist()
