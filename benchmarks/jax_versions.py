"""Three jobs on the newest JAX and on the oldest, each in an environment of its own.

As a program, it times the job on each line of its input.
"""

import contextlib
import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import sfsim
from benchmarks.timing import check_agreement, in_turns, released, table, worker

_LOSS, _PATHS = "D1.expected_loss", 20_000
_STRESSES = {
    "defaults.scale": np.linspace(0.5, 2, 4),
    "pool.recovery_scale": np.linspace(0.7, 1, 4),
}
_SIZING: dict[str, Any] = {
    "maximize": "notes.A1.size",
    "over": {"notes.A1.size": (0.55, 0.67)},
    "subject_to": ["A1.rating>=Aaa", "B.rating>=Aa2"],
}
_JOBS: dict[str, Callable[[sfsim.Deal], sfsim.Estimate]] = {
    "grid": lambda deal: (
        sfsim.grid(deal, _STRESSES, of=_LOSS, paths=_PATHS).cells[0].metrics[_LOSS]
    ),
    "greeks": lambda deal: sfsim.greeks(
        deal, of=_LOSS, wrt=["defaults.*", "reinvestment.*"], paths=_PATHS
    ).greeks[_LOSS]["defaults.scale"],
    "optimize": lambda deal: sfsim.optimize(deal, paths=_PATHS, **_SIZING).metrics[_LOSS],
}


def speed() -> None:
    """`make bench` names the two Pythons in OLDEST_PYTHON and NEWEST_PYTHON."""
    pythons, rows = [os.environ[f"{age}_PYTHON"] for age in ("OLDEST", "NEWEST")], []
    with contextlib.ExitStack() as stack:
        askers = [stack.enter_context(worker(python, __name__)) for python in pythons]
        for job in _JOBS:
            calls = [partial(ask, job=job) for ask in askers]
            first, (old, new) = in_turns(calls, 0), in_turns(calls, 4)
            check_agreement(job, new["answer"], old["answer"])
            seconds = [one["seconds"] for one in (old, new, *first)]
            times = [*seconds[:2], seconds[1] / seconds[0], *seconds[2:]]
            rows.append([job, *(f"{x:.2f}" for x in times)])
    names = [f"JAX {one['jax']}" for one in (old, new)]
    header = ["", *names, "Ratio", *(f"{name}, compiling too" for name in names)]
    table("Seconds for three jobs on managed_clo", header, rows)


def main() -> None:
    warnings.simplefilter("error", RuntimeWarning)  # a fallback's speed is not what is asked
    deal = released("managed_clo")
    for line in sys.stdin:
        started = time.perf_counter()
        estimate = _JOBS[json.loads(line)["job"]](deal)
        seconds, answer = time.perf_counter() - started, [estimate.value, estimate.stderr]
        print(
            json.dumps({"seconds": seconds, "answer": answer, "jax": jax.__version__}), flush=True
        )


if __name__ == "__main__":
    main()
