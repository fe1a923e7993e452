"""A decrement table as a prospectus prints it, and as rows for a file."""

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from sfsim.analyses.common.by_note import Table
from sfsim.analyses.common.result import Result
from sfsim.engine.options import one_of, whole
from sfsim.errors import InputError

Every = Literal["date", "year"]
_MOST_DATES = 100  # that are all shown; eight years of months, as for auto loans


class PaymentDate(NamedTuple):
    period: int  # 0 is the start
    date: datetime.date | None
    years: float  # from the start, 30/360

    @property
    def month(self) -> int:
        """Counted on from year to year."""
        return 12 * self.date.year + self.date.month - 1 if self.date else round(12 * self.years)

    @property
    def label(self) -> str:
        if self.period == 0:
            return "initial"
        return self.date.isoformat() if self.date else f"{self.years:.4g} y"


def shown_periods(dates: Sequence[PaymentDate], every: Any, month: Any) -> list[int]:
    """All, or the start, one payment a year and the last.

    Unless `month` says otherwise, that is the last payment by the month of each anniversary.
    """
    if every is not None:
        one_of("every", every, ("date", "year"))
    if every != "year" and month is None:
        return [date.period for date in dates]
    if every == "date":
        raise InputError("month: picks one date a year, so it does not go with every = date")
    start, *payments = dates
    if month is None:
        first_year = [date for date in payments if date.month <= start.month + 12]
        month = (first_year or payments[:1])[-1].month % 12 + 1
    else:
        month = whole("month", month, 1, 12)
        if start.date is None:
            raise InputError("month: the deal has no calendar; give it a start_date")
        if month not in (months := sorted({date.month % 12 + 1 for date in payments})):
            allowed = ", ".join(map(str, months))
            raise InputError(f"month: got {month}; allowed: a month with a payment: {allowed}")
    yearly = [date.period for date in payments[:-1] if date.month % 12 + 1 == month]
    return [0, *yearly, payments[-1].period]


def _rounded(percent: float, decimals: int) -> str:
    """Halves go up, and what would round to 0 but is not 0 is a star."""
    if not math.isfinite(percent):
        return "n/a"
    units = math.floor(percent * 10**decimals + 0.5 + 1e-9)
    return "*" if percent > 0 and units == 0 else f"{units / 10**decimals:,.{decimals}f}"


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


@dataclass(frozen=True, kw_only=True)
class DecrementResult(Result):
    """Speeds and what is outstanding are in percent, and balances in currency."""

    speed_type: str  # "psa", "abs", "cpr" or "ppc"
    speeds: list[float]
    notes: list[str]
    dates: list[PaymentDate]
    balances: np.ndarray  # [notes, speeds, dates]
    average_lives: dict[str, np.ndarray]  # to "maturity", and to any "call": [notes, speeds]
    to_call: bool
    assumed: list[str]
    every: Every | None
    month: int | None
    decimals: int

    @property
    def percents(self) -> np.ndarray:
        """Of each class's starting balance: [notes, speeds, dates]."""
        opening = self.balances[..., :1]
        return 100 * (self.balances / np.where(opening > 0, opening, np.nan))

    def _columns(self) -> Iterator[tuple[tuple[int, int], dict[str, Any]]]:
        for at, note in enumerate(self.notes):
            for column, speed in enumerate(self.speeds):
                yield (at, column), {"note": note, "speed_type": self.speed_type, "speed": speed}

    @property
    def lives(self) -> list[dict[str, Any]]:
        """In years, for each note and speed. None where there is no call, or nothing is repaid."""
        never = np.full(self.balances.shape[:2], np.nan)
        by_end = {end: self.average_lives.get(end, never) for end in ("maturity", "call")}
        return [
            column | {f"life_to_{end}": _finite(lives[at]) for end, lives in by_end.items()}
            for at, column in self._columns()
        ]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """For each note, speed and date. They have every date unless a year's were asked for."""
        dates = {
            period: {"period": period, "date": date and date.isoformat(), "years": years}
            for period, date, years in self.dates
        }
        periods, percents = shown_periods(self.dates, self.every, self.month), self.percents
        return [
            column | dates[period] | {"balance": balance, "percent": _finite(percent)}
            for at, column in self._columns()
            for period, balance, percent in zip(
                periods, self.balances[at][periods].tolist(), percents[at][periods], strict=True
            )
        ]

    def findings(self) -> dict[str, Any]:
        asked = {"speed_type": self.speed_type, "speeds": self.speeds, "to_call": self.to_call}
        return asked | {"assumed": self.assumed, "rows": self.rows, "lives": self.lives}

    def provenance(self) -> dict[str, Any]:
        return super().provenance() | {"to_call": self.to_call, "assumed": self.assumed}

    def records(self) -> Any:
        lives = {(life["note"], life["speed"]): life for life in self.lives}
        return [row | lives[row["note"], row["speed"]] for row in self.rows]

    def _periods_on_screen(self) -> list[int]:
        is_long = self.balances.any((0, 1)).sum() > _MOST_DATES
        return shown_periods(self.dates, self.every or ("year" if is_long else None), self.month)

    def tables(self) -> list[Table]:
        """One for each class, down to the first date on which it is repaid at every speed."""
        periods, tables = self._periods_on_screen(), []
        speeds = [f"{speed:g}% {self.speed_type.upper()}" for speed in self.speeds]
        for at, (note, percents) in enumerate(zip(self.notes, self.percents, strict=True)):
            last = max(np.flatnonzero(self.balances[at][:, periods].any(0)), default=-1) + 1
            rows = [
                [
                    self.dates[period].label,
                    *(_rounded(x, self.decimals) for x in percents[:, period]),
                ]
                for period in periods[: last + 1]
            ]
            for end, lives in self.average_lives.items():
                years = (f"{life:.2f}" if math.isfinite(life) else "n/a" for life in lives[at])
                rows.append([f"average life to {end}", *years])
            tables.append(Table([f"{note}, % outstanding", *speeds], rows))
        return tables

    def remarks(self) -> list[str]:
        remarks = list(self.assumed)
        if "call" in self.average_lives:
            remarks.append(f"The percents are {'with' if self.to_call else 'without'} the call.")
        start = self.dates[0].date or "the start"
        remarks.append(f"Lives are in years from {start}, 30/360, on net reductions of a balance.")
        if any("*" in row for table in self.tables() for row in table.rows):
            remarks.append(
                f"* is above 0 and under {0.5 / 10**self.decimals:.{self.decimals + 1}f}%."
            )
        unpaid = [
            note for note, left in zip(self.notes, self.balances, strict=True) if left[:, -1].any()
        ]
        if unpaid:
            names = ", ".join(unpaid)
            remarks.append(f"Left unpaid at some speed: {names}. A life is of what is repaid.")
        return remarks
