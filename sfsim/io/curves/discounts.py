"""From a curve's quotes to discount factors, and from those to each period's floating rate."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.collateral.calendar import DayCount, Schedule, years_in_a_unit
from sfsim.errors import InputError

Kind = Literal["forward", "yield", "swap", "discount", "zero", "instantaneous"]
TIMES_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
COMPOUNDINGS = ("continuous", *TIMES_A_YEAR, "simple")


class Curve(NamedTuple):
    kind: Kind
    years: NDArray  # rising
    values: NDArray
    compounding: str = "continuous"  # of par rates: how often they pay
    day_count: DayCount = "30/360"


def _between(years: NDArray, times: NDArray, logs: NDArray) -> NDArray:
    """The forward rate is flat between the times, and runs on past either end."""
    first, last = (np.diff(logs) / np.diff(times))[[0, -1]]
    beyond = first * np.minimum(years - times[0], 0) + last * np.maximum(years - times[-1], 0)
    return np.interp(years, times, logs) + beyond


def _from_today(times: NDArray, logs: NDArray) -> tuple[NDArray, NDArray]:
    """A curve whose first factor is 1 starts there. Any other starts today."""
    starts_today = times[0] > 0 and (logs[0] != 0 or len(times) == 1)
    return (np.append(0, times), np.append(0, logs)) if starts_today else (times, logs)


def _of_par_rates(tenors: NDArray, rates: NDArray, per_year: int) -> tuple[NDArray, NDArray]:
    """A bond for each coupon date and each quote, with a short first coupon if it needs one.

    Rates are linear between tenors, and flat past them.
    """
    regular = np.arange(1, per_year * np.ceil(max(tenors.max(), 1)) + 1) / per_year
    odd = tenors[(tenors > 0) & (np.abs(tenors[:, None] - regular).min(1) > 1e-6)]
    times, logs = [0.0], [0.0]
    for end in np.sort(np.append(regular, odd)):
        coupons = np.append(np.arange(end, 1e-9, -1 / per_year), 0)[::-1]
        amounts = np.interp(end, tenors, rates) * np.diff(coupons)
        earlier = amounts[:-1] @ np.exp(np.interp(coupons[1:-1], times, logs))
        if earlier >= 1 or amounts[-1] <= -1:
            raise InputError("these par rates give a discount factor of 0 or less")
        times.append(end)
        logs.append(np.log1p(-earlier) - np.log1p(amounts[-1]))
    return np.array(times), np.array(logs)


def _of_zero_rates(tenors: NDArray, rates: NDArray, compounding: str) -> NDArray:
    if compounding == "continuous":
        return -rates * tenors
    spans = (
        tenors if compounding == "simple" else np.full(len(tenors), 1 / TIMES_A_YEAR[compounding])
    )
    if (rates * spans <= -1).any():
        raise InputError("these zero rates give a discount factor of 0 or less")
    return -np.log1p(rates * spans) * tenors / spans


def log_discounts(curve: Curve, years: NDArray) -> NDArray:
    """At these years from today, which rise from 0."""
    tenors, rates = curve.years, curve.values / years_in_a_unit(curve.day_count)
    if curve.kind == "instantaneous":  # linear between tenors, so the trapezoids are exact
        times = np.union1d(tenors[tenors > 0], years)
        at_times = np.interp(times, tenors, rates)
        areas = np.diff(times) * (at_times[1:] + at_times[:-1]) / 2
        return -np.interp(years, times, np.append(0, areas.cumsum()))
    if not (ahead := tenors > 0).any():
        raise InputError("needs a tenor above 0")
    if curve.kind == "discount":
        points = _from_today(tenors, np.log(curve.values))
    elif curve.kind == "zero":
        logs = _of_zero_rates(tenors[ahead], rates[ahead], curve.compounding)
        points = np.append(0, tenors[ahead]), np.append(0, logs)
    else:
        points = _of_par_rates(tenors, rates, TIMES_A_YEAR[curve.compounding])
    return _between(years, *points)


def floating_rates(curve: Curve, dates: Schedule, day_count: DayCount) -> NDArray:
    """Each period's simple rate, which earns the curve's return under this day count."""
    ends = np.append(0, dates.times)
    if curve.kind == "forward":
        return np.interp(ends[:-1], curve.years, curve.values)
    continuous = -np.diff(log_discounts(curve, ends)) / np.diff(ends)
    accruals = np.maximum(dates.accruals(day_count), 1e-6)
    return np.expm1(continuous * accruals * years_in_a_unit(day_count)) / accruals
