import csv
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sfsim
from sfsim.deals.regulation import APPROACHES, Regulation
from sfsim.deals.schema import document
from sfsim_kernels import capital
from tests.support import SHARED, example_path

TABLE = SHARED / "basel_sec_erba.csv"
RATINGS = {"super": "AAA", "senior": "A2", "mezzanine": "BB+"}


def weight(low, high, senior=False, maturity=5.0, rating="NR", **table):
    rules = document.validate(Regulation, table | {"ratings": {"X": rating}})
    with jax.enable_x64(True):
        shape = jnp.array([low]), jnp.array([high - low])
        return rules.risk_weights(["X"], *shape, (senior,), maturity).item()


def as_printed(low, high, k_a, p):
    """The formula in the form that the rules give it."""
    if high <= k_a:
        return 12.5
    a, upper, lower = -1 / (p * k_a), high - k_a, max(low - k_a, 0)
    k = (math.exp(a * upper) - math.exp(a * lower)) / (a * (upper - lower))
    return 12.5 * (max(k_a - low, 0) + (upper - lower) * k) / (high - low)


def tranches(values=None):
    return sfsim.load(example_path("tranches"), {"regulation.ratings": RATINGS} | (values or {}))


def test_uae_central_bank_erba_case():
    case = {"approach": "sec-erba", "rating": "BB+"}
    assert weight(0.05, 0.3, tranche_maturity=2, **case) == pytest.approx(3.73, abs=0.005)
    assert weight(0.05, 0.3, maturity=2.25, **case) == pytest.approx(4.975 * 0.75)


def test_uae_central_bank_sa_case():
    assert capital.adjusted_charge(0.09 / 0.08, 0.06, 0.01) == pytest.approx(0.1235, abs=5e-5)
    found = weight(0.05, 0.25, pool_risk_weight=1.125, delinquent=0.06, unknown=0.01)
    assert found == pytest.approx(as_printed(0.05, 0.25, 0.123454, 1))


@pytest.mark.skipif(not TABLE.exists(), reason="the public data folder is absent")
def test_erba_table():
    rows = list(csv.DictReader(TABLE.read_text().splitlines()))
    assert len(rows) == 18
    for row in rows:
        for rating in row.pop("rating").replace("Below CCC-", "CC/D").split("/"):
            for column, percent in row.items():
                case = {"stc": "stc" in column, "tranche_maturity": int(column[-2])}
                senior = "nonsen" not in column
                found = weight(0.1, 0.1, senior, rating=rating, approach="sec-erba", **case)
                assert found == pytest.approx(float(percent) / 100), (rating, column)


def test_ssfa_by_hand():
    # K_A = 0.9 x 0.08 + 0.05 = 0.122, so 12.5 (0.061 / 0.1) (exp(-28/61) - exp(-128/61)).
    assert weight(0.15, 0.25, approach="ssfa", delinquent=0.1) == pytest.approx(3.883, abs=5e-4)


@pytest.mark.parametrize("low, high", [(0, 0.05), (0.05, 0.12), (0.08, 0.1), (0.2, 0.3), (0.3, 1)])
@pytest.mark.parametrize(
    "table, p, floor",
    [
        ({}, 1, 0.15),
        ({"stc": True}, 0.5, 0.15),
        ({"stc": True, "senior": True}, 0.5, 0.10),
        ({"resecuritization": True}, 1.5, 1),
        ({"resecuritization": True, "approach": "sec-erba", "rating": "AAA"}, 1.5, 1),
        ({"approach": "ssfa"}, 0.5, 0.2),
        ({"approach": "ssfa", "resecuritization": True}, 1.5, 0.2),
    ],
)
def test_supervisory_parameters(low, high, table, p, floor):
    assert weight(low, high, **table) == pytest.approx(max(as_printed(low, high, 0.08, p), floor))


def test_unknown_status():
    assert weight(0.5, 1, unknown=0.05) < 0.2
    assert weight(0.5, 1, unknown=0.051) == weight(0.5, 1, unknown=0.01, approach="ssfa") == 12.5


def test_erba_limits():
    case = {"approach": "sec-erba", "maturity": 30.0}
    assert weight(0.1, 0.9, rating="BBB", **case) == pytest.approx(3.1 / 2)
    case["maturity"] = 0.5
    assert weight(0.1, 0.6, rating="AA", **case) == pytest.approx(0.25)  # as a senior tranche
    assert weight(0.1, 0.6, rating="AAA", stc=True, **case) == pytest.approx(0.15)


def test_an_unrated_note_weighs_no_less_than_the_rated_one_above():
    rules = Regulation(approach="sec-erba", ratings={"B": "B-"})
    shape = jnp.array([0.8, 0.7, 0.6]), jnp.array([0.2, 0.1, 0.1])
    found = rules.risk_weights("ABC", *shape, (True, False, False), 5.0)
    np.testing.assert_allclose(found, [0.15, 11.3 * 0.9, 11.3 * 0.9], rtol=1e-6)


def test_notes_of_one_class_are_one_tranche():
    shape = jnp.array([0.1, 0.1, 0.0, 0.0]), jnp.array([0.6, 0.3, 0.1, 1e-9])
    found = Regulation().risk_weights("ABCD", *shape, (True, True, False, False), 5.0)
    top = as_printed(0.1, 1, 0.08, 1)
    np.testing.assert_allclose(found, [top, top, as_printed(0, 0.1, 0.08, 1), 12.5], rtol=1e-5)


def test_older_rules():
    listed = {"Aaa": 0.2, "AA-": 0.2, "A1": 0.5, "A-": 0.5, "BBB+": 1, "Baa3": 1, "BB+": 2}
    for rating, expected in (listed | {"BB-": 2, "B+": 12.5, "NR": 12.5}).items():
        assert weight(0.1, 0.2, rating=rating, approach="recourse") == pytest.approx(expected)
    for approach in ("recourse", "basel-1"):
        assert weight(0.1, 1, senior=True, approach=approach, pool_risk_weight=0.5) == 0.5
    assert weight(0.1, 0.2, approach="basel-1", pool_risk_weight=0.5) == 1


@pytest.mark.parametrize("point", [(0.125, 0.0625, 0.125), (0.0625, 0.0625, 0.125)])
def test_value_and_slope_are_continuous_where_a_tranche_meets_k_a(point):
    def expected(x):
        return as_printed(x[0], x[0] + x[1], x[2], 1.0)

    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(lambda x: capital.supervisory_formula(*x, 1.0)))
        found = [jax.device_get(both(np.add(point, [nudge, 0, 0]))) for nudge in (-1e-9, 0, 1e-9)]
    slopes = [(expected(point + h) - expected(point - h)) / 2e-7 for h in 1e-7 * np.eye(3)]
    for value, gradient in found:
        assert value == pytest.approx(expected(point))
        np.testing.assert_allclose(gradient, slopes, atol=1e-3)


@pytest.mark.parametrize("approach", APPROACHES)
def test_a_riskless_pool_and_an_empty_tranche_under_strict_promotion(approach):
    rules = Regulation(approach=approach, pool_risk_weight=0, ratings={"A": "AAA"})
    rules = jax.tree.map(jnp.float32, rules)

    def held(rules, low, size):
        return rules.samples("ABC", low, size, (True, False, False), 5.0)["deal.capital"]

    shape = jnp.array([0.1, 0.0, 0.0]), jnp.array([0.9, 0.1, 0.0])
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        found = jax.jit(jax.value_and_grad(held, (0, 1, 2)))(rules, *shape)
    assert all(np.isfinite(x).all() and x.dtype == np.float32 for x in jax.tree.leaves(found))


def test_ratings_round_trip():
    rules = Regulation(ratings={"B": "Baa2 (sf)", "A.1": "AAA"})
    again = document.validate(Regulation, document.assign(rules.to_dict(), {"ratings.A.1": "AAA"}))
    assert again == rules
    assert hash(jax.tree.structure(again)) == hash(jax.tree.structure(rules))


@pytest.mark.parametrize(
    "values, message",
    [
        ({"regulation.ratings.senoir": "AAA"}, "^regulation.ratings.senoir: .*mean 'senior'"),
        ({"regulation.ratings.senior": "AAAA"}, "^regulation.ratings.senior: 'AAAA' is not a"),
        ({"regulation.ratings.senior": 1}, "^regulation.ratings.senior: got 1"),
        ({"regulation.ratings": ["AAA"]}, "^regulation.ratings: .*a table"),
        ({"regulation.stc": True, "regulation.resecuritization": True}, "^regulation.stc"),
        ({"regulation.approach": "irb"}, "^regulation.approach: .*sec-erba"),
    ],
)
def test_deal_refuses(values, message):
    with pytest.raises(sfsim.InputError) as error:
        tranches(values)
    text = str(error.value)
    assert re.search(message, text[text.index("regulation.") :])


def test_deal_side_by_side():
    result = sfsim.capital(tranches())
    assert result.capital["recourse"] == pytest.approx(0.08 * (0.18 + 0.02 + 0.06) + 0.03)
    assert result.saving["basel-1"] == pytest.approx(0)
    # Without its floor SEC-SA charges 1 + p times the pool's capital, less a far tail.
    assert result.capital["sec-sa"] == pytest.approx(0.08 * as_printed(0, 1, 0.08, 1))
    assert result.notes["senior"].risk_weight["sec-erba"] == pytest.approx(1.6 * 0.96)
    assert result.to_frame()["rating"].isna().tolist() == [False, False, False, True]


def test_deal_command(cli):
    arguments = ("capital", example_path("cheyne"), "--set", "regulation.ratings.senior=AAA")
    shown = cli(*arguments)
    assert shown.code == 0 and "1250.0%" in shown.out and "unrated" in shown.err
    assert cli(*arguments, "--json").json["notes"]["senior"]["risk_weight"]["recourse"] == 0.2


@pytest.mark.slow
@pytest.mark.tuned
def test_deal_capital_as_an_objective():
    """Capital falls as the AAA note grows, so its loss limit must bind."""
    notes = [{"name": "super", "size": 0.9}, {"name": "equity"}]
    deal = tranches({"notes": notes, "regulation.ratings": {"super": "AAA"}})
    deal = deal.with_values({"regulation.approach": "recourse", "pool.names": 25})
    found = sfsim.optimize(
        deal,
        minimize="deal.capital",
        over={"notes.super.size": (0.7, 0.99)},
        subject_to=["super.expected_loss<=0.001"],
    )
    size = found.design["notes.super.size"]
    assert found.feasible and 0.7 < size < 0.99
    assert found.metrics["super.expected_loss"].value == pytest.approx(0.001, rel=1e-3)
    assert found.metrics["deal.capital"].value == pytest.approx(0.016 * size + 1 - size)
