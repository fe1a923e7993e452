"""Running a page of the manual, with made-up files for those that it takes for granted."""

import inspect
import itertools
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import sfsim
from sfsim.cli import app
from tests.support import example_path

ROOT = Path(__file__).parents[2]
_FEW_PATHS = "4096"
_TAKE_PATHS = {
    one.callback.__name__.replace("_", "-")
    for one in app.registered_commands
    if "paths" in inspect.signature(one.callback).parameters
}
_DEALS = {"cheyne": "cheyne", "clo": "clo", "sized": "clo", "deal": "cheyne"}
_DEALS |= {"tranches": "tranches", "index": "tranches"}
# Slurm's own commands, for two tasks on this machine.
_STAND_INS = {
    "hostname": "echo 127.0.0.1",
    "srun": 'export SLURM_NTASKS=2; SLURM_PROCID=1 "$@" & SLURM_PROCID=0 "$@" && wait $!',
    "sfsim": f'exec {shlex.quote(sys.executable)} -m sfsim "$@"',
}


def _histories():
    rng, dates = np.random.default_rng(0), pd.bdate_range("2020-01-01", periods=600, name="Date")
    levels = np.zeros(len(dates))
    for at in range(1, len(dates)):
        levels[at] = 0.99 * levels[at - 1] + 0.04 * rng.normal()
    tenors = {f"{n} Yr": 4 + levels * -np.expm1(-0.1 * n) / (0.1 * n) for n in (1, 2, 5, 10)}
    return {
        "BAA10Y.csv": pd.DataFrame({"BAA10Y": 2 * np.exp(levels)}, dates).round(3).to_csv(),
        "par_yields.csv": pd.DataFrame(tenors, dates).round(3).to_csv(),
    }


def _provide(words):
    """The inputs that a command names, and that the page has not made."""
    tables = {
        "quotes.csv": "name,3Y,5Y\n"
        + "".join(f"N{n},{40 + n // 2},{50 + n // 2}\n" for n in range(100)),
        "scenarios.csv": "scenario,spread.volatility\ncalm,0.65%\nrough,2%",
    }
    for before, word in itertools.pairwise(words):
        if before == "--out" or Path(word).exists():
            continue
        if word.endswith(".toml") and (name := _DEALS.get(word.removesuffix(".toml"))):
            sfsim.save(sfsim.load(example_path(name)), word)
        elif word.endswith(".csv"):
            Path(word).write_text((tables | _histories())[word])


def _batch_script(script):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        return subprocess.run(["bash", "-n", "-c", script], check=True)  # it would leave loopback
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        script = script.replace("29500", str(probe.getsockname()[1]))
    (folder := Path("bin").absolute()).mkdir()
    for name, line in _STAND_INS.items():
        (folder / name).write_text(f"#!/bin/bash\n{line}\n")
        (folder / name).chmod(0o755)
    settings = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-c", script], env=settings, check=True, timeout=600)
    assert len(pd.read_parquet("grid.parquet")) == 1000


def _other_program(words):
    """What installs or runs for minutes is held to the Makefile and to `pyproject.toml`."""
    if words[0] == "make":
        assert re.search(rf"^{words[1]}:", (ROOT / "Makefile").read_text(), re.MULTILINE)
    elif words[:2] == ["pip", "install"]:
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        assert set(re.findall(r"\w+", words[2])) <= set(extras["optional-dependencies"])
    else:
        assert words[:2] == ["python", "-m"], words
        folders = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
        settings = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
        subprocess.run([sys.executable, *words[1:]], env=settings, check=True)


def _commands(block, cli, is_example):
    for line in filter(None, block.replace("\\\n", "").splitlines()):
        if (words := shlex.split(line, comments=True))[0] != "sfsim":
            _other_program(words)
            continue
        if is_example:
            _provide(words)
            words += ["--paths", _FEW_PATHS] * (words[1] in _TAKE_PATHS)  # the last one counts
        finished = cli(*words[1:])
        assert finished.code == 0, (line, finished.err)


def run_page(page, cli):
    """Its `console` and `python` blocks are run as they stand, and its `sh` blocks at few paths."""
    text, names = (ROOT / page).read_text(), {"__name__": "__main__"}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert ((ROOT / page).parent / link).exists(), link
    shutil.copy(example_path("").with_name("managed_clo_tape.csv"), ".")
    for name, table in re.findall(r"```csv (\S+)\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(table)
    for kind, block in re.findall(r"```(console|python|sh)\n(.*?)```", text, re.DOTALL):
        if kind == "python":
            exec(block, names)
        elif block.startswith("#!"):
            _batch_script(block)
        else:
            _commands(block, cli, kind == "sh")
