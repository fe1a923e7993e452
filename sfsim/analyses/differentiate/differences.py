"""Finite differences on common paths: the check on Greeks, and second derivatives."""

from typing import NamedTuple

import numpy as np

from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.engine.tally import Measures, difference
from sfsim.errors import InputError
from sfsim.model.abilities import caveats_of
from sfsim.model.inputs import inputs_of
from sfsim.model.metrics import declared

# A bump is sized to move the most sensitive metric by about this share.
_MOVE = {"exact": 1e-4, "simulated": 0.05}


class Differences(NamedTuple):
    """Quotients for one input. A side that the deal's limits rule out repeats the other."""

    central: Measures
    sides: list[Measures]


def bumps(runner: Runner, request: Request, first: Measures) -> np.ndarray:
    """A step for each input, from the first derivatives."""
    move = _MOVE["exact" if runner.settings.is_exact(request.model) else "simulated"]
    values, slopes = np.abs(first.values[0]), np.abs(first.slopes[0])
    # What matters of a share near 1 is the rest. A present value is near 1 only by chance, and a
    # step sized to its rest would be too short for any path to cross a threshold.
    kinds = (declared(name) if "." in name else None for name in request.metrics)
    may_be_share = np.array([not (one and one.near_one_by_chance) for one in kinds])
    scales = np.where(may_be_share & (values > 0.5) & (values < 1), 1 - values, values)
    clear = (slopes > 4 * first.slope_errors[0]) & (scales > 1e-9)
    reach = np.divide(scales, slopes, out=np.full(slopes.shape, np.inf), where=clear).min(1)
    known = inputs_of(request.model)
    sizes = np.array([abs(known[path].value) or 0.05 for path in request.wrt])
    # One entry of a list, such as a name's hazard, must move far before enough paths change.
    sizes *= [
        1 if known[path].entry is None or request.model.traits().users_code else 20
        for path in request.wrt
    ]
    return move * np.clip(reach, 0.005 * sizes, 0.5 * sizes)


def differences(
    runner: Runner,
    request: Request,
    steps: np.ndarray,
    of_slopes: bool,
    only: list[int] | None = None,
) -> list[Differences]:
    """Difference quotients in each input of `request.wrt`: of the values, or of the slopes."""
    model, inputs = request.model, request.wrt
    levels = model.parameters()
    base = np.array([levels[path] for path in inputs])

    def allowed(path: str, step: float) -> float:
        try:
            model.with_values({path: levels[path] + step})
        except InputError:
            return 0.0
        return step

    chosen = only or list(range(len(inputs)))
    moves = [(allowed(inputs[at], -steps[at]), allowed(inputs[at], steps[at])) for at in chosen]
    rows = zip(np.eye(len(inputs))[chosen], moves, strict=True)
    cells = [base] + [base + unit * move for unit, pair in rows for move in pair]
    moved = request.but(wrt=inputs if of_slopes else (), varied=inputs, cells=cells, together=False)
    tallies = runner.tallies(moved, runner.settings.progress)
    centre, by_input = next(tallies), []
    for down, up in moves:
        lower, upper = next(tallies), next(tallies)
        pairs = [(upper, lower, up - down), (centre, lower, -down), (upper, centre, up)]
        quotients = [
            Measures(*(part[0] / width for part in difference(high, low)))
            for high, low, width in pairs
            if width
        ]
        if not quotients:
            raise InputError("check: an input has no room to move within the deal's limits")
        by_input.append(Differences(quotients[0], quotients[1:]))
    return by_input


def bends(bumped: Differences) -> np.ndarray:
    """By metric, whether the two sides differ by more than their noise and a fifth of the slope."""
    if len(bumped.sides) < 2:
        return np.zeros(bumped.central.values.shape, bool)
    left, right = bumped.sides
    allowed = 4 * np.hypot(left.errors, right.errors) + 0.2 * np.abs(bumped.central.values)
    return np.abs(left.values - right.values) > allowed + 1e-4 * np.abs(left.values)


def local_differences(
    runner: Runner, request: Request, steps: np.ndarray
) -> tuple[list[Differences], np.ndarray]:
    """Quotients of the values, and their steps: shortened where a step reached round a bend."""
    # A step across several ripples would give their average slope.
    ripples = caveats_of(request.model, runner.settings.is_exact(request.model)).ripples
    steps = np.minimum(steps, [ripples.get(path, np.inf) / 4 for path in request.wrt])
    by_input = differences(runner, request, steps, False)
    for _ in range(2):
        bent = [at for at, one in enumerate(by_input) if bends(one).any()]
        if not bent:
            break
        steps[bent] /= 4
        for at, one in zip(bent, differences(runner, request, steps, False, bent), strict=True):
            by_input[at] = one
    return by_input, steps
