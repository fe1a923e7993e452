"""A curve's table: its options, its columns of tenors and of dates, and the day that is read."""

import datetime
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.collateral.calendar import DayCount
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io.curves.discounts import COMPOUNDINGS, Kind
from sfsim.io.market_table import MarketOptions, MarketTable, spellings
from sfsim.tables import Column, Source
from sfsim.tables.advice import hint
from sfsim.tables.cells import key
from sfsim.tables.columns import UNIT_NOTES

KINDS: tuple[Kind, ...] = get_args(Kind)  # in the order in which they are preferred
_ROLES = {
    "date": spellings(
        *("date", "dates", "observation date", "as of", "as of date", "reset date", "curve date"),
        *("time period", "maturity date", "end date", "valuation date"),
    ),
    "tenor": spellings(
        *("tenor", "tenors", "term", "maturity", "maturities", "years", "ttm", "pillar"),
        *("year fraction", "year frac", "time to maturity", "years to maturity"),
    ),
    "forward": spellings("forward", "forward rate", "forwards", "fwd", "rate", "sofr", "euribor"),
    "yield": spellings("yield", "par yield", "par rate"),
    "swap": spellings("swap", "swap rate"),
    "discount": spellings("discount", "discount factor", "df"),
    "zero": spellings("zero", "zero rate", "spot rate"),
    "instantaneous": spellings("instantaneous forward"),
}
TENOR = Column("tenor", "years", low=0, high=100)
_STALE_DAYS = 10


@dataclass(frozen=True)
class CurveOptions(MarketOptions):
    holds: Kind | None = None
    compounding: str | None = None
    day_count: DayCount | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        allowed = {"holds": KINDS, "compounding": COMPOUNDINGS, "day_count": get_args(DayCount)}
        for name, choices in allowed.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"{name}: got {value!r}; allowed: {', '.join(map(repr, choices))}")


class CurveTable(MarketTable):
    """`day` is that on which the deal starts, if it has one."""

    options: CurveOptions

    def __init__(
        self, path: Source, options: CurveOptions, day: datetime.date | None, reading: Reading
    ) -> None:
        super().__init__(path, options, _ROLES, reading)
        self.day = day

    def date_columns(self) -> list[str]:
        if "date" in self.options.columns:
            return self.spelt("date")
        headed = [label for label in self.spelt("date") if key(label) != "timeperiod"]
        return [
            label
            for label in self.spare()
            if label in headed
            or (self.has_dates(label) and (not self.has_numbers(label) or "date" in key(label)))
        ]

    def unit_name(self, kind: str) -> str:
        """The name under which `units` speaks of the rates: any kind's will do."""
        return next((name for name in self.options.units if name in KINDS), kind)

    def in_years(self, numbers: NDArray, header: str = "") -> NDArray:
        """Bare tenors are years, unless something says otherwise or they look like months."""
        unit = self.options.units.get("tenor", key(header).removesuffix("s") + "s")
        if (mark := UNIT_NOTES.get(unit)) and mark.measure == "time":
            return numbers * mark.times / mark.over
        long = numbers[numbers > 12]
        if numbers.max(initial=0) > 100 or (long.size and not (long % 6).any() and 24 in long):
            units = ("months", "days") if numbers.max() > 100 else ("months", "years")
            choices = " or ".join(hint("units", "tenor", unit) for unit in units)
            raise self.error(f"is the tenor {numbers.max():g} in years? Give its unit: {choices}")
        return numbers

    def latest(self, dates: NDArray) -> np.datetime64:
        """Of the days that have a curve, the last by the deal's start."""
        if self.day and dates.size and np.datetime64(self.day) < dates.min() == dates.max():
            self.warn(f"the curve is that of {dates.min()}, which is after {self.day}.")
            return dates.min()
        usable = dates[dates <= np.datetime64(self.day)] if self.day else dates
        if not usable.size:
            first = f"; its first is of {dates.min()}" if dates.size else ""
            raise self.error(f"has no curve by {self.day}{first}" if self.day else "has no rates")
        note = f"the curve is that of {(chosen := usable.max())}"
        if self.day and (late := (self.day - chosen.item()).days) > _STALE_DAYS:
            self.warn(f"{note}, {late:,} days before {self.day}.")
        elif not self.day and dates.min() < chosen:
            self.warn(f"{note}, its newest, since the deal has no start_date.")
        else:
            self.assume(f"{note}.")
        return chosen
