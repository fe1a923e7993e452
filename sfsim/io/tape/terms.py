"""When each asset is repaid: its maturity, and whether it amortizes."""

import contextlib
import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.tables.cells import Ambiguous, Cell, text
from sfsim.tables.columns import Column
from sfsim.tables.dates import day_of, order_shown, parse_dates
from sfsim.tables.options import hint
from sfsim.tables.table import LEAST_DATE

_LONGEST = 100.0
_MATURITY = Column("maturity", "years", above=0, high=_LONGEST)
_MONTH_YEAR = re.compile(r"(0?[1-9]|1[0-2])((?:19|20)\d\d)")
_PERPETUAL = re.compile(r"perp(?:etual)?\.?", re.IGNORECASE)
_DATED_TITLE = re.compile(
    r"(?:as[ -]?(?:of|at)(?: date)?|(?:report|valuation|cut-?off|determination) date)\W+(.+)",
    re.IGNORECASE,
)
_AMORTIZATIONS = values.spellings(
    bullet="interest only, io, at maturity, balloon, lump sum",
    level="level pay, level payment, annuity, amortizing, amortising, fully amortizing, "
    "installment, instalment, repayment, french, p&i",
)


def _order_in_the_file(sheet: Sheet) -> str | None:
    shown = {order_shown(column[:2000]) for column in sheet.grid.columns} - {None}
    return shown.pop() if len(shown) == 1 else None


def _dates(sheet: Sheet, one: Candidate, cells: list[Cell]) -> tuple[NDArray, dict[int, str]]:
    """Where a column does not show whether the day comes first, the others may."""
    try:
        return parse_dates(cells, sheet.options.dates)
    except Ambiguous:
        order = _order_in_the_file(sheet)
    with sheet.doubts(one):
        return parse_dates(cells, order)


def own_date(sheet: Sheet) -> datetime.date | None:
    """The day on which the file says that it was drawn up."""
    said = [found[1] for title in sheet.grid.titles if (found := _DATED_TITLE.search(title))]
    for one in sheet.candidates("as_of"):
        if len(distinct := set(sheet.texts(one.place)) - {""}) == 1:
            said.append(distinct.pop())
    order = sheet.options.dates
    for words in said:
        days = day_of(words.strip(" ,;:()"))
        if len(days) > 1 and order is None:
            order = _order_in_the_file(sheet)
        if len(days) == 1 or (days and order):
            return days[-1] if order == "month-first" else days[0]
    return None


def _years_until(sheet: Sheet, one: Candidate, cells: list[Cell]) -> tuple[NDArray, dict[int, str]]:
    """NaN for what is no date."""
    problems = []
    try:
        dates, bad = _dates(sheet, one, cells)
    except Unreadable as problem:
        dates, bad = parse_dates(cells, "month-first")
        problems.append(problem)
    dated = np.flatnonzero(~np.isnat(dates))
    if dated.size and sheet.as_of is None and (day := own_date(sheet)):
        sheet.as_of = day
        sheet.assume(f"Maturities are counted from {day}, the file's own date.")
    if dated.size:
        sheet.as_of = sheet.as_of or sheet.use.today
    if dated.size and sheet.as_of is None:
        today = datetime.date.today()
        reason = (
            f"{text(sheet.cells(one.place)[dated[0]])!r} is a date; give the day to count from, as "
            f"in as_of = {today} (--as-of), or the deal's start_date"
        )
        problems.append(sheet.fault(dated[:1], one, reason, {"as_of": today}))
    if len(problems) > 1 and "maturity" in sheet.use.fields:
        sheet.ask(problems[0])
    if problems:
        raise problems[-1]
    days = (dates - np.datetime64(sheet.as_of, "D")).astype(float)
    return np.where(np.isnat(dates), np.nan, days / DAYS_A_YEAR), bad


def _in_months(bare: NDArray, holds: str) -> bool:
    """Whether bare terms are months. Few loans run for 36 years, and none for 60."""
    if np.median(bare) > 50 or bare.max() > _LONGEST:
        return True
    if not holds or (bare != bare.round()).any():
        return False
    half_years = not (bare % 6).any() and np.isin(bare, (18, 24, 36)).any()
    return bool(bare.max() > 40 or half_years)


class Terms:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.judged_months = sheet, False

    def _as_dates(self, one: Candidate) -> list[Cell]:
        """The column's cells, with the dates that look like numbers written out."""
        sheet = self.sheet
        cells, words = sheet.cells(one.place), sheet.texts(one.place)
        filled = set(words) - {""}
        for pattern, form, note in (
            (_MONTH_YEAR, r"\1/\2", "a month and a year"),
            (re.compile(r"(199\d|2[01]\d\d)"), r"\1-06-30", "a year, taken at its middle"),
        ):
            # Five digits alone may be a spreadsheet's serial number.
            sure = pattern is not _MONTH_YEAR or len(filled) > 2 or any(len(w) == 6 for w in filled)
            if filled and sure and all(map(pattern.fullmatch, filled)):
                sheet.warn(f"{sheet.title(one)!r} was read as {note}.")
                return [pattern.fullmatch(word).expand(form) if word else "" for word in words]  # type: ignore[union-attr]
        return ["100y" if _PERPETUAL.fullmatch(w) else c for c, w in zip(cells, words, strict=True)]

    def years(self, one: Candidate) -> NDArray:
        sheet, cells = self.sheet, self._as_dates(one)
        numbers = sheet.numbers("maturity", one, _MATURITY, cells)
        years, bad = numbers.values, dict(numbers.bad)
        for at in np.flatnonzero(years > LEAST_DATE).tolist():  # 20310315, or a serial
            bad[at], years[at] = f"{text(cells[at])!r} is neither years nor a date", np.nan
        bare = numbers.bare & ~np.isnan(years)
        in_months = "month" in f"{one.unit}{sheet.stated_unit('maturity', one)}".lower()
        if bare.any() and (years[bare] > 480).mean() > 0.5:
            reason = "its numbers are too large for years or months; write their unit in the header"
            raise sheet.fault([], one, reason)
        if bare.any() and _in_months(years[bare], one.holds):
            years[bare] /= 12
            self.judged_months = in_months = True
            sheet.warn(
                f"{sheet.title(one)!r} was read as months, to judge by its numbers. If it is "
                f"in years: {hint('units', 'maturity', 'years')}"
            )
        if bad:
            rest = [cell if at in bad else "" for at, cell in enumerate(cells)]
            until, undated = _years_until(sheet, one, rest)
            years = np.where(np.isnan(until), years, until)
            sheet.refuse_bad("maturity", one, {at: bad[at] for at in undated})
        elif one.holds == "original" or (
            one.holds == "some term" and (in_months or not bare.any())
        ):
            years = self._less_age(one, years)
        return years

    def _less_age(self, one: Candidate, terms: NDArray) -> NDArray:
        sheet = self.sheet
        for other in sheet.candidates("age")[:1]:
            other = other._replace(unit=other.unit or "months")
            ages = np.nan_to_num(sheet.numbers("age", other, _MATURITY).values)
            if one.holds == "original" or np.mean(ages <= terms) > 0.9:
                sheet.take("age", other)
                sheet.assume(f"What is left is {sheet.title(one)!r} less {sheet.title(other)!r}.")
                return terms - ages
        starts = sheet.candidates("origination")[:1]
        for other in starts if sheet.as_of else ():
            with contextlib.suppress(Unreadable):
                since = _years_until(sheet, other, sheet.cells(other.place))[0]
                sheet.take("origination", other)
                sheet.assume(f"{sheet.title(one)!r} runs from {sheet.title(other)!r}.")
                return terms + np.nan_to_num(since)
        if starts or one.holds == "original":
            advice = "; as_of would count it from each loan's start" if starts else ""
            sheet.warn(f"all of {sheet.title(one)!r} is taken as left{advice}.")
        return terms

    def maturities(self, par: NDArray, paying: NDArray) -> Any:
        sheet, several = self.sheet, self.sheet.candidates("maturity")
        left = [one for one in several if one.holds == "term"]
        if left and sheet.as_of is None and not sheet.is_mapped("maturity"):
            several = [one for one in several if one.holds or one.unit in ("months", "years")]
        years = values.first_filled(sheet, "maturity", several, self.years)
        if years is None:
            return None
        stated, start = sheet.options.as_of, sheet.use.start
        if stated and start and stated != start:
            sheet.warn(f"maturities count from as_of, {stated}, but the deal starts on {start}.")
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

    def amortizations(self) -> Any:
        sheet = self.sheet

        def read(one: Candidate) -> NDArray | None:
            return values.meanings(sheet, "amortization", one, _AMORTIZATIONS)

        found = values.choice(sheet, "amortization", read, ("bullet", "level"))
        if found is not None:
            return np.where(found == "", "bullet", found).tolist()
        signs = sheet.candidates("consumer")[:1]
        settled = "amortization" in sheet.use.has or sheet.is_mapped("amortization")
        if settled or "coupon" not in sheet.use.fields or not (signs or self.judged_months):
            return None
        sign = f"the column {sheet.titles(signs)}" if signs else "their terms"
        sheet.warn(
            f"the loans were taken as level-pay, to judge by {sign}. "
            'If they are not: pool.amortization = "bullet"'
        )
        return ["level"] * len(sheet)
