"""Checkpoints of each release resume, on any machine. `record.py` wrote them."""

import contextlib
import json
import math
import shutil
import sqlite3

import numpy as np
import pandas as pd
import pytest

import sfsim
from sfsim.analyses.stress import grid as grid_module
from sfsim.analyses.stress import identity, migration
from sfsim.deals.schema.reading import REQUOTED
from tests.released import surface
from tests.released.record import (
    CHECKPOINTS,
    KEYS,
    LATER_CHECKPOINTS,
    OPTIONS,
    PATHS_A_SAVE,
    STORED,
    VARY,
)
from tests.released.surface import values_of

GRID = json.loads((STORED / "grid.json").read_text())


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """The resumed grid, a fresh one, and the cells and the paths of the last call of the engine."""

    def call(name):
        kind, asked = name.rpartition("/")[2], []
        deal = sfsim.load(STORED / "static.toml", (CHECKPOINTS | LATER_CHECKPOINTS)[kind])
        keys = KEYS.get(kind, {})
        fresh, tallies = sfsim.grid(deal, VARY, **OPTIONS, **keys), grid_module.Runner.tallies

        def noting(runner, request):
            asked.append((len(request.cells), request.skip))
            return tallies(runner, request)

        monkeypatch.setattr(grid_module.Runner, "tallies", noting)
        file = shutil.copy(STORED / f"{name}.checkpoint", tmp_path)
        resumed = sfsim.grid(deal, VARY, checkpoint=file, **OPTIONS, **keys)
        found, expected = (values_of(result.to_dict()["cells"]) for result in (resumed, fresh))
        assert found == pytest.approx({key: expected[key] for key in found}, rel=1e-6)
        last_call = asked[-1]
        assert sfsim.grid(deal, VARY, checkpoint=file, **OPTIONS, **keys).cells == resumed.cells
        return resumed, last_call

    return call


def test_a_half_done_checkpoint_resumes(resume):
    resumed, last_call = resume("cells")
    assert last_call == (2, 0) and "lacks the metrics added since" in resumed.warnings[-1]
    assert values_of(resumed.to_dict()["cells"]).keys() == values_of(GRID["cells"]).keys()


@pytest.mark.parametrize("name", ["sums", "85f83a1/sums"])
def test_a_checkpoint_resumes_part_of_the_way_through_its_cells(name, resume, monkeypatch):
    monkeypatch.setattr(grid_module, "_PATHS_A_SAVE", PATHS_A_SAVE)
    assert resume(name)[1] == (4, PATHS_A_SAVE)


def test_a_checkpoint_of_a_corrected_deal_opens_and_mixes_in_no_old_cell(resume):
    resumed, last_call = resume("reinvesting")
    assert last_call == (4, 0) and "reinvestment buys new loans" in resumed.warnings[-1]
    assert "A.yield" in resumed.cells[0].metrics


def test_a_checkpoint_of_a_tape_of_quotes_is_computed_again():
    """Its hazards were a little lower then."""
    tape = pd.DataFrame({"name": ["a", "b"], "cds spread": ["100bp", "200bp"]})
    deal = sfsim.load(
        surface.example_path("tranches"),
        {"pool": {"recovery": 0.4, "tape": tape, "day_count": "act/360"}},
    )
    then = deal.with_values({"pool.tape.hazard": [0.01658, 0.03317]})
    identities = [
        {"format": 1, "deal": one.to_dict(), "choice of outputs": []} for one in (deal, then)
    ]
    assert migration.compare(*identities, [REQUOTED]) == ([], [REQUOTED])
    assert REQUOTED in deal.corrections()
    assert migration.compare(*identities, []) == (["deal"], [])


def test_a_half_done_checkpoint_of_format_2_resumes(resume):
    resumed, last_call = resume("85f83a1/cells")
    assert last_call == (2, 0) and not resumed.warnings


@pytest.mark.parametrize(
    ("name", "why"), [("greeks", "free of bias"), ("rated", "whatever their rating")]
)
def test_format_2s_corrected_cells_are_computed_again(resume, name, why):
    resumed, last_call = resume(f"85f83a1/{name}")
    assert last_call == (4, 0) and why in resumed.warnings[-1]


@pytest.fixture(params=["cells", "85f83a1/cells", "today's"])
def checkpoint(request, tmp_path):
    if request.param != "today's":
        return shutil.copy(STORED / f"{request.param}.checkpoint", tmp_path)
    sfsim.grid(sfsim.load(STORED / "static.toml"), VARY, checkpoint=tmp_path / "a", **OPTIONS)
    return tmp_path / "a"


def stored(file, query, *values):
    with contextlib.closing(sqlite3.connect(file, isolation_level=None)) as database:
        return database.execute(query, values).fetchall()


@pytest.mark.parametrize("towards", [0, 1])
def test_derived_numbers_may_be_a_bit_off(checkpoint, towards):
    deal = json.loads(stored(checkpoint, "select value from identity where key = 'deal'")[0][0])
    tape = deal["pool"]["tape"]
    tape["hazard"] = np.nextafter(tape["hazard"], towards).tolist()
    stored(checkpoint, "update identity set value = ? where key = 'deal'", json.dumps(deal))
    first = json.loads(stored(checkpoint, "select cell from cells where place = 0")[0][0])
    first["metrics"]["A.wal"]["value"] = 99.0  # so that the cell is seen to be kept
    stored(checkpoint, "update cells set cell = ? where place = 0", json.dumps(first))
    found = sfsim.grid(sfsim.load(STORED / "static.toml"), VARY, checkpoint=checkpoint, **OPTIONS)
    assert found.cells[0].metrics["A.wal"].value == 99


def test_a_checkpoint_still_refuses_another_deal(checkpoint):
    deal = sfsim.load(STORED / "static.toml")
    changes = [
        {"rate": 0.05},
        {"pool.floor": 0.05},
        {"reserve.target": 0.01},
        {"rate": 0.04 + 1e-9},
    ]
    changes += [{"pool.tape.Elm.hazard": deal.parameters()["pool.tape.Elm.hazard"] * (1 + 1e-8)}]
    for values in changes:
        with pytest.raises(sfsim.InputError, match="another deal"):
            sfsim.grid(deal.with_values(values), VARY, checkpoint=checkpoint, **OPTIONS)


def test_a_grids_own_values_may_be_a_bit_off(tmp_path):
    def grid(levels):
        return sfsim.grid(deal, {"rate": levels}, checkpoint=tmp_path / "a")

    deal, levels = sfsim.load(surface.example_path("cheyne")), np.geomspace(0.01, 0.05, 3)
    first = grid(levels)
    assert [x.metrics for x in grid(np.nextafter(levels, 1)).cells] == [
        x.metrics for x in first.cells
    ]
    with pytest.raises(sfsim.InputError, match="another grid\\. "):
        grid(levels * (1 + 1e-8))


def test_a_users_model_may_round_otherwise():
    def of(weight, result):
        return {"deal": {"model": {"class": "Net", "values": {"w": [weight]}}}, "model": [result]}

    off = float(np.nextafter(np.float32(0.3), np.float32(1)))
    assert identity.differences(of(0.3, "0.100001"), of(off, "0.100002")) == []
    assert identity.differences(of(0.3, "0.1"), of(0.30001, "0.10001")) == ["deal", "model"]
    assert identity.differences(of(0.3, str(math.nan)), of(0.3, "nan")) == []
