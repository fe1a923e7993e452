"""A pool given as another system's table of cash flows."""

import re

import jax
import numpy as np
import pandas as pd
import pytest

import sfsim
from tests.deals.test_speeds import certain_flows
from tests.io.tapes import told

DEAL = {"format": 1, "kind": "cash", "rate": 0.03, "payments_per_year": 12, "horizon": 0.5}
DEAL |= {"notes": [{"name": "A", "size": 0.8, "coupon": 0.03}, {"name": "rest"}]}
DATED = {"start_date": "2026-01-10", "first_payment_date": "2026-02-25"}
PLAIN = {
    "interest": [60, 48, 30, 12],
    "principal": [1500, 2000, 2500, 2400],
    "prepayments": [700, 400, 0, 0],
    "defaults": [300, 200, 0, 0],
    "recoveries": [0, 180, 50, 0],
    "losses": [0, 120, 150, 0],
    "balance": [7500, 4900, 2400, 0],
}
ENDS = ["2026-01-31", "2026-02-28", "2026-03-31", "2026-04-30"]


def text_of(columns):
    rows = zip(*columns.values(), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [columns, *rows])


@pytest.fixture
def load(tmp_path):
    def call(columns, keys=None, **options):
        (tmp_path / "pool.csv").write_text(text_of(columns))
        pool = {"cash_flows": {"file": tmp_path / "pool.csv"} | options}
        return sfsim.load(DEAL | {"pool": pool}, keys)

    return call


def inline(columns, keys=None):
    return sfsim.load(DEAL | {"pool": {"cash_flows": columns}}, keys)


def amounts(deal):
    return {k: list(x) for k, x in deal.pool.cash_flows.to_dict().items() if k in PLAIN}


def test_the_deal_gets_each_rows_cash():
    deal = inline(PLAIN | {"delinquent": [400, 100, 0, 0]})
    table = sfsim.trustee(deal, of="pool.*").to_frame()
    pool = {item: rows.value.tolist() for item, rows in table.groupby("item")}
    for key in ("interest", "prepayments", "defaults", "recoveries", "balance"):
        assert pool[f"pool.{key}"] == pytest.approx([*PLAIN[key], 0, 0])
    assert pool["pool.principal"] == pytest.approx([2200, 2400, 2500, 2400, 0, 0])
    assert pool["pool.delinquent"][:2] == pytest.approx([400, 100])
    assert 1e4 * certain_flows(deal).recoverable == pytest.approx([180, 50, 0, 0, 0, 0])
    assert sfsim.run(deal).metrics["pool.cumulative_loss"].value == pytest.approx(0.027)
    assert sfsim.load(deal.to_dict()) == deal and "defaults.scale" not in deal.parameters()


def test_a_deal_on_its_own_export_is_the_same_deal():
    pool = {"par": 1e8, "coupon": 0.08, "amortization": "level", "maturity": 3}
    keys = {"defaults": {"cdr": 0.2}, "prepayments": {"cpr": 0.1}, "horizon": 4}
    keys |= {"pool": pool | {"recovery": 0.4, "recovery_lag": 0.25}, "notes.A.oc_trigger": 1.2}
    deal = sfsim.load(DEAL, keys)
    table = sfsim.trustee(deal, of="pool.*").to_frame().pivot(index="period", columns="item")
    table = table["value"].rename(columns=lambda item: item.removeprefix("pool."))
    table["losses"] = 1.5 * table.recoveries
    again = sfsim.load(DEAL, {"horizon": 4, "pool.cash_flows": table, "notes.A.oc_trigger": 1.2})
    theirs = sfsim.run(again).metrics
    for name, one in sfsim.run(deal).metrics.items():
        assert theirs[name].value == pytest.approx(one.value, rel=1e-7, abs=1e-9), name


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"principal": [2200, 2400, 2500, 2400]},  # with prepayments
        {"principal": [2200, 2580, 2550, 2400]},  # and recoveries
        {"balance": [10000, 7500, 4900, 2400]},
        {"balance": None, "Beg. Balance": [10000, 7500, 4900, 2400]},
        {"defaults": [-300, "(200)", "-", ""]},
        {"interest": None, "Gross Interest": [70] * 4, "Net Interest": PLAIN["interest"]},
        {"principal": None, "Sched Prin": PLAIN["principal"], "Total Principal": [1] * 4},
        {"prepayments": None, "Unscheduled Principal": PLAIN["prepayments"]},
    ],
)
def test_an_export_is_read_by_how_its_balances_roll_forward(load, changes):
    columns = {key: x for key, x in (PLAIN | changes).items() if x is not None}
    deal = load(columns)
    assert amounts(deal) == PLAIN and not deal.warnings()


def test_a_balance_that_holds_defaults_until_their_liquidation(load):
    deal = load(PLAIN | {"balance": [7800, 5100, 2400, 0]})
    assert amounts(deal)["defaults"] == [0, 300, 200, 0] and deal.pool.total_par == 10000


def test_an_opening_row_and_rows_that_run_backwards(load):
    columns = {"Period": [0, 1, 2, 3, 4]} | {key: ["", *x] for key, x in PLAIN.items()}
    columns["balance"][0] = 10000
    expected = jax.tree.leaves(certain_flows(inline(PLAIN)))
    unlabelled = columns | {"Period": ["", 1, 2, 3, 4]}
    for rows in (columns, unlabelled, {key: x[::-1] for key, x in columns.items()}):
        assert np.array_equal(jax.tree.leaves(certain_flows(load(rows))), expected)


@pytest.mark.parametrize(
    "dates, keys, interest",
    [
        (ENDS, {}, [60, 48, 30, 12, 0, 0]),
        (["2026-02-25", "2026-03-25", "2026-04-27", "2026-05-25"], {}, [60, 48, 30, 12, 0, 0]),
        (ENDS, {"payments_per_year": 4}, [60, 90]),
        (ENDS, {"first_payment_date": "2026-03-25"}, [108, 30, 12, 0, 0, 0]),
    ],
)
def test_a_row_goes_to_the_next_payment(load, dates, keys, interest):
    flows = certain_flows(load({"Date": dates} | PLAIN, DATED | keys))
    assert 1e4 * flows.interest == pytest.approx(interest)
    assert flows.par_years.sum() == pytest.approx((9700 + 7300 + 4900 + 2400) / 12e4)


def test_a_frame_with_dates_for_its_index():
    frame = pd.DataFrame(PLAIN, index=pd.Index(pd.to_datetime(ENDS), name="Date"))
    deal = sfsim.load(DEAL | DATED, {"pool.cash_flows": frame})
    assert amounts(deal) == PLAIN and str(deal.pool.cash_flows.date[-1]) == ENDS[-1]


def test_a_case_may_name_another_table(load, tmp_path):
    (tmp_path / "worse.csv").write_text(text_of(PLAIN | {"interest": [50, 40, 20, 10]}))
    deal = load(PLAIN, {"cases": {"worse": {"pool.cash_flows": str(tmp_path / "worse.csv")}}})
    assert amounts(deal.with_case("worse"))["interest"] == [50, 40, 20, 10]


def test_a_decrement_table_follows_it():
    assert "as pool.cash_flows says" in str(sfsim.decrement(inline(PLAIN)).to_dict())
    with pytest.raises(sfsim.InputError, match="its defaults are the table's"):
        sfsim.decrement(inline(PLAIN), defaults=False)


def test_what_is_told(load):
    assert told(load(PLAIN | {"Prepay Penalty": [7, 4, 0, 0]}), "'Prepay Penalty' was not read")
    assert told(load({k: x for k, x in PLAIN.items() if k != "balance"}), "no balance to check")
    assert told(load(PLAIN | {"interest": [6000] * 4}), "Check its interest")
    short = {key: x[:3] for key, x in PLAIN.items()}
    assert told(load(short, {"horizon": 0.25}), "ends at 2,400.00, which is taken as repaid")


@pytest.mark.parametrize(
    "changes, keys, message",
    [
        ({"balance": [7500, 4990, 2490, 90]}, {}, "row 3, column 'balance': got 4,990.00, but"),
        ({"principal": [1500, -2000, 2500, 2400]}, {}, "row 3, column 'principal'"),
        ({"balance": [7500, "", 2400, 0]}, {}, "row 3, column 'balance': got a blank"),
        ({"balance": [7500, 9900, 7400, 5000]}, {}, "a pool that buys no loans"),
        ({"interest": None}, {}, "no column for interest"),
        ({"recoveries": None, "losses": None}, {}, "defaults need their recoveries"),
        ({"recoveries": None}, {}, "losses exceed defaults in period 3"),
        ({"Date": ENDS}, {}, "start_date: missing; pool.cash_flows.date needs"),
        ({"Date": ENDS}, {"start_date": "2026-09-01"}, "long before start_date"),
        ({"Date": ENDS}, {"start_date": "2016-09-01"}, "over a year after"),
        ({"Period": [0, 1, 2, 3]}, {}, "0 holds cash"),
        ({"Period": [1, 2, 1, 2]}, {}, "of one pool in one scenario"),
        ({}, {"horizon": 0.25}, "cash in period 4, after the deal's last payment"),
        ({"balance": [7600, 5000, 2500, 100]}, {}, "ends at 100.00 in period 4, before the deal"),
        ({}, {"pool.par": 11000}, "pool.par: got 11,000.00, but its table repays 10,000.00"),
        ({}, {"pool.recovery_lag": 0.25}, "pool.recovery_lag: has no effect"),
        ({}, {"pool.coupon": 0.05}, "pool.coupon: has no effect"),
        ({}, {"defaults.cdr": 0.02}, "defaults.cdr: has no effect"),
        ({}, {"defaults.scale": 2}, "defaults.scale: has no effect"),
        ({}, {"prepayments.cpr": 0.1}, "prepayments: has no effect"),
        ({}, {"reinvestment.years": 0.25}, "does not go with reinvestment"),
        ({}, {"kind": "synthetic", "notes": [{"name": "all"}], "defaults.cdr": 0}, "only a cash"),
    ],
)
def test_what_is_refused(load, changes, keys, message):
    with pytest.raises(sfsim.InputError, match=re.escape(message)):
        load({key: x for key, x in (PLAIN | changes).items() if x is not None}, keys)


def test_lists_in_the_deal_are_checked_too():
    with pytest.raises(sfsim.InputError, match=r"balance: got 4,990\.00 in period 2, but"):
        inline(PLAIN | {"balance": [7500, 4990, 2490, 90]})
    with pytest.raises(sfsim.InputError, match="defaults: got 2 entries; allowed: 4"):
        inline(PLAIN | {"defaults": [1, 2]})
