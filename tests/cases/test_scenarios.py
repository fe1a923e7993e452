"""Market scenarios as people and the Federal Reserve write them."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sfsim
from tests.cases.pasting import pasted
from tests.cases.test_curves import FILES, in_rows, refusal
from tests.support import assert_matches

DEAL = tomllib.loads((FILES / "scenario_typo.toml").read_text())
TYPO = (FILES / "scenario_typo.csv").read_text()
CRISIS = TYPO.replace("spraed", "spread")
# The Fed's headers, over made-up figures.
HEADER = (
    "Scenario Name,Date,Real GDP growth,Nominal GDP growth,Real disposable income growth,"
    "Nominal disposable income growth,Unemployment rate,CPI inflation rate,3-month Treasury rate,"
    "5-year Treasury yield,10-year Treasury yield,BBB corporate yield,Mortgage rate,Prime rate,"
    "Dow Jones Total Stock Market Index (Level),House Price Index (Level),"
    "Commercial Real Estate Price Index (Level),Market Volatility Index (Level)\n"
)


def quarters(name, *rows):
    return "".join(
        f"{name},{date},-5,-4,-3,-2,8,1,{bills},1,{ten},{bbb},4,3,30000,250,280,60\n"
        for date, bills, ten, bbb in rows
    )


ACTUAL = quarters("Actual", ("2024 Q3", 5, 4, 5.5), ("2024 Q4", 4.5, 4, 5))
SEVERE = quarters("Severe", ("2025 Q1", 2, 1, 5), ("2025 Q2", 0.1, 1, 6), ("2025 Q3", 0.1, 1, 4))
CALM = quarters("Baseline", ("2025 Q1", 4, 4, 5.2), ("2025 Q2", 4, 4, 5.5))


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, **keys):
        Path("s.csv").write_text(text)
        deal = DEAL | {"market": DEAL["market"] | {"scenario": "s.csv"}} | keys
        return lambda values=None: sfsim.load(deal, values)

    return write


def factor(deal, years):
    path = deal.market.scenario
    return np.interp(years, path.years, path.spread / path.spread[0])


def assert_same_path(deal, expected):
    path = expected.market.scenario
    assert deal.market.scenario.rate == pytest.approx(path.rate)
    assert factor(deal, path.years) == pytest.approx(factor(expected, path.years))


def test_quarters_are_dates():
    found = sfsim.run(sfsim.load(FILES / "quarter_dates.toml"), of="A.yield")
    assert round(found.metrics["A.yield"].value, 4) == 0.0276 and not found.warnings


def test_one_cell_with_a_unit_keeps_the_peak():
    found = sfsim.run(sfsim.load(FILES / "scenario_units.toml"), of="mezz.writedown", paths=8192)
    assert_matches(found.metrics["mezz.writedown"], 0.811, 0.01)


@pytest.mark.parametrize(
    "text",
    [
        CRISIS.replace("600", "600bp"),
        CRISIS.replace("600", "6%"),
        re.sub(r"(\d)(\d\d)$", r"\1.\2", CRISIS, flags=re.M).replace("1.70", "170bp"),
        CRISIS.replace("0.25%", "0.25"),
        CRISIS.replace("5.25%", "525bp").replace("2%", "2"),
        CRISIS.replace("spread", "spread\n,,bp"),
        CRISIS.replace("date,rate,spread", ",3M LIBOR,HY OAS"),
    ],
)
def test_one_crisis_in_many_spellings(scenario, text):
    assert_same_path(scenario(text)(), scenario(CRISIS)())


@pytest.mark.parametrize(
    ("text", "about"),
    [
        (TYPO, "columns.spread"),
        (CRISIS.replace("rate", "rtae"), "columns.rate"),
        (CRISIS.replace("spread", "BAA10Y"), "columns.spread"),
    ],
)
def test_what_is_asked_can_be_pasted(scenario, text, about):
    expected, load = scenario(CRISIS)(), scenario(text)
    assert_same_path(pasted(load, refusal(load), about), expected)


@pytest.mark.parametrize(("unit", "rate"), [("fraction", 0.05), ("percent", 0.0005)])
def test_a_bare_rate_that_fits_two_units_is_asked_about(scenario, unit, rate):
    load = scenario("years,rate\n0,2%\n1,0.05")
    assert pasted(load, refusal(load), unit).market.scenario.rate == pytest.approx([0.02, rate])


def test_a_column_can_be_left_out(scenario):
    load = scenario(TYPO)
    deal = pasted(load, refusal(load), "ignore")
    assert deal.market.scenario.spread is None and not deal.warnings()


@pytest.mark.parametrize(
    ("text", "keys", "told"),
    [
        ("years,rate,spread,recovery\n0,4,1,0.4\n1,3,2,0.2", {}, "and not 'recovery'"),
        ("years,rate,spread\n0,4,3%\n1,3,6bp", {}, "check its units"),
        ("years,rate,GDP\n0,4,1\n1,3,-2", {}, "and not 'GDP'"),
        (CRISIS, {"start_date": "2026-06-30"}, "2007-06-30 stands for the deal's start"),
        (CRISIS, {"start_date": "2008-12-31"}, "what comes before is not replayed"),
    ],
)
def test_warnings(scenario, text, keys, told):
    assert told in " ".join(scenario(text, **keys)().warnings())


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Quarter", ["1Q25", "1Q26"]),
        ("Period", ["Q1 2025", "Q1 2026"]),
        ("Year", [2025, 2026]),
        ("Quarter", [0, 4]),
        ("Month", [0, 12]),
        ("Horizon", ["spot", "1Y"]),
    ],
)
def test_times(scenario, header, times):
    deal = scenario(in_rows(f"{header},rate,spread", times, [4, 3], [1, 2]))()
    assert deal.market.scenario.years == pytest.approx([0, 1], abs=1e-3)


MIDDLES = np.array([0, 90, 181]) / 365.25 + 0.125


def test_the_feds_table_starts_from_the_last_actual_quarter(scenario):
    deal = scenario(HEADER + ACTUAL + SEVERE)()
    path = deal.market.scenario
    assert factor(deal, [0, *MIDDLES]) == pytest.approx([1, 4, 5, 3])
    assert np.interp(MIDDLES - 0.125, path.years, path.rate) == pytest.approx([0.02, 0.001, 0.001])
    assert "the BBB yield less the 10-year yield is the spread" in deal.warnings()[1]
    assert_same_path(scenario(HEADER + SEVERE)({"market.scenario.base_spread": "1%"}), deal)
    load = scenario(HEADER + ACTUAL + CALM + SEVERE)
    assert_same_path(pasted(load, refusal(load), "Severe"), deal)


def test_the_feds_scenario_alone_is_still_a_stress(scenario):
    severe, calm = (scenario(HEADER + rows)() for rows in (SEVERE, CALM))
    assert factor(severe, MIDDLES) == pytest.approx(np.array([4, 5, 3]) / 1.66)
    assert "1.66%: the Fed's mean" in severe.warnings()[0]
    assert factor(calm, MIDDLES[:2]) == pytest.approx([1, 1.25])


def test_the_feds_history_is_replayed_as_it_stands(scenario):
    assert scenario(HEADER + ACTUAL)().market.scenario.spread == pytest.approx([0.015, 0.01])


def test_without_a_spread_factor_the_feds_table_moves_only_rates(scenario):
    scenario(HEADER + SEVERE)
    deal = sfsim.load(FILES / "quarter_dates.toml", {"market.scenario": "s.csv"})
    assert deal.market.scenario.spread is None and "not stressed" in deal.warnings()[0]
    with pytest.raises(sfsim.InputError, match="is a supervisory scenario, and no curve"):
        sfsim.load(FILES / "zero_rates.toml", {"forward": "s.csv"})


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Date", ("2025.3", "2025.4", "2026.1")),
        ("Quarter", ("3Q25A", "4Q25E", "1Q26E")),
        ("Quarter", ("PQ0", "PQ1", "PQ2")),
        ("Year,Quarter", ("2025,3", "2025,4", "2026,1")),
        ("Month,Year", ("7,2025", "10,2025", "1,2026")),
    ],
)
def test_other_ways_to_write_quarters(scenario, header, times):
    rows = [f"{time},{rate}%" for time, rate in zip(times, (5, 2, 1), strict=True)]
    path = scenario("\n".join([f"{header},rate", *rows[::-1]]))().market.scenario
    assert path.years == pytest.approx([0, 0.25, 0.5], abs=0.005)
    assert path.rate == pytest.approx([0.05, 0.02, 0.01])


@pytest.mark.parametrize("header", ["Spread widening", "Spread change (bp)", "Default rate"])
def test_what_is_no_level_is_never_proposed_as_one(scenario, header):
    message = refusal(load := scenario(f"years,rate,{header}\n0,4%,10\n1,3%,160"))
    assert "columns" not in message
    assert pasted(load, message, "ignore").market.scenario.spread is None


def test_a_bare_spread_in_another_unit_is_asked_about(scenario):
    load = scenario("years,spread\n0,3\n1,600")
    assert factor(pasted(load, refusal(load), "units"), 1) == pytest.approx(200)


def test_remarks_get_no_warning(scenario):
    assert not scenario("years,rate,spread,comment\n0,4%,1,calm\n1,3%,2,peak")().warnings()
