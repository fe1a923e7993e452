"""The keys that put a cash deal on real dates, and their checks."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.schema.document import validate
from sfsim.deals.schema.fields import YEARS, Count, Fixed
from sfsim.deals.schema.section import FieldError, Section
from sfsim.deals.standard_dates import months_after
from sfsim.errors import InputError

_DATES = ("last_payment_date", "first_payment_date", "maturity_date")
KEYS = (*_DATES, "payment_day")
DAY = Count(1, 31)
_LONGEST = 100  # years
_SHORTEST_STUB = 5  # days


def as_date(value: Any) -> datetime.date | None:
    """None for anything else, which the key's own validation will refuse."""
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        return None


def with_horizon(table: Mapping[str, Any]) -> dict[str, Any]:
    """A deal's keys, with the horizon that has as many payments as fall by `maturity_date`."""
    if table.get("maturity_date") is None:
        return dict(table)
    if table.get("horizon") is not None:
        raise FieldError("maturity_date", "give a horizon or a maturity_date, not both")
    start, previous, first, final = (as_date(table.get(key)) for key in ("start_date", *_DATES))
    per_year = table.get("payments_per_year")
    if not (start and final) or per_year not in (1, 2, 3, 4, 6, 12):
        return {**table, "horizon": 1.0}  # so that the error is about the key that is wrong
    if any(abs(date.year - start.year) > _LONGEST for date in (previous, first, final) if date):
        raise FieldError("maturity_date", f"all dates must be within {_LONGEST} years of the start")
    try:
        day = None if table.get("payment_day") is None else DAY.check(table["payment_day"])
    except ValueError as error:
        raise FieldError("payment_day", str(error)) from None
    periods = Schedule(0, int(per_year), start, previous, first, day=day).periods_to(final)
    return {**table, "horizon": periods / per_year}


class _Dates(Section):
    payments_per_year: Literal[1, 2, 3, 4, 6, 12]
    horizon: Annotated[float, Fixed(YEARS)]
    start_date: datetime.date | None = None
    last_payment_date: datetime.date | None = None
    first_payment_date: datetime.date | None = None
    maturity_date: datetime.date | None = None
    payment_day: Annotated[int | None, DAY] = None


def schedule_of(table: Mapping[str, Any]) -> Schedule:
    """From a deal's keys, before the whole deal can be checked."""
    try:
        keys = {key: x for key, x in with_horizon(table).items() if key in _Dates.model_fields}
        stated = validate(_Dates, keys)
        periods = max(round(stated.horizon * stated.payments_per_year), 1)
        dates = (getattr(stated, key) for key in ("start_date", *KEYS))
        check(schedule := Schedule(periods, stated.payments_per_year, *dates), {})
    except FieldError as error:
        raise InputError(f"{error.key}: {error}") from None
    return schedule


def check(dates: Schedule, others: Mapping[str, datetime.date | None]) -> None:
    """`others` are the deal's further dates, by path."""
    own = dict(zip(_DATES, (dates.previous, dates.first, dates.final), strict=True))
    start = dates.start
    if start is None:
        stated = {**own, **others, "payment_day": dates.day}
        for path in (path for path, date in stated.items() if date):
            raise FieldError("start_date", f"missing; {path} needs the valuation date")
        return
    if dates.previous and dates.previous > start:
        raise FieldError(
            "last_payment_date",
            f"got {dates.previous}; allowed: the latest payment on or before start_date ({start}). "
            "The deal's final payment is maturity_date",
        )
    for key in ("first_payment_date", "maturity_date"):
        if (date := own[key]) and date <= start:
            raise FieldError(key, f"got {date}; allowed: a date after start_date ({start})")
    if dates.first and dates.final and dates.final < dates.first:
        raise FieldError("maturity_date", f"got {dates.final}; allowed: {dates.first} or later")
    if dates.first and not _falls_on(dates.first, dates.day or dates.first.day):
        raise FieldError(
            "payment_day",
            f"got {dates.day}, but first_payment_date is {dates.first}; allowed: that date's day "
            "of the month. Give the date before any adjustment for holidays",
        )
    if dates.payments[0] <= start:
        raise FieldError(
            "last_payment_date",
            f"the payment after it, on {dates.payments[0]}, is not after start_date ({start}); "
            "give the latest one, or a first_payment_date",
        )


def _falls_on(date: datetime.date, day: int) -> bool:
    return months_after(date, 0, day) == date


def _other_days(dates: Schedule) -> list[int]:
    """The days of the month that its dates may stand for, where a short month hides the day."""
    stated = [date for date in (dates.previous, dates.first, dates.final) if date]
    # A start, or a maturity in the middle of a month, need not be on the day of the payments.
    late = [date for date in stated if date.day >= dates.anchor.day]
    return [
        day
        for day in range(dates.anchor.day, 32)
        if all(_falls_on(date, day) for date in (dates.anchor, *late))
    ]


def implausible(dates: Schedule) -> Iterator[str]:
    if not dates.dated:
        return
    days = [] if dates.day else _other_days(dates)
    if any(replace(dates, day=day).payments != dates.payments for day in days):
        choices = " or ".join(f"payment_day = {day}" for day in days)
        yield (
            f"Payments fall on day {dates.anchor.day} of the month, as {dates.anchor} does, but "
            f"that is its month's last day. Set {choices} (31 is month-end)."
        )
    elif dates.periods > 1 and (dates.payments[-1] - dates.payments[-2]).days < _SHORTEST_STUB:
        yield (
            f"It pays on {dates.payments[-2]}, and again on {dates.payments[-1]}. Check "
            "maturity_date against payment_day and the other dates: none is moved for holidays."
        )
