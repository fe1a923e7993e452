"""Three real deals, typed in as deal files, against the tables that their issuers published."""

import csv
import functools
from pathlib import Path

import numpy as np
import pytest

import sfsim
from tests.support import SHARED, needs_shared

ALLY, AMERICREDIT, FANNIE = "ally_2017_3", "americredit_2017_1", "fannie_2019_2_g3"
COLUMNS = {
    ALLY: [{"abs": [0, 0.5, 0.9, 1.1, 1.3, 1.5, 1.8]}],
    AMERICREDIT: [{"abs": [0.5, 1, 1.5, 2], "to_call": True}],
    FANNIE: [{"psa": [100, 198, 300, 400, 700, 1000]}, {"psa": 0, "case": "zero_psa"}],
}
# The notes that a table's class stands for, where they are not just itself.
NOTES = {(AMERICREDIT, "A-2"): ["A-2-A", "A-2-B"], (FANNIE, "AB"): ["AB", "IO"]}


def load(name):
    return sfsim.load(Path(__file__).with_name(f"{name}.toml"))


@functools.cache
def tables(name):
    """Percents by note, speed and date; and lives to maturity and to call, by note and speed."""
    percents, lives = {}, {}
    for options in COLUMNS[name]:
        table = sfsim.decrement(load(name), **options).to_dict()
        percents |= {(x["note"], x["speed"], x["date"]): x["percent"] for x in table["rows"]}
        for x in table["lives"]:
            lives[x["note"], x["speed"]] = x["life_to_maturity"], x.get("life_to_call")
    return percents, lives


def published(file, name):
    with (SHARED / "prospectus" / file).open(newline="") as lines:
        rows = [row for row in csv.DictReader(lines) if row["deal"] == name]
    return [(note, row) for row in rows for note in NOTES.get((name, row["class"]), [row["class"]])]


def cell_errors(name):
    """In points. A `*` stands for anything above 0 and under 0.5."""
    errors = {}
    for note, row in published("percent_outstanding.csv", name):
        cell = note, float(row["speed"]), row["date"]
        ours = tables(name)[0][cell]
        if row["percent"] == "*":
            errors[cell] = 0 if 0 < ours < 0.5 else np.inf
        else:
            errors[cell] = abs(ours - float(row["percent"]))
    return errors


def life_errors(name):
    errors = {}
    for note, row in published("average_lives.csv", name):
        ours = tables(name)[1][note, float(row["speed"])]
        for end, life in zip(("years_to_maturity", "years_to_call"), ours, strict=True):
            if row[end]:
                errors[note, row["speed"], end] = abs(life - float(row[end]))
    return errors


@pytest.mark.parametrize(
    "name, note, speed, date, percent, to_maturity, to_call, digits",
    [
        (ALLY, "A-3", 1.3, "2019-12-15", 25.55, 1.00, 1.00, (2, 2)),
        (ALLY, "D", 1.3, "2019-12-15", 100, 3.20, 2.08, (2, 2)),
        (AMERICREDIT, "A-1", 1.5, "2017-04-18", 43, 0.18, 0.18, (0, 2)),
        (AMERICREDIT, "A-2-A", 1.5, "2018-02-18", 38, 0.90, 0.90, (0, 2)),
        (AMERICREDIT, "A-2-B", 1.5, "2018-02-18", 38, 0.90, 0.90, (0, 2)),
        (AMERICREDIT, "B", 1.5, "2020-02-18", 11, 2.84, 2.84, (0, 2)),
        (AMERICREDIT, "D", 1.5, "2020-02-18", 100, 4.16, 3.89, (0, 2)),
        (FANNIE, "AB", 0, "2022-01-25", 97, 20.2, None, (0, 1)),
        (FANNIE, "AB", 198, "2022-01-25", 58, 4.7, None, (0, 1)),
        (FANNIE, "IO", 700, "2022-01-25", 17, 1.7, None, (0, 1)),
    ],
)
def test_some_figures_as_printed(name, note, speed, date, percent, to_maturity, to_call, digits):
    percents, lives = tables(name)
    assert round(percents[note, speed, date], digits[0]) == percent
    ours = [life and round(life, digits[1]) for life in lives[note, speed]]
    assert ours == [to_maturity, to_call]


@needs_shared
@pytest.mark.parametrize(
    "name, cells, points, years",
    [(ALLY, 1456, 0.007, 0.005), (AMERICREDIT, 1736, 0.5, 0.005), (FANNIE, 420, 0.5, 0.05)],
)
def test_the_whole_tables(name, cells, points, years):
    errors = cell_errors(name)
    # No known reading of AmeriCredit's prospectus rounds these right: cfdl misses the same three.
    early = {("A-1", 0.5, "2017-05-18"), ("A-1", 1, "2017-05-18"), ("A-1", 2, "2017-03-18")}
    missed = {cell for cell, error in errors.items() if error > points}
    assert len(errors) == cells and missed == (early if name == AMERICREDIT else set())
    assert all(errors[cell] < 0.69 for cell in missed)
    assert max(life_errors(name).values()) <= years


def test_fannie_maes_two_classes_take_all_the_interest():
    """3.25% and 35% of 5% are the pool's 5%, so IO gets its coupon and nothing over."""
    ledger = sfsim.cashflows(load(FANNIE)).to_frame()
    first = ledger.query("period == 1 and item == 'interest'").set_index("payee").amount
    assert first["AB"] == pytest.approx(148_372_434 * 0.0325 / 12, abs=0.01)
    assert first["IO"] == pytest.approx(51_930_352 * 0.05 / 12, abs=0.01)
    assert ledger.query("item == 'residual'").amount.sum() < 1
