"""Refinancings and resets, against deals that have their terms from the start."""

import numpy as np
import pytest

import sfsim
from tests.language.deals import Ledger
from tests.support import assert_matches

CLO = {
    "format": 1,
    "kind": "cash",
    "horizon": 8,
    "rate": 0.04,
    "forward": 0.04,
    "payments_per_year": 4,
    "pool": {"par": 1000, "margin": 0.035, "recovery": 0.6, "recovery_lag": 0.5, "maturity": 5},
    "defaults": {"cdr": 0.02},
    "prepayments": {"cpr": 0.2},
    "reinvestment": {"years": 4, "maturity": 5},
    "fees": {"senior": {"rate": 0.002, "fixed": 0.001}},
    "notes": [
        {"name": "A", "size": 0.65, "margin": 0.018},
        {"name": "B", "size": 0.25, "coupon": 0.08, "oc_trigger": 1.03},
        {"name": "equity"},
    ],
}
PLAN = {"after": 2, "margins": {"A": 0.012, "B": 0.03}, "cost": 0.003}
RESET = PLAN | {"reinvestment_extension": 2, "maturity_extension": 3}


def clo(plan=None, values=None):
    return sfsim.load(CLO | ({"refinancing": plan} if plan else {}), values or {})


def metrics(deal):
    return {name: estimate.value for name, estimate in sfsim.run(deal).metrics.items()}


def assert_pays_like(deal, other, cost=0.0):
    ledger, expected = Ledger(deal), Ledger(other)
    for note in ("A", "B", "equity"):
        cash = expected.paid(note)
        cash[7] -= cost * (note == "equity")
        paid = ledger.paid(note)
        np.testing.assert_allclose(paid[: len(cash)], cash, atol=1e-9, err_msg=note)
        assert not paid[len(cash) :].any()


STEPPED = {"notes.A.margin": None, "notes.A.coupon": "5.2% if period > 8 else 5.8%"}
STEPPED["notes.B.coupon"] = "7% if period > 8 else 8%"


def test_the_margins_change_after_its_date_and_equity_bears_the_cost():
    assert_pays_like(clo(PLAN), clo(values=STEPPED), cost=2.7)
    figures = metrics(clo(PLAN))
    assert (figures["refinancing.probability"], figures["B.expected_loss"]) == (1, 0)


def test_a_reset_also_extends_reinvestment_and_maturity():
    longer = STEPPED | {"horizon": 11, "reinvestment.years": 6}
    assert_pays_like(clo(RESET), clo(values=longer), cost=2.7)


def test_a_deal_that_is_not_reset_ends_on_its_own_date():
    never, stressed = RESET | {"when": "period < 0"}, {"defaults.cdr": 0.12, "pool.recovery": 0.2}
    for values in ({}, stressed):
        assert_pays_like(clo(never, values), clo(values=values))
    with_it, without = metrics(clo(never, stressed)), metrics(clo(values=stressed))
    for name in ("B.expected_loss", "B.wal", "A.wal", "equity.price", "B.writedown"):
        assert with_it[name] == pytest.approx(without[name]) and without[name] > 0


def test_a_deal_that_fails_its_tests_cannot_refinance():
    assert metrics(clo(PLAN, {"defaults.cdr": 0.15}))["refinancing.probability"] == 0


def test_calls_wait_for_the_new_non_call_period():
    balances = Ledger(clo(PLAN, {"optional_call": {"after": 2}}))["A.balance"]
    assert balances[10] > 0 == balances[11]


@pytest.mark.parametrize("plan", [PLAN, RESET], ids=["refinancing", "reset"])
def test_equity_refinances_when_it_gains_by_it(plan):
    """Its forecast is rough, so it may err where little is at stake."""
    only_then = plan | {"when": "period == 8", "margins": {"A": 0.012}}
    cells = {
        "refinancing.margins.A": np.linspace(0.006, 0.034, 15).tolist(),
        "refinancing.cost": [0.002, 0.015],
    }
    of, base = ["deal.equity_value", "refinancing.probability"], metrics(clo())["deal.equity_value"]
    forced, chosen = (
        sfsim.grid(clo(only_then | {"exercise": how}), cells, of=of).to_frame()
        for how in ("at-once", "if-equity-gains")
    )
    gain, done = forced["deal.equity_value"] - base, chosen["refinancing.probability"] == 1
    assert done[gain > 0.002].all() and not done[gain < -0.002].any()
    assert min((gain > 0.002).sum(), (gain < -0.002).sum()) >= 6
    np.testing.assert_allclose(chosen["deal.equity_value"], base + gain * done, atol=1e-12)


@pytest.mark.slow
def test_in_a_moving_market_its_greeks_agree_with_differences():
    spread = {"volatility": 0.6, "mean_reversion": 0.3, "share": 0.5}
    values = {"defaults": {}, "pool.names": 60, "pool.hazard": 0.02, "market": {"spread": spread}}
    plan = PLAN | {"margins": {"A": "terms.margin * spread"}, "exercise": "if-equity-gains"}
    deal, of = (
        clo(plan, values | {"terms.margin": 0.03}),
        ["refinancing.probability", "deal.equity_value"],
    )
    greeks = sfsim.greeks(deal, of=of, wrt="terms.margin", paths=100_000).greeks
    low, high = (
        sfsim.run(
            deal.with_values({"terms.margin": x}), of=of, paths=400_000, sampling="sobol"
        ).metrics
        for x in (0.029, 0.031)
    )
    assert 0.1 < low[of[0]].value < 0.9
    for name in of:
        slope = (high[name].value - low[name].value) / 0.002
        assert_matches(greeks[name]["terms.margin"], slope, 0.1, other_error=0.015 * abs(slope))


def test_a_margin_in_percent_is_refused():
    with pytest.raises(sfsim.InputError, match=r"margins\.A: .* 100% or more in period 8"):
        metrics(clo(PLAN | {"margins": {"A": "1.2 * spread"}}))


@pytest.mark.parametrize(
    ("plan", "values", "message"),
    [
        (PLAN | {"margins": {"equity": 0.01}}, {}, "margins.equity: no note with a coupon"),
        (PLAN | {"margins": {"A": 1.2}}, {}, "margins.A: got 1.2"),
        (PLAN | {"date": "2027-01-01"}, {}, "either the years after, or the date"),
        (RESET, {"reinvestment": None}, "a reset extends reinvestment"),
        (RESET | {"maturity_extension": 0.3}, {}, "whole number of periods"),
    ],
)
def test_bad_terms(plan, values, message):
    with pytest.raises(sfsim.InputError, match=message):
        clo(plan, values)
