"""This tree against the first release, which `git` supplies. Each runs in a process of its own."""

import contextlib
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import sfsim
from benchmarks import numba_waterfall
from benchmarks.credit_deals import cash_deal
from benchmarks.timing import ROOT, Ask, check_agreement, in_turns, race, table, worker

RELEASE = "3b0745e"
_CORRECTED = "clo"  # it now buys new loans, so its values differ, and it does more work


@contextlib.contextmanager
def _worker(tree: Path) -> Iterator[Ask]:
    with worker(sys.executable, "benchmarks.cases", tree) as ask:
        yield lambda verb, name, paths, **more: ask(verb=verb, name=name, paths=paths, **more)


@contextlib.contextmanager
def _trees() -> Iterator[tuple[Path, Path]]:
    archive = subprocess.check_output(["git", "archive", RELEASE, "sfsim", "kernels"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder), ROOT


def _row(title: str, then: float, now: float) -> list[str]:
    return [title, f"{then:.2f}", f"{now:.2f}", f"{then / now:.1f}"]


def values() -> None:
    cases = {
        "The TruPS example": ("run", "trups", 400_000),
        "100 names, 120 quarters": ("run", "100 names", 400_000),
        "The CLO": ("run", "clo", 400_000),
        "The weekly vehicle": ("run", "weekly", 2**23),
        "100 cells of the CLO: default scale by senior size": ("grid", "clo", 100_000),
        "100 cells of the CLO: default scale by correlation": ("pool grid", "clo", 100_000),
    }
    rows = []
    with _trees() as (old, new), _worker(old) as then, _worker(new) as now:
        for title, case in cases.items():
            for ask in (then, now):
                ask(*case[:2], 4096)
            calls = [partial(ask, *case) for ask in (then, now)]
            before, after = in_turns(calls, 3 if case[0] == "run" else 0)
            if case[1] != _CORRECTED:
                check_agreement(title, after["answer"], before["answer"])
            rows.append(_row(title, before["seconds"], after["seconds"]))
    table("Seconds for every metric", ["", RELEASE, "Now", "Times as fast"], rows)


def gradients() -> None:
    rows = []
    with _trees() as (old, new), _worker(old) as then, _worker(new) as now:
        for name, paths in {"100 names": 200_000, "clo": 200_000, "weekly": 1_000_000}.items():
            verbs = [(ask, verb) for ask in (then, now) for verb in ("run", "greeks")]
            calls = [partial(ask, verb, name, paths, sampling="sobol") for ask, verb in verbs]
            value_then, slopes_then, value, slopes = (x["seconds"] for x in in_turns(calls, 3))
            costs = f"{slopes_then / value_then:.1f}", f"{slopes / value:.1f}"
            rows.append([*_row(name, slopes_then, slopes), *costs])
    header = ["", RELEASE, "Now", "Times as fast", "Valuations then", "Valuations now"]
    table("Seconds for one metric's gradient in every input", header, rows)


def compiling() -> None:
    cases = [("run", "clo"), ("greeks", "clo"), ("run", "50 notes"), ("run", "120 deals")]
    rows = []
    with _trees() as trees:
        for verb, name in cases:
            waits = []
            for tree in trees:
                with _worker(tree) as ask:
                    first, second = (ask(verb, name, 4096)["seconds"] for _ in range(2))
                waits.append(first - second)
            rows.append(_row(f"{verb}, {name}", *waits))
        with _worker(trees[0]) as then, _worker(trees[1]) as now:
            again = in_turns([partial(ask, "cashflows", "clo", 1) for ask in (then, now)], 1)
            rows.append(_row("A second cashflows, clo", *(x["seconds"] for x in again)))
            calls = [partial(now, "evaluate", "clo", 200_000)]
            calls.append(partial(now, "run", "clo", 200_000, sampling="sobol"))
            jitted, run = (x["seconds"] for x in in_turns(calls, 5))
    table("Seconds compiling, with an empty cache", ["", RELEASE, "Now", "Times as fast"], rows)
    print(f"\nOn the CLO, `evaluate` under `jit` takes {jitted / run:.2f} times as long as `run`.")


def against_numba() -> None:
    deal, paths = cash_deal(), 400_000
    run = partial(sfsim.run, deal, paths=paths, sampling="sobol")
    timings = race(
        {
            "Numba, 2 threads: five expected losses": partial(
                numba_waterfall.expected_losses, deal, paths
            ),
            "sfsim: the same five": partial(run, of=[f"{x}.expected_loss" for x in "ABCDE"]),
            "sfsim: every metric": run,
        }
    )
    theirs, ours, _ = timings.values()
    for peer, one in zip(theirs.result, ours.result.metrics.values(), strict=True):
        check_agreement("Numba", peer, (one.value, one.stderr))
    rows = [
        [name, f"{paths / t.seconds:,.0f}", f"{theirs.seconds / t.seconds:.1f}", f"{t.compile:.1f}"]
        for name, t in timings.items()
    ]
    table("100 names, 120 quarters", ["", "Paths a second", "Times as fast", "Compile, s"], rows)
