"""Generated kernels are held to XLA's own results, on the user's device, before they are used."""

import functools
import os
import warnings
from typing import Any

import jax
import numpy as np

from sfsim.engine.compiler import compiled
from sfsim.engine.program import Plan
from sfsim.engine.tally import Tally
from sfsim.errors import InputError
from sfsim_kernels import lanes, probe

DIFFERENT = "their results are not XLA's"
_LOWERINGS = {"generated": lanes.GENERATED, "xla": lanes.REFERENCE}
_LEAST_AGREEING = 0.9  # rounding moves a few paths across a date or a kink


def _probe(plan: Plan, table: jax.Array) -> Any:
    with lanes.lowered_as(plan.lowering):
        return probe.exercise(table)


@functools.cache
def fault_of(device: Any) -> str | None:
    """Why a small kernel of every kind of instruction cannot be trusted there, if it cannot."""
    table = np.linspace(0.5, 2, probe.ENTRIES, dtype=np.float32)

    def results(lowering: lanes.Lowering) -> Any:
        plan = Plan(False, (), (), (), 0, "", hasty=not lowering.generated, lowering=lowering)
        with jax.enable_x64(True):
            return jax.device_get(compiled(_probe, plan, (table,), device)(table))

    expected = results(lanes.REFERENCE)
    try:
        pairs = zip(results(lanes.GENERATED), expected, strict=True)
    except RuntimeError as error:
        return f"they do not run ({str(error).partition(chr(10))[0]})"
    close = all(np.allclose(found, wanted, rtol=1e-4, atol=1e-4) for found, wanted in pairs)
    return None if close else DIFFERENT


def distrust(device: Any, fault: str) -> lanes.Lowering:
    warnings.warn(
        f"sfsim's generated kernels are not used on {device}, since {fault}. XLA runs the paths "
        "instead, more slowly. `sfsim doctor` says more.",
        lanes.FallbackWarning,
        stacklevel=1,
    )
    return lanes.REFERENCE


def lowering_on(device: Any) -> lanes.Lowering:
    wanted = os.environ.get("SFSIM_KERNELS") or "generated"
    if wanted not in _LOWERINGS:
        raise InputError(f"SFSIM_KERNELS: got {wanted!r}; allowed: {', '.join(_LOWERINGS)}")
    fault = wanted == "generated" and fault_of(device)
    return distrust(device, fault) if fault else _LOWERINGS[wanted]


def agreement(found: Tally, expected: Tally) -> float:
    """For tallies with one path in a batch: the share of the entries that agree, among the values,
    the derivatives or the cash flows, whichever is least. Zeros and counts are left out."""
    shares = [1.0]
    pairs = [
        (x.sums[..., 2:, :], x.slopes[..., 2:, :], *(x.cash or ())[:1]) for x in (found, expected)
    ]
    for ours, theirs in zip(*pairs, strict=True):
        floor = 1e-5 * np.abs(np.nan_to_num(theirs)).max(-1, keepdims=True) + 1e-9
        if (telling := ~(np.abs(ours) + np.abs(theirs) <= floor)).any():
            shares.append(np.isclose(ours, theirs, 1e-3, floor, equal_nan=True)[telling].mean())
    return float(min(shares))


def agrees(found: Tally, expected: Tally) -> bool:
    return agreement(found, expected) >= _LEAST_AGREEING
