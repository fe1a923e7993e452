"""Write `stored/`. Run it with a released sfsim first on the path, never with today's:

mkdir ../released && git archive 85f83a1 sfsim kernels | tar -x -C ../released
PYTHONPATH=../released:../released/kernels:. python tests/released/record.py 85f83a1

Without a commit, it writes the files of the first release, 3b0745e.
"""

import contextlib
import json
import sqlite3
import sys
from pathlib import Path

import sfsim
from tests.released import surface

STORED = Path(__file__).parent / "stored"
VARY = {"defaults.scale": [0.5, 1.0, 1.5, 2.0]}
OPTIONS = {"paths": 2048, "precision": "float64"}
PATHS_A_SAVE = 1024
# Each checkpoint's changes to `static.toml`. The last has a result that has been corrected since.
CHECKPOINTS = {"cells": {}, "sums": {}, "reinvesting": {"reinvestment.years": 2}}
CURVE = {"defaults": {"cdr": 0.02, "volatility": 0.3}, "pool.tape.hazard": None}
LATER_CHECKPOINTS = {"cells": {}, "sums": {}, "greeks": {}}
LATER_CHECKPOINTS["rated"] = CURVE | {"reinvestment": {"years": 2, "rating": "B2"}}
KEYS = {"sums": {"of": "A.expected_loss"}, "greeks": {"of": "A.price", "wrt": "defaults.s*"}}
UNCORRECTED = {"reinvestment": None, "defaults.recovery_sensitivity": None, "forward": 0.04}


def _half_done(folder, name, values):
    file = folder / f"{name}.checkpoint"
    file.unlink(missing_ok=True)
    deal = sfsim.load(STORED / "static.toml", values)
    if name != "sums":
        sfsim.grid(deal, VARY, checkpoint=file, **OPTIONS, **KEYS.get(name, {}))
    else:
        grid_module = sys.modules[sfsim.grid.__module__]  # which differs by release
        tallies = grid_module.Runner.tallies

        def interrupted(runner, request):
            if request.skip:
                raise KeyboardInterrupt
            return tallies(runner, request)

        grid_module._PATHS_A_SAVE, grid_module.Runner.tallies = PATHS_A_SAVE, interrupted
        with contextlib.suppress(KeyboardInterrupt):
            sfsim.grid(deal, VARY, checkpoint=file, **OPTIONS, **KEYS[name])
        grid_module._PATHS_A_SAVE, grid_module.Runner.tallies = 2**21, tallies
    with contextlib.closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("delete from cells where place >= 2")
        database.execute("vacuum")


def main(commit=None):
    examples = surface.EXAMPLES + (surface.LATER_EXAMPLES if commit else ())
    found = {
        "signatures": surface.signatures(),
        "flags": surface.flags(),
        "deal keys": surface.deal_keys(),
        "json keys": {name: surface.json_keys(name) for name in surface.COMMANDS},
        "examples": {name: surface.inputs_and_metrics(name) for name in examples},
        "values": {name: surface.values(name) for name in examples},
    }
    if commit:
        (folder := STORED / commit).mkdir(exist_ok=True)
        (folder / "surface.json").write_text(json.dumps(found, indent=0) + "\n")
        for name, values in LATER_CHECKPOINTS.items():
            _half_done(folder, name, values)
        return
    found["values"]["clo, uncorrected"] = surface.values("clo", UNCORRECTED)
    (STORED / "surface.json").write_text(json.dumps(found, indent=0) + "\n")
    deal = sfsim.load(STORED / "static.toml")
    sfsim.save(deal, STORED / "saved.toml")
    result = sfsim.grid(deal, VARY, **OPTIONS)
    for suffix in ("csv", "parquet", "xlsx"):
        sfsim.save(result, STORED / f"grid.{suffix}")
    (STORED / "grid.json").write_text(json.dumps(result.to_dict()))
    for name, values in CHECKPOINTS.items():
        _half_done(STORED, name, values)


if __name__ == "__main__":
    main(*sys.argv[1:])
