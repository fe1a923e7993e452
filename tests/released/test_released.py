"""Programs and files from commit 3b0745e keep working. `record.py` wrote `stored/` there."""

import json
import shutil
from functools import partial

import pandas as pd
import pytest

import sfsim
from sfsim.analyses import grid as grid_module
from sfsim.analyses import migration
from sfsim.deals.schema.reading import REQUOTED
from tests.released import surface
from tests.released.record import CHECKPOINTS, OPTIONS, PATHS_A_SAVE, STORED, UNCORRECTED, VARY
from tests.support import slow

RELEASED = json.loads((STORED / "surface.json").read_text())
GRID = json.loads((STORED / "grid.json").read_text())


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_call_that_was_allowed_still_is(name):
    before, now = RELEASED["signatures"][name], surface.signatures()[name]
    by_place = [p for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(by_place)] == by_place
    assert all(p in now for p in before if not p[1].startswith("VAR"))
    assert all(p in before or p[2] != "required" for p in now)


@pytest.mark.parametrize(
    "option", ["paths", "seed", "method", "steps", "precision", "sampling", "device", "progress"]
)
def test_the_shared_options(option):
    given = {"paths": 100, "seed": 1, "method": "auto", "precision": "float64", "sampling": "plain"}
    deal = sfsim.load(surface.example_path("cheyne"))
    assert isinstance(deal, sfsim.Deal)
    found = sfsim.run(deal, **{option: given.get(option)}).metrics["senior.expected_loss"]
    assert isinstance(found, sfsim.Estimate)
    assert found.value == pytest.approx(RELEASED["values"]["cheyne"]["senior.expected_loss"])


def test_flags_and_deal_keys():
    assert set(RELEASED["flags"]) - set(surface.flags()) == set()
    assert set(RELEASED["deal keys"]) - set(surface.deal_keys()) == set()


@pytest.mark.parametrize("name", [slow(n) if n == "frontier" else n for n in surface.COMMANDS])
def test_json_keys(name):
    assert set(RELEASED["json keys"][name]) - set(surface.json_keys(name)) == set()


@pytest.mark.parametrize("name", surface.EXAMPLES)
def test_the_examples_keep_their_inputs_and_metrics(name):
    before, now = RELEASED["examples"][name], surface.inputs_and_metrics(name)
    assert {path: now["parameters"][path] for path in before["parameters"]} == pytest.approx(
        before["parameters"], rel=1e-12
    )
    assert [metric for metric in now["metrics"] if metric in before["metrics"]] == before["metrics"]


# docs/upgrading.md says why the CLO's have been corrected.
@pytest.mark.parametrize("name", [name for name in surface.EXAMPLES if name != "clo"])
def test_the_examples_keep_their_values(name):
    before, now = RELEASED["values"][name], surface.values(name)
    assert {metric: now[metric] for metric in before} == pytest.approx(before, rel=1e-6, abs=1e-12)


def test_the_clo_keeps_its_values_without_the_corrected_terms():
    before, now = RELEASED["values"]["clo, uncorrected"], surface.values("clo", UNCORRECTED)
    assert {metric: now[metric] for metric in before} == pytest.approx(before, rel=1e-6, abs=1e-12)


def values_of(cells):
    return {
        (at, name): one["value"]
        for at, cell in enumerate(cells)
        for name, one in cell["metrics"].items()
    }


def deal_recorded_in(suffix):
    if suffix == "csv":
        return json.loads((STORED / "grid.csv.json").read_text())["deal"]
    if suffix == "parquet":
        return pd.read_parquet(STORED / "grid.parquet").attrs["sfsim"]["deal"]
    about = pd.read_excel(STORED / "grid.xlsx", "about", engine="calamine")
    return json.loads("".join(about.JSON[about.key == "deal"]))


@pytest.mark.parametrize("source", ["static.toml", "saved.toml", "csv", "parquet", "xlsx"])
def test_a_stored_deal_or_result_opens_and_repeats(source):
    deal = sfsim.load(STORED / source if "." in source else deal_recorded_in(source))
    found, before = (
        values_of(sfsim.grid(deal, VARY, **OPTIONS).to_dict()["cells"]),
        values_of(GRID["cells"]),
    )
    assert {key: found[key] for key in before} == pytest.approx(before, rel=1e-6)


READERS = {
    "grid.csv": pd.read_csv,
    "grid.parquet": pd.read_parquet,
    "grid.xlsx": partial(pd.read_excel, engine="calamine"),
}


@pytest.mark.parametrize(("name", "read"), READERS.items(), ids=READERS)
def test_results_are_written_as_they_were(name, read, tmp_path):
    sfsim.save(sfsim.grid(sfsim.load(STORED / "static.toml"), VARY, **OPTIONS), tmp_path / name)
    before = read(STORED / name).drop(columns="version")
    pd.testing.assert_frame_equal(read(tmp_path / name)[before.columns], before, rtol=1e-5)


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """The resumed grid, a fresh one, and the cells and the paths of the last call of the engine."""

    def call(name, **keys):
        deal, asked = sfsim.load(STORED / "static.toml", CHECKPOINTS[name]), []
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


def test_a_checkpoint_resumes_part_of_the_way_through_its_cells(resume, monkeypatch):
    monkeypatch.setattr(grid_module, "_PATHS_A_SAVE", PATHS_A_SAVE)
    assert resume("sums", of="A.expected_loss")[1] == (4, PATHS_A_SAVE)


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


@pytest.mark.parametrize("values", [{"rate": 0.05}, {"pool.floor": 0.05}, {"reserve.target": 0.01}])
def test_a_checkpoint_still_refuses_another_deal(values, tmp_path):
    file = shutil.copy(STORED / "cells.checkpoint", tmp_path)
    with pytest.raises(sfsim.InputError, match="another deal"):
        sfsim.grid(sfsim.load(STORED / "static.toml", values), VARY, checkpoint=file, **OPTIONS)
