"""Every input of a moving market, against finite differences."""

import math

import pytest

import sfsim
from tests.support import example_path

TAPE = {"name": list("abcdefghijkl"), "par": [1, 2, 3] * 4, "maturity": [3, 4.5, 6, 7.5] * 3}
TAPE |= {"hazard": [0.01, 0.02, 0.03, 0.04, 0.06, 0.1] * 2, "price": [1, 0.98, 0.96] * 4}
TAPE |= {"floating": [True, False] * 6, "coupon": [0.04, 0.075] * 6}
NOTES = [
    {
        "name": "A",
        "size": 0.66,
        "margin": 0.013,
        "floor": 0.02,
        "oc_trigger": 1.35,
        "ic_trigger": 1.5,
    },
    {"name": "B", "size": 0.15, "coupon": 0.06, "required_spread": 0.02},
    {"name": "equity"},
]
# The example on a short tape, with every other new term.
VALUES = {"pool": {"tape": TAPE, "recovery": 0.5}, "notes": NOTES, "payments_per_year": 1}
VALUES |= dict.fromkeys(("interest_diversion", "event_of_default", "clean_up_call", "fees"))
VALUES |= {"swap": {"notional": 0.4, "fixed_rate": 0.04}, "cap": {"notional": 0.3, "strike": 0.04}}
VALUES |= {"covenant.leverage_trigger": 1.2, "prepayments.rate_sensitivity": 20}
VALUES |= {"fire_sale.discount": 0.2, "market.rate.volatility": 0.015, "market.steps_per_year": 4}
INPUTS = [
    "market.*",
    "fire_sale.*",
    "covenant.*",
    "cap.*",
    "swap.*",
    "prepayments.*",
    "*.required_spread",
]
INPUTS += ["haircuts.*", "reinvestment.price", "defaults.scale", "pool.recovery", "rate"]


@pytest.mark.slow
def test_every_input_against_finite_differences():
    deal = sfsim.load(example_path("market_clo"), VALUES)
    of = ["A.expected_loss", "B.present_value", "equity.present_value"]
    result = sfsim.greeks(deal, of=of, wrt=INPUTS, check=True, paths=300_000, sampling="sobol")
    assert result.warnings == []
    sharpest = {}
    for metric in of:
        for path, (difference, agrees) in result.check[metric].items():
            greek = result.greeks[metric][path]
            assert agrees, (metric, path, greek, difference)
            doubt = math.hypot(greek.stderr, difference.stderr) / (abs(greek.value) + 1e-30)
            sharpest[path] = min(sharpest.get(path, math.inf), doubt if greek.value else math.inf)
    assert {path: doubt for path, doubt in sharpest.items() if doubt > 0.2} == {}
