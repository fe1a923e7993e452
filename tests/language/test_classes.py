"""Formula coupons, interest-only and Z classes, and write-downs."""

import numpy as np
import pytest

import sfsim
from tests.language.deals import RESIDUAL, STEPS, TABLE, Ledger, deal

MONTHS = np.arange(1, 13)
OPENING = 1300 - 100 * MONTHS
A, B, EQUITY = TABLE["notes"]


def values(tested):
    return {name: estimate.value for name, estimate in sfsim.run(tested).metrics.items()}


def test_step_ups_caps_and_inverse_floaters():
    forward = np.linspace(0.02, 0.13, 12)
    coupons = {
        "A": "min(forward + 1%, pool.net_coupon)",
        "B": "(20% if period > 6 else 15%) - 2 * forward",
    }
    keys = {f"notes.{name}.coupon": text for name, text in coupons.items()}
    tested = deal(values=keys | {"forward": forward.tolist(), "pool.servicing_fee": 0.05})
    ledger, metrics = Ledger(tested), values(tested)
    balances = {"A": np.maximum(OPENING - 400, 0), "B": np.clip(OPENING - 100, 0, 300)}
    rates = {
        "A": np.minimum(forward + 0.01, 0.07),
        "B": np.maximum(0.15 + 0.05 * (MONTHS > 6) - 2 * forward, 0),
    }
    for name in "AB":
        np.testing.assert_allclose(
            ledger.paid(name, "interest"), balances[name] * rates[name] / 12, atol=1e-12
        )
        assert (metrics[f"{name}.expected_loss"], metrics[f"{name}.price"]) == (0, 1)
    means = [np.average(rates[name], weights=balances[name]) for name in "AB"]
    assert metrics["deal.cost_of_funds"] == pytest.approx(
        np.average([*means, 0.15], weights=[8, 3, 1])
    )


@pytest.mark.parametrize("sized", [False, True])
def test_an_interest_only_class(sized):
    strip = {"name": "IO", "notional": "0.5 * A.balance", "coupon": 0.02, "market_price": 0.0035}
    notes = [
        {"name": x["name"], "size": x["balance"] / 1200, "coupon": x["coupon"]} for x in (A, B)
    ]
    notes = [strip, *notes, {"name": "equity"}] if sized else [strip, A, B, EQUITY]
    tested = deal({"pay": "interest", "notes": ["IO"]}, notes=notes, regulation={})
    metrics, notional = values(tested), np.maximum(OPENING - 400, 0) / 2
    np.testing.assert_allclose(Ledger(tested).paid("IO"), notional * 0.02 / 12, atol=1e-12)
    assert metrics["IO.wal"] == pytest.approx(metrics["A.wal"]) == pytest.approx(4.5 / 12)
    cash = notional * 0.02 / 12 / 400
    assert metrics["IO.present_value"] == pytest.approx(cash @ np.exp(-0.04 * MONTHS / 12))
    assert cash @ (1 + metrics["IO.yield"] / 12) ** -MONTHS == pytest.approx(0.0035)
    assert metrics["IO.expected_loss"] == metrics["IO.writedown"] == 0
    assert "A.missed_payment_probability" in metrics and np.isfinite(list(metrics.values())).all()
    assert "IO.yield" not in tested.with_values({"notes.IO.market_price": None}).metrics()


def test_a_z_class_accretes_and_its_interest_repays_the_class_above():
    steps = [
        {"pay": "interest", "notes": ["A"]},
        {"pay": "principal", "notes": ["A", "Z"]},
        RESIDUAL,
    ]
    notes = [A | {"coupon": 0.12}, {"name": "Z", "balance": 400, "coupon": 0.12, "accretes": True}]
    tested = sfsim.load(TABLE | {"notes": notes, "waterfall": {"available": steps}})
    ledger, metrics = Ledger(tested), values(tested)
    expected = np.minimum(400 * 1.01**MONTHS, OPENING - 100)
    np.testing.assert_allclose(ledger["Z.balance"], expected, atol=1e-9)
    np.testing.assert_allclose(ledger["A.balance"], OPENING - 100 - expected, atol=1e-9)
    falls = np.maximum(-np.diff(expected, prepend=400), 0)
    assert metrics["Z.wal"] == pytest.approx(np.average(MONTHS / 12, weights=falls))
    assert (metrics["Z.expected_loss"], metrics["Z.price"]) == pytest.approx((0, 1))


def test_a_note_that_is_written_down_earns_no_more_on_that_part_and_loses_it():
    once = {
        "pay": "writedown",
        "notes": ["A", "B"],
        "order": "reverse",
        "amount": 330,
        "when": "period == 2",
    }
    back = {"pay": "reimburse", "notes": ["A", "B"], "when": "period == 3", "limit": 1}
    tested = deal(last=[once, back])
    ledger, metrics = Ledger(tested), values(tested)
    np.testing.assert_allclose(ledger.paid("B"), 2.25 * (MONTHS <= 2))
    np.testing.assert_allclose(ledger["A.written_down"], [0, 30, *[29] * 10])
    assert (metrics["B.writedown"], metrics["A.writedown"]) == pytest.approx((1, 29 / 800))
    assert metrics["B.expected_loss"] == pytest.approx(1.0075**-2)
    assert metrics["A.price"] == pytest.approx(ledger.paid("A") @ 1.005**-MONTHS / 800)
    life = np.average(MONTHS / 12, weights=ledger.paid("A", "principal"))
    assert metrics["A.wal"] == pytest.approx(life) and metrics["A.loss_probability"] == 1


def test_a_call_waits_until_it_can_repay_what_was_written_down_and_does():
    once = {"pay": "writedown", "notes": ["B"], "amount": 50, "when": "period == 1"}
    back = {"pay": "reimburse", "notes": ["B"], "limit": 0}
    # The pool is under 70% from month 4, when the notes are 750, after that 50 was written down.
    called = values(deal(last=[once, back], clean_up_call={"factor": 0.7}))
    assert (called["clean_up_call.probability"], called["B.writedown"]) == (1, 0)
    # At 14% off, month 4 brings 797: enough for the notes and their interest, but not that 50.
    call = {"factor": 0.7, "discount": 0.14}
    ledger = Ledger(deal(last=[once, back], clean_up_call=call))
    assert ledger.paid("A", "principal")[3:5] == pytest.approx([100, 400])
    assert ledger.paid("B", "principal")[4] == pytest.approx(300)
    for_good = Ledger(deal(last=[once], clean_up_call=call))
    assert for_good.paid("B", "principal")[3] == pytest.approx(250)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_notes_that_take_all_the_pools_cash_are_called_at_par(precision):
    notes = [A | {"coupon": 0.12}, B | {"balance": 400, "coupon": 0.12}]
    called = deal(notes=notes, clean_up_call={"factor": 0.3})
    found = sfsim.run(called, method="monte-carlo", paths=16, precision=precision).metrics
    # B gets 100 in month 9, when the pool falls to 25%, and the other 300 from the sale.
    assert found["clean_up_call.probability"].value == 1
    assert found["B.wal"].value == pytest.approx(9 / 12)


@pytest.mark.parametrize(
    ("note", "message"),
    [
        ({"notional": 5, "balance": 5, "coupon": 0.1}, "balance: does not go with a notional"),
        ({"notional": 5}, "notional: needs a coupon"),
        ({"accretes": True, "balance": 5, "coupon": 0.1, "deferrable": False}, "does not go with"),
        ({"balance": 5, "coupon": 0.1}, "a Z class has accretes = true"),
    ],
)
def test_bad_classes(note, message):
    with pytest.raises(sfsim.InputError, match=message):
        deal(STEPS[1] | {"notes": ["X"]}, notes=[A, B, note | {"name": "X"}, EQUITY])


@pytest.mark.slow
def test_a_floater_at_par_has_its_own_margin_however_its_life_follows_rates():
    values = {"horizon": 20, "payments_per_year": 4, "pool.coupon": 0.2, "notes.B.coupon": None}
    values |= {
        "notes.B.margin": 0.012,
        "prepayments": {"cpr": 0.15, "rate_sensitivity": 40},
        "rate": 0.08,
    }
    values["market"] = {"rate": {"volatility": 0.01, "mean_reversion": 0.1}}
    margin = sfsim.run(deal(values=values), of="B.discount_margin").metrics["B.discount_margin"]
    # The margin compounds on the curve, and not on each path's rates, which is worth 0.1 bp.
    assert margin.value == pytest.approx(0.012, abs=2e-5) and margin.stderr < 5e-6
