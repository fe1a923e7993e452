"""The margin's shift, closing costs and issue prices."""

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfsim
from sfsim.analyses.common import funding

# One year with no defaults: the pool pays 108, A takes 80 and 5% on it, and equity gets 24.
YEAR = {
    "format": 1,
    "kind": "cash",
    "horizon": 1,
    "rate": 0.04,
    "forward": 0.04,
    "payments_per_year": 1,
    "pool": {"par": 100, "margin": 0.04},
    "defaults": {"cdr": 0.0},
    "notes": [{"name": "A", "size": 0.8, "margin": 0.01}, {"name": "equity"}],
}
CLOSING = {"closing": {"costs": 0.02, "pool_price": 0.995}, "notes.A.issue_price": 0.99}
PAID = 99.5 + 2 - 79.2
BALANCES = {"notes.A.size": None, "notes.A.balance": 80, "notes.equity.balance": 25}
MIXED = {"name": ["a", "b"], "par": [75, 25], "coupon": [0.03, 0.07], "floating": [True, False]}


def values(deal):
    return {name: one.value for name, one in sfsim.run(deal).metrics.items()}


def in_a_portfolio(*members):
    top = {key: YEAR[key] for key in ("format", "horizon", "rate", "payments_per_year")}
    top |= {"kind": "portfolio", "pool": {"names": 5, "hazard": 0.0}}
    top |= {"defaults": {"copula": "gaussian", "correlation": 0.2}}
    return sfsim.load(top | {"deals": list(members)})


def member(changes):
    own = sfsim.load(YEAR, changes | {"pool.names": 5, "pool.recovery": 0.4}).to_dict()
    return {key: x for key, x in own.items() if key not in ("rate", "defaults")} | {"name": "x"}


@pytest.mark.parametrize("bought", [{}, {"margin": 0.05}])
def test_the_shift_is_a_rise_in_every_floating_margin(bought):
    managed = {"horizon": 3, "prepayments.cpr": 0.3, "pool": {"tape": MIXED}}
    deal = sfsim.load(YEAR, managed | {"reinvestment": {"years": 2} | bought})
    by_hand = {"pool.tape.coupon": [0.035, 0.07]} | {f"reinvestment.{k}": 0.055 for k in bought}
    shifted, raised = deal.with_values({"pool.margin_shift": 0.005}), deal.with_values(by_hand)
    assert values(shifted) == pytest.approx(values(raised), rel=1e-9)
    assert shifted.statistics() == pytest.approx(raised.statistics())


def test_a_users_model_sees_the_shift():
    class ByCoupon(eqx.Module):
        def __call__(self, loan):
            return loan.coupon

    deal = sfsim.load(YEAR, {"pool": {"tape": MIXED, "margin_shift": 0.01}})
    seen = deal.with_models(prepayments=ByCoupon()).modelled("prepayments.model")
    assert np.asarray(seen).ravel() == pytest.approx([0.08, 0.07])


def test_equity_pays_what_the_debt_does_not():
    deal = sfsim.load(YEAR, CLOSING)
    found = values(deal)
    assert found["equity.yield"] == pytest.approx(24 / PAID - 1)
    assert found["deal.equity_value"] == pytest.approx((24 / 1.15 - PAID) / 100)
    assert found["A.yield"] == pytest.approx(1.05 / 0.99 - 1)
    assert found["A.discount_margin"] == pytest.approx(1.05 / 0.99 - 1.04)
    sides = deal.sources_and_uses()
    assert sides["sources"] == pytest.approx({"A": 79.2, "equity": PAID})
    assert sides["uses"] == pytest.approx({"pool": 99.5, "closing costs": 2})


def test_a_market_price_comes_first_and_the_hurdle_is_on_what_equity_paid():
    quotes = {"notes.A.market_price": 1.0, "notes.equity.market_price": 0.5}
    found = values(sfsim.load(YEAR, CLOSING | quotes | {"fees.incentive.hurdle": 0.05}))
    assert found["A.yield"] == pytest.approx(0.05)
    assert found["equity.yield"] == pytest.approx((24 - 0.2 * (24 - 1.05 * PAID)) / 10 - 1)


def test_their_greeks():
    deal = sfsim.load(YEAR, CLOSING | {"pool.margin_shift": 0.0})
    slope = -24 / PAID**2
    expected = {"pool.margin_shift": 100 / PAID, "closing.costs": 100 * slope}
    expected |= {"closing.pool_price": 100 * slope, "notes.A.issue_price": -80 * slope}
    expected["notes.A.size"] = -105 / PAID - 99 * slope
    found = sfsim.greeks(deal, of="equity.yield", wrt=list(expected)).greeks["equity.yield"]
    assert {path: one.value for path, one in found.items()} == pytest.approx(expected, rel=1e-6)


def test_a_table_of_yields_is_at_the_prices_that_it_shows():
    vary = {"closing.costs": [0.0, 0.03]}
    table = sfsim.price_yield(sfsim.load(YEAR, CLOSING), "equity", prices=[1.0], vary=vary)
    assert [cell.metrics["equity.yield"].value for cell in table.cells] == pytest.approx([0.2, 0.2])


def test_in_a_portfolio():
    notes = [{"name": "A", "balance": 60, "coupon": 0.04}, {"name": "rest", "balance": 20}]
    holder = {"name": "y", "kind": "cash", "notes": notes, "closing": {"costs": 0.01}}
    holder["holds"] = [{"deal": "x", "note": "A", "par": 80}]
    deal = in_a_portfolio(member(CLOSING | {"pool.margin_shift": 0.01}), holder)
    found = sfsim.run(deal, of=["x.equity.yield", "y.rest.yield"], paths=64).metrics
    expected = [25 / PAID - 1, (84 - 62.4) / 20.8 - 1]
    assert [one.value for one in found.values()] == pytest.approx(expected, rel=1e-4)
    assert deal.yield_prices()["y.rest"] == pytest.approx(1.04)
    with pytest.raises(sfsim.InputError, match=r"deals\.y\.closing: .* more than 0 to pay"):
        deal.with_values({"deals.y.closing.pool_price": 0.7})


@given(st.booleans(), st.booleans(), st.floats(0, 0.05), st.floats(0, 9))
def test_sources_equal_uses(closes, has_balances, reserve, cash):
    held = {"reserve": {"target": 0.05, "balance": reserve}, "accounts.principal.balance": cash}
    deal = sfsim.load(YEAR, held | (CLOSING if closes else {}) | (BALANCES if has_balances else {}))
    sources, uses = deal.sources_and_uses().values()
    assert sum(sources.values()) == pytest.approx(sum(uses.values()))
    at_par = 25 if has_balances else 20 + cash
    assert sources["equity"] == pytest.approx(PAID + 100 * reserve + cash if closes else at_par)


def test_funding_warnings_are_for_what_nobody_pays():
    short, cells = BALANCES | {"notes.equity.balance": 15}, [{"notes.A.balance": 70}]
    assert "for nothing" in sfsim.load(YEAR, short).warnings()[0]
    deal = sfsim.load(YEAR, short | CLOSING)
    assert not deal.warnings() and not funding.cell_warnings(deal.to_model(), cells)
    quoted = deal.with_values({"notes.equity.market_price": 1.0})
    assert funding.cell_warnings(quoted.to_model(), cells)
    assert "pays 446% of" in deal.with_values({"notes.equity.balance": 5}).warnings()[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"closing.pool_price": 0.8}, "closing: got -?[0-9.e-]+; .* more than 0 to pay"),
        ({"notes.A.issue_price": 1.3}, "notes.A.issue_price: got -0.04; .* more than 0 to pay"),
        ({"notes.equity.issue_price": 0.9}, "equity.issue_price: .* sources equal uses"),
        ({"closing.costs": 0.01, "notes.equity.coupon": 0.1}, "closing: needs equity"),
        ({"closing.pool_price": 99.5}, "closing.pool_price: got 99.5"),
        ({"pool": {"coupon": 0.08, "margin_shift": 0}}, "pool.margin_shift: .* has none"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(sfsim.InputError, match=message):
        sfsim.load(YEAR, changes)


def test_the_price_is_traced():
    deal = sfsim.load(YEAR, CLOSING)
    slope = jax.grad(lambda x: deal.with_values({"closing.costs": x}).issue_prices()["equity"])
    assert slope(0.01) == pytest.approx(5)


def test_check_shows_them(cli, tmp_path):
    sfsim.save(sfsim.load(YEAR), file := tmp_path / "deal.toml")
    assert "sources" not in cli("check", file).out
    shown = cli("check", file, "--set", "closing.costs=2%").out
    assert "closing costs" in shown and "110.00" in shown
    assert cli("check", file, "--json").json["sources_and_uses"]["uses"] == {"pool": 100}
