"""Deals of absbox's US benchmark tests, in our language, against the figures that absbox stored.

Terms, collections and results are from yellowbean/AbsBox on GitHub: `absbox/tests/benchmark/us` at
the parent of commit 39e1088, and for the step-up, `StepUpExample.ipynb` at 094a28d.
"""

import tomllib

import pytest

import sfsim

# absbox cuts each coupon down to a whole cent, so balances drift by up to a cent for each one.
CENT = 0.01

KIND = {"format": 1, "kind": "cash", "rate": 0.03, "payments_per_year": 12}

# The loan's first instalment is paid out on the eighth date, so the notes start in arrears.
LATE_START = {"start_date": "2021-06-15", "first_payment_date": "2021-07-20"}
LATE_START |= {"maturity_date": "2023-10-20"}
INSTALMENTS = {"period": list(range(8, 28)), "recoveries": [0] * 20}

PRO_RATA = """
notes = [
    { name = "A1", balance = 500, coupon = 0.07, day_count = "act/365" },
    { name = "A2", balance = 500, coupon = 0.07, day_count = "act/365", pari_passu = true },
    { name = "B", balance = 1000 },
]
triggers.accelerated = { when = "pool.cumulative_default > 5%", cures = false }
accounts.collection = {}
waterfall.available = [
    { pay = "transfer", from = "collection", to = "cash" },
    { pay = "fee", name = "trustee", amount = "30 if period == 1 else 0" },
    { pay = "interest", notes = ["A1", "A2"] },
    { pay = "principal", notes = ["A1", "A2"], when = "not triggers.accelerated" },
    { pay = "principal", notes = ["A1"] },
    { pay = "principal", notes = ["A2"] },
    { pay = "principal", notes = ["B"] },
    { pay = "transfer", to = "collection" },
    { pay = "residual" },
]

[pool.cash_flows]
interest = [14.52, 13.7, 12.91, 12.11, 11.33, 10.55, 9.79, 9.03, 8.28, 7.54, 6.81, 6.09, 5.38,
    4.67, 3.98, 3.3, 2.62, 1.95, 1.29, 0.64]
principal = [121.77, 120.35, 117.35, 117.65, 115.81, 114.95, 113.2, 112.29, 110.96, 109.36,
    108.39, 106.88, 105.87, 104.62, 102.95, 102.23, 100.93, 99.84, 98.62, 97.5]
defaults = [1.87, 1.77, 1.5, 1.56, 1.41, 1.36, 1.22, 1.16, 1.07, 0.94, 0.88, 0.76, 0.69, 0.6,
    0.46, 0.42, 0.32, 0.25, 0.16, 0.08]
"""

INSURED = """
accounts = { income = {}, insurer = { balance = 1000, released = false } }

[formulas]
# The first payment is on 26 July, and the others on the 20th.
stub = "41 / 35 if period == 1 else 25 / 31 if period == 2 else 1"
lacking = "A1.interest_due + B.missed - accounts.income.balance"

[[notes]]
name = "A1"
balance = 1000
coupon = "8% * formulas.stub"
day_count = "act/365"

[[notes]]
name = "B"
balance = 500
coupon = "5% * formulas.stub"
day_count = "act/365"
deferrable = false

[waterfall]
available = [
    { pay = "transfer", to = "income", limit = "pool.interest" },
    { pay = "transfer", from = "insurer", to = "income", limit = "formulas.lacking" },
    { pay = "interest", notes = ["A1", "B"], order = "pro-rata", from = "income" },
    { pay = "principal", notes = ["A1", "B"] },
    { pay = "residual" },
]

[pool.cash_flows]
interest = [7.92, 7.47, 7.04, 6.6, 6.18, 5.75, 5.34, 4.92, 4.51, 4.11, 3.71, 3.32, 2.93, 2.55,
    2.17, 1.8, 1.43, 1.06, 0.7, 0.35]
principal = [66.42, 65.65, 64.01, 64.18, 63.17, 62.7, 61.74, 61.25, 60.53, 59.66, 59.13, 58.29,
    57.74, 57.06, 56.15, 55.76, 55.06, 54.47, 53.81, 53.2]
defaults = [1.02, 0.96, 0.82, 0.85, 0.77, 0.74, 0.66, 0.63, 0.58, 0.51, 0.48, 0.41, 0.37, 0.32,
    0.25, 0.23, 0.17, 0.13, 0.08, 0.04]
"""

# The first five dates; a sixth row repays the rest. Loans that are bought are in the table from
# the start, and a fee pays for them.
REVOLVING = """
start_date = 2023-04-07
first_payment_date = 2023-05-26
maturity_date = 2023-10-26
notes = [
    { name = "A", balance = 6_940_000_000, coupon = 0.027, day_count = "act/365" },
    { name = "Sub", balance = 1_060_000_002.17 },
]
terms.unbought = [3563722288.60, 1130074217.33, 836704779.94, 417858117.38, 0]
accounts.cushion.balance = 80_000_000.02

[triggers.amortizing]
when = "pool.cumulative_default * pool.original_balance > 1.6% * 8000000001.8"
cures = false

[formulas]
par_days = "5871919593.38 * 23 if period == 1 else (pool.opening_balance - terms.unbought) * days"
price = "min(cash, A.balance + Sub.balance - pool.balance + terms.unbought)"

[waterfall]
available = [
    { pay = "transfer", from = "cushion", to = "cash" },
    { pay = "fee", name = "administrator", amount = "15000 * (25 if period == 1 else 1)" },
    { pay = "fee", name = "servicer", amount = "1% / 365 * formulas.par_days" },
    { pay = "interest", notes = ["A"] },
    { pay = "fee", name = "seller", amount = "formulas.price", when = "not triggers.amortizing" },
    { pay = "residual", when = "not triggers.amortizing" },
    { pay = "principal", notes = ["A", "Sub"] },
    { pay = "residual" },
]

[pool.cash_flows]
interest = [238773267.31, 27814438.22, 42421906.51, 42035522.09, 42412028.21, 0]
principal = [2393780071.71, 288773223.17, 398416194.40, 398531778.53, 408401154.43, 7512195256.47]
defaults = [39867999.19, 4596214.22, 37859866.32, 38358529.71, 42942002.25, 0]
recoveries = [0, 0, 0, 0, 0, 0]
"""

# From the last date before the first instalment, with the interest that absbox then had unpaid.
STEP_UP = """
start_date = 2022-01-20
first_payment_date = 2022-02-20
maturity_date = 2023-10-20
defaults.cdr = 0
waterfall.available = [
    { pay = "fee", name = "trustee", amount = "30 if period == 1 else 0" },
    { pay = "interest", notes = ["A1"] },
    { pay = "principal", notes = ["A1", "B"] },
    { pay = "residual" },
]

[pool]
par = 2200
coupon = 0.08
remaining_months = 20
amortization = "level"
recovery = 0
cutoff_date = 2022-01-01

[[notes]]
name = "A1"
balance = 1000
deferred = 42.74
coupon = "7% + 1% * max(period - 3, 0)"
day_count = "act/365"

[[notes]]
name = "B"
balance = 1000
"""


def run(text, late_start=False):
    """What was paid, by period, payee and item; and the balances, by period."""
    keys = KIND | tomllib.loads(text)
    if late_start:
        keys |= LATE_START | {"pool": {"cash_flows": keys["pool"]["cash_flows"] | INSTALMENTS}}
    result = sfsim.cashflows(sfsim.load(keys))
    paid = result.to_frame().groupby(["period", "payee", "item"]).amount.sum()
    return paid, {row["period"]: row for row in result.balances}


def stored(figure, coupons=1):
    return pytest.approx(figure, abs=coupons * CENT, rel=0)


def test_pro_rata_classes_and_a_fee_in_arrears_match_test02():
    paid, after = run(PRO_RATA, late_start=True)
    assert after[7]["trustee.arrears"] == stored(30)
    assert paid[8, "trustee", "fee"] == stored(30)
    assert paid[8, "A1", "interest"] == stored(24.40, coupons=16)  # eight, and interest on each
    assert paid[12, "A2", "interest"] == stored(1.67)
    assert paid[12, "A2", "principal"] == stored(61.90, coupons=2)
    assert after[15]["A1.balance"] == stored(37.07, coupons=23)
    assert paid[20, "B", "principal"] == stored(111.25)
    assert after[27]["accounts.collection.balance"] == stored(226.11, coupons=46)


def test_draws_on_an_insurer_match_test06():
    paid, after = run(INSURED, late_start=True)
    assert paid[1, "A1", "interest"] == stored(6.85, coupons=2)
    assert paid[1, "B", "interest"] == stored(2.13, coupons=2)
    assert after[1]["B.missed"] == stored(0.67, coupons=2)
    assert paid[24, "B", "principal"] == stored(28.50)
    assert 1000 - after[27]["accounts.insurer.balance"] == stored(78.43, coupons=54)
    # What the insurer has not paid out never repays a note, even at maturity.
    assert after[27]["B.balance"] == after[28]["B.balance"] == stored(310.02)


def test_a_revolving_period_that_defaults_end_matches_test07():
    paid, after = run(REVOLVING)
    assert paid[1, "A", "interest"] == stored(25_155_123.28)
    assert paid[1, "seller", "fee"] == stored(2_433_648_071.27)
    assert paid[2, "Sub", "residual"] == stored(494_237.71, coupons=2)  # the servicer's is cut too
    assert paid[4, "servicer", "fee"] == stored(6_779_717.49)
    assert paid[4, "seller", "fee"] == stored(417_858_117.38, coupons=2)
    assert [after[period]["triggers.amortizing"] for period in (4, 5)] == [0, 1]
    assert after[5]["A.balance"] == stored(6_511_879_836.28, coupons=2)


def test_a_step_up_on_our_own_pool_matches_the_sample():
    paid, after = run(STEP_UP)
    interest = [48.93, 5.16, 5.04, 4.83, 4.75, 4.18, 3.69, 2.86, 1.77, 0.60]
    assert paid[:, "A1", "interest"].tolist() == stored(interest, coupons=2)
    assert after[9]["A1.balance"] == stored(50.47, coupons=9)
