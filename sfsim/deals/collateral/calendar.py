"""Payment dates and day counts."""

import datetime
import functools
import itertools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sfsim.deals.standard_dates import DAYS_A_YEAR, months_after, thirty_360

DayCount = Literal["30/360", "act/360", "act/365"]
_BASES = {"act/360": 360, "act/365": 365}


def years_in_a_unit(day_count: DayCount) -> float:
    """The time that passes while an accrual of 1 builds up."""
    return _BASES.get(day_count, DAYS_A_YEAR) / DAYS_A_YEAR


@dataclass(frozen=True)
class Schedule:
    """A deal's payment dates. Unless it is `dated`, all its periods count as equally long.

    A period has two lengths. Its `years` pass for defaults, prepayments, markets and discounting,
    and its `accruals` under a day count earn interest. The other measures follow from these.
    """

    periods: int
    per_year: int
    start: datetime.date | None = None  # the valuation date
    previous: datetime.date | None = None  # the payment from which interest has accrued
    first: datetime.date | None = None
    final: datetime.date | None = None
    day: int | None = None  # of the month, for every regular payment

    @property
    def dated(self) -> bool:
        return any((self.previous, self.first, self.final, self.day))

    @property
    def anchor(self) -> datetime.date:
        """The date from which regular payments are counted."""
        anchor = self.first or self.previous or self.start
        assert anchor is not None
        if not self.day or self.first or not self.previous:
            return anchor
        # A holiday may have moved the last payment into another month.
        due = (months_after(anchor, months, self.day) for months in (0, -1, 1))
        return min(due, key=lambda date: abs(date - anchor))

    def _regular(self, number: int) -> datetime.date:
        """The payment of this number, from 1, if no period were broken."""
        months = (number - bool(self.first)) * 12 // self.per_year
        return months_after(self.anchor, months, self.day)

    def periods_to(self, final: datetime.date) -> int:
        return next(number for number in itertools.count(1) if self._regular(number) >= final)

    @functools.cached_property
    def payments(self) -> list[datetime.date]:
        dates = [self._regular(number) for number in range(1, self.periods + 1)]
        return [*dates[:-1], self.final or dates[-1]]

    @functools.cached_property
    def times(self) -> np.ndarray:
        """Of the payments, in years from the start."""
        if not self.dated or self.start is None:
            return np.arange(1, self.periods + 1) / self.per_year
        return np.array([(date - self.start).days for date in self.payments]) / DAYS_A_YEAR

    @property
    def years(self) -> np.ndarray:
        """The time that passes in each period. The first runs from the valuation date."""
        return np.diff(self.times, prepend=0)

    @property
    def lengths(self) -> np.ndarray:
        """Those years, in regular periods."""
        return self.years * self.per_year if self.dated else np.ones(self.periods)

    def accruals(self, day_count: DayCount) -> np.ndarray:
        """Each period's years of interest. Without a start date, a year has 365.25 actual days."""
        years = np.full(self.periods, 1 / self.per_year)
        if self.start is None:
            return years / years_in_a_unit(day_count)
        dates = [self.previous or self.start, *self.payments]
        if day_count != "30/360":
            return np.diff([date.toordinal() for date in dates]) / _BASES[day_count]
        for at in (0, self.periods - 1):
            if dates[at : at + 2] != [self._regular(at), self._regular(at + 1)]:
                years[at] = thirty_360(dates[at], dates[at + 1])
        return years

    def accruals_ahead(self, day_count: DayCount) -> np.ndarray:
        """Those, less what has accrued by the valuation date."""
        years = self.accruals(day_count)
        return np.append(max(years[0] - self.accrued(day_count), 0), years[1:])

    def compounding(self, day_count: DayCount) -> tuple[np.ndarray, np.ndarray]:
        """Accruals that are never 0, and the years over which a rate compounds to earn them."""
        accruals = np.maximum(self.accruals(day_count), 1e-6)
        return accruals, accruals * years_in_a_unit(day_count)

    def accrued(self, day_count: DayCount) -> float:
        """The years of interest that have built up by the start."""
        if self.previous is None or self.start is None:
            return 0.0
        if day_count == "30/360":
            return thirty_360(self.previous, self.start)
        return (self.start - self.previous).days / _BASES[day_count]


@functools.lru_cache(maxsize=64)
def schedule(periods: int, per_year: int, *dates: Any) -> Schedule:
    return Schedule(periods, per_year, *dates)
