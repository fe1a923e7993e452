"""A pool as another system has projected it. `sfsim.io.cash_flows` reads one from a file."""

import datetime
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, StrictInt, model_validator

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.schema.fields import Column
from sfsim.deals.schema.section import FieldError, Section
from sfsim.deals.standard_dates import DAYS_A_YEAR

_AMOUNTS = ("interest", "principal", "prepayments", "defaults", "recoveries", "losses")
_HOLIDAY = 4  # the most days by which one moves a payment
_EARLIEST = 123  # days before the start, from which collections may wait for the first payment


def _check_amounts(amounts: Any) -> tuple[float, ...]:
    return tuple(Column(0, 1e18).check(amounts).ravel().tolist())


Amounts = Annotated[tuple[float, ...], PlainValidator(_check_amounts)]


def rounding_in(columns: Sequence[Any], size: float) -> float:
    """How far a row's sums may be off, to judge by the last digit that is written."""
    numbers = np.concatenate(columns)
    whole = (
        unit
        for unit in (1, 0.1, 0.01)
        if np.allclose(numbers, (numbers / unit).round() * unit, 1e-14, 0)
    )
    return max(min(3 * next(whole, 0.001), 1e-3 * size), 1e-9 * size)


class CashFlows(Section):
    """Amounts are in currency. Balances are those of the performing loans, at each row's end."""

    date: tuple[datetime.date, ...] | None = None
    period: tuple[StrictInt, ...] | None = None  # without either, a row for each payment
    interest: Amounts
    principal: Amounts  # scheduled
    prepayments: Amounts | None = None
    defaults: Amounts | None = None
    recoveries: Amounts | None = None
    losses: Amounts | None = None
    balance: Amounts | None = None
    delinquent: Amounts | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, column in vars(self).items():
            if column is not None and len(column) != len(self.interest):
                count = f"got {len(column)} entries; allowed: {len(self.interest)}"
                raise FieldError(key, f"{count}, as for interest")
        if self.date and self.period:
            raise FieldError("period", "give dates or periods, not both")
        self._check_order("date" if self.date else "period", self.date or self.period or ())
        if not self.par > 0:
            raise FieldError("principal", "nothing is ever repaid, so the pool has no balance")
        self._check_balances()
        self._check_losses()
        return self

    def _check_order(self, key: str, labels: Sequence[Any]) -> None:
        """Rows may share a date only if balances show that they are of one pool."""
        for at in range(1, len(labels)):
            if labels[at] < labels[at - 1] or (labels[at] == labels[at - 1] and not self.balance):
                allowed = "rising ones, of one pool in one scenario"
                raise FieldError(
                    key, f"got {labels[at]} after {labels[at - 1]}; allowed: {allowed}"
                )
        if self.period and any(self._has_cash()[np.array(self.period) < 1]):
            raise FieldError(key, f"{labels[0]} holds cash, but the deal's payments count from 1")

    def _check_balances(self) -> None:
        closing, reductions = self.closing(), self._reductions()
        expected = closing[:-1] - reductions[1:]
        for at in np.flatnonzero(np.abs(expected - closing[1:]) > self.rounding)[:1]:
            raise FieldError(
                "balance",
                f"got {closing[at + 1]:,.2f} {self._where(at + 1)}, but the one before, less "
                f"principal, prepayments and defaults, is {expected[at]:,.2f}",
            )
        for at in np.flatnonzero(self.column("delinquent") > closing + self.rounding)[:1]:
            late = f"{self.column('delinquent')[at]:,.2f} {self._where(at)}"
            raise FieldError("delinquent", f"got {late}; allowed: a part of that row's balance")

    def _check_losses(self) -> None:
        if not self.column("defaults").any():
            if self.column("losses").any():
                raise FieldError("defaults", "missing; losses come of defaults")
        elif self.recoveries is None and self.losses is None:
            raise FieldError("recoveries", "missing; defaults need their recoveries, or losses")
        elif self.recoveries is None:
            excess = self.column("losses") - self.column("defaults")
            for at in np.flatnonzero(excess > self.rounding)[:1]:
                why = f"losses exceed defaults {self._where(at)}, and so cannot give them"
                raise FieldError("recoveries", f"missing; {why}")

    def _where(self, row: int) -> str:
        if self.date:
            return f"on {self.date[row]}"
        return f"in period {self.period[row] if self.period else row + 1}"

    def _has_cash(self) -> np.ndarray:
        return np.any([self.column(key) for key in _AMOUNTS], 0)

    def _reductions(self) -> np.ndarray:
        return self.column("principal") + self.column("prepayments") + self.column("defaults")

    def column(self, key: str) -> np.ndarray:
        return np.array(getattr(self, key) or [0.0] * len(self.interest))

    def recovered(self) -> np.ndarray:
        """Where only losses are given, the rest of each default is recovered at once."""
        if self.recoveries is None:
            return np.maximum(self.column("defaults") - self.column("losses"), 0)
        return self.column("recoveries")

    def closing(self) -> np.ndarray:
        later = np.append(np.cumsum(self._reductions()[::-1])[-2::-1], 0)
        return np.array(self.balance) if self.balance else later

    @property
    def par(self) -> float:
        return float(self.closing()[0] + self._reductions()[0])

    @property
    def rounding(self) -> float:
        stated = ("principal", "prepayments", "defaults", "balance")
        return rounding_in([self.column(key) for key in stated], self.par)

    def par_years(self, dates: Schedule) -> np.ndarray:
        """The par that pays in each row, times the years between most rows."""
        years = 1 / dates.per_year
        if self.date and len(days := np.unique([day.toordinal() for day in self.date])) > 2:
            apart = float(np.median(np.diff(days))) / DAYS_A_YEAR
            years = round(12 * apart) / 12 or apart
        paying = self.closing() + self.column("principal") + self.column("prepayments")
        return years * paying * self._has_cash()

    def payments(self, dates: Schedule) -> np.ndarray:
        """Each row's, from 0: the first on or after its date, unless a holiday has moved that."""
        if self.date is None:
            return np.maximum(np.array(self.period or range(1, len(self.interest) + 1)) - 1, 0)
        days, paid = (np.array([day.toordinal() for day in x]) for x in (self.date, dates.payments))
        nearest = np.searchsorted(paid, days - _HOLIDAY)
        apart = (days - np.append(paid, 0)[nearest])[self._has_cash()]
        is_moved = (np.abs(apart) <= _HOLIDAY).all() and np.mean(apart == 0) > 0.5
        return nearest if is_moved else np.searchsorted(paid, days)

    def check_against(self, dates: Schedule) -> None:
        """Its keys are named from the deal's top."""
        key, paying = f"pool.cash_flows.{'date' if self.date else 'period'}", self._has_cash()
        first, last = np.flatnonzero(paying)[[0, -1]] if paying.any() else (0, 0)
        if self.date:
            if dates.start is None:
                raise FieldError("start_date", f"missing; {key} needs the deal's own dates")
            if (dates.start - self.date[first]).days > _EARLIEST:
                raise FieldError(
                    key,
                    f"cash {self._where(first)} is long before start_date ({dates.start}); remove "
                    "the rows that have been paid out",
                )
            if (self.date[0] - dates.payments[0]).days > 366:
                begins = f"the table begins {self._where(0)}"
                raise FieldError(key, f"{begins}, over a year after the deal's first payment")
        payments, left = self.payments(dates), self.closing()[-1]
        if payments[last] >= dates.periods:
            end = f"on {dates.payments[-1]}" if self.date else f"in period {dates.periods}"
            raise FieldError(
                key,
                f"there is cash {self._where(last)}, after the deal's last payment {end}; "
                "lengthen the deal" + ("" if self.date else ", or check payments_per_year"),
            )
        if left > self.rounding * len(paying) and payments[-1] < dates.periods - 1:
            raise FieldError(
                "pool.cash_flows.balance",
                f"ends at {left:,.2f} {self._where(len(paying) - 1)}, before the deal does; give "
                "the rest of the table, or end the deal then, when what is left is repaid at par",
            )

    def implausible(self, dates: Schedule) -> Iterator[str]:
        closing, payments = self.closing(), self.payments(dates)
        if closing[-1] > self.rounding * len(closing):
            yield f"pool.cash_flows ends at {closing[-1]:,.2f}, which is taken as repaid at par."
        rows = np.bincount(payments[self.column("interest") > 0], minlength=1)
        if (skipped := np.flatnonzero(np.trim_zeros(rows) == 0)).size:
            yield (
                f"No interest of pool.cash_flows falls to {skipped.size} of the payments between "
                "its first and its last. Check its dates, and payments_per_year."
            )
        rate = self.column("interest").sum() / max(self.par_years(dates).sum(), 1e-9)
        if not 0.002 <= rate <= 0.4:
            yield (
                f"pool.cash_flows earns {rate:.2%} a year. Check its interest, and that its "
                "periods are the deal's."
            )
