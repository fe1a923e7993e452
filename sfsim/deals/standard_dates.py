"""Date arithmetic, and the dates of a standard default swap or index tranche (ISDA, 2015)."""

import calendar
import datetime

DAYS_A_YEAR = 365.25
_DAY = 20  # of March, June, September and December


def months_after(start: datetime.date, months: int, day: int | None = None) -> datetime.date:
    """On this `day` of the month, or else the start's, clipped to the month's length."""
    year, month = divmod(start.year * 12 + start.month - 1 + months, 12)
    length = calendar.monthrange(year, month + 1)[1]
    return datetime.date(year, month + 1, min(day or start.day, length))


def thirty_360(start: datetime.date, end: datetime.date) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return (end.year - start.year) + (end.month - start.month) / 12 + (last - first) / 360


def last_coupon(date: datetime.date) -> datetime.date:
    """The latest on or before the date."""
    coupon_date = months_after(date.replace(day=_DAY), -(date.month % 3))
    return coupon_date if coupon_date <= date else months_after(coupon_date, -3)


def maturity(trade: datetime.date, years: float) -> datetime.date:
    """Contracts roll in March and September. A tenor that is no whole quarter has no such date."""
    quarters = round(4 * years)
    if not quarters or abs(4 * years - quarters) > 0.01:
        return trade + datetime.timedelta(max(round(DAYS_A_YEAR * years), 1))
    roll = last_coupon(trade)
    end = months_after(roll, 3 * quarters + (3 if roll.month in (3, 9) else 0))
    return end if end > trade else months_after(end, 3)


def coupons(trade: datetime.date, final: datetime.date) -> list[datetime.date]:
    """From the last one by the trade to the maturity, with no regard to weekends."""
    dates = [last_coupon(trade)]
    while dates[-1] < final:
        dates.append(min(months_after(dates[-1], 3), final))
    return dates
