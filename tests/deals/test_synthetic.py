import numpy as np
import pytest
from scipy import stats

import sfsim
from tests.support import EXACT, assert_matches, example_path, slow

SIMULATE = {"method": "monte-carlo", "paths": 500_000}
NOTES = ("equity", "mezzanine", "senior", "super")
# Hull and White (2004), table 7, as QuantLib's test suite gives it: correlation, the degrees of
# freedom of the market and of the names, and the spreads of the four tranches in basis points.
HULL_WHITE = [
    (0.1, None, None, (2279, 450, 89, 1)),
    (0.3, None, None, (1487, 472, 203, 7)),
    (0.3, None, 5, (1766, 420, 161, 6)),
    (0.3, 5, None, (1444, 408, 171, 10)),
    (0.3, 5, 5, (1713, 359, 136, 9)),
]


def tranches(values=None):
    return sfsim.load(example_path("tranches"), values)


@pytest.mark.parametrize(
    ("method", "correlation", "market", "names", "spreads"),
    [("exact", *row) for row in HULL_WHITE]
    + [
        (slow if (row[1] is None) != (row[2] is None) else pytest.param)("monte-carlo", *row)
        for row in HULL_WHITE
    ],
)
def test_hull_and_white(method, correlation, market, names, spreads):
    defaults = {"copula": "double-t" if market or names else "gaussian", "correlation": correlation}
    degrees = {
        "defaults.market_degrees_of_freedom": market,
        "defaults.name_degrees_of_freedom": names,
    }
    deal = tranches({"defaults": defaults} | degrees)
    exact = found = sfsim.run(deal, of="*.fair_spread", method="exact").metrics
    if method == "monte-carlo":
        found = sfsim.run(deal, of="*.fair_spread", **SIMULATE).metrics
    for note, published in zip(NOTES, spreads, strict=True):
        name = f"{note}.fair_spread"
        assert 1e4 * found[name].value == pytest.approx(published, rel=0.04, abs=1)
        assert_matches(found[name], exact[name].value, 0.02)


def test_reference_tranche_loss_and_greeks():
    case, deal, metric = EXACT["tranche"][0], tranches({"rate": 0}), "mezzanine.expected_loss"
    value, greeks = case["metrics"][metric], case["greeks"][metric]
    assert sfsim.run(deal).metrics[metric].value == pytest.approx(value, rel=1e-6)
    assert_matches(sfsim.run(deal, **SIMULATE).metrics[metric], value, 0.005)
    exact = sfsim.greeks(deal, of=metric, wrt=greeks).greeks[metric]
    simulated = sfsim.greeks(deal, of=metric, wrt=greeks, **SIMULATE).greeks[metric]
    for path, expected in greeks.items():
        assert exact[path].value == pytest.approx(expected, rel=1e-4)
        assert_matches(simulated[path], expected, 0.05)


UNEVEN = {
    "pool": {"recovery": 0.4},
    "pool.tape": {
        "name": [f"N{at}" for at in range(24)],
        "par": [2.0, 3.0, 5.0] * 8,
        "hazard": np.linspace(0.002, 0.04, 24).tolist(),
        "maturity": [3.0, 9.0] * 12,
        "status": ["defaulted"] + ["performing"] * 23,
    },
}


@pytest.mark.parametrize("values", [{"defaults.recovery_sensitivity": 0.8}, UNEVEN])
def test_every_simulated_metric_matches_the_exact_one(values):
    deal = tranches(values)
    exact, simulated = sfsim.run(deal, method="exact").metrics, sfsim.run(deal, **SIMULATE).metrics
    for name, one in exact.items():
        assert_matches(simulated[name], one.value, 0.03)


@pytest.mark.parametrize(
    ("values", "of", "paths"),
    [
        ({}, ["super.expected_shortfall", "equity.loss_probability"], 1_000_000),
        slow(
            {"defaults.copula": "double-t", "defaults.degrees_of_freedom": 5},
            ["equity.fair_spread"],
            100_000,
        ),
    ],
)
def test_simulated_greeks_match_the_exact_ones(values, of, paths):
    deal, wrt = tranches(values | {"pool.names": 40}), ["pool.hazard", "defaults.correlation"]
    exact = sfsim.greeks(deal, of=of, wrt=wrt).greeks
    simulated = sfsim.greeks(deal, of=of, wrt=wrt, method="monte-carlo", paths=paths).greeks
    for metric in of:
        for path in wrt:
            assert_matches(simulated[metric][path], exact[metric][path].value, 0.1)


def test_losses_are_shares_of_the_tranche_whatever_the_currency():
    independent = {"defaults.correlation": 0, "pool.par": 5e8}
    count = np.arange(101)
    expected = stats.binom.pmf(count, 100, -np.expm1(-0.05)) @ np.clip(count * 0.2 - 1, 0, 1)
    found = sfsim.run(tranches(independent)).metrics["mezzanine.writedown"]
    assert found.value == pytest.approx(expected)
    balances = sfsim.cashflows(tranches(independent)).balances
    assert balances[0]["super.balance"] == pytest.approx(4.5e8)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"defaults.correlation": 1.2}, r"defaults.correlation: got 1.2"),
        ({"defaults.cdr": 0.1}, "exactly one of"),
        ({"defaults.copula": "student"}, "degrees_of_freedom: missing"),
        ({"defaults.correlation_between": 0.1}, "needs a tape with a sector or region column"),
        ({"horizon": 5.1}, "whole number of periods"),
        ({"pool.names": None}, "pool.names: missing"),
    ],
)
def test_bad_models(values, message):
    with pytest.raises(sfsim.InputError, match=message):
        tranches(values)


def test_a_hazard_of_zero_has_no_greek():
    metric, wrt = "mezzanine.expected_loss", ["pool.hazard", "defaults.correlation"]
    found = sfsim.greeks(tranches({"pool.hazard": 0}), of=metric, wrt=wrt).greeks[metric]
    assert np.isnan(found["pool.hazard"].value) and "above 0" in found["pool.hazard"].note
