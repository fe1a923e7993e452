"""The values of an input at which a metric reaches a level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfsim.analyses.common import funding
from sfsim.analyses.common.by_note import Table
from sfsim.analyses.common.cases import in_one_case
from sfsim.analyses.common.result import Result, provenance
from sfsim.analyses.common.scenarios import DEFAULT_RATE, on_a_default_curve
from sfsim.analyses.cushions.asked import asked_of, method_of, target_of
from sfsim.analyses.cushions.gauge import Gauge, cushion_gauge
from sfsim.analyses.design.problem import bounds_of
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
    listed,
)
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError, WrongType
from sfsim.model.interface import Model, model_of
from sfsim.model.metrics import declared, notes_with, owner_of
from sfsim.model.ranges import Range
from sfsim.ratings.methods import SIMULATED, cushion_of

_SCAN = 17
_HALVINGS = {True: 36, False: 12}  # by whether the metric is exact
_ALL_RATES = (0.0, 1.0)
_RATE_SCAN = 101  # triggers and calls can undo a loss, a few points of default rate later


@dataclass(frozen=True, kw_only=True)
class BreakevenResult(Result):
    """With several metrics, `metric`, `breakeven` and `roots` are of the first that has a root."""

    input: str
    metric: str
    level: float
    breakeven: Estimate  # the first of the roots
    found: bool
    by_metric: dict[str, list[Estimate]]  # each one's roots, rising
    # By note, if each one's break-even default rate was asked for. It is 0 for a note that loses
    # with no defaults, and infinite for one that never loses.
    default_rates: dict[str, float] | None = None

    @property
    def roots(self) -> list[Estimate]:
        return self.by_metric[self.metric]

    def findings(self) -> dict[str, Any]:
        listed = {name: [x.to_dict() for x in roots] for name, roots in self.by_metric.items()}
        answers = {"breakeven": self.breakeven.to_dict(), "roots": listed[self.metric]}
        if self.default_rates:
            rates = self.default_rates.items()
            answers["default_rates"] = {note: x if math.isfinite(x) else None for note, x in rates}
        return self._record(self.metric) | answers | {"by_metric": listed}

    def tables(self) -> list[Table]:
        if not self.default_rates:
            return []
        words = {0.0: "loses with no defaults", math.inf: "never loses"}
        rows = [[note, words.get(x, f"{100 * x:.2f}")] for note, x in self.default_rates.items()]
        return [Table(["note", "break-even CDR, %"], rows)]

    def remarks(self) -> list[str]:
        if not self.default_rates:
            return []
        returns = notes_with("yield", self.by_metric)
        return [
            "At this constant annual default rate, a note first fails to be repaid in full.",
            *(f"For {note}, it is the rate at which its yield falls to 0." for note in returns),
            "Each rate is one certain path, with the deal's recoveries and prepayments.",
        ]

    def records(self) -> Any:
        rows, rates = [self._record(metric) for metric in self.by_metric], self.default_rates or {}
        notes = [{"note": note, "default_rate": rate} for note, rate in rates.items()]
        return [note | row for note, row in zip(notes, rows, strict=True)] if notes else rows

    def _record(self, metric: str) -> dict[str, Any]:
        roots = self.by_metric[metric]
        asked = {"input": self.input, "metric": metric, "level": self.level}
        answer = {"found": bool(roots), "breakeven": roots[0].value if roots else math.nan}
        return asked | answer


def _gauge(runner: Runner, request: Request) -> Gauge:
    return lambda points: runner.measure(request.but(cells=points[:, None]))[:2]


def _brackets(
    gauge: Gauge, scan: np.ndarray, level: float, halvings: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each crossing's metric, and two points close to it; and which metrics start above the level.

    All crossings take each halving in one request.
    """

    def is_above(points: np.ndarray) -> np.ndarray:
        return gauge(points)[0] > level

    above = is_above(scan)
    columns, places = np.nonzero(np.diff(above.T))
    ends, each = np.array([scan[places], scan[places + 1]]), np.arange(len(places))
    for _ in range(halvings if len(places) else 0):
        middles = ends.mean(0)
        passed = is_above(middles)[each, columns] != above[places, columns]
        ends[passed.astype(int), each] = middles
    return columns, ends.T, above[0]


def _root(gauge: Gauge, exact: bool, column: int, ends: np.ndarray, scan: np.ndarray) -> Estimate:
    if exact:
        return estimate(ends.mean(), 0.0)
    nearby = np.clip(ends[0] + (scan[1] - scan[0]) / 64 * np.array([-1, 0, 1]), scan[0], scan[-1])
    values, errors = (x[:, column] for x in gauge(nearby))
    slope = abs(values[2] - values[0]) / (nearby[2] - nearby[0])
    return estimate(ends.mean(), np.hypot(errors[1] / (slope or 1), ends[1] - ends[0]))


def _first_rates(
    metrics: Sequence[str], columns: np.ndarray, ends: np.ndarray, above: np.ndarray
) -> dict[str, float]:
    """By note, from `_brackets`. A write-down above 0 is a loss, and a yield above 0 is none."""
    roots = dict(zip(columns[::-1].tolist(), ends.mean(1)[::-1].tolist(), strict=True))
    return {
        owner_of(name): 0.0 if above[at] != name.endswith(".yield") else roots.get(at, math.inf)
        for at, name in enumerate(metrics)
    }


def first_losses(runner: Runner, request: Request) -> dict[str, float]:
    """Each note's break-even default rate to 0.03%, or infinity, from its `loss_metrics`."""
    scan = np.linspace(*_ALL_RATES, _RATE_SCAN)
    return _first_rates(request.metrics, *_brackets(_gauge(runner, request), scan, 0.0, 5))


def _on_a_certain_path(deal: Deal | Model, missing: str) -> Deal:
    """For a search over the default rate that the user has not spelled out."""
    try:
        certain = deal.at_a_default_rate(0.0) if isinstance(deal, Deal) else None
    except InputError as error:
        why = f"this deal cannot be put on one certain default rate ({error})"
    else:
        if certain is not None:
            return certain
        why = "only a cash or a synthetic deal of loans has break-even default rates"
    raise InputError(
        f"{missing}: missing, and {why}. Give an input with its range, and a metric with its "
        "level: --over PATH=LO:HI --target METRIC=X, or in Python path, between and metric"
    )


def loss_metrics(deal: Deal | Model) -> tuple[str, ...]:
    """What is 0 where each note first loses. A cash deal's equity is promised no principal."""
    known = model_of(deal).metrics()
    if not isinstance(deal, Deal) or deal.to_model().traits().random or not deal.note_names():
        raise InputError(
            "target: missing, and only on one certain path has each note a first loss. Give a "
            "metric with its level: --target METRIC=X, or in Python metric and level"
        )
    equity = deal.equity() if "deal.equity_value" in known else ()
    return tuple(f"{n}.{'yield' if n in equity else 'writedown'}" for n in deal.note_names())


def _asked(deal: Deal | Model, metric: Any, level: Any) -> tuple[tuple[str, ...], dict[str, str]]:
    """The metrics; and if they are rating cushions, the rating to which each note's is measured."""
    if metric is None:
        return loss_metrics(deal), {}
    asked = asked_of(deal, model_of(deal), listed("metric", metric))
    if asked.ratings:
        rated = [note for note in asked.ratings if note not in getattr(deal, "equity", tuple)()]
        if not rated or not (isinstance(level, str) or level == 0):
            raise InputError(f"level: got {level!r}; allowed: a rating, for a note that has one")
        sought = {note: level or target_of(deal, note) for note in rated}
    else:
        sought = {} if asked.metrics else asked.cushions
    return tuple(map(cushion_of, sought)) or asked.metrics, sought


@explained
def breakeven(
    deal: Deal | Model,
    path: str | None = None,
    between: Sequence[float] | None = None,
    *,
    metric: str | None = None,
    level: float | str = 0.0,
    case: str | None = None,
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

    Given only a cash deal, it finds each note's break-even default rate, as `default_rates`: the
    input is "defaults.cdr" from 0 to 1, and the metrics are the write-downs and equity's yield.

    At a level of 0, that is where the first loss appears or the last one vanishes. A crossing that
    is undone within a sixteenth of the range may be missed. Over "defaults.cdr", a deal with
    another model of defaults is put on one certain path. For "NOTE.rating", the level is a rating,
    by default its target, and the answer is where the note gains or loses that rating.
    """
    if not isinstance(path, str | None):
        raise WrongType("path", path, "the dotted path of one input")
    runner = Runner(Settings(paths, seed, method, steps, precision, sampling, device, progress))
    deal, metric = in_one_case(deal, case, metric)
    if path is None or (path == DEFAULT_RATE and metric is None):
        deal = _on_a_certain_path(deal, "over" if path is None else "target")
    path = DEFAULT_RATE if path is None else path
    between = _ALL_RATES if between is None and path == DEFAULT_RATE else between
    deal, warnings = on_a_default_curve(deal, [path])
    deal, bounds = bounds_of(deal, {path: between})
    model = model_of(deal)
    metrics, sought = _asked(deal, metric, level)
    level = 0.0 if sought and isinstance(level, str) else Range().number("level", level)
    exact = runner.settings.is_exact(model) or bool(sought and method_of(deal) != SIMULATED)
    is_usual = metric is None and path == DEFAULT_RATE and level == 0
    is_usual = is_usual and np.allclose(bounds[:, 0], _ALL_RATES)
    scan = np.linspace(bounds[0, 0], bounds[1, 0], _RATE_SCAN if is_usual else _SCAN)
    for end in (scan[0], scan[-1]):
        deal.with_values({path: end})
    warnings += funding.cell_warnings(model, [{path: scan[0]}, {path: scan[-1]}])
    request = Request(model, metrics, (), [path], together=False)
    request = request.but(mixture=None if exact else pilot.broad_mixture(runner, model))
    gauge = cushion_gauge(runner, deal, path, sought) if sought else _gauge(runner, request)
    columns, brackets, above = _brackets(gauge, scan, level, _HALVINGS[exact])
    by_metric: dict[str, list[Estimate]] = {name: [] for name in metrics}
    for column, ends in zip(columns, brackets, strict=True):
        by_metric[metrics[column]].append(_root(gauge, exact, column, ends, scan))
    first = next((name for name in metrics if by_metric[name]), metrics[0])
    side = "above" if above[0] else "at or below"
    roots = by_metric[first]
    kind = declared(first)
    is_first_loss = level == 0 and not (kind and kind.more_is == "better")  # as a yield of 0 is not
    if roots and is_first_loss and not (exact or sought) and model.traits().random:
        warnings.append("A first loss is that of the worst path drawn, so it moves with --paths.")
    return BreakevenResult(
        input=path,
        metric=first,
        level=level,
        breakeven=roots[0] if roots else unavailable(f"{first} stays {side} the level"),
        found=bool(roots),
        by_metric=by_metric,
        default_rates=_first_rates(metrics, columns, brackets, above) if is_usual else None,
        warnings=warnings,
        **provenance(deal, runner, request, exact),
    )
