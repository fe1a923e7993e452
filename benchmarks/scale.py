"""Grids, the time to an answer, and the time to start."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import sfsim
from benchmarks import vehicle_peers as peers
from benchmarks.timing import check_agreement, example, example_path, peak_megabytes, race, table

SENIOR = "senior.expected_loss"
_JUMPS = {"jumps.intensity": 0.1, "jumps.size": 0.06}


def _axes(sizes: int) -> dict[str, Any]:
    return {
        "notes.senior.size": np.linspace(0.86, 0.93, sizes),
        "covenant.leverage_trigger": np.linspace(1, 1.06, 10),
        "fire_sale.discount": np.linspace(0.05, 0.5, 10),
    }


def grids() -> None:
    deal = example("cheyne", _JUMPS)
    cells = [cell.parameters for cell in sfsim.grid(deal, _axes(10), paths=2).cells]

    def one_by_one() -> None:
        for parameters in cells[::10]:
            sfsim.run(deal.with_values(parameters))

    timings = race(
        {
            "1,000 cells, 100,000 paths": partial(sfsim.grid, deal, _axes(10)),
            "100 of them as single runs": one_by_one,
            "10,000 cells": partial(sfsim.grid, deal, _axes(100)),
            "1,000,000 paths": partial(sfsim.grid, deal, _axes(10), paths=1_000_000),
        },
        rounds=1,
    )
    base = next(iter(timings.values())).seconds
    rows = [[name, f"{t.seconds:.2f}", f"{t.seconds / base:.2f}"] for name, t in timings.items()]
    table("A vehicle with jumps, over size, trigger and discount", ["", "Seconds", "Ratio"], rows)
    command = ["grid", example_path("cheyne"), *(f"--set={k}={v}" for k, v in _JUMPS.items())]
    command += [f"--vary={path}={x[0]}:{x[-1]}:{len(x)}" for path, x in _axes(100).items()]
    print(f"\nPeak memory at 10,000 cells: {peak_megabytes(*command):.0f} MB")


def time_to_error() -> None:
    """QuantLib's time is scaled from a short run, by the paths that a 1% error needs."""
    deal = example("cheyne", {"notes.senior.size": 0.88})
    exact = sfsim.run(deal).metrics[SENIOR].value
    chance = sfsim.run(deal).metrics["defeasance.probability"].value
    needed, tried = (1 - chance) / chance / 0.01**2, {1: 2**20, 104: 2**16}
    entrants = {
        f"QuantLib, {n} step(s)": partial(peers.with_quantlib, 0.88, tried[n], n) for n in tried
    }
    run = partial(sfsim.run, deal, of=SENIOR, method="monte-carlo", tolerance=0.01)
    ours, *theirs = race({"sfsim": run, **entrants}, rounds=3).values()
    estimate = ours.result.metrics[SENIOR]
    check_agreement("sfsim", (estimate.value, estimate.stderr), (exact, 0))
    rows = [["sfsim", f"{ours.result.paths:,}", f"{ours.seconds:.4f}", "1"]]
    for name, timing, paths in zip(entrants, theirs, tried.values(), strict=True):
        check_agreement(name, timing.result, (exact, 0))
        seconds = timing.seconds * needed / paths
        rows.append([name, f"{needed:,.0f}", f"{seconds:.1f}", f"{seconds / ours.seconds:,.0f}"])
    table(
        "To a 1% error in the senior loss at size 0.88",
        ["", "Paths", "Seconds", "sfsim's lead"],
        rows,
    )


def report() -> None:
    rows = []
    for name in ("clo", "managed_clo", "market_clo"):
        laps = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                command = [sys.executable, "-m", "sfsim", "report", example_path(name)]
                started = time.perf_counter()
                subprocess.check_output(
                    command, cwd=folder, env=os.environ | {"SFSIM_CACHE_DIR": folder}
                )
                laps.append(time.perf_counter() - started)
        rows.append([name, *(f"{lap:.1f}" for lap in sorted(laps))])
    table("`sfsim report` with an empty cache, seconds", ["Deal", "Best", "Median", "Worst"], rows)


def start_up() -> None:
    def command(*arguments: str) -> Any:
        return partial(subprocess.check_output, [sys.executable, "-m", "sfsim", *arguments])

    files = sorted(Path(example_path("")).parent.glob("*.toml"))
    commands = {f"sfsim run {file.name}": command("run", str(file)) for file in files}
    timings = race({"sfsim --help": command("--help")} | commands, rounds=2)
    table(
        "With a warm cache",
        ["Command", "Seconds"],
        [[k, f"{t.seconds:.2f}"] for k, t in timings.items()],
    )
