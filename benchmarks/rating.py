"""The README's job, as whole commands."""

import contextlib
import os
import shutil
import statistics
import tempfile
import time
from unittest import mock

from benchmarks.timing import example_path, peak_megabytes, table

_COMMANDS = (
    ("size", "deal.toml", "--out", "sized.toml"),
    ("rate", "sized.toml"),
    ("report", "sized.toml"),
)


def _cold_and_warm(command: tuple[str, ...]) -> list[float]:
    """Seconds and megabytes with an empty cache, and then with what that run left."""
    figures = []
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, SFSIM_CACHE_DIR=cache):
        for _ in range(2):
            started = time.perf_counter()
            peak = peak_megabytes(*command)
            figures += [time.perf_counter() - started, peak]
    return figures


def commands() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copy(example_path("managed_clo").replace(".toml", "_tape.csv"), "tape.csv")
        peak_megabytes("new", "deal.toml", "--tape", "tape.csv")
        for command in _COMMANDS:
            cold, peak, warm, _ = zip(*(_cold_and_warm(command) for _ in range(3)), strict=True)
            seconds = (f"{statistics.median(laps):.1f}" for laps in (warm, cold))
            rows.append([command[0], *seconds, f"{max(peak):.0f}"])
    header = ["Command", "Warm cache, s", "Empty cache, s", "Peak, MB"]
    table("A deal around 400 loans: medians of three", header, rows)
