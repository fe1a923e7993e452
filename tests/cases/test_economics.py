"""Balloons and cash on hand, against calculations by hand."""

import numpy as np
import pytest

import sfsim

DEAL = {"format": 1, "kind": "cash", "horizon": 8, "rate": 0.04, "defaults": {"cdr": 0}}
NOTES = [{"name": "A", "size": 0.8, "margin": 0.015}, {"name": "equity"}]


def deal(pool, per_year=12, **keys):
    return sfsim.load(DEAL | {"payments_per_year": per_year, "pool": pool, "notes": NOTES} | keys)


def amounts(found, account, item):
    """By period, from 1."""
    by_period = np.zeros(len(found.balances))
    for line in found.ledger:
        if (line["account"], line["item"]) == (account, item):
            by_period[line["period"] - 1] += line["amount"]
    return by_period


def repayments(par, rate, term, maturity, periods):
    """An amortization table, row by row."""
    instalment, paid = par * rate / (1 - (1 + rate) ** -term), np.zeros(periods)
    for at in range(maturity - 1):
        paid[at] = min(instalment - par * rate, par)
        par -= paid[at]
    paid[maturity - 1] = par
    return paid


def test_seven_years_on_a_thirty_year_schedule():
    balloon = deal({"par": 1e6, "coupon": 0.06, "maturity": 7, "amortization_years": 30})
    paid = amounts(sfsim.cashflows(balloon), "received", "principal")
    assert paid == pytest.approx(repayments(1e6, 0.005, 360, 84, 96), abs=1e-4)
    assert paid[83] / 1e6 == pytest.approx(0.898, abs=5e-4)  # 89.6%, and the last instalment
    assert paid @ np.arange(1, 97) / 12e6 == pytest.approx(6.667, abs=5e-4)


def test_each_loan_of_a_tape_has_its_own_schedule():
    tape = {"name": list("abcde"), "par": [1, 2, 3, 4, 5], "coupon": [0.06] * 5}
    tape |= {"maturity": [7, 5, 5, 6, 4], "amortization_years": [30, 0, 5, 3, 25]}
    tape |= {"amortization": ["level"] * 4 + ["bullet"]}
    paid = amounts(sfsim.cashflows(deal({"tape": tape})), "received", "principal")
    loans = [(1, 360, 84), (2, 60, 60), (3, 60, 60), (4, 36, 72), (5, 10**6, 48)]
    assert paid == pytest.approx(sum(repayments(p, 0.005, *rest, 96) for p, *rest in loans))
    del tape["amortization"]
    assert deal({"tape": tape}).pool.is_level_pay().tolist() == [True, False, True, True, True]


def test_a_pool_of_balloons_buys_balloons():
    pool = {"par": 100, "coupon": 0.06, "maturity": 3, "amortization_years": 10}
    found = sfsim.cashflows(deal(pool, 1, reinvestment={"years": 1}))
    own = repayments(100, 0.06, 10, 3, 8)
    bought = np.roll(repayments(own[0], 0.06, 10, 3, 8), 1)
    assert amounts(found, "received", "principal") == pytest.approx(own + bought)


def test_bullets_have_no_term_to_amortize_over():
    with pytest.raises(sfsim.InputError, match=r"pool\.amortization_years: .* all are bullets"):
        deal({"coupon": 0.06, "amortization": "bullet", "amortization_years": 30})


def with_cash(**keys):
    senior = {"name": "A", "balance": 92e6, "margin": 0.015, "oc_trigger": 1.05}
    keys = {"notes": [senior, {"name": "equity", "balance": 8e6}]} | keys
    pool = {"par": 95e6, "margin": 0.04, "maturity": 5}
    return deal(pool, 1, accounts={"principal": {"balance": 5e6}}, **keys)


def test_cash_on_hand_counts_in_oc_tests_and_is_an_input():
    of, path = ["A.oc_ratio", "A.oc_failure_probability"], "accounts.principal.balance"
    cells = sfsim.grid(with_cash(), {path: [0, 5e6]}, of=of).cells
    found = [[cell.metrics[metric].value for metric in of] for cell in cells]
    assert found == [pytest.approx([95 / 92, 1]), pytest.approx([100 / 92, 0])]
    slope = sfsim.greeks(with_cash(), of=of[0], wrt=path).greeks[of[0]][path]
    assert slope.value == pytest.approx(1 / 92e6)


def test_cash_on_hand_is_paid_or_reinvested_on_the_first_date():
    paid = sfsim.cashflows(with_cash()).balances[0]
    assert (paid["A.balance"], paid["pool.balance"]) == pytest.approx((87e6, 95e6))
    bought = sfsim.cashflows(with_cash(reinvestment={"years": 1})).balances[0]
    assert (bought["A.balance"], bought["pool.balance"]) == pytest.approx((92e6, 100e6))


def test_of_notes_with_sizes_the_last_pays_for_the_cash():
    first = sfsim.cashflows(with_cash(notes=NOTES)).balances[0]
    assert (first["A.balance"], first["equity.balance"]) == pytest.approx((71e6, 24e6))


def test_cash_in_currency_needs_the_pools_par():
    with pytest.raises(sfsim.InputError, match=r"pool\.par: missing"):
        deal({"coupon": 0.06}, accounts={"principal": {"balance": 5e6}})
