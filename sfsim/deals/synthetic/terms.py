"""The keys of a synthetic deal, and those that go together."""

import datetime
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import model_validator

from sfsim.deals import notes as note_tools
from sfsim.deals import standard_dates
from sfsim.deals.cash import dating
from sfsim.deals.collateral import checks
from sfsim.deals.collateral.calendar import Schedule, schedule
from sfsim.deals.collateral.terms import (
    CORRELATION_INPUTS,
    NOTE_METRICS,
    RECOVERY_INPUTS,
    VALUE_METRICS,
    CreditTerms,
)
from sfsim.deals.notes import Structure
from sfsim.deals.schema.fields import RATE, Real
from sfsim.deals.schema.section import FieldError
from sfsim.model.abilities import Rule
from sfsim_kernels.credit.legs import Premiums


class Tranche(note_tools.TradedNote):
    margin: Annotated[Real, RATE] = (
        None  # its running coupon; as a funded note, over the floating rate
    )


class SyntheticTerms(CreditTerms):
    kind: Literal["synthetic"]
    notes: tuple[Tranche, ...]
    maturity_date: datetime.date | None = None  # in place of a horizon

    repays_its_notes: ClassVar[bool] = False
    risk_inputs: ClassVar[tuple[str, ...]] = (*CORRELATION_INPUTS, *RECOVERY_INPUTS)

    @model_validator(mode="before")
    @classmethod
    def _horizon_from_dates(cls, table: Any) -> Any:
        return dating.with_horizon(table) if isinstance(table, dict) else table

    @property
    def is_standard(self) -> bool:
        """Whether it has the dates and the terms of an index tranche."""
        return bool(self.start_date and self.payments_per_year == 4 and not self.is_member)

    @property
    def periods(self) -> int:
        return self.schedule.periods

    @property
    def schedule(self) -> Schedule:
        if not (self.is_standard and (start := self.start_date)):
            return schedule(super().periods, self.payments_per_year, self.start_date)
        final = self.maturity_date or standard_dates.maturity(start, self.horizon)
        previous, *dates = standard_dates.coupons(start, final)
        return schedule(len(dates), 4, start, previous, None, final)

    def premiums(self) -> Premiums:
        """A standard contract accrues for its last day too, and from the day after the trade."""
        dates, day_count = self.schedule, self.pool.day_count
        day = self.is_standard / (365 if day_count == "act/365" else 360)
        accruals = dates.accruals(day_count) + day * (np.arange(dates.periods) == dates.periods - 1)
        return Premiums(dates.times, accruals, dates.accrued(day_count) + day)

    def implausible(self) -> Iterator[str]:
        yield from super().implausible()
        if self.is_standard and self.pool.day_count == "30/360":
            yield 'Its premiums accrue 30/360; a standard tranche has pool.day_count = "act/360".'

    def corrections(self) -> Iterator[str]:
        yield from super().corrections()
        if self.is_standard or self.pool.day_count != "30/360":
            yield "a tranche's legs follow its dates and its day count"

    def own_metrics(self) -> tuple[str, ...]:
        each = ("expected_loss", "fair_spread", *NOTE_METRICS[1:], "upfront", *VALUE_METRICS)
        of_notes = (f"{note.name}.{metric}" for note in self.notes for metric in each)
        return (*of_notes, "pool.cumulative_default", "pool.cumulative_loss")

    def check_structure(self) -> None:
        dating.check(Schedule(1, 4, self.start_date, final=self.maturity_date), {})
        if self.maturity_date and self.payments_per_year != 4:
            raise FieldError("maturity_date", "a standard tranche has 4 payments a year")
        checks.refuse(self.pool, checks.OF_CASH_DEALS, "only a cash deal uses this")
        super().check_structure()
        note_tools.check_notes(self.notes, reserved=("deal", "pool"))
        unused = {
            "forward": self.forward,
            "prepayments": self.prepayments,
            "defaults.deferral": self.defaults.deferral,
            "pool.floor": self.pool.floor,
            "pool.recovery_lag": self.pool.recovery_lag or None,
        }
        for path, value in unused.items():
            if value is not None:
                raise FieldError(path, "only a cash deal uses this")
        if self.pool.amortizes().any():
            self.pool.require("coupon", "coupon")

    def rules(self) -> Iterator[Rule]:
        yield note_tools.sizes_fit(self.notes)
        yield from super().rules()

    def par_of(self, name: str) -> Any:
        return note_tools.share_of_pool(self.notes, name) * self.pool.total_par

    def structure(self) -> Structure:
        return note_tools.structure(self.notes, float(self.schedule.times[-1]))
