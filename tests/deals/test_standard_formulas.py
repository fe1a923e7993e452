"""The Bond Market Association's Standard Formulas (1999): sample cash flows A and B, and SF-20.

The figures are as transcribed in crmerrill/bma-standard-formulas.
"""

import csv

import jax
import numpy as np
import pytest

import sfsim
from tests.deals.test_speeds import DEAL, TAPE, certain_flows, sampled
from tests.support import SHARED, needs_shared

FILE = """
format = 1
kind = "cash"
horizon = 30
rate = 0.05
payments_per_year = 12
defaults.sda = 1
prepayments.psa = 1.5
notes = [{ name = "A", size = 0.8, coupon = 0.05 }, { name = "rest" }]

[pool]
par = 100_000_000
coupon = 0.08
amortization = "level"
recovery = 0.8
recovery_lag = 1
advances = true

[cases]
B = {}
A = { "defaults.cdr" = 0.11361512828387077, "prepayments.cpr" = 0.11361512828387077 }  # 1% a month
"""


@pytest.fixture(scope="module")
def deal(tmp_path_factory):
    (path := tmp_path_factory.mktemp("bma") / "bma.toml").write_text(FILE)
    return sfsim.load(path)


@pytest.fixture(scope="module")
def reports(deal):
    """The trustee's figures under the Standard Formulas' headings."""

    def columns(case):
        table = sfsim.trustee(deal.with_case(case), of="pool.*").to_frame()
        pool = {k.removeprefix("pool."): rows.value.to_numpy() for k, rows in table.groupby("item")}
        scheduled = pool["principal"] - pool["prepayments"]
        return {
            "performing_balance": pool["balance"],
            "new_defaults": pool["defaults"],
            "in_foreclosure": pool["in_foreclosure"],
            "expected_amortization": scheduled + pool["advanced_principal"],
            "voluntary_prepayments": pool["prepayments"],
            "amort_from_defaults": pool["advanced_principal"],
            "actual_amortization": scheduled,
            "expected_interest": pool["interest"] + pool["advanced_interest"],
            "interest_lost": pool["advanced_interest"],
            "actual_interest": pool["interest"],
            "principal_recovery": pool["recoveries"],
            "principal_loss": pool["realized_losses"],
            "amortized_default_balance": pool["recoveries"] + pool["realized_losses"],
        }

    return {case: columns(case) for case in "AB"}


@pytest.mark.parametrize("case, month, row", [
    ("A", 13, (76203943, 778161, 10453093, 64118, 777591, 7666, 56453, 589936, 76349, 513587,
               791646, 200000, 991646)),
    ("A", 349, (6793, 0, 854, 674, 69, 75, 599, 57, 7, 50, 59, 37, 95)),
    ("A", 359, (577, 0, 7, 586, 6, 7, 579, 8, 0, 8, 0, 13, 13)),
    ("B", 14, (96246710, 22589, 166276, 71481, 344839, 123, 71358, 645551, 1131, 644419,
               2637, 666, 3303)),
])  # fmt: skip
def test_rows_of_the_sample_cash_flows(reports, case, month, row):
    assert [column[month - 1] for column in reports[case].values()] == pytest.approx(row, abs=0.5)


@needs_shared
def test_every_cell_of_the_sample_cash_flows(reports):
    lines = (SHARED / "prospectus" / "bma_cash_flows.csv").read_text().splitlines()
    for row in (row for row in csv.DictReader(lines) if row["month"] != "0"):
        for name, column in reports[row["example"]].items():
            ours = column.sum() if row["month"] == "total" else column[int(row["month"]) - 1]
            if row[name]:
                assert ours == pytest.approx(float(row[name]), abs=0.51), (row["month"], name)


def test_the_losses_and_the_cash_add_up(deal, reports):
    metrics = sfsim.run(deal).metrics
    assert 1e8 * metrics["pool.cumulative_loss"].value == pytest.approx(555_201, abs=0.5)
    names = ("expected_amortization", "voluntary_prepayments", "principal_recovery")
    cash = sum(reports["B"][name] for name in names)
    assert metrics["pool.wal"].value == pytest.approx(cash @ np.arange(1, 361) / 12 / cash.sum())
    paid = sfsim.cashflows(deal).to_frame().query("payee in ('A', 'rest')").amount.sum()
    assert paid == pytest.approx(cash.sum() + reports["B"]["expected_interest"].sum())


def lifetime_defaults(deal, psa, sda):
    values = {"prepayments.psa": [x / 100 for x in psa], "defaults.sda": [x / 100 for x in sda]}
    cells = sfsim.grid(deal, values, of="pool.cumulative_default").cells
    return [100 * cell.metrics["pool.cumulative_default"].value for cell in cells]


def test_corners_of_the_lifetime_default_table(deal):
    expected = [1.56, 8.97, 0.74, 4.35]
    assert lifetime_defaults(deal, (100, 500), (50, 300)) == pytest.approx(expected, abs=0.005)


@needs_shared
def test_the_whole_lifetime_default_table(deal):
    path = SHARED / "prospectus" / "bma_cumulative_defaults.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    ours = lifetime_defaults(deal, table[:, 0], range(50, 301, 50))
    assert ours == pytest.approx(table[:, 1:].ravel(), abs=0.005)


def loans(rows, defaults, **columns):
    tape = {key: [column[at] for at in rows] for key, column in TAPE.items()} | columns
    pool = {"tape": tape, "recovery": 0.7, "recovery_lag": 0.5, "advances": True}
    return sfsim.load(DEAL | {"pool": pool, "defaults": defaults, "prepayments": {"psa": 2}})


def test_each_loan_of_a_tape_stops_defaulting_before_its_own_maturity():
    def amounts(rows):
        flows = certain_flows(loans(rows, {"cdr": 0.1}))
        return sum(TAPE["par"][at] for at in rows) * np.array(jax.tree.leaves(flows))

    assert amounts([0, 1, 3]) == pytest.approx(amounts([0]) + amounts([1]) + amounts([3]), abs=1e-3)
    assert np.flatnonzero(amounts([1])[2]).max() + 1 == 18 - 6


@pytest.mark.parametrize("rows", [[0], [0, 2]])
def test_a_name_that_defaults_is_advanced_as_on_a_curve(rows):
    """All that is left of the first loan defaults in one month, under both models."""
    copula = {"copula": "gaussian", "correlation": 0.2}
    flows = sampled(loans(rows, copula, hazard=[2.0, 0.0][: len(rows)]), 1)[0][0]
    month = int(flows.defaulted.argmax())
    expected = certain_flows(loans([0], {"cdr": [0.0] * month + [1.0]}))
    scale = sum(TAPE["par"][at] for at in rows) / TAPE["par"][0]
    assert expected.advances.principal.sum() > 0.05
    for item in ("defaulted", "recoverable", "advances", "liquidations"):
        ours = scale * np.array(getattr(flows, item))
        assert ours == pytest.approx(np.array(getattr(expected, item)), abs=1e-9), item


@pytest.mark.parametrize(
    "values, message",
    [
        ({"pool.recovery_lag": 0}, "pool.recovery_lag: missing; advances"),
        ({"reinvestment.years": 2}, "pool.advances: does not go with reinvestment"),
    ],
)
def test_what_advances_need(deal, values, message):
    with pytest.raises(sfsim.InputError, match=message):
        deal.with_values(values)
