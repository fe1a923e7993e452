"""Finding the Greeks that hold a jump, because many paths end beside a softened threshold.

Equal loans default in whole numbers, so a ratio such as OC takes few values. If one of them is in
the band, the derivative is a jump over the band's width, and changes when the band does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.engine.tally import difference, summarize

_NARROW = 1 / 8
_LEAST_CHANGE = 0.25  # of the larger of the two derivatives
# In standard errors. Few paths reach a narrow band, so these are wider than a normal law needs.
_SUSPECT, _SURE = 3, 6
_SCREENED, _FEWEST_PATHS = 16, 2048  # a first look takes one path in so many


class Jump(NamedTuple):
    cell: int
    path: str
    metric: str
    narrow: float  # the derivative in the narrow band
    stderr: float


def _changed(runner: Runner, request: Request) -> Iterator[tuple[Jump, bool]]:
    """The derivatives that seem to change with the band, and whether each surely does."""
    start, both = 0, (runner.tallies(request.but(band=band)) for band in (1.0, _NARROW))
    for tallies in zip(*both, strict=True):
        gap, (wide, narrow) = difference(*tallies), map(summarize, tallies)
        least = _LEAST_CHANGE * np.maximum(np.abs(wide.slopes), np.abs(narrow.slopes)) + 1e-9
        size, errors = np.abs(gap.slopes), gap.slope_errors
        for at in map(tuple, np.argwhere(size > np.maximum(_SUSPECT * errors, least)).tolist()):
            names = request.wrt[at[1]], request.metrics[at[2]]
            jump = Jump(start + at[0], *names, narrow.slopes[at], narrow.slope_errors[at])
            yield jump, size[at] > _SURE * errors[at]
        start += len(size)


def jumps_in_bands(runner: Runner, request: Request) -> list[Jump]:
    """From some of the run's paths, and four times as many if those leave a doubt."""
    model, paths = request.model, runner.settings.paths
    if not (request.wrt and model.traits().has_bands) or runner.settings.is_exact(model):
        return []
    few = min(max(paths // _SCREENED, _FEWEST_PATHS), paths)
    found = list(_changed(runner, request.but(paths=few)))
    if few < paths and not all(sure for _, sure in found):
        found = list(_changed(runner, request.but(paths=min(4 * few, paths))))
    return [jump for jump, sure in found if sure]


def warning(jumps: list[Jump], where: str = "") -> str:
    """Of one metric's jumps, in one cell."""
    first, more = jumps[0], ", ".join(jump.path for jump in jumps[1:4])
    more += f" and {len(jumps) - 4} more" * (len(jumps) > 4)
    return (
        f"{first.metric} jumps nearby{where}, where a whole number of defaults crosses a "
        f"threshold. Its derivative in {first.path} holds part of that jump, and is no guide to a "
        f"small move: in a band an eighth as wide it is {first.narrow:.3g} ± {first.stderr:.2g}. "
        + f"The same goes for {more}. " * bool(more)
        + "A grid of that input shows the step."
    )
