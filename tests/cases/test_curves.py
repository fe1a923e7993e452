"""Curves as people and publishers write them. Each once gave wrong forwards, or none."""

import datetime
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sfsim
from tests.cases.pasting import pasted

FILES = Path(__file__).parent / "files"
DEAL = tomllib.loads((FILES / "zero_rates.toml").read_text())
TENORS = np.array([0.25, 1, 2, 5, 10])
LABELS = ["3M", "1Y", "2Y", "5Y", "10Y"]
RATES = np.array([2.0, 2.3, 2.7, 3.6, 4.6])
FACTORS = np.exp(-RATES / 100 * TENORS)
# Continuous zero rates, and the quarterly rates that they imply.
RIGHT = 4 * np.expm1(
    np.diff(np.interp(np.arange(33) / 4, [0, *TENORS], [0, *(RATES / 100 * TENORS)]))
)


@pytest.fixture
def curve(tmp_path, monkeypatch):
    """Write a curve, and return what loads a deal on it."""
    monkeypatch.chdir(tmp_path)

    def write(text, **keys):
        Path("curve.csv").write_text(text)
        return lambda values=None: sfsim.load(DEAL | {"forward": "curve.csv"} | keys, values)

    return write


def in_rows(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def in_columns(labels, numbers=RATES, first="Date"):
    return f"{first},{','.join(labels)}\n2026-06-30,{','.join(map(str, numbers))}"


def refusal(load):
    with pytest.raises(sfsim.InputError) as error:
        load()
    return str(error.value)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("week_tenor", 0.0589),
        ("discount_factors", 0.0551),
        ("zero_rates", 0.0573),
        ("tenor_dropped", 0.0602),
        ("curve_units_row", 0.0535),
    ],
)
def test_the_yield_of_a_floater(name, right):
    found = sfsim.run(sfsim.load(FILES / f"{name}.toml"), of="A.yield")
    assert round(found.metrics["A.yield"].value, 4) == right


def test_a_low_curve_is_doubted_and_the_advice_mends_it(curve):
    load = curve((FILES / "low_curve.csv").read_text())
    [warning] = load().warnings()
    mended = pasted(load, warning, "percent")
    assert mended.forward[:3] == pytest.approx([0.0002, 0.0003, 0.0004]) and not mended.warnings()


ECB = "KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,UNIT\n" + "\n".join(
    f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code},{code},{day},{value},PCPA"
    for day, rates in (("2026-06-30", RATES), ("2026-06-29", RATES + 1))
    for code, value in [
        *((f"SR_{label}", rate) for label, rate in zip(LABELS, rates, strict=True)),
        *(("IF_1Y", 9), ("PY_1Y", 9), ("BETA0", 9)),
    ]
)
ENGLAND = f""",UK nominal spot curve,,,,
Maturity,,,,,
months:,3,12,24,60,120
years:,0.25,1,2,5,10
,Refresh,,,,
30 Jun 26,{",".join(map(str, RATES))}
01 Jul 26,,,,,"""


@pytest.mark.parametrize(
    "text",
    [
        in_rows("Term,DF", LABELS, FACTORS),
        in_rows("T,DiscountFactor", [0, *TENORS], [1, *FACTORS]),
        in_rows("Tenor (days),Discount", TENORS * 365.25, FACTORS),
        in_rows("months,Zero-coupon price", TENORS * 12, 100 * FACTORS),
        in_rows("Tenor,Market Rate,Zero Rate,Discount", LABELS, RATES + 1, RATES + 2, FACTORS),
        in_rows(",spot", LABELS, RATES),
        in_rows("Maturity,Zero yield (bp)", LABELS, 100 * RATES),
        in_rows("Tenor,Zero rate (annual)", LABELS, 100 * np.expm1(RATES / 100)),
        in_rows("Tenor,Type,Value", LABELS, ["zero"] * 5, RATES),
        in_rows("Zero curve\ntenor,mid", LABELS, RATES),
        in_rows("tenor,zero\nin months,% p.a.", TENORS * 12, RATES) + "\n5 pillars,",
        in_rows("tenor,zero,source\n,%,a vendor", LABELS, RATES, ["close"] * 5),
        in_rows("tenor,zero", LABELS, ["2%", 2.3, "270bp", 3.6, 4.6]),
        in_rows("Spot rates\ntenor,2026-06-29,2026-06-30", LABELS, RATES + 1, RATES),
        in_columns([f"Zero {label}" for label in LABELS]),
        in_columns([f"DF_{label}" for label in LABELS], FACTORS, first=""),
        "Zero-coupon curve\n" + in_columns(LABELS),
        in_columns([f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_{label}" for label in LABELS]),
        f",Date,{','.join(f'{x} spot' for x in LABELS)}\n0,2026-06-30,{','.join(map(str, RATES))}",
        f"Zero rates\n{','.join(LABELS)}\n{','.join(map(str, RATES))}",
        ECB,
        ENGLAND,
    ],
)
def test_one_curve_in_many_layouts(curve, text):
    assert curve(text)().forward == pytest.approx(RIGHT, rel=1e-9)


@pytest.mark.parametrize(
    "labels",
    [
        ["3 Mth", "12 mths", "2 Yrs", "5-Year", "10 Yr*"],
        ["three-month", "1Y (a)", "1Y12M", "Y5", "10 ans"],
        ["DGS3MO", "DGS1", "DGS2", "DGS5", "DGS10"],
        [f"RIFLGFC{code}_N.B" for code in ("M03", "Y01", "Y02", "Y05", "Y10")],
        [
            f"{label} Treasury {word}"
            for label, word in zip(LABELS, ["rate", *["yield"] * 4], strict=True)
        ],
        ["0.25", "1", "2", "5", "10"],
    ],
)
def test_no_tenor_is_dropped(curve, labels):
    expected = curve(in_rows("tenor,yield", TENORS, RATES))().forward
    assert curve(in_columns(labels))().forward == pytest.approx(expected, rel=1e-12)


def test_a_fitted_curves_file_gives_its_zero_rates(curve):
    text = in_columns(
        ["BETA0", "SVENF01", "SVENF02", "SVENPY01", "SVENPY02", "SVENY01", "SVENY02"],
        [3, 9, 9, 8, 8, 4, 4],
    )
    assert curve(text)().forward == pytest.approx(4 * np.expm1(0.01))


@pytest.mark.parametrize(
    ("text", "about"),
    [
        (in_rows("tenor,value", LABELS, RATES), "holds=zero"),
        (in_rows("tenor,rate", LABELS, FACTORS), "holds=discount"),
        (in_columns(LABELS, FACTORS), "holds=discount"),
        (in_rows("tenor,zero", LABELS, 100 * RATES), "=bp"),
        (in_rows("tenor,zero", (12 * TENORS).astype(int), RATES), "=months"),
        (in_rows("tenor,zero A,zero B€ *", LABELS, RATES + 1, RATES), "€"),
        (in_columns([*(f"{x} zero" for x in LABELS), "It's long"], [*RATES, 9]), "ignore"),
        (
            in_rows(
                "Curve name,tenor,zero",
                ["US $"] * 5 + ["EUR"] * 5,
                LABELS * 2,
                [*RATES, *RATES + 1],
            ),
            "US $",
        ),
    ],
)
def test_what_is_asked_can_be_pasted(curve, text, about):
    load = curve(text)
    assert pasted(load, refusal(load), about).forward == pytest.approx(RIGHT, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "about"),
    [
        (in_rows("tenor,zero", LABELS, 100 * np.expm1(RATES / 100)), "annual"),
        (in_rows("tenor,rate", LABELS, RATES), "holds=zero"),
        (in_columns(LABELS), "holds=zero"),
    ],
)
def test_what_is_assumed_is_told_and_can_be_put_right(curve, text, about):
    load = curve(text)
    assert pasted(load, load().warnings()[0], about).forward == pytest.approx(RIGHT, rel=1e-9)


def test_the_advice_on_swaps_gives_those_on_sofr(curve):
    expected = curve(in_rows("tenor,SOFR swap", LABELS, RATES))()
    load = curve(in_rows("tenor,swap rate", LABELS, RATES))
    assert pasted(load, load().warnings()[0], "annual") == expected != load()


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (in_rows("tenor,forward,basis", LABELS, RATES, RATES), "and not 'basis'"),
        (in_rows("tenor,forward", LABELS, [4.3, 0.042, 4.1, 4, 4]), "mixed with percent"),
        (in_rows("tenor,forward", LABELS, [4, "n/a", 4, 4, 4]), "blank in row 3"),
        (in_columns(LABELS, [4, 4, 4, 4, ""]), "'10Y' is empty"),
        (in_rows("tenor,forward", ["1M", "2Y"], [4, 4]), "ends after 2 years"),
        (in_rows("tenor,df", LABELS, FACTORS * [1, 1, 0.9, 1, 1]), "leaps"),
        ("date,3M\n2026-01-01,4\n2036-01-01,3", "taken for a flat curve"),
    ],
)
def test_warnings(curve, text, told):
    assert told in " ".join(curve(text)().warnings())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (in_rows("tenor,discount factor", LABELS, RATES), "row 2.*allowed: a discount factor"),
        (in_rows("tenor,discount", LABELS, RATES / 100), "gives a floating rate of"),
        (in_rows("tenor,discount rate", LABELS, RATES), "what does the column 'discount rate'"),
        (in_rows("tenor,swap spread", LABELS, RATES), "what does the column"),
        (in_rows("tenor,forward", LABELS, [4.3, 420, 4.1, 4, 4]), "420 is not in the unit"),
        (in_rows("tenor,forward", ["1Y", "12M"], [4, 4]), "row 3.*appears twice"),
        (in_rows("tenor,forward", ["1Y", "5Y5Y", "2Y"], [4, 4, 4]), "row 3.*'5Y5Y'"),
        ("date,zero\n2027-01-01,4\n2028-01-01,4", "the day on which the curve was taken"),
        ("date,1M Term SOFR,3M Term SOFR\n2026-01-01,4,4\n2030-01-01,3,3", "which of"),
        ("1W,4.3\n3M,4.2\n1Y,4", "needs a header"),
    ],
)
def test_refusals(curve, text, message):
    with pytest.raises(sfsim.InputError, match=message):
        curve(text)()


def test_negative_rates_are_in_percent(curve):
    deal = curve("tenor,forward\nON,-0.2\n10Y,0.1")()
    assert deal.forward[0] == pytest.approx(-0.002) and not deal.warnings()


def test_a_workbook_mixes_formatted_and_typed_percentages(curve):
    book = openpyxl.Workbook()
    for row in [("tenor", "forward"), ("O/N", 0.04), ("10Y", 4.0)]:
        book.active.append(row)
    book.active["B2"].number_format = "0.00%"
    load = curve("")
    book.save("curve.xlsx")
    assert load({"forward": "curve.xlsx"}).forward == pytest.approx(0.04)


@given(st.integers(-700, 0), st.floats(-0.005, 0.09))
def test_dated_factors_give_their_rate_from_any_later_start(days, rate):
    start = datetime.date(2026, 6, 30)
    dates = [start + datetime.timedelta(days + 400 * at) for at in range(12)]
    table = {"Payment date": dates, "DF": np.exp(-rate * 400 / 365.25 * np.arange(12))}
    deal = sfsim.load(DEAL | {"forward": pd.DataFrame(table), "start_date": start})
    assert deal.forward == pytest.approx(4 * np.expm1(rate / 4), abs=1e-10)


@pytest.mark.parametrize(
    ("header", "labels", "numbers"),
    [
        ("tenor,PV Factor", LABELS, FACTORS),
        ("Year Frac,Strip yield", TENORS, RATES),
        ("tenor,Spot (s.a.)", ["P" + x for x in LABELS], 200 * np.expm1(RATES / 200)),
        ("tenor,Zero (ann. comp.)", LABELS, 100 * np.expm1(RATES / 100)),
    ],
)
def test_other_words_for_one_curve(curve, header, labels, numbers):
    assert curve(in_rows(header, labels, numbers))().forward == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    ("header", "numbers", "about"),
    [
        ("Zero coupon bond", FACTORS, "holds=discount"),
        ("Discount Curve", RATES / 100, "holds=zero"),
    ],
)
def test_numbers_that_belie_their_header_are_asked_about(curve, header, numbers, about):
    load = curve(in_rows(f"tenor,{header}", LABELS, numbers))
    assert pasted(load, refusal(load), about).forward == pytest.approx(RIGHT)
