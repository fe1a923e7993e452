"""The decrement table, against a plain loop over months and against closed forms."""

import datetime
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd
import pytest

import sfsim
from sfsim.engine import compiler
from tests.support import example_path, vehicle

MONTHS, COUPON, AGE, A, Z = 120, 0.06, 7, 0.6, 0.38
ACCRUAL = [{"pay": pay, "notes": [note]} for note in "AZ" for pay in ("interest", "principal")]
CMO = {
    "format": 1,
    "kind": "cash",
    "horizon": MONTHS / 12,
    "rate": 0.03,
    "payments_per_year": 12,
    "start_date": datetime.date(2030, 3, 25),
    "pool": {
        "par": 1e8,
        "coupon": COUPON,
        "amortization": "level",
        "age_months": AGE,
        "recovery": 0.6,
    },
    "defaults": {"cdr": 0.03},
    "prepayments": {"psa": 1.5},
    "clean_up_call": {"factor": 0.1},
    "notes": [
        {"name": "A", "size": A, "coupon": 0.05},
        {"name": "Z", "size": Z, "coupon": COUPON},
        {"name": "R"},
    ],
    "waterfall": {"interest": [*ACCRUAL, {"pay": "residual"}]},
    "cases": {"stress": {"defaults.cdr": 0.03}, "cheap": {"notes.A.coupon": 0.05}},
}
SPEEDS = [0, 100, 250, 800]


def cmo(values=None):
    return sfsim.load(CMO, values)


def plain(smm, called=False):
    """[A and Z, dates], as shares of the pool. Z accrues, and all spare cash repays A first."""
    pool, a, z, rate, balances = 1.0, A, Z, COUPON / 12, [(A, Z)]
    for month in range(1, MONTHS + 1):
        scheduled = pool * rate / ((1 + rate) ** (MONTHS - month + 1) - 1)
        principal = scheduled + (pool - scheduled) * smm(month)
        cash, pool = principal + pool * rate - a * 0.05 / 12, pool - principal
        to_a = min(cash, a)
        a, z = a - to_a, max(z * (1 + rate) - (cash - to_a), 0)
        balances.append((0, 0) if called and pool < 0.1 else (a, z))
    return np.array(balances).T


def psa(percent):
    return lambda month: 1 - (1 - percent / 100 * 0.002 * min(AGE + month, 30)) ** (1 / 12)


def plain_life(balances):
    falls = [(k / 12, balances[k - 1] - balances[k]) for k in range(1, len(balances))]
    return sum(t * x for t, x in falls if x > 0) / sum(x for _, x in falls if x > 0)


@pytest.fixture(scope="module")
def table():
    return sfsim.decrement(cmo(), psa=SPEEDS)


@pytest.mark.parametrize("called", [False, True])
def test_percents_and_lives_match_a_plain_loop(called):
    document = sfsim.decrement(cmo(), psa=SPEEDS, to_call=called).to_dict()
    rows = pd.DataFrame(document["rows"])
    assert len(document["lives"]) == 2 * len(SPEEDS)
    for life in document["lives"]:
        at, smm = "AZ".index(life["note"]), psa(life["speed"])
        column = rows[(rows.note == life["note"]) & (rows.speed == life["speed"])]
        expected = plain(smm, called)[at]
        np.testing.assert_allclose(column.percent, 100 * expected / expected[0], atol=1e-7)
        np.testing.assert_allclose(column.balance, 1e8 * expected, atol=0.01)
        assert life["life_to_maturity"] == pytest.approx(plain_life(plain(smm)[at]), abs=1e-8)
        assert life["life_to_call"] == pytest.approx(plain_life(plain(smm, True)[at]), abs=1e-8)
    assert rows[rows.note == "Z"].percent.max() > 125


def test_an_interest_only_class_shows_its_notional_and_an_accreting_one_its_growth():
    strips = [
        {"name": "IO", "notional": "0.35 * A.balance", "coupon": 0.0},
        {"name": "fixed", "notional": "1_000_000", "coupon": 0.0},
    ]
    first, accrual, rest = CMO["notes"]
    deal = cmo({"notes": [first, *strips, accrual | {"accretes": True}, rest]})
    result = sfsim.decrement(deal, psa=250, to_call=True)
    a, io, fixed, z = result.balances[:, 0]
    np.testing.assert_allclose([a, z], 1e8 * plain(psa(250), called=True), atol=0.01)
    np.testing.assert_allclose(io, 0.35 * a, atol=0.01)
    np.testing.assert_allclose(fixed, np.where(z > 0, 1e6, 0))
    lives = result.average_lives["maturity"][:, 0]
    assert lives[1:3] == pytest.approx([lives[0], MONTHS / 12])


def test_more_speeds_and_other_defaults_compile_nothing(table):
    before = compiler._compile.cache_info().misses
    sfsim.decrement(cmo(), psa=range(0, 1000, 50), cdr=4, of="Z", to_call=True)
    assert compiler._compile.cache_info().misses == before


def test_the_usual_speeds_lie_around_the_deals_own():
    result = sfsim.decrement(cmo())
    assert (result.speed_type, result.speeds) == ("psa", [0, 75, 150, 225, 300])
    scaled = sfsim.decrement(cmo(), ppc=[0, 50, 100, 150, 200])
    np.testing.assert_allclose(scaled.balances, result.balances, atol=1e-4)


def test_a_curve_by_period_is_scaled_whole():
    curve = [0.04, 0.1, 0.3, 0.6]
    result = sfsim.decrement(cmo({"prepayments": {"cpr": curve}, "clean_up_call": None}))
    assert (result.speed_type, result.speeds) == ("ppc", [0, 50, 100, 150, 200])
    expected = plain(lambda month: 1 - (1 - 1.5 * curve[min(month, 4) - 1]) ** (1 / 12))
    np.testing.assert_allclose(result.balances[:, 3], 1e8 * expected, atol=0.01)
    assert result.lives[0]["life_to_call"] is None


def test_abs_speeds_take_the_place_of_the_deals_and_match_their_closed_form():
    """With no interest, each loan repays evenly, and the number of loans falls in a line."""
    whole = {"notes": [{"name": "A", "coupon": 0.0}], "waterfall": None, "clean_up_call": None}
    deal = cmo(whole | {"pool.coupon": 0.0})
    result, month = sfsim.decrement(deal, abs=[0.5, 1.3]), np.arange(MONTHS + 1)
    for speed, percents in zip([0.005, 0.013], result.percents[0], strict=True):
        loans = np.maximum(1 - speed * (AGE + month), 0) / (1 - speed * AGE)
        np.testing.assert_allclose(percents, 100 * loans * (1 - month / MONTHS), atol=1e-7)
    own = sfsim.decrement(deal.with_values({"prepayments": {"abs": 0.01}}))
    assert (own.speed_type, own.speeds) == ("abs", [0, 0.5, 1, 1.5, 2])


def test_loans_default_only_when_that_is_asked_for(table):
    def balances(**options):
        return sfsim.decrement(cmo(), psa=SPEEDS, **options).balances

    own = sfsim.decrement(cmo(), psa=[150], defaults=True, of="Z")
    ledger = sfsim.cashflows(cmo({"clean_up_call": None})).balances
    expected = [row["Z.balance"] + row["Z.deferred"] for row in ledger]
    np.testing.assert_allclose(own.balances[0, 0, 1:], expected, atol=0.01)
    assert (table.assumed, own.assumed) == (
        ["No loan defaults."],
        ["Loans default as the deal says."],
    )
    assert not np.allclose(balances(defaults=True), table.balances)
    for options in ({"cdr": 3}, {"cdr": "3%"}, {"case": "stress"}):
        np.testing.assert_allclose(balances(**options), balances(defaults=True))
    for options in ({"case": "cheap"}, {"case": "stress", "defaults": False}, {"cdr": 0}):
        np.testing.assert_allclose(balances(**options), table.balances)


def test_a_class_that_is_not_repaid_is_named():
    result = sfsim.decrement(cmo({"pool.recovery": 0.0}), psa=0, cdr=60)
    assert result.percents[1, 0, -1] > 100 and result.lives[1]["life_to_maturity"] is None
    assert "Left unpaid at some speed: A, Z." in result.remarks()[-1]


def test_lives_count_30_360_from_the_start_and_deferred_interest_is_in_the_start():
    """Bullets are repaid at the 12th payment, which is (30 * 12 - 5) / 360 years from closing."""
    dated = {
        "start_date": datetime.date(2017, 2, 23),
        "first_payment_date": datetime.date(2017, 3, 18),
        "horizon": 1,
        "pool.amortization": "bullet",
        "notes.Z.deferred": 0.01,
        "clean_up_call": None,
    }
    result = sfsim.decrement(cmo(dated), cpr=0, of="Z")
    assert result.lives[0]["life_to_maturity"] == pytest.approx(355 / 360, abs=1e-12)
    assert result.rows[0]["balance"] == pytest.approx(0.39e8)
    assert [row[0] for row in result.tables()[0].rows[:3]] == [
        "initial",
        "2017-03-18",
        "2017-04-18",
    ]


def test_a_long_deal_shows_a_date_a_year_and_its_file_has_them_all(table):
    def labels(**options):
        return [row[0] for row in sfsim.decrement(cmo(), psa=0, **options).tables()[1].rows[1:-2]]

    assert labels() == [f"{year}-03-25" for year in range(2031, 2041)]
    assert labels(month=1) == [f"{year}-01-25" for year in range(2031, 2041)]
    assert labels(month=1, cdr=20)[-2:] == ["2040-01-25", "2040-03-25"]
    assert len(labels(every="date")) > 100
    assert len(table.rows) == 2 * len(SPEEDS) * (1 + MONTHS)
    assert len(sfsim.decrement(cmo(), psa=0, every="year", of="A").rows) == 11


@pytest.mark.parametrize("decimals", [0, 1, 3])
def test_cells_are_rounded_and_a_star_is_what_rounds_to_0(decimals):
    result = sfsim.decrement(cmo(), psa=range(0, 1000, 25), every="date", decimals=decimals)
    half, stars = 0.5 / 10**decimals, 0
    for printed, percents in zip(result.tables(), result.percents, strict=True):
        for row, exact in zip(printed.rows[:-2], percents.T, strict=False):
            for cell, percent in zip(row[1:], exact, strict=True):
                assert (cell == "*") == (0 < percent < half)
                rounded = Decimal(f"{percent:.10f}").quantize(
                    Decimal(10) ** -decimals, ROUND_HALF_UP
                )
                assert cell in ("*", str(rounded))
                stars += cell == "*"
        assert not percents[:, len(printed.rows) - 3 :].any()
    assert stars or decimals


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psa": [0, 1, 2.5]}, "For 100% PSA write 100"),
        ({"abs": 0.013}, "For 1.3% ABS write 1.3"),
        ({"cpr": [0.1]}, "For 10% CPR write 10"),
        ({"ppc": [1.5]}, "For 150% PPC write 150"),
        ({"cdr": 0.02}, "For 2% CDR write 2"),
        ({"cpr": 150}, "from 0 to 100"),
        ({"psa": [-50]}, "from 0 to 10,000"),
        ({"psa": [float("nan")]}, "from 0 to 10,000"),
        ({"psa": []}, "got 0 speeds"),
        ({"psa": 100, "cpr": 6}, "speeds of one kind"),
        ({"cdr": 2, "defaults": True}, "got cdr and defaults"),
        ({"of": "AA"}, "did you mean 'A'"),
        ({"every": "date", "month": 3}, "does not go with"),
        ({"every": "week"}, "allowed: date, year"),
        ({"case": "stres"}, "did you mean 'stress'"),
    ],
)
def test_slips_are_refused(options, message):
    with pytest.raises(sfsim.InputError, match=message):
        sfsim.decrement(cmo(), **options)


def test_deals_that_cannot_have_the_table_are_refused():
    for deal, options, message in [
        (vehicle(), {}, "only a cash deal"),
        (sfsim.load(example_path("tranches")), {}, "only a cash deal"),
        (sfsim.load(example_path("clo")), {"defaults": True}, "they are random"),
        (cmo({"clean_up_call": None}), {"to_call": True}, "has no call"),
        (cmo({"prepayments": None}), {"ppc": 50}, "no prepayment curve"),
        (cmo({"start_date": None}), {"month": 1}, "no calendar"),
        (cmo({"payments_per_year": 4}), {"month": 1}, "a month with a payment: 3, 6, 9, 12"),
    ]:
        with pytest.raises(sfsim.InputError, match=message):
            sfsim.decrement(deal, **options)


def test_the_command(cli, tmp_path, table):
    sfsim.save(cmo(), file := tmp_path / "cmo.toml")
    printed = cli("decrement", file, "--psa", "0,100,250,800").out
    assert "250% PSA" in printed and "No loan defaults." in printed
    assert "The percents are without the call." in printed
    assert cli("decrement", file, "--psa", "0,100,250,800", "--json").json["rows"] == table.rows
    stressed = cli("decrement", file, "--psa", "2.5%", "--set", "defaults.cdr=5%", "--json").json
    assert (stressed["speeds"], stressed["assumed"]) == ([2.5], ["Loans default as the deal says."])
    assert cli("decrement", file, "--psa", "0:800:5", "--out", tmp_path / "t.csv").code == 0
    saved = pd.read_csv(tmp_path / "t.csv").query("note == 'Z' and speed == 800")
    np.testing.assert_allclose(saved.percent, table.percents[1, 3])
    np.testing.assert_allclose(saved.life_to_call, table.average_lives["call"][1, 3])
    assert cli("decrement", file, "--psa", "2.5").code == 2


@pytest.mark.parametrize(
    "start, days", [("2025-02-28", 25), ("2024-02-28", 27), ("2024-02-29", 25)]
)
def test_februarys_last_day_counts_as_the_30th(start, days):
    dates = {"start_date": start, "first_payment_date": f"{start[:4]}-03-25"}
    table = sfsim.decrement(sfsim.load(CMO, dates), psa=100, of="A")
    assert [date.years for date in table.dates[:3]] == pytest.approx(
        [0, days / 360, (days + 30) / 360]
    )
