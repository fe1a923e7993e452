import datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.integrate import quad

import sfsim
from sfsim import InputError
from sfsim.analyses.calibrate.cds import bootstrap
from sfsim.deals import standard_dates
from tests.support import example_path, ql_date

NAN = np.nan
ACT_360 = 365.25 / 360


def par_spread(hazards, tenors, maturity, recovery, rate):
    """By quadrature over the default time, a coupon period at a time."""
    pieces = list(zip(hazards, pairwise([0, *tenors]), strict=True))

    def alive(t):
        return np.exp(-rate * t - sum(h * max(min(t, b) - a, 0) for h, (a, b) in pieces))

    def density(t):
        return alive(t) * next(h for h, (_, b) in pieces if t <= b)

    protection = premium = 0.0
    for a, b in pairwise([*np.arange(0, maturity, 0.25), maturity]):
        jumps = [t for t in tenors if a < t < b] or None
        protection += quad(density, a, b, points=jumps)[0]
        premium += quad(lambda t, a=a: (t - a) * density(t), a, b, points=jumps)[0]
        premium += (b - a) * alive(b)
    return (1 - recovery) * protection / (premium * ACT_360)


def test_the_credit_triangle_is_exact_without_interest():
    spreads = np.array([[0.0], [0.0001], [0.012], [0.9], [5.0]]).repeat(3, axis=1)
    assert bootstrap(spreads, [1, 5, 30], 0.4, 0.0)[1] == pytest.approx(
        ACT_360 * spreads / 0.6, rel=1e-8
    )


@pytest.mark.parametrize("rate", [-0.01, 0.05])
@pytest.mark.parametrize("tenors", [[1, 3, 5, 10], [0.6, 2.1, 4.9, 8.3]])
def test_quotes_are_repriced(tenors, rate):
    basis_points = [
        [10, 25, 40, 55],
        [9000, 7000, 6500, 6300],
        [5000, 5200, 5300, 5310],
        [NAN, 100, NAN, 180],
        [300, NAN, 250, NAN],
    ]
    spreads, recoveries = np.array(basis_points) / 1e4, [0.4, 0.2, 0.3, 0.0, 0.7]
    hazards = bootstrap(spreads, tenors, recoveries, rate)[1]
    for name, column in np.argwhere(~np.isnan(spreads)):
        repriced = par_spread(hazards[name], tenors, tenors[column], recoveries[name], rate)
        assert repriced == pytest.approx(spreads[name, column], rel=1e-9)
    assert hazards[3, 0] == hazards[3, 1] != hazards[3, 2] == hazards[3, 3]
    assert hazards[4, 0] != hazards[4, 1] == hazards[4, 2] == hazards[4, 3]


@pytest.mark.parametrize(
    ("quotes", "recovery", "message"),
    [
        ([0.05, 0.01], 0.4, "Bad: the 5Y spread of 100bp needs a negative hazard"),
        ([0.01, 0.9], 0.4, "Bad: the 5Y spread of 9000bp is more than"),
        ([-0.01, 0.01], 0.4, "Bad: the 3Y spread of -100bp is negative"),
        ([NAN, NAN], 0.4, "Bad: no CDS spread"),
        ([0.01, 0.01], 1.0, "Bad: .*recovery < 1"),
    ],
)
def test_impossible_curves(quotes, recovery, message):
    with pytest.raises(InputError, match=message):
        bootstrap([[0.01, 0.02], quotes], [3, 5], [0.4, recovery], 0.03, names=["Good", "Bad"])


def isda_curve(start, quotes, recovery=0.4, rate=0.04):
    """`quotes` holds, by years, a running spread and an upfront."""
    ql.Settings.instance().evaluationDate = today = ql_date(start)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
    helpers = [
        ql.UpfrontCdsHelper(
            *(upfront, spread, ql.Period(round(12 * years), ql.Months), 0, ql.WeekendsOnly()),
            *(ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360(), recovery),
            *(discount, 3, True, True, ql.Date(), ql.Actual360(True), True),
            ql.CreditDefaultSwap.ISDA,
        )
        for years, (spread, upfront) in quotes.items()
    ]
    return ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())


STARTS = ["2024-12-20", "2025-03-19", "2025-03-20", "2025-08-07", "2026-06-19", "2026-06-22"]
CURVES = {
    "flat": {5: (0.01, 0)},
    "rising": {1: (0.003, 0), 3: (0.007, 0), 5: (0.012, 0), 10: (0.016, 0)},
    "distressed": {0.5: (0.3, 0), 2: (0.22, 0), 5: (0.18, 0)},
    "upfront": {3: (0.05, 0.08), 5: (0.05, 0.15)},
    "under its coupon": {5: (0.01, -0.025)},
}


@pytest.mark.parametrize("start", [*map(datetime.date.fromisoformat, STARTS)], ids=STARTS)
@pytest.mark.parametrize("quotes", CURVES.values(), ids=CURVES)
def test_hazards_match_the_isda_engine(quotes, start):
    (spreads, upfronts), curve = zip(*quotes.values(), strict=True), isda_curve(start, quotes)
    ends, [hazards] = bootstrap(
        [spreads], list(quotes), 0.4, 0.04, start=start, upfronts=[upfronts]
    )
    days = [ql_date(start) + round(365.25 * end) for end in ends]
    assert hazards == pytest.approx(
        [curve.hazardRate(day - 9) * 365.25 / 365 for day in days], 1e-3
    )
    defaulted = -np.expm1(-np.cumsum(hazards * np.diff(ends, prepend=0)))
    assert defaulted == pytest.approx([curve.defaultProbability(day) for day in days], 1e-3)


def test_standard_maturities_match_quantlib():
    for days in range(370):
        trade = datetime.date(2025, 1, 1) + datetime.timedelta(days)
        for months in (3, 6, 60):
            tenor = ql.Period(months, ql.Months)
            expected = ql.cdsMaturity(ql_date(trade), tenor, ql.DateGeneration.CDS2015)
            assert ql_date(standard_dates.maturity(trade, months / 12)) == expected


def index(quotes, values):
    return sfsim.load(
        {"format": 1, "kind": "synthetic", "horizon": 5, "rate": 0.04, "payments_per_year": 4}
        | {"pool": {"recovery": 0.4, "day_count": "act/360", "tape": pd.DataFrame(quotes)}}
        | {"defaults": {"copula": "gaussian", "correlation": 0.3}}
        | {"notes": [{"name": "all", "margin": 0.05}]},
        values,
    )


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
def test_a_standard_tranche_on_the_whole_pool_is_worth_its_names_quotes(method):
    quotes = {"name": list("abcd"), "running": ["500bp"] * 4, "upfront": ["12%"] * 4}
    deal = index(quotes, {"start_date": "2025-02-10"})
    assert str(deal.schedule.payments[-1]) == "2029-12-20" and deal.warnings() == []
    found = sfsim.run(deal, method=method, paths=400_000).metrics
    assert found["all.upfront"].value == pytest.approx(
        0.12, abs=1e-4 + 4 * found["all.upfront"].stderr
    )
    assert found["all.upfront"].stderr < 5e-4
    same = index(
        quotes, {"start_date": "2025-02-10", "horizon": None, "maturity_date": "2029-12-20"}
    )
    assert same.schedule == deal.schedule == sfsim.load(same.to_dict()).schedule


def test_a_tranche_and_its_quotes_follow_the_day_count():
    quotes, found = {"name": ["a"], "cds": ["100bp"]}, {}
    for basis in ("act/360", "30/360"):
        deal = index(quotes, {"pool.day_count": basis})
        found[basis] = sfsim.run(deal, of=["all.fair_spread", "all.expected_loss"]).metrics
        assert any("start_date" in x for x in deal.reading.assumed) == (basis == "30/360")
    actual, thirty = ([x.value for x in one.values()] for one in found.values())
    assert actual == pytest.approx([thirty[0], thirty[1] * ACT_360], rel=1e-3)
    dated = index(quotes, {"pool.day_count": "30/360", "start_date": "2025-02-10"})
    assert "act/360" in dated.warnings()[0]


def test_an_upfront_needs_its_one_running_spread():
    with pytest.raises(InputError, match="not with tenors"):
        index({"name": ["a"], "3Y": [100], "5Y": [120], "upfront": ["3%"]}, {})
    with pytest.raises(InputError, match="needs its running spread"):
        index({"name": ["a", "b"], "cds": ["100bp", ""], "upfront": ["3%", "2%"]}, {})
    assert (
        "count as par"
        in index({"name": ["a"], "cds": ["1%"], "Upfront mid": ["3%"]}, {}).warnings()[0]
    )


def test_calibrate_takes_upfronts_and_says_when_quotes_are_undated(cli, tmp_path):
    (table := tmp_path / "quotes.csv").write_text("name,running,upfront\nAlder,500bp,15%\n")
    start, deal = datetime.date(2025, 2, 10), sfsim.load(example_path("tranches"), {"rate": 0.04})
    sfsim.save(deal.with_values({"start_date": start}), dated := tmp_path / "dated.toml")
    found = cli("calibrate", table, "--deal", dated, "--json").json
    expected = isda_curve(start, {5: (0.05, 0.15)}).hazardRate(1.0) * 365.25 / 365
    assert [x["value"] for x in found["parameters"].values()] == pytest.approx([expected], 1e-3)
    undated = cli("calibrate", table, "--deal", example_path("tranches")).err
    assert "give a start_date" in undated and "start_date" not in str(found["warnings"])
