"""A market's keys, and its scenarios' tables."""

import math

import pandas as pd
import pytest

import sfsim
from tests.market.deals import RATES, SPREAD, cash, tranches
from tests.support import assert_matches, example_path

COPULA = '{ copula = "gaussian", correlation = 0.2 }'


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (
            "market.spread.jump_size=7",
            ["market.spread.jump_size", "too large for the mean reversion"],
        ),
        ("market.spread.share=1.2", ["market.spread.share", "1.2"]),
        (f"defaults={COPULA}", ["market.spread", "defaults.copula"]),
        ("defaults.cdr=0.02", ["market.spread", "defaults.cdr"]),
        ("defaults.recovery_sensitivity=0.3", ["recovery_sensitivity", "market.spread"]),
        ("market.rate.volatility=1", ["market.rate.volatility"]),
        ("haircuts.ccc.share=0.2", ["haircuts.ccc.share", "market.spread"]),
        ("event_of_default.discount=0.2", ["fire_sale", "no effect"]),
        ("covenant={leverage_trigger=1.1, note='Z'}", ["covenant.note", "'Z'"]),
        (
            "market.spread={mean_reversion=1, volatility=1, jump_size=1}",
            ["jump_intensity", "missing"],
        ),
        ("market.scenario={years=[1, 2], rate=[0, 0]}", ["market.scenario.years", "starts at 0"]),
    ],
)
def test_a_market_that_cannot_be_exits_2_and_says_why(cli, setting, words):
    finished = cli("run", example_path("market_clo"), "--set", setting)
    assert finished.code == 2
    assert all(word in " ".join(finished.err.split()) for word in words), finished.err


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"market.rate": RATES | {"correlation": 0.5}}, "market.rate.correlation: is with"),
        ({"market.scenario": {"years": [0], "spread": [1]}}, "market.spread: missing"),
        ({"prepayments": {"cpr": 0.1, "rate_sensitivity": 5}}, "needs market.rate"),
        ({"covenant.leverage_trigger": 1.1}, "fire_sale: missing"),
        ({"market.spread": SPREAD}, "pool.hazard: missing"),
    ],
)
def test_a_key_without_what_it_needs_is_refused(values, message):
    with pytest.raises(sfsim.InputError, match=message):
        cash(values)


def test_rates_too_wild_for_a_sale_to_be_marked_are_refused():
    values = {"horizon": 60, "market.rate": {"mean_reversion": 0, "volatility": 0.02}}
    with pytest.raises(sfsim.InputError, match="move too far to be marked"):
        cash(values | {"auction_call.after": 5})
    assert cash(values | {"auction_call.after": 5, "horizon": 30}) != cash(values)


def test_more_jumps_than_the_steps_can_hold_are_refused():
    busy = {"market.spread.jump_intensity": 30, "market.spread.jump_size": 0.01}
    with pytest.raises(sfsim.InputError, match=r"at most 24, unless market\.steps_per_year"):
        tranches(busy)
    assert tranches(busy | {"market.steps_per_year": 24}).warnings() == []


def test_a_factor_too_calm_to_link_the_names_is_warned_of():
    calm = tranches({"market.spread": {"mean_reversion": 0.4, "volatility": 0.16}})
    [warning] = calm.warnings()
    assert "by only 11%" in warning and tranches().warnings() == []


def test_a_deal_without_a_market_records_none():
    assert "market" not in cash({}).to_dict()


HISTORY = "Date,SOFR,Spread (bp)\n2009-01-01,0.5,600\n2007-01-01,5.0,150\n2008-01-01,,300\n"


def test_a_scenarios_table_is_read_saved_and_started_where_it_is_told(tmp_path):
    (file := tmp_path / "crisis.csv").write_text(HISTORY)
    deal = tranches({"market.scenario": str(file)})
    scenario = deal.to_dict()["market"]["scenario"]
    assert scenario["years"] == pytest.approx([0, 1, 2], abs=0.002)
    assert scenario["rate"] == pytest.approx([0.05, 0.0275, 0.005], abs=1e-4)
    assert [x / scenario["spread"][0] for x in scenario["spread"]] == pytest.approx([1, 2, 4])
    assert "starts on its 2007-01-01" in " ".join(deal.reading.assumed)
    sfsim.save(deal, tmp_path / "saved.toml")
    assert sfsim.load(tmp_path / "saved.toml") == deal
    assert tranches({"market.scenario": pd.read_csv(file)}) == deal
    for later in ({"market.scenario.as_of": "2008-01-01"}, {"start_date": "2008-01-01"}):
        found = tranches({"market.scenario": str(file)} | later).market.scenario
        assert found.spread[1] / found.spread[0] == pytest.approx(2) and len(found.years) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,BAA\n2007-01-01,2\n", "named as in"),
        ("years,spread\n0,1\n1,2\n1,3\n", "appears twice"),
        ("years,spread\n1,1\n2,2\n", "a row for year 0"),
        ("years,spread,rate\n0,,1\n2,2,1\n", "no spread for the day"),
        ("years,spread\n0,1\n2,0\n", "more than 0"),
    ],
)
def test_a_bad_scenario_is_refused(tmp_path, text, message):
    (file := tmp_path / "crisis.csv").write_text(text)
    with pytest.raises(sfsim.InputError, match=message):
        tranches({"market.scenario": str(file)})


def test_a_replayed_spread_multiplies_the_hazards_and_then_reverts():
    """Without volatility or jumps, the certain part of a hazard is just the rest of it."""
    spread = {"mean_reversion": 0.5, "volatility": 0.0, "share": 0.8}
    scenario = {"years": [0, 1, 2], "spread": [100, 500, 500]}
    deal = tranches({"market": {"spread": spread, "scenario": scenario}})
    integral = 3 + 5 + 3 + 4 * (1 - math.exp(-1.5)) / 0.5
    found = sfsim.run(deal, of="pool.cumulative_default").metrics["pool.cumulative_default"]
    assert_matches(found, -math.expm1(-0.02 * (0.2 * 5 + 0.8 * integral)), 0.001)
