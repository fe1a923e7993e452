"""Payments on a day that some months lack."""

import calendar
import datetime
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfsim
from sfsim.deals.cash import dating
from tests.cases.test_cases import case


def payments(deal):
    return [str(date) for date in deal.schedule.payments]


@pytest.mark.parametrize(
    ("name", "day", "dates", "days"),
    [
        (
            "month_end",
            31,
            ["2026-06-30", "2026-09-30", "2026-12-31", "2027-03-31"],
            [91, 92, 92, 90],
        ),
        (
            "day_thirty",
            30,
            ["2027-02-28", "2027-05-30", "2027-08-30", "2027-11-30"],
            [90, 91, 92, 92],
        ),
    ],
)
def test_the_day_is_clipped_to_each_month(name, day, dates, days):
    [warning] = case(name).warnings()
    assert re.search(r"payment_day = (\d+)", warning)[1] == str(day)
    deal = case(name, {"payment_day": day})
    found = sfsim.cashflows(deal)
    assert payments(deal) == dates and not found.warnings
    paid = found.to_frame().query("item == 'interest'").groupby("payee").amount.apply(list)
    assert paid["A"] == pytest.approx([0.8 * 0.05 * count / 360 for count in days])
    assert paid["interest"] == pytest.approx([0.07 / 4] * 4)


def test_a_deal_without_it_keeps_its_dates_and_its_keys():
    assert payments(case("month_end"))[2:] == ["2026-12-30", "2027-03-30", "2027-03-31"]
    assert "payment_day" not in case("month_end").to_dict()


@given(st.dates(datetime.date(2000, 1, 1), datetime.date(2060, 1, 1)), st.integers(1, 31))
def test_monthly_payments_fall_on_the_day_or_the_months_last(start, day):
    keys = {"start_date": start, "horizon": 2, "payments_per_year": 12, "payment_day": day}
    for months, date in enumerate(dating.schedule_of(keys).payments, 1):
        assert 12 * (date.year - start.year) + date.month - start.month == months
        assert date.day == min(day, calendar.monthrange(date.year, date.month)[1])


def test_a_last_payment_that_a_holiday_moved_keeps_its_month():
    values = {"payment_day": 31, "first_payment_date": None, "start_date": "2026-06-15"}
    deal = case("month_end", values | {"last_payment_date": "2026-06-01"})
    assert payments(deal)[:2] == ["2026-08-31", "2026-11-30"]


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ({"maturity_date": None, "horizon": 1}, "payment_day = 30 or payment_day = 31"),
        ({"maturity_date": "2027-03-15"}, "payment_day = 30 or payment_day = 31"),
        (
            {"first_payment_date": "2026-06-20", "maturity_date": "2027-03-22"},
            "again on 2027-03-22",
        ),
        ({"payment_day": 30}, "again on 2027-03-31"),
        ({"maturity_date": "2027-03-30"}, None),
        ({"first_payment_date": "2026-05-31", "maturity_date": "2027-02-28"}, None),
    ],
)
def test_dates_that_may_hide_the_day_get_a_warning(values, told):
    warnings = case("month_end", values).warnings()
    assert [told in text for text in warnings] == [True] if told else not warnings


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ({"payment_day": 32}, "payment_day: got 32"),
        ({"payment_day": "last"}, "payment_day: got 'last'"),
        ({"payment_day": 15}, "payment_day: got 15, but first_payment_date is 2026-06-30"),
        (
            dict.fromkeys(["start_date", *dating.KEYS]) | {"payment_day": 31, "horizon": 1},
            "start_date: missing; payment_day needs",
        ),
    ],
)
def test_refusals(values, told):
    with pytest.raises(sfsim.InputError, match=told):
        case("month_end", values)
