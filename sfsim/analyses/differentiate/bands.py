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


class _Look(NamedTuple):
    share: float  # of the run's paths
    fewest_paths: int
    groups: int  # in reverse mode, where a group costs the same however few paths it has
    errors: float  # Few paths reach a narrow band, so more are needed than a normal law's.


_LOOKS = (_Look(1 / 16, 4096, 4, 3), _Look(1 / 4, 32_768, 32, 6))


class Jump(NamedTuple):
    cell: int
    path: str
    metric: str
    narrow: float  # the derivative in the narrow band
    stderr: float


def _changed(runner: Runner, request: Request, errors: float) -> Iterator[Jump]:
    """The derivatives that change with the band, by so many standard errors."""
    start, both = 0, (runner.tallies(request.but(band=band)) for band in (1.0, _NARROW))
    for tallies in zip(*both, strict=True):
        gap, (wide, narrow) = difference(*tallies), map(summarize, tallies)
        least = _LEAST_CHANGE * np.maximum(np.abs(wide.slopes), np.abs(narrow.slopes)) + 1e-9
        changed = np.abs(gap.slopes) > np.maximum(errors * gap.slope_errors, least)
        for at in map(tuple, np.argwhere(changed).tolist()):
            names = request.wrt[at[1]], request.metrics[at[2]]
            yield Jump(start + at[0], *names, narrow.slopes[at], narrow.slope_errors[at])
        start += len(changed)


def jumps_in_bands(runner: Runner, request: Request) -> list[Jump]:
    """A quick look at some of the run's paths, and a closer one if that finds any."""
    model, paths, jumps = request.model, runner.settings.paths, list[Jump]()
    if request.wrt and model.traits().has_bands and not runner.settings.is_exact(model):
        for look in _LOOKS:
            some = min(max(int(paths * look.share), look.fewest_paths), paths)
            fewer = request.but(paths=some, groups=look.groups)
            if not (jumps := list(_changed(runner, fewer, look.errors))):
                break
    return jumps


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
