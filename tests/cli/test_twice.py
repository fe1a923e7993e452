"""Every command, in two processes on one cache: the second reads its programs from the disk."""

import json
import os
import subprocess
import sys

import pytest

from sfsim.cli import app

FILES = {
    "holdings.csv": "note,par,amortized_cost,price\nD,1,1,0.9",
    "quotes.csv": "name,1Y,5Y\na,100,150\nb,200,250",
    "tranches.csv": "attach,detach,running,upfront\n0%,3%,500bp,35%",
    "banks.csv": "name,equity,equity_volatility,debt,rate\nFirst,12,0.45,110,0.03",
}
FEW = "--paths 2048"
COMMANDS = [
    "new clo",
    "new tranches",
    "new cheyne",
    "check clo.toml",
    f"run clo.toml {FEW}",
    f"rate clo.toml {FEW}",
    f"size clo.toml {FEW}",
    f"grid clo.toml {FEW} --vary defaults.scale=1,2 --of D.expected_loss --of D.yield",
    f"greeks clo.toml {FEW} --of D.expected_loss --wrt defaults.*",
    "optimize cheyne.toml --maximize notes.senior.size --over notes.senior.size=0.6:0.95"
    " --subject-to senior.rating>=Aaa",
    "breakeven clo.toml --over defaults.cdr=0:1 --target D.writedown=0",
    "price-yield clo.toml --note E --vary defaults.cdr=0,2%",
    "cashflows clo.toml --path 3",
    "decrement clo.toml --cpr 0,20",
    f"trustee clo.toml {FEW}",
    f"distribution clo.toml {FEW}",
    f"paths clo.toml {FEW} --of equity.yield --out paths.parquet",
    f"report clo.toml {FEW}",
    f"impairment clo.toml holdings.csv {FEW}",
    "calibrate quotes.csv --deal tranches.toml",
    "correlations tranches.toml tranches.csv",
    "capital tranches.toml",
    "guarantee banks.csv",
    "doctor",
]
SCRIPT = """
import contextlib, io, json, sys
from sfsim.cli import main

found = []
for line in sys.argv[1:]:
    with contextlib.redirect_stdout(out := io.StringIO()):
        try:
            main(line.split() + ["--json"] * (not line.startswith("new")))
        except SystemExit as stop:
            assert not stop.code, line
    timed = ("seconds", "paths_a_second")
    untimed = lambda fields: {key: x for key, x in fields.items() if key not in timed}
    found.append(line.startswith("new") or json.loads(out.getvalue(), object_hook=untimed))
print(json.dumps(found))
"""


def test_no_command_is_left_out():
    """The studies compile nothing."""
    names = {one.callback.__name__.replace("_", "-") for one in app.registered_commands}
    assert names == {line.split()[0] for line in COMMANDS}


@pytest.mark.slow
def test_the_second_run_gives_the_same_and_compiles_nothing(tmp_path):
    cache = tmp_path / "cache"

    def run_in(folder):
        folder.mkdir()
        for name, text in FILES.items():
            (folder / name).write_text(text)
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT, *COMMANDS]
        settings = os.environ | {"SFSIM_CACHE_DIR": str(cache)}
        finished = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        return json.loads(finished.stdout), {file: file.stat().st_ino for file in cache.iterdir()}

    (first, stored), (second, kept) = run_in(tmp_path / "first"), run_in(tmp_path / "second")
    for line, before, after in zip(COMMANDS, first, second, strict=True):
        assert after == before, line
    assert kept == stored and len(stored) > 15
