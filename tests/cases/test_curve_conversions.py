"""Quotes turned into floating rates, against QuantLib's curves."""

import numpy as np
import pandas as pd
import pytest

import sfsim
from tests.cases.test_curves import DEAL

ql = pytest.importorskip("QuantLib")

TODAY, CALENDAR = ql.Date(15, 1, 2026), ql.NullCalendar()
WHOLE_MONTHS = ql.SimpleDayCounter()
MONTHS = [1, 3, 6, 9, 12, 18, 24, 36, 48, 60, 72, 84, 96]
RATES = 0.02 + 0.025 * np.sqrt(np.array(MONTHS) / 96)


def after(months):
    return TODAY + ql.Period(months, ql.Months)


def ours(header, values, months=MONTHS, **options):
    table = pd.DataFrame({"tenor": [f"{x}M" for x in months], header: values})
    return sfsim.load(DEAL | {"forward": {"file": table, **options}}).forward


def quarterly(curve):
    factors = np.array([curve.discount(after(months)) for months in range(0, 97, 3)])
    return 4 * (factors[:-1] / factors[1:] - 1)


def on_factors(factors):
    return ql.DiscountCurve([TODAY, *map(after, MONTHS)], [1, *factors], WHOLE_MONTHS)


def test_discount_factors():
    factors = np.exp(-RATES * MONTHS / 12)
    assert ours("discount factor", factors) == pytest.approx(quarterly(on_factors(factors)), 1e-10)


@pytest.mark.parametrize(
    ("name", "compounding", "frequency"),
    [
        ("continuous", ql.Continuous, ql.Annual),
        ("simple", ql.Simple, ql.Annual),
        ("annual", ql.Compounded, ql.Annual),
        ("semiannual", ql.Compounded, ql.Semiannual),
        ("quarterly", ql.Compounded, ql.Quarterly),
        ("monthly", ql.Compounded, ql.Monthly),
    ],
)
def test_zero_rates(name, compounding, frequency):
    rates = (ql.InterestRate(x, WHOLE_MONTHS, compounding, frequency) for x in RATES)
    factors = [x.discountFactor(TODAY, after(at)) for x, at in zip(rates, MONTHS, strict=True)]
    expected = quarterly(on_factors(factors))
    assert ours("zero", RATES, compounding=name) == pytest.approx(expected, 1e-10)
    assert ours(f"Zero rate ({name})", RATES) == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize(("name", "step"), [("semiannual", 6), ("annual", 12), ("quarterly", 3)])
def test_par_rates_with_broken_tenors(name, step):
    months = sorted({*MONTHS, *range(step, 97, step)})
    rates, helpers = np.interp(months, MONTHS, RATES), []
    for at, rate in zip(months, rates, strict=True):
        dates = ql.Schedule([TODAY, *map(after, range(at, 0, -step)[::-1])])
        bond = ql.Bond(0, CALENDAR, TODAY, ql.FixedRateLeg(dates, WHOLE_MONTHS, [100], [rate]))
        helpers.append(ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(100)), bond))
    ql.Settings.instance().evaluationDate = TODAY
    expected = quarterly(ql.PiecewiseLogLinearDiscount(TODAY, helpers, WHOLE_MONTHS))
    assert ours("par yield", rates, months, compounding=name) == pytest.approx(expected, 1e-7)


def test_swaps_on_sofr():
    """Ours have years of 365.25 days, which moves a zero rate by under half a basis point."""
    ql.Settings.instance().evaluationDate = TODAY
    index = ql.OvernightIndex("SOFR", 0, ql.USDCurrency(), CALENDAR, ql.Actual360())
    helpers = [
        ql.OISRateHelper(0, ql.Period(at, ql.Months), ql.QuoteHandle(ql.SimpleQuote(rate)), index)
        for at, rate in zip(MONTHS, RATES, strict=True)
    ]
    curve = ql.PiecewiseLogLinearDiscount(TODAY, helpers, ql.Actual365Fixed())
    found = np.cumprod(1 + np.asarray(ours("SOFR swap rate", RATES)) / 4)[3::4]
    expected = [1 / curve.discount(after(12 * year)) for year in range(1, 9)]
    assert np.log(found) / range(1, 9) == pytest.approx(np.log(expected) / range(1, 9), abs=5e-5)


def test_instantaneous_forwards():
    """A straight line's average over a quarter is its value in the middle."""
    found = ours("instantaneous forward", [0.02, 0.06], [0, 96])
    assert found == pytest.approx(4 * np.expm1((0.02 + 0.005 * (np.arange(32) + 0.5) / 4) / 4))
