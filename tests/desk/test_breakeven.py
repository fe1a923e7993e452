"""Break-even default rates, with nothing to type."""

import math

import pytest
from scipy.optimize import brentq

import sfsim
from tests.desk.deals import passing_through
from tests.support import example_path

NOTES = [{"name": "A", "size": 0.6, "coupon": 0.0}, {"name": "<B>", "size": 0.2, "coupon": 0.0}]


def bullets(values=None):
    """With no interest and no recovery, a note loses once the pool has shrunk to it."""
    notes = [*NOTES, {"name": "equity", "market_price": 0.5}]
    return passing_through({"pool.coupon": 0.0, "notes": notes} | (values or {}))


def shrinking_to(share):
    return 1 - share**0.25


@pytest.mark.parametrize(
    "defaults",
    [
        {},
        {"defaults": {"cdr": 0.02, "scale": 2}, "pool.hazard": None},
        {"defaults": {"cdr": [0.01, 0.05], "volatility": 0.5}, "pool.hazard": None},
    ],
)
def test_each_note_has_its_rate_whatever_the_deals_own_defaults(defaults):
    found = sfsim.breakeven(bullets(defaults))
    by_hand = {"A": shrinking_to(0.6), "<B>": shrinking_to(0.8), "equity": shrinking_to(0.9)}
    assert found.default_rates == pytest.approx(by_hand) and not found.warnings
    assert dict(found.to_frame()[["note", "default_rate"]].values) == found.default_rates
    assert "<td>&lt;B&gt;</td><td>5.43</td>" in found._repr_html_()


def test_a_note_may_never_lose_or_always(cli, tmp_path):
    deal = bullets({"pool.recovery": 0.7, "notes.equity.market_price": 1.1})
    sfsim.save(deal, file := tmp_path / "deal.toml")
    rate = brentq(lambda x: 0.7 + 0.3 * (1 - x) ** 4 - 0.8, 0, 1)
    assert sfsim.breakeven(deal).default_rates == pytest.approx(
        {"A": math.inf, "<B>": rate, "equity": 0}
    )
    rows = [line.split(None, 1) for line in cli("breakeven", file).out.splitlines()[2:5]]
    assert dict(rows) == {
        "A": "never loses",
        "<B>": f"{100 * rate:.2f}",
        "equity": "loses with no defaults",
    }
    safe = cli("breakeven", file, "--set", "pool.recovery=0.9", "--json")
    assert safe.code == 0 and safe.json["default_rates"] == {"A": None, "<B>": None, "equity": 0}


def test_either_option_may_stand_alone():
    found = sfsim.breakeven(bullets(), metric="A.writedown", level=0.5)
    assert found.breakeven.value == pytest.approx(shrinking_to(0.3)) and not found.default_rates
    certain = bullets().at_a_default_rate(shrinking_to(0.5))
    roots = sfsim.breakeven(certain, "pool.recovery", (0, 1)).by_metric
    assert [x.value for [x] in roots.values()] == pytest.approx([0.2, 0.6, 0.8])


@pytest.mark.parametrize(
    ("name", "asked", "said"),
    [
        ("cheyne", [], "over: missing, and only a cash or a synthetic deal"),
        ("cdo_squared", ["--target", "one.A.writedown=0"], "--over PATH=LO:HI"),
        ("cheyne", ["--over", "rate=0:0.1"], "target: missing"),
        ("clo", ["--over", "rate=0:0.1"], "only on one certain path"),
    ],
)
def test_other_deals_are_told_what_to_give(cli, name, asked, said):
    finished = cli("breakeven", example_path(name), *asked)
    assert finished.code == 2 and said in finished.err


def test_a_yield_of_0_is_not_called_a_first_loss():
    found = sfsim.breakeven(
        bullets(), "pool.hazard", (0.001, 0.3), metric="equity.yield", level=0, paths=2048
    )
    assert found.found and not found.warnings
