"""The values of an input at which a metric reaches a level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfsim.analyses import funding
from sfsim.analyses.design.problem import bounds_of
from sfsim.analyses.result import Result, provenance
from sfsim.analyses.scenarios import DEFAULT_RATE, on_a_default_curve
from sfsim.deals.deal import Deal
from sfsim.engine import pilot
from sfsim.engine.estimate import Estimate, estimate, unavailable
from sfsim.engine.options import (
    Method,
    Precision,
    Progress,
    SamplingName,
    Settings,
    explained,
    select_metrics,
)
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError, WrongType
from sfsim.model.interface import Model, model_of
from sfsim.model.ranges import Range

_SCAN = 17
_HALVINGS = {True: 36, False: 12}  # by whether the metric is exact


@dataclass(frozen=True, kw_only=True)
class BreakevenResult(Result):
    """With several metrics, `metric`, `breakeven` and `roots` are of the first that has a root."""

    input: str
    metric: str
    level: float
    breakeven: Estimate  # the first of the roots
    found: bool
    by_metric: dict[str, list[Estimate]]  # each one's roots, rising

    @property
    def roots(self) -> list[Estimate]:
        return self.by_metric[self.metric]

    def findings(self) -> dict[str, Any]:
        listed = {name: [x.to_dict() for x in roots] for name, roots in self.by_metric.items()}
        found = {"breakeven": self.breakeven.to_dict(), "roots": listed[self.metric]}
        return self._record(self.metric) | found | {"by_metric": listed}

    def records(self) -> Any:
        return [self._record(metric) for metric in self.by_metric]

    def _record(self, metric: str) -> dict[str, Any]:
        roots = self.by_metric[metric]
        asked = {"input": self.input, "metric": metric, "level": self.level}
        return asked | {"found": bool(roots), "breakeven": roots[0].value if roots else math.nan}


def _brackets(
    runner: Runner, request: Request, scan: np.ndarray, level: float, halvings: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each crossing's metric, and two points close to it; and which metrics start above the level.

    All crossings take each halving in one request.
    """

    def is_above(points: np.ndarray) -> np.ndarray:
        return runner.measure(request.but(cells=points[:, None])).values > level

    above = is_above(scan)
    columns, places = np.nonzero(np.diff(above.T))
    ends, each = np.array([scan[places], scan[places + 1]]), np.arange(len(places))
    for _ in range(halvings if len(places) else 0):
        middles = ends.mean(0)
        passed = is_above(middles)[each, columns] != above[places, columns]
        ends[passed.astype(int), each] = middles
    return columns, ends.T, above[0]


def _root(
    runner: Runner, request: Request, column: int, ends: np.ndarray, scan: np.ndarray
) -> Estimate:
    if runner.settings.is_exact(request.model):
        return estimate(ends.mean(), 0.0)
    nearby = np.clip(ends[0] + (scan[1] - scan[0]) / 64 * np.array([-1, 0, 1]), scan[0], scan[-1])
    values, errors = (x[:, column] for x in runner.measure(request.but(cells=nearby[:, None]))[:2])
    slope = abs(values[2] - values[0]) / (nearby[2] - nearby[0])
    return estimate(ends.mean(), np.hypot(errors[1] / (slope or 1), ends[1] - ends[0]))


def first_losses(deal: Deal, device: str | None) -> dict[str, float]:
    """Each note's break-even default rate to 0.03%, or infinity, if the deal can have them."""
    try:
        certain = deal.at_a_default_rate(0.0)
    except InputError:  # something in it needs the market
        return {}
    if certain is None:
        return {}
    notes, runner = certain.note_names(), Runner(Settings(device=device))
    metrics = tuple(f"{note}.writedown" for note in notes)
    request = Request(certain.to_model(), metrics, (), [DEFAULT_RATE], together=False, hasty=True)
    columns, ends, losing = _brackets(runner, request, np.linspace(0, 1, _SCAN), 0.0, 7)
    roots = dict(zip(columns[::-1].tolist(), ends.mean(1)[::-1].tolist(), strict=True))
    return {note: 0.0 if losing[at] else roots.get(at, math.inf) for at, note in enumerate(notes)}


@explained
def breakeven(
    deal: Deal | Model,
    path: str,
    between: Sequence[float],
    *,
    metric: str,
    level: float = 0.0,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
    sampling: SamplingName = "auto",
    device: str | None = None,
    progress: Progress | None = None,
) -> BreakevenResult:
    """Every value of `path` at which `metric` crosses `level`. With `*`, for each such metric.

    At a level of 0, that is where the first loss appears or the last one vanishes. A crossing that
    is undone within a sixteenth of the range may be missed. Over "defaults.cdr", a deal with
    another model of defaults is put on one certain path.
    """
    if not isinstance(path, str):
        raise WrongType("path", path, "the dotted path of one input")
    runner = Runner(Settings(paths, seed, method, steps, precision, sampling, device, progress))
    deal, warnings = on_a_default_curve(deal, [path])
    deal, bounds = bounds_of(deal, {path: between})
    model, level = model_of(deal), Range().number("level", level)
    exact, metrics = runner.settings.is_exact(model), select_metrics(model, metric)
    scan = np.linspace(bounds[0, 0], bounds[1, 0], _SCAN)
    for end in (scan[0], scan[-1]):
        deal.with_values({path: end})
    warnings += funding.cell_warnings(model, [{path: scan[0]}, {path: scan[-1]}])
    request = Request(model, metrics, (), [path], together=False)
    request = request.but(mixture=pilot.broad_mixture(runner, model))
    columns, brackets, above = _brackets(runner, request, scan, level, _HALVINGS[exact])
    by_metric: dict[str, list[Estimate]] = {name: [] for name in metrics}
    for column, ends in zip(columns, brackets, strict=True):
        by_metric[metrics[column]].append(_root(runner, request, column, ends, scan))
    first = next((name for name in metrics if by_metric[name]), metrics[0])
    side = "above" if above[0] else "at or below"
    roots = by_metric[first]
    if roots and level == 0 and not exact and model.traits().random:
        warnings.append("A first loss is that of the worst path drawn, so it moves with --paths.")
    return BreakevenResult(
        input=path,
        metric=first,
        level=level,
        breakeven=roots[0] if roots else unavailable(f"{first} stays {side} the level"),
        found=bool(roots),
        by_metric=by_metric,
        warnings=warnings,
        **provenance(deal, runner, request, exact),
    )
