"""A formula with no value stops every verb, and is named with its date."""

import jax
import numpy as np
import pytest

import sfsim
from tests.language.deals import TABLE, Ledger, deal
from tests.support import slow

FEE = {"pay": "fee", "name": "agent", "amount": "formulas.ratio"}
KEYS = {"terms": {"date": 3}, "formulas": {"ratio": "0.01 / abs(period - terms.date)"}}
RANDOM = {"defaults": {"cdr": 0.05, "volatility": 0.3}}
NAMED = r"formulas\.ratio: .* divides by zero in period 3"


@pytest.mark.parametrize(
    "verb",
    [
        sfsim.run,
        sfsim.cashflows,
        slow(sfsim.trustee),
        slow(sfsim.decrement),
        slow(lambda one: sfsim.greeks(one, of="B.price", paths=1024)),
        slow(lambda one: sfsim.grid(one, {"terms.date": [0.5, 3]}, of="B.price", paths=1024)),
    ],
)
def test_a_division_by_zero_names_its_formula_and_date(verb):
    with pytest.raises(sfsim.InputError, match=NAMED + r" \(2026-04-15\)"):
        verb(deal(FEE, start_date="2026-01-15", **KEYS, **RANDOM))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["binomial", "break-even"])
def test_so_it_does_in_a_rating_scenario(method):
    rating = {"warf": 2800, "diversity": 10, "life": 0.6, "recovery": 0.4}
    with pytest.raises(sfsim.InputError, match=f"{NAMED}.*{method}"):
        sfsim.rate(deal(FEE, rating=rating, **KEYS), by=method)


@pytest.mark.slow
def test_so_it_does_in_a_portfolio():
    inner = deal(FEE, **KEYS).to_dict() | {"name": "inner"}
    inner = {key: x for key, x in inner.items() if key not in ("rate", "defaults")}
    inner["pool"] = TABLE["pool"] | {"names": 5}
    outer = {key: TABLE[key] for key in ("format", "horizon", "rate", "payments_per_year")}
    outer |= {"kind": "portfolio", "deals": [inner], "pool": {"names": 5, "hazard": 0.05}}
    outer["defaults"] = {"copula": "gaussian", "correlation": 0.2}
    with pytest.raises(sfsim.InputError, match=r"deals\.inner\." + NAMED):
        sfsim.run(sfsim.load(outer), paths=512)


def test_one_path_is_enough():
    rare = {"ratio": "0.01 / max(0.045 - pool.cumulative_loss, 0)"}
    with pytest.raises(sfsim.InputError, match=r"divides by zero in period .* on some path"):
        sfsim.run(deal(FEE, formulas=rare, **RANDOM), of="A.wal", paths=20_000, sampling="sobol")


def test_evaluate_gives_nan():
    tested = deal(FEE, **KEYS)
    price = jax.jit(
        lambda x: sfsim.evaluate(tested.with_values({"terms.date": x}))["B.price"].value
    )
    assert np.isnan(price(3.0)) and price(3.5) == pytest.approx(1)


def test_what_is_not_needed_may_divide_by_zero():
    guarded = [
        {"amount": "1 / pool.balance if pool.balance > 0 else 0"},
        {"amount": "1 / (period - 3)", "when": "period != 3 and 1 / (period - 3) > 0"},
        {"amount": "1 / pool.opening_balance"},  # the pool is gone before the horizon
        {"amount": "previous(1 / pool.balance)"},
    ]
    fees = [FEE | keys | {"name": f"f{at}"} for at, keys in enumerate(guarded)]
    ledger = Ledger(deal(*fees, values={"pool.maturity": 0.5}))
    np.testing.assert_allclose(ledger.paid("f1"), [0, 0, 0, 1, 1 / 2, 1 / 3, *[0] * 6])


def test_a_coupon_in_percent_is_refused():
    with pytest.raises(sfsim.InputError, match=r"notes\.B\.coupon: .* 100% or more in period 7"):
        sfsim.run(deal(values={"notes.B.coupon": "9.5 if period > 6 else 9%"}))
