"""Choosing the law to sample from, by short runs on paths of their own."""

from collections.abc import Sequence

import numpy as np

from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.model.abilities import Tilt, tilts_of
from sfsim.model.interface import Model
from sfsim.model.metrics import is_of_mean_flows, is_tail
from sfsim_kernels.importance import Mixture

_PILOT_DRAW = 1000
_MOST_TILTS = 3
_TRUE_SHARE = 0.5
# A metric is rare if one path's variance is this many times its square.
_RARE = 30.0
# With no tilt, a run this long gains more from dropping the weights than a second program costs.
_LONG_RUN = 2_000_000
_FEWEST_PATHS = 4096  # in a run, for a pilot to be worth its time
_CELLS_FOR_ONE, _MOST_CELLS = 12, 32  # of a grid, in the pilot


def mixture_of(tilts: Sequence[Tilt]) -> Mixture:
    """Always of one shape, so that the choice compiles nothing."""
    shares, table = np.zeros(1 + _MOST_TILTS), np.zeros((1 + _MOST_TILTS, 2))
    for at, tilt in enumerate(tilts, 1):
        shares[at], table[at] = (1 - _TRUE_SHARE) / len(tilts), tilt
    shares[0] = 1 - shares.sum()
    return Mixture(shares, table)


def is_wanted(runner: Runner, model: Model) -> bool:
    settings = runner.settings
    allowed = settings.sampling in ("auto", "importance") and not settings.is_exact(model)
    return allowed and bool(tilts_of(model)) and settings.paths >= _FEWEST_PATHS


def broad_mixture(runner: Runner, model: Model) -> Mixture | None:
    """For a search, in which losses of any rarity will be met."""
    return mixture_of(tilts_of(model)[:_MOST_TILTS]) if is_wanted(runner, model) else None


def _spread_out(cells: np.ndarray, count: int) -> list[int]:
    """Places, each the farthest from those before it, so that a grid's corners come first."""
    scaled = cells / np.maximum(np.ptp(cells, 0), 1e-300)
    chosen, distances = [0], np.full(len(cells), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.square(scaled - scaled[chosen[-1]]).sum(1))
        chosen.append(int(distances.argmax()))
    return chosen


def with_mixture(runner: Runner, request: Request) -> Request:
    """The request, with the tilts that most reduce the relative errors of its rare metrics."""
    if not is_wanted(runner, request.model):
        return request
    paths = min(max(runner.settings.paths // 64, 2048), 8192)
    # It uses the run's own program, unless a derivative needs that of the values anyway.
    rates = np.array([is_of_mean_flows(name) for name in request.metrics])
    wrt = () if request.varied or rates.any() or any(map(is_tail, request.metrics)) else request.wrt
    cells, sharing = np.asarray(request.cells, float), request.but(wrt=wrt).shared()
    if request.together:
        calls = cells[sharing.calls(len(cells))]
        count = max(min(len(cells) // _CELLS_FOR_ONE, _MOST_CELLS) // sharing.width, 1)
        cells = np.concatenate(calls[_spread_out(calls.mean(1), min(count + 1, len(calls)))])
    pilot = request.but(paths=paths, draw=_PILOT_DRAW, cells=cells, wrt=wrt, sharing=sharing)

    def relative_variances(*choices: list[Tilt]) -> np.ndarray:
        measures = runner.measure(pilot.but(trials=[mixture_of(tilts) for tilts in choices]))
        values, errors = (np.abs(x).reshape(len(choices), -1) for x in measures[:2])
        ratio = np.divide(errors, values, out=np.ones_like(values), where=values > 0)
        return np.minimum(np.nan_to_num(ratio), 1) ** 2 * paths

    [best], tilts = relative_variances([]), tilts_of(request.model)
    rare = (best > _RARE) & ~np.tile(rates, len(cells))  # a yield near 0 is not rare
    chosen, trials = list[Tilt](), {}
    if rare.any():
        trials = dict(zip(tilts, relative_variances(*([tilt] for tilt in tilts)), strict=True))
    while trials and len(chosen) < _MOST_TILTS:
        gains = {
            t: np.log(best[rare] / np.clip(v, 1e-3, best)[rare]).sum() for t, v in trials.items()
        }
        tilt = max(gains, key=gains.__getitem__)
        if gains[tilt] < np.log(4):
            break
        chosen.append(tilt)
        best = np.clip(trials.pop(tilt), 1e-3, best)
    if (
        not chosen
        and runner.settings.paths >= _LONG_RUN
        and not request.model.traits().needs_mixture
    ):
        return request
    return request.but(mixture=mixture_of(chosen))
