"""What `calibrate` makes of CDS quotes on several days, and of histories."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import sfsim
from tests.cases.test_curves import FILES
from tests.support import example_path

PANEL = pd.read_csv(FILES / "cds_panel.csv")
IN_ROWS = PANEL.melt(["Date", "Ticker", "Recovery"], var_name="Tenor", value_name="Spread")
LINE = {"names": 2, "hazard": 0.01, "recovery": 0.4, "day_count": "act/360"}


@pytest.fixture
def calibrate(cli, tmp_path):
    def call(table, deal=None, *flags):
        table.to_csv(file := tmp_path / "quotes.csv", index=False)
        if deal is None:
            sfsim.save(
                sfsim.load(FILES / "cds_panel.toml", {"pool": LINE}), deal := tmp_path / "d.toml"
            )
        return cli("calibrate", file, "--deal", deal, "--json", *flags)

    return call


def test_a_panel_calibrates_on_the_deals_own_day(cli, tmp_path):
    arguments = [FILES / "cds_panel.csv", "--deal", FILES / "cds_panel.toml"]
    found = cli("calibrate", *arguments, "--out", tmp_path / "out.toml")
    assert found.code == 0 and "2026-06-30" in found.err
    deal = sfsim.load(tmp_path / "out.toml")
    defaults = sfsim.run(deal, of="pool.cumulative_default").metrics["pool.cumulative_default"]
    assert deal.pool.tape.name == ("ALDER", "BIRCH") and round(defaults.value, 4) == 0.1496


@pytest.mark.parametrize(
    "table",
    [
        PANEL[::-1].sort_values("Ticker"),
        PANEL[2:],
        PANEL.drop(columns="Recovery"),
        pd.concat([PANEL, PANEL[2:].assign(Date="2026-07-01", **{"5Y": 300})]),
        IN_ROWS,
        IN_ROWS.query("Date == '2026-06-30'").drop(columns="Date"),
        IN_ROWS.pivot(index=["Date", "Tenor"], columns="Ticker", values="Spread").reset_index(),
    ],
)
def test_quotes_in_any_layout(calibrate, table):
    expected = calibrate(PANEL[2:].drop(columns="Date")).json["parameters"]
    assert calibrate(table).json["parameters"] == expected


def test_one_names_history_is_no_history_of_rates(calibrate):
    alder = PANEL.query("Ticker == 'ALDER'")
    expected = calibrate(alder[1:].drop(columns="Date")).json["parameters"]
    for left_out in ("Recovery", "Ticker"):
        assert calibrate(alder.drop(columns=left_out)).json["parameters"] == expected


def test_a_curve_of_rates_is_no_name(calibrate):
    found = calibrate(pd.read_csv(FILES / "zero_rates.csv"))
    assert found.code == 2 and "'zero rate' is a curve of rates" in found.err


def test_quotes_with_other_recoveries_than_the_tapes(calibrate):
    found = calibrate(PANEL.assign(Recovery=0.25), FILES / "cds_panel.toml")
    assert "does not reprice" in str(found.json["warnings"])


def test_no_column_of_a_history_is_dropped_unseen(calibrate):
    days = pd.bdate_range("2020-01-01", periods=60)
    level = 3 + np.random.default_rng(0).normal(size=60).cumsum() / 20
    table = pd.DataFrame({"Date": days, "1 Yr": level, "5 Yr": level, "10 Yr*": 2 * level - 3})
    deal = example_path("tranches")
    expected = calibrate(table, deal).json
    assert "10-year yield moved" in str(expected["warnings"])
    two = pd.concat([table.assign(Country="New Zealand"), table.assign(Country="X", **{"1 Yr": 1})])
    for asked in (table.assign(**{"Long bond": 4}), two):
        advice = re.search(r"\((--[^)]*)\)", calibrate(asked, deal).err)[1]
        assert calibrate(asked, deal, *shlex.split(advice)).json == expected


def test_every_verb_says_that_undated_quotes_are_not_the_standard_contracts():
    deal = sfsim.load(example_path("tranches"), {"pool": {"tape": PANEL[2:].drop(columns="Date")}})
    assert "give a start_date" in str(deal.warnings())
