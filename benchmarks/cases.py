"""Work that any release can do. As a program, it times the case on each line of its input."""

import functools
import json
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import sfsim
from benchmarks.credit_deals import cash_deal, many_deals, many_notes
from benchmarks.timing import example, released

_WEEKLY = {"covenant.tests_per_year": 52, "notes.senior.size": 0.9}
_SCALES = {"defaults.scale": np.linspace(0.5, 2, 10)}
_GRIDS = {
    "grid": _SCALES | {"notes.A.size": np.linspace(0.58, 0.66, 10)},
    "pool grid": _SCALES | {"defaults.correlation": np.linspace(0.2, 0.5, 10)},
}
_DEALS: dict[str, tuple[Callable[[], sfsim.Deal], str]] = {  # each with its telling metric
    "trups": (partial(example, "trups"), "C.expected_loss"),
    "100 names": (cash_deal, "C.expected_loss"),
    "clo": (partial(released, "clo"), "D.expected_loss"),
    "weekly": (partial(example, "cheyne", _WEEKLY), "senior.expected_loss"),
    "50 notes": (many_notes, "N40.expected_loss"),
    "120 deals": (many_deals, "deal7.B.expected_loss"),
}


@functools.cache
def _deal(name: str) -> sfsim.Deal:
    return _DEALS[name][0]()


@functools.cache
def _jitted(paths: int) -> Any:
    return jax.jit(partial(sfsim.evaluate, paths=paths))


def _answer(verb: str, name: str, paths: int, **options: Any) -> Any:
    """An estimate, by which two releases can be seen to agree."""
    deal, metric = _deal(name), _DEALS[name][1]
    if verb == "run":
        return sfsim.run(deal, paths=paths, **options).metrics[metric]
    if verb in _GRIDS:
        return sfsim.grid(deal, _GRIDS[verb], paths=paths).cells[-1].metrics[metric]
    if verb == "greeks":
        return sfsim.greeks(deal, of=metric, paths=paths, **options).greeks[metric]["rate"]
    if verb == "evaluate":
        return _jitted(paths)(deal)[metric]
    return sfsim.Estimate(sum(line["amount"] for line in sfsim.cashflows(deal).ledger), 0.0)


def main() -> None:
    for line in sys.stdin:
        request = json.loads(line)
        _deal(request["name"])
        started = time.perf_counter()
        estimate = _answer(**request)
        answer = [float(estimate.value), float(estimate.stderr)]
        print(json.dumps({"seconds": time.perf_counter() - started, "answer": answer}), flush=True)


if __name__ == "__main__":
    main()
