"""Hull and White's rates under a waterfall."""

import math

import numpy as np
import pytest

import sfsim
from tests.market.deals import RATES, cash, paid, tranches
from tests.support import EXACT, assert_matches, slow

PAR_RATE = 4 * math.expm1(0.03 / 4)
MOVING = {"market.rate": RATES}


def test_a_floored_floater_has_its_reference_value():
    [case] = EXACT["floored_floater"]
    inputs = {path: x for path, x in case["inputs"].items() if path != "floor"}
    floors = dict.fromkeys(("pool.floor", "notes.A.floor"), case["inputs"]["floor"])
    found = sfsim.run(cash(inputs | floors), of="A.present_value", paths=500_000).metrics
    assert_matches(found["A.present_value"], case["metrics"]["present_value"], 2e-4)


@pytest.mark.parametrize("case", EXACT["caps"])
def test_caps_match_quantlibs(case):
    """Wide margins keep the coupons off their floor at 0."""
    deal = cash(case["inputs"] | {"cap.notional": 1, "pool.margin": 0.2, "notes.A.margin": 0.2})
    times = deal.schedule.times
    margins = 0.2 * times[0] * np.exp(-deal.rate * times).sum()
    found = sfsim.run(deal, of=["deal.cap_value", "equity.present_value"], paths=500_000).metrics
    assert_matches(found["deal.cap_value"], case["value"], 0.01)
    assert_matches(found["equity.present_value"], 1 + margins + case["value"] / 0.3, 0.001)


def test_riskless_bonds_reprice_a_sloping_curve():
    forward = np.linspace(0.05, 0.01, 30)
    notes = [
        {"name": "fixed", "size": 0.05, "coupon": 0.04},
        {"name": "A", "size": 0.05, "margin": 0.0},
    ]
    values = {
        "horizon": 30,
        "payments_per_year": 1,
        "forward": forward.tolist(),
        "pool.margin": 0.3,
    }
    values |= {"notes": [*notes, {"name": "equity"}], "market.rate": RATES | {"volatility": 0.002}}
    still = sfsim.run(cash(values | {"market": None, "notes.fixed.required_spread": 0.01}))
    factors = np.cumprod(1 / (1 + forward))
    spread = factors * np.exp(-0.01 * np.arange(1, 31))
    assert still.metrics["fixed.present_value"].value == pytest.approx(
        0.04 * spread.sum() + spread[-1]
    )
    for volatility in (0.002, 0.012):
        deal = cash(values | {"market.rate.volatility": volatility})
        found = sfsim.run(deal, of="*.present_value", paths=500_000).metrics
        assert_matches(found["fixed.present_value"], 0.04 * factors.sum() + factors[-1], 0.002)
        if volatility < 0.01:  # no coupon is floored at 0, or hardly ever
            assert found["A.present_value"].value == pytest.approx(1, abs=5e-4)
    deal = cash(values | {"forward": (forward + 0.15).tolist(), "market.rate.volatility": 0.005})
    at_par = sfsim.run(deal, of="*.present_value", paths=500_000).metrics["A.present_value"]
    assert at_par.value == pytest.approx(1, abs=1e-5) and at_par.stderr < 1e-7


def test_a_sale_at_market_values_creates_and_destroys_nothing():
    """Rising rates set off the covenant. The fixed loans then sell at a loss, and the swap pays."""
    swap = {"notional": 0.4, "fixed_rate": PAR_RATE + 0.005, "years": 5}
    values = {"pool": {"coupon": PAR_RATE}, "swap": swap, "notes.A.size": 0.3} | MOVING
    deal = cash(values | {"covenant.leverage_trigger": 3.2, "fire_sale.discount": 0.0})
    found = sfsim.run(deal, paths=1_000_000, sampling="sobol").metrics
    owed = 0.4 * 0.005 / 4 * np.exp(-0.03 * np.arange(1, 21) / 4).sum()
    assert 0.2 < found["defeasance.probability"].value < 0.8
    assert found["deal.swap_termination"].value < -0.003
    senior = found["A.present_value"]
    assert_matches(
        found["equity.present_value"], (1 - owed - 0.3 * senior.value) / 0.7, 1e-4, senior.stderr
    )


def test_ending_a_swap_on_a_certain_curve_costs_its_later_payments():
    values = {
        "pool.margin": 0.02,
        "swap": {"notional": 0.5, "fixed_rate": 0.04},
        "auction_call.after": 5,
    }
    free, dear = (paid(cash(values | {"swap.termination": x})) for x in (None, True))
    later = 0.5 * (0.04 - PAR_RATE) / 4 * np.exp(-0.03 * np.arange(1, 9) / 4).sum()
    assert dear[20, "swap", "swap"] - free[20, "swap", "swap"] == pytest.approx(later)
    assert free[20, "equity", "principal"] + free[20, "equity", "residual"] == pytest.approx(
        dear[20, "equity", "principal"] + dear[20, "equity", "residual"] + later
    )


TAPE = {"name": list("abcde"), "par": [1, 2, 3, 2, 2], "maturity": [2.1, 7, 4.6, 7, 3]}
TAPE |= {"coupon": [0.03, 0.06, 0.04, 0.02, 0.03], "floating": [True, False, True, True, True]}
TAPE |= {"floor": [0.02, -1.0, 0.01, -1.0, 0.02]}
LEVEL = {"pool.tape.amortization": ["level", "level", "bullet", "level", "bullet"]}
NAMES = {"defaults": {"copula": "gaussian", "correlation": 0.2}, "pool.hazard": 0.15}


@pytest.mark.parametrize(
    "values",
    [
        LEVEL | {"defaults.cdr": 0.05, "reinvestment.years": 2},
        slow(NAMES | LEVEL | {"defaults.deferral": {"cure_rate": 1, "years": 1}}),
        slow(NAMES | {"reinvestment.years": 2}),
        slow(NAMES | {"pool": {"names": 9, "margin": 0.03, "recovery": 0.4, "hazard": 0.1}}),
    ],
)
def test_a_replayed_rate_pays_as_that_forward_curve_does(values):
    rates = [PAR_RATE, 0.06, 0.07, 0.005, 0.0, 0.01, 0.04, 0.02]
    common = {"pool": {"tape": TAPE, "recovery": 0.4}, "prepayments.cpr": 0.1}
    common |= {
        "notes.A.floor": 0.015,
        "notes.A.ic_trigger": 1.5,
        "cap": {"notional": 0.2, "strike": 0.05},
    }
    common |= {"swap": {"notional": 0.3, "fixed_rate": 0.03}}
    deal = cash(common | values)
    forward = np.interp(np.arange(28) / 4, range(8), rates).tolist()
    expected = paid(deal.with_values({"forward": forward}), 1)
    found = paid(deal.with_values({"market.scenario": {"years": list(range(8)), "rate": rates}}), 1)
    assert expected[8, "interest", "cap"] > 0
    assert dict(found) == pytest.approx(dict(expected), rel=1e-9)


def test_prepayments_respond_to_rates():
    scenario = {"years": [0, 0.25], "rate": [PAR_RATE, 4 * math.expm1(0.01 / 4)]}
    found = paid(
        cash({"prepayments": {"cpr": 0.1, "rate_sensitivity": 30}, "market.scenario": scenario})
    )
    first, second = (found[period, "principal", "principal"] for period in (1, 2))
    assert first == pytest.approx(1 - 0.9**0.25)
    assert second == pytest.approx((1 - first) * (1 - 0.9 ** (0.25 * math.exp(30 * 0.02))))


def test_prepayments_can_respond_to_a_shift_of_the_whole_curve():
    speeds = {"cpr": 0.1, "rate_sensitivity": 30, "base_rate": 4 * math.expm1(0.05 / 4)}
    scenario = {"years": [0, 0.25], "rate": [PAR_RATE, 4 * math.expm1(0.01 / 4)]}
    found = paid(cash({"prepayments": speeds, "market.scenario": scenario}))
    first, second = (found[period, "principal", "principal"] for period in (1, 2))
    assert first == pytest.approx(1 - 0.9 ** (0.25 * math.exp(30 * 0.02)))
    assert second == pytest.approx((1 - first) * (1 - 0.9 ** (0.25 * math.exp(30 * 0.04))))
    with pytest.raises(sfsim.InputError, match="base_rate: needs rate_sensitivity"):
        cash({"prepayments": {"cpr": 0.1, "base_rate": 0.03}})


def test_a_tranches_legs_move_with_rates_only_if_defaults_do():
    deal = tranches(
        {
            "rate": 0.03,
            "market.rate": {"mean_reversion": 0.05, "volatility": 0.03, "correlation": 0},
        }
    )
    metric, options = "equity.expected_loss", {"paths": 1_000_000, "sampling": "sobol"}
    copula = deal.with_values(
        {
            "market.spread": None,
            "market.rate.correlation": None,
            "defaults": {"copula": "gaussian", "correlation": 0.2},
        }
    )
    still = sfsim.run(copula.with_values({"market": None})).metrics[metric]
    assert still.stderr == 0
    assert_matches(sfsim.run(copula, of=metric, **options).metrics[metric], still.value, 0.001)
    cells = sfsim.grid(deal, {"market.rate.correlation": [0, -0.9]}, of=metric, **options).cells
    unrelated, falling = (cell.metrics[metric] for cell in cells)
    assert falling.value > unrelated.value + 4 * unrelated.stderr
