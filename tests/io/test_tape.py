import numpy as np
import pytest

from sfsim import InputError, limits
from sfsim.analyses.calibrate.cds import bootstrap
from sfsim.io.history import read_default_history
from sfsim.io.tape import read_tape
from sfsim.tables import TableOptions
from tests.support import SHARED

MONTHS = [f"{2020 + i // 12}-{i % 12 + 1:02},{i / 2}%,{i}%" for i in range(19)]


@pytest.fixture
def tape(tmp_path):
    def call(text, recovery=None, **options):
        (tmp_path / "names.csv").write_text(text)
        options = TableOptions.from_dict(options)
        return read_tape(tmp_path / "names.csv", options, rate=0.0, recovery=recovery)

    return call


@pytest.fixture
def history(tmp_path):
    def call(rows, header="Month,Cumulative Defaults,Prepayments"):
        (tmp_path / "history.csv").write_text("\n".join([header, *rows]))
        return read_default_history(tmp_path / "history.csv")

    return call


def hazards(tape):
    return np.array(tape["hazard"])[:, None] * tape["hazard_shape"]


def test_every_column(tape):
    text = """\
Obligor,Par,Coupon,Margin,Maturity,Amort,Recovery,Industry,Region,Status,Deferred years,Hazard
A,100,5%,,7,Level pay,30%,Banks,NA,,,0.02
B,200,,350bp,2028-01-01,,,BANKS,EU,In deferral,1.5,
C,300,,,1,bullet,0,Autos,,Default,,
"""
    assert tape(text, recovery=0.4, as_of="2024-01-01") == {
        "name": ["A", "B", "C"],
        "par": [100, 200, 300],
        "coupon": [0.05, 0.035, 0],
        "floating": [False, True, False],
        "maturity": [7, 4, 1],
        "amortization": ["level", "bullet", "bullet"],
        "recovery": [0.3, 0.4, 0],
        "sector": ["Banks", "Banks", "Autos"],
        "region": ["NA", "EU", ""],
        "status": ["performing", "deferring", "defaulted"],
        "deferred_years": [0, 1.5, 0],
        "hazard": [0.02, 0, 0],
    }


def test_absent_columns_are_absent(tape):
    assert tape("ticker\nA\nB\n", recovery=0.4) == {"name": ["A", "B"]}


@pytest.mark.parametrize("header", ["Type", "Fixed/Floating", "rate_type"])
def test_a_coupon_with_a_type(tape, header):
    names = tape(f"name,coupon,{header}\nA,0.06,Fixed\nB,0.02,FLOAT\n")
    assert (names["coupon"], names["floating"]) == ([0.06, 0.02], [False, True])


@pytest.mark.parametrize("text", ["name,cds_spread\nA,120bp", "name,3Y,5Y\nA,120,1.2%"])
def test_a_flat_curve_has_no_shape(tape, text):
    assert tape(text, recovery=0.4) == {"name": ["A"], "hazard": [pytest.approx(0.02)]}


def test_rows_mix_hazards_spreads_and_ratings(tape):
    names = tape("name,hazard,6Y,6M,rating\nA,0.03,,,\nB,,200,100,\nC,,,,BBB\n", recovery=0.4)
    years = names["hazard_years"]
    assert years == [0.5, 1, 2, 3, 4, 5, 6, 7, 10, 15, 20, 30]
    short, long = bootstrap([[0.01, 0.02]], [0.5, 6], 0.4, 0.0, act_360=False)[1][0]
    assert hazards(names)[:2] == pytest.approx(np.array([[0.03] * 12, [short] + [long] * 11]))
    integrals = np.cumsum(hazards(names) * np.diff(years, prepend=0), axis=1)
    assert 1 - np.exp(-integrals[2, [1, 5, 8, 11]]) == pytest.approx(
        [0.0017, 0.0158, 0.036, 0.14719]
    )
    assert names["hazard"] == pytest.approx(integrals[:, -1] / 30)


def test_a_column_can_be_left_out_or_read_as_another(tape):
    text = "name,spread,rating\nA,3%,B2\n"
    assert tape(text, 0.4, columns={"rating": ""})["hazard"] == pytest.approx([0.05])
    assert tape(text, columns={"margin": "spread"})["coupon"] == [0.03]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name\nA\x1b", "printable"),
        ("name,par\nA,0", "no row is a loan with par more than 0"),
        ("name,par,coupon\nA,1,5%\nB,,5%", "row 3: has no par"),
        ("name,par,balance\nA,1,2", "'par' and 'balance' could each be par, and they differ"),
        ("name,par (lakh)\nA,1", "'par .lakh.' meant as par"),
        ("name,recovry\nA,0.4", "'recovry' meant as recovery"),
        ("name,coupon\nA,45", "--unit coupon=bp"),
        ("name,coupon\nA,5\nB,0.06\nC,7", "row 3, column 'coupon': is 0.06 a fraction"),
        ("name,coupon\nA,5%\nB,", "row 3: needs a coupon"),
        ("name,status\nA,late", "allowed: performing, deferring, defaulted"),
        ("name,rating\nA,NR", "row 2: a performing name needs"),
        ("name,rating\nA,A\nB,C\nC,D", "a lender's own grades"),
        ("name,5Y\nA,100", "row 2: a CDS spread needs a recovery"),
        ("name,5Y,recovery\nA,0.01,0.4", "column '5Y'.*--unit spread=fraction"),
        ("name,spread,recovery\nA,17,0.4", "--unit spread=bp"),
        ("name,3Y,5Y,recovery\nA,500,100,0.4", "row 2, 'A': the 5Y .*negative hazard"),
        ("name,5Y,60M\nA,1,2", "same tenor"),
        pytest.param("name\n" + "A\n" * (limits.ASSETS + 1), "limit is 1,000,000", id="limit"),
    ],
)
def test_bad_tapes(tape, text, message):
    with pytest.raises(InputError, match=message):
        tape(text)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the CDX quotes in ../shared/data are absent")
def test_the_cdx_index_reads_unedited():
    names = read_tape(SHARED / "cdx_na_ig_s7_spreads.csv", rate=0.05, recovery=None)
    assert (len(names["name"]), names["hazard_years"]) == (125, [3, 5, 7, 10])
    assert hazards(names)[0, 0] == pytest.approx(14.44e-4 / 0.6, rel=0.01)


def test_a_history_is_sorted_by_date(history):
    assert history(MONTHS[::-1]) == {
        "cumulative": [i / 200 for i in range(19)],
        "prepaid": [i / 100 for i in range(19)],
    }


def test_histories_without_dates(history):
    expected = {"cumulative": [i / 100 for i in range(19)]}
    assert history([f"0,{i:02}" for i in range(19)], "cumulative") == expected
    assert history([f"{i},{i}" for i in range(19)][::-1], "period,cumulative (%)") == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (MONTHS[:18], "got 18 months; allowed: at least 19"),
        ([*MONTHS, "2021-09,10%,20%"], "row 21, column 'Month'.*2 months after '2021-07'"),
        ([*MONTHS, "2021-07-31,10%,20%"], "same month"),
        ([*MONTHS, "2021-08,10%,2%"], "falls from 0.18 to 0.02"),
        ([*MONTHS, "2021-08,60%,60%"], "more than the original balance"),
    ],
)
def test_bad_histories(history, rows, message):
    with pytest.raises(InputError, match=message):
        history(rows)
