"""A CLO's terms, each in a case that can be followed by hand, and their Greeks."""

import numpy as np
import pytest
from scipy.optimize import brentq

import sfsim
from tests.deals.test_waterfall import ledger, note
from tests.support import SHARED, assert_matches, example_path, needs_shared

DATED = {"start_date": "2026-06-30", "last_payment_date": "2026-04-20", "payments_per_year": 4}
FLOATER = {"name": "A", "balance": 100, "margin": 0.01, "day_count": "act/360"}


def deal_of(notes, **keys):
    base = {"format": 1, "kind": "cash", "horizon": 4, "rate": 0.04, "payments_per_year": 1}
    pool = {"par": 120, "coupon": 0.1, "recovery": 0.5} | keys.pop("pool", {})
    table = base | {"pool": pool, "notes": [*notes, {"name": "equity", "balance": 20}]} | keys
    return sfsim.load({key: value for key, value in table.items() if value is not None})


def paid_to(deal, payee):
    lines = sfsim.cashflows(deal).to_frame().query("payee == @payee and account != 'received'")
    return lines.groupby("time").amount.sum()


def test_real_dates():
    deal = deal_of([FLOATER], **DATED, horizon=None, maturity_date="2027-03-01", forward=0.026)
    paid, found = paid_to(deal, "A"), sfsim.run(deal).metrics
    assert list(365.25 * paid.index) == pytest.approx([20, 112, 204, 244])
    assert list(paid) == pytest.approx([0.91, 0.92, 0.92, 100.4])
    assert found["A.accrued_interest"].value == pytest.approx(0.0071)
    assert found["A.wal"].value == pytest.approx(244 / 365.25)
    assert found["A.price"].value == 1
    assert sfsim.load(deal.to_dict()) == deal


@pytest.mark.parametrize(
    "risk",
    [
        {"defaults": {"cdr": -np.expm1(-0.1)}},
        {
            "defaults": {"copula": "gaussian", "correlation": 0.2},
            "pool": {"names": 20, "hazard": 0.1},
        },
    ],
    ids=["curve", "copula"],
)
def test_defaults_run_from_the_valuation_date_to_the_final_one(risk):
    deal = deal_of([FLOATER], **DATED, horizon=None, maturity_date="2027-03-01", **risk)
    found = sfsim.run(deal, of="pool.cumulative_default").metrics["pool.cumulative_default"]
    assert_matches(found, -np.expm1(-0.1 * 244 / 365.25), 0.003)


def test_a_loan_that_matures_before_the_first_payment_earns_from_the_last():
    paid = ledger([FLOATER], **DATED, pool={"maturity": 10 / 365.25, "day_count": "act/360"})
    assert paid(account="received", item="interest") == 12 * 81 / 360


@pytest.mark.parametrize("day_count", ["30/360", "act/360", "act/365"])
def test_a_floater_with_no_margin_earns_the_rate_under_any_day_count(day_count):
    paid = ledger([FLOATER | {"margin": 0, "day_count": day_count}])
    assert paid(payee="A") == 100 * np.expm1(0.04)


def test_floors():
    keys = {"forward": [-0.01, 0.03], "pool": {"coupon": None, "margin": 0.04, "floor": 0.01}}
    deal = deal_of([FLOATER | {"floor": 0, "day_count": "30/360"}], **keys | {"pool": {}})
    assert list(paid_to(deal, "A"))[:2] == pytest.approx([1, 4])
    deal = deal.with_values({f"pool.{key}": value for key, value in keys["pool"].items()})
    assert list(paid_to(deal, "equity"))[:2] == pytest.approx([6 - 1, 8.4 - 4])


def test_excess_ccc_counts_at_its_price_in_oc_tests_but_not_for_an_event_of_default():
    """17.5% is 10% too much, and counts at half: N = 114."""
    keys = {"haircuts": {"ccc": {"share": [0.175, 0], "price": 0.5}}}
    paid = ledger([note("A", 100, oc_trigger=1.2)], event_of_default={"oc_trigger": 1.19}, **keys)
    assert paid(account="interest", payee="A", item="principal") == 100 - 114 / 1.2
    assert paid(2, item="principal", payee="A") == 0


def test_the_cheapest_ccc_assets_of_a_tape_make_up_the_excess():
    tape = {"name": list("abc"), "par": [102, 12, 6], "rating": ["B2", "Caa1", "Caa2"]}
    keys = {"pool": {"tape": tape | {"price": [0.9, 0.8, 0.5]}}, "haircuts": {"ccc": {}}}
    paid = ledger([note("A", 100, oc_trigger=1.2)], defaults={"cdr": 0}, **keys)
    assert paid(payee="A", item="principal") == (6 * 0.5 + 3 * 0.2) / 1.2


@pytest.mark.parametrize(("trigger", "bought"), [(1.19, 0), (1.22, 2 * 0.9), (1.3, 7 / 2)])
def test_interest_diversion_buys_the_cure_or_half_of_what_is_left(trigger, bought):
    keys = {"reinvestment": {"years": 1, "price": 0.9}, "interest_diversion": {"trigger": trigger}}
    paid = ledger([note("A", 100)], **keys)
    assert (paid(item="purchase"), paid(2, item="purchase")) == (bought, 0)
    assert paid(payee="equity") == 7 - bought


def test_the_incentive_fee_starts_where_equity_has_earned_its_hurdle():
    deal = deal_of([note("A", 100, 0.02)], fees={"incentive": {}})
    equity, fee = paid_to(deal, "equity"), paid_to(deal, "incentive_fee")
    assert list(fee.index) == [3, 4] and fee[4] == pytest.approx(0.2 * 30)
    up_to_the_hurdle = equity[3] - 4 * fee[3]
    irr = brentq(lambda r: np.polyval([up_to_the_hurdle, 10, 10, -20], 1 / (1 + r)), 0, 1)
    assert irr == pytest.approx(0.12)


@pytest.mark.parametrize(("equity_price", "year"), [(0, 2), (1.04, 2), (1.06, 4)])
def test_equity_calls_after_the_non_call_period_if_it_gets_enough(equity_price, year):
    """A sale for 114, and interest of 12, leave 21 after A's 105."""
    call = {"non_call_until": "2028-01-01", "discount": 0.05, "equity_price": equity_price}
    deal = deal_of([note("A", 100)], start_date="2026-01-01", optional_call=call)
    assert paid_to(deal, "A").index[-1] == year


@pytest.mark.parametrize(("discount", "called"), [(0.0, 1), (0.9, 0)])
def test_a_clean_up_call_goes_by_pool_factor_and_needs_the_notes_repaid(discount, called):
    keys = {"prepayments": {"cpr": 0.4}, "clean_up_call": {"factor": 0.4, "discount": discount}}
    deal = deal_of([note("A", 110)], **keys)
    assert sfsim.run(deal).metrics["clean_up_call.probability"].value == called
    assert paid_to(deal, "A").index[-1] == (2 if called else 4)


@pytest.mark.parametrize(("named", "happens"), [("A", 0), ("B", 1), (None, 1)])
def test_the_event_of_defaults_ratio_covers_the_class_that_is_named(named, happens):
    default = {"oc_trigger": 1.1} | ({"note": named} if named else {})
    deal = deal_of([note("A", 100), note("B", 15, deferrable=False)], event_of_default=default)
    assert sfsim.run(deal).metrics["event_of_default.probability"].value == happens


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"horizon": 5}, "a horizon or a maturity_date, not both"),
        ({"start_date": None}, "start_date: missing"),
        ({"last_payment_date": "2037-04-20"}, "final payment is maturity_date"),
        ({"first_payment_date": "2026-06-01"}, "allowed: a date after start_date"),
        ({"first_payment_date": None, "last_payment_date": "2025-01-20"}, "give the latest one"),
        ({"maturity_date": "soon"}, "maturity_date: got 'soon'"),
        ({"maturity_date": "9999-01-01"}, "within 100 years"),
        ({"reinvestment": None}, "interest_diversion: needs reinvestment"),
        ({"reinvestment.hazard": 0.1}, "a rating or a hazard"),
        ({"reinvestment.rating": "D"}, "not in default"),
        ({"event_of_default.note": "equity"}, "no note with a coupon is named 'equity'"),
        ({"notes.D2.floor": 0.01}, "only a floating note"),
        ({"pool.tape.price": None}, "haircuts.ccc.price: missing"),
        ({"waterfall.enforcement": [{"pay": "residual"}]}, "needs { pay = .incentive_fee. }"),
    ],
)
def test_bad_terms(values, message):
    with pytest.raises(sfsim.InputError, match=message):
        sfsim.load(example_path("managed_clo")).with_values(values)


def forwards(tmp_path, text, **keys):
    (tmp_path / "curve.csv").write_text(text)
    return deal_of([FLOATER], forward=str(tmp_path / "curve.csv"), **keys)


def assert_reprices(deal, par_yields):
    growth = 1 + deal.forward * 365.25 / 360 / deal.payments_per_year
    factors = (1 / np.cumprod(growth))[
        deal.payments_per_year // 2 - 1 :: deal.payments_per_year // 2
    ]
    for years, coupon in par_yields.items():
        value = coupon / 2 * factors[: 2 * years].sum() + factors[2 * years - 1]
        assert value == pytest.approx(1, abs=1e-12)


def test_forwards_from_par_yields_reprice_their_bonds(tmp_path):
    text = "Date,3 Mo,1 Yr,4 Yr\n2026-07-01,9,9,9\n2026-06-29,5.5,5,4\n2026-06-26,8,8,8"
    deal = forwards(tmp_path, text, payments_per_year=4)
    assert_reprices(deal, {1: 0.09, 4: 0.09})
    values = {"forward": str(tmp_path / "curve.csv"), "forward.as_of": "2026-06-30"}
    deal = sfsim.load(deal.to_dict(), values)
    assert_reprices(deal, {1: 0.05, 4: 0.04})
    assert deal.forward[0] == pytest.approx(0.055 * 360 / 365.25)
    deal = forwards(tmp_path, "Tenor,Par Yield\n1Y,5%\n4Y,4%", payments_per_year=2)
    assert_reprices(deal, {1: 0.05, 4: 0.04})


def test_forward_rates_by_date_are_set_in_advance(tmp_path):
    text = "Date,3M Term SOFR\n2026-01-01,4.0\n2030-01-01,2.0"
    deal = forwards(tmp_path, text, start_date="2026-01-01")
    assert deal.forward == pytest.approx([0.04, 0.035, 0.03, 0.025])
    with pytest.raises(sfsim.InputError, match="no forward curve"):
        forwards(tmp_path, text, start_date="2031-01-01")


@needs_shared
def test_the_treasurys_own_file():
    deal = deal_of([FLOATER], forward=str(SHARED / "treasury_par_yields.csv"), payments_per_year=4)
    assert_reprices(deal, {1: 0.051, 2: 0.0465, 3: 0.0445})
    late = sfsim.load(example_path("managed_clo"), {"forward": SHARED / "treasury_par_yields.csv"})
    assert "is that of 2024-06-25, 735 days before" in late.warnings()[0]


EVERY_TERM = {
    "pool": {"names": 30, "hazard": 0.04, "margin": 0.04, "floor": 0.035, "recovery": 0.5},
    "pool.maturity": 3.3,
    "pool.coupon": None,
    "forward": [0.03, 0.045],
    "prepayments.cpr": 0.2,
    "defaults": {"copula": "gaussian", "correlation": 0.2, "recovery_sensitivity": 0.4},
    "notes": [
        {"name": "A", "size": 0.75, "margin": 0.01, "floor": 0.033, "oc_trigger": 1.15},
        {"name": "B", "size": 0.12, "coupon": 0.07, "oc_trigger": 1.05},
        {"name": "equity"},
    ],
    "reinvestment": {"years": 2, "margin": 0.035, "hazard": 0.05, "recovery": 0.45, "price": 0.98},
    "haircuts.ccc": {"share": 0.2, "price": 0.7},
    "interest_diversion.trigger": 1.1,
    "fees.incentive": {"hurdle": 0.08},
    "optional_call": {"after": 2, "discount": 0.02, "equity_price": 0.9},
    "clean_up_call": {"factor": 0.2, "discount": 0.05},
    "event_of_default": {"note": "A", "oc_trigger": 1.14, "remedy": "liquidate", "discount": 0.2},
}
MOVES = {
    "equity.price": (
        *("pool.floor", "notes.A.floor", "reinvestment.margin", "reinvestment.hazard"),
        *("reinvestment.recovery", "reinvestment.price", "fees.incentive.share"),
        *("fees.incentive.hurdle", "optional_call.discount", "clean_up_call.discount"),
    ),
    "B.expected_loss": (
        *("haircuts.ccc.share", "haircuts.ccc.price"),
        *("defaults.recovery_sensitivity", "defaults.correlation", "pool.hazard"),
    ),
    "optional_call.probability": ("optional_call.equity_price",),
    "B.wal": ("clean_up_call.factor", "interest_diversion.trigger"),
    "event_of_default.probability": ("event_of_default.oc_trigger",),
}


@pytest.mark.slow
def test_every_new_term_has_a_sound_greek():
    deal = deal_of([FLOATER], **DATED | {"payments_per_year": 2}, horizon=6).with_values(EVERY_TERM)
    wrt = [path for paths in MOVES.values() for path in paths]
    result = sfsim.greeks(deal, of=MOVES, wrt=wrt, check=True, paths=400_000, sampling="sobol")
    assert result.warnings == []
    for metric, paths in MOVES.items():
        for path in paths:
            difference = result.check[metric][path].difference
            assert_matches(result.greeks[metric][path], difference.value, 0.15, difference.stderr)
