"""The periods in which a pool's loans pay: the deal's own, or whole months from a cut-off date."""

import datetime
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.standard_dates import months_after
from sfsim_kernels.credit import flows, names
from sfsim_kernels.credit.flows import Flows


def months_collected(cutoff: datetime.date, payment: datetime.date) -> int:
    """The instalments that fall due by a payment, a whole number of months after the cut-off."""
    months = 12 * (payment.year - cutoff.year) + payment.month - cutoff.month
    return months - (months_after(cutoff, months) > payment)


@dataclass(frozen=True, eq=False)
class CollectionPeriods:
    """The deal's own periods. Each one's cash goes to the payment at its end."""

    schedule: Schedule
    waiting: np.ndarray | None = None  # the periods before each loan's cut-off, where those differ

    whole_months = False

    def from_payments(self, values: Any) -> Any:
        """On the last axis: for each period, the entry of its payment."""
        return values

    def first_of(self, payment: Array) -> Array:
        """The first period of each of these payments. Both count from 1, and run one over."""
        return payment

    def to_payments(self, collected: Flows) -> Flows:
        return collected

    def compounded(self, rates: Array) -> Array:
        """The share that goes by each payment, from the share that goes in each period."""
        return rates

    def months_by_payment(self) -> np.ndarray:
        """How much older the loans are at each payment: [loans or 1, payments]."""
        return 12 * self.schedule.times[None]


@dataclass(frozen=True, eq=False)
class CollectionMonths(CollectionPeriods):
    """Months from the earliest cut-off date, as a prospectus counts them."""

    counts: tuple[int, ...] = ()  # of the months in each payment

    whole_months = True

    @classmethod
    def of(cls, dates: Schedule, cutoffs: tuple[datetime.date, ...]) -> "CollectionMonths":
        collected = {day: months_collected(day, dates.payments[0]) for day in set(cutoffs)}
        first, regular = max(collected.values()), 12 // dates.per_year
        last = int(np.clip(round(dates.lengths[-1] * regular), 1, regular))
        counts = (first, *[regular] * (dates.periods - 2), last)[: dates.periods]
        waiting = np.array([first - collected[day] for day in cutoffs], float)
        # A month's last day stands for the first of the next, so that each month has its own days.
        start = min(cutoffs)
        start += datetime.timedelta(days=start == months_after(start, 0, 31))
        return cls(Schedule(sum(counts), 12, start), waiting if waiting.any() else None, counts)

    def from_payments(self, values: Any) -> Any:
        """An entry after the last payment's stays after the last month's."""
        counts = (*self.counts, 1)[: values.shape[-1]]
        return values[..., np.repeat(np.arange(len(counts)), counts)]

    def first_of(self, payment: Array) -> Array:
        firsts = jnp.asarray(np.cumsum((1, *self.counts)), payment.dtype)
        return names.look_up(firsts, payment - 1)

    def to_payments(self, collected: Flows) -> Flows:
        return flows.by_payment(collected, self.counts)

    def compounded(self, rates: Array) -> Array:
        logs = jnp.log1p(-jnp.minimum(rates, 1 - 1e-7))
        return -jnp.expm1(flows.in_payments(logs, self.counts))

    def months_by_payment(self) -> np.ndarray:
        months = np.cumsum(self.counts, dtype=float)[None]
        return months if self.waiting is None else months - self.waiting[:, None]
