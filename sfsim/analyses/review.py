"""Everything that a committee's report shows of a deal.

Compiling is most of the work, so the base case, its stresses and its single paths share a program.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from sfsim.analyses.breakeven import first_losses
from sfsim.analyses.grid import Cell, GridResult
from sfsim.analyses.listing import listings, outcomes
from sfsim.analyses.result import metric_estimates, provenance, ratings
from sfsim.analyses.run import RunResult
from sfsim.analyses.scenarios import combinations
from sfsim.analyses.shocks import shocks
from sfsim.analyses.trustee import Summary, columns
from sfsim.deals.deal import Deal
from sfsim.engine import pilot
from sfsim.engine.compiler import announcing
from sfsim.engine.estimate import Estimate, estimate
from sfsim.engine.options import Settings, listed, select_metrics
from sfsim.engine.program import Plan, on_each_path
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.engine.tally import Tally, difference, summarize
from sfsim.errors import InputError, by_name
from sfsim.model.abilities import Marked, Paying, range_of
from sfsim.model.inputs import inputs_of
from sfsim.model.interface import Model
from sfsim.model.numbers import Numbers
from sfsim.model.ranges import Range
from sfsim.model.samples import Sampling, Series
from sfsim.ratings.scale import Scale
from sfsim_kernels.random import Draws

T = TypeVar("T")
BAND = 0.9
_STRESS_PATHS, _LISTED_PATHS = 4096, 8192  # at most
_SHOWN_PATHS = 40
_CLEAR_LOSS = 1e-4  # large enough to measure well under stress
_ADVERSE = ("loss", "writedown", "probability", "quantile", "shortfall", "guarantee", "spread")


@dataclass(frozen=True)
class Base:
    valuation: RunResult
    notes: tuple[str, ...]  # those that the report is about
    breakevens: dict[str, float]  # default rates, by note; infinite if none gives a loss


class Risk(NamedTuple):
    words: str
    metrics: dict[str, Estimate]
    ratings: dict[str, str]
    change: Estimate  # in the focus, on common paths


@dataclass(frozen=True)
class Review:
    base: Base
    focus: str  # the metric that is stressed
    adverse: bool  # whether more of it is known to be worse
    risks: list[Risk]  # the gravest first
    stress: GridResult | None
    paths: int  # in the samples
    samples: dict[str, np.ndarray]  # each note's loss and equity's yield, path by path
    by_date: dict[str, Summary]  # some of a trustee's items
    series: list[Series]
    pool_paths: tuple[np.ndarray, np.ndarray, float] | None  # times, values, and the trigger level

    @property
    def returns(self) -> list[str]:
        """Equity's yield, if it has one."""
        return [name for name in self.samples if name.endswith(".yield")]


def is_priced(deal: Deal, note: str) -> bool:
    """A synthetic tranche with neither a premium nor a price has no yield that is worth showing."""
    stated = {f"{deal.path_of(note)}.{key}" for key in ("margin", "market_price")}
    return f"{note}.fair_spread" not in deal.metrics() or bool(stated & deal.parameters().keys())


def _later(beside: Executor, work: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """What gives the result. Hosts must make their calls in one order, so they use no thread."""
    if jax.process_count() > 1:
        return functools.cache(lambda: work(*arguments))
    return beside.submit(work, *arguments).result


class _Study:
    """One deal's request, and the runs that share its program."""

    def __init__(self, deal: Deal, settings: Settings, scale: Scale, of: str | None) -> None:
        self.deal, self.scale, self.runner = deal, scale, Runner(replace(settings, progress=None))
        self.model = model = deal.to_model()
        self.notes, self.exact = deal.featured_notes(), settings.is_exact(model)
        self.of = select_metrics(model, of)[:1] if listed("of", of) else ()
        returns = (
            f"{note}.yield"
            for note in deal.equity()
            if note in self.notes and is_priced(deal, note)
        )
        self.sampled = [f"{note}.expected_loss" for note in self.notes]
        self.sampled += [name for name in returns if name in model.metrics()]
        shown = {f"{note}.{item}" for note in self.notes for item in ("cash", "loss", "oc")}
        shown.add("pool.defaults")
        every = model.trustee_series() if isinstance(model, Paying) else []
        self.series = [one for one in every if one.name in shown]
        self.listed = (*self.sampled, *(one.sample for one in self.series))
        # A closed form has no paths, and a vehicle's usual paths hold expectations.
        is_apart = isinstance(model, Marked) or (self.exact and model.traits().random)
        metrics = tuple(dict.fromkeys(model.metrics() + self.of))
        self.request = Request(model, metrics, listed=() if is_apart else self.listed)
        self.few = min(settings.paths, _STRESS_PATHS)
        self._inputs, self._models = deal.parameters(), dict[str, Model | InputError]()
        self._tallies: dict[str, Callable[[], Tally]] = {}
        self._structure = Numbers.of(model).structure

    def base(self, meanwhile: Iterable[Callable[[], Any]] = ()) -> Base:
        """While its program compiles, other threads find break-evens and do `meanwhile`."""
        runner, is_traced = self.runner, threading.Event()
        runner.plan(self.request, self.request.shared())  # which checks the device's kernels first

        def once_traced(work: Callable[[], T]) -> T:
            is_traced.wait()
            return work()

        finding = functools.partial(first_losses, self.deal, runner.settings.device)
        with ThreadPoolExecutor(2) as beside, announcing(is_traced):
            breaking_even = _later(beside, once_traced, finding)
            for task in meanwhile:
                beside.submit(once_traced, task)
            self.request = request = pilot.with_mixture(runner, self.request)
            [metrics] = metric_estimates(runner, request, runner.measure(request))
        rated = ratings(self.model, metrics, self.scale)
        common = provenance(self.deal, runner, request, self.exact)
        return Base(
            RunResult(metrics=metrics, ratings=rated, **common), self.notes, breaking_even()
        )

    def _changed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {path: x for path, x in values.items() if self._inputs.get(path) != x}

    def prepare(self, points: Iterable[Mapping[str, Any]]) -> None:
        for changed in map(self._changed, points):
            if repr(changed) not in self._models:
                try:
                    self._models[repr(changed)] = self.deal.with_values(changed).to_model()
                except InputError as error:
                    self._models[repr(changed)] = error

    def _model(self, values: Mapping[str, Any]) -> Model:
        self.prepare([values])
        if isinstance(model := self._models[repr(self._changed(values))], InputError):
            raise model
        return model

    def start(self, points: Iterable[Mapping[str, Any]], beside: Executor) -> None:
        """Their paths run beside Python's work on those that are done."""
        for values in points:
            with contextlib.suppress(InputError):
                if (
                    self._is_alike(values)
                    and (key := repr(self._changed(values))) not in self._tallies
                ):
                    request = self.request.but(model=self._model(values), paths=self.few)
                    self._tallies[key] = _later(beside, self._unlisted, request)

    def _unlisted(self, request: Request) -> Tally:
        return replace(next(self.runner.tallies(request)), listed=None)

    def _tally(self, values: Mapping[str, Any]) -> Tally:
        return self._tallies[repr(self._changed(values))]()

    def _is_alike(self, values: Mapping[str, Any]) -> bool:
        """Whether it can share the base case's program."""
        return Numbers.of(self._model(values)).structure == self._structure

    def _estimates(self, request: Request, tally: Tally) -> dict[str, Estimate]:
        fewer = Runner(replace(self.runner.settings, paths=self.few), self.runner.devices)
        return metric_estimates(fewer, request, summarize(tally))[0]

    @functools.cached_property
    def _rough_base(self) -> dict[str, Estimate]:
        return self._estimates(self.request, self._tally({}))

    def _stressed(self, base: Base, values: Mapping[str, Any]) -> dict[str, Estimate]:
        """On fewer paths, less the error that the base case shows on those very paths."""
        model = self._model(values)
        if not self._is_alike(values):
            request = Request(model, select_metrics(model, self.focus), paths=self.few)
            return self._estimates(request, next(self.runner.tallies(request)))
        found, rough = self._estimates(self.request, self._tally(values)), self._rough_base
        return {
            name: _controlled(one, rough[name], base.valuation.metrics[name], range_of(model, name))
            for name, one in found.items()
        }

    def choose_focus(self, base: Base) -> None:
        debt = [note for note in self.notes if note not in self.deal.equity()]
        losses = [f"{note}.expected_loss" for note in debt or self.notes]
        clear = [name for name in losses if base.valuation.metrics[name].value > _CLEAR_LOSS]
        self.focus = (*self.of, *clear, losses[-1])[0]

    def risks(self, base: Base) -> list[Risk]:
        found, at = [], self.request.metrics.index(self.focus)
        for words, values in shocks(self._inputs):
            with contextlib.suppress(InputError):  # the deal's limits leave no room for it
                metrics = self._stressed(base, values)
                change = metrics[self.focus].value - base.valuation.metrics[self.focus].value
                error = difference(self._tally(values), self._tally({})).errors[0, at]
                rated = ratings(self._model(values), metrics, self.scale)
                found.append(Risk(words, metrics, rated, estimate(change, error)))
        size = float if self.focus.endswith(_ADVERSE) else abs
        return sorted(found, key=lambda risk: -size(risk.change.value))

    def stress(self, base: Base, points: list[dict[str, Any]], asked: bool) -> GridResult | None:
        """A cell that is no valid deal is kept only if it was `asked` for."""
        cells = []
        for point in points:
            try:
                found = (
                    self._stressed(base, point) if self._changed(point) else base.valuation.metrics
                )
                cells.append(Cell(point, {self.focus: found[self.focus]}))
            except InputError as error:
                cells += [Cell(point, {}, error=str(error))] * asked
        if cells and all(cell.error for cell in cells):
            raise InputError(cells[0].error)
        common = provenance(self.deal, self.runner, self.request, self.exact)
        common["paths"] = min(common["paths"], self.few)
        return GridResult(cells=cells, **common) if cells else None

    def blocks(self) -> list[Any]:
        paths = min(self.runner.settings.paths, _LISTED_PATHS)
        if not self.request.listed:
            runner = Runner(replace(self.runner.settings, paths=paths), self.runner.devices)
            return list(listings(runner, self.model, self.listed))
        true_law = self.request.mixture and pilot.mixture_of([])
        paths = paths if self.model.traits().random else 1
        return list(self.runner.listings(self.request.but(paths=paths, mixture=true_law)))


def _controlled(one: Estimate, rough: Estimate, fine: Estimate, allowed: Range | None) -> Estimate:
    """A loss that is less than the base case's has that much less of its error."""
    if one.upper_bound or rough.upper_bound or not math.isfinite(rough.value + fine.value):
        return one
    share = min(one.value / rough.value, 1) if allowed and rough.value > 0 else 1
    value = one.value + share * (fine.value - rough.value)
    return replace(one, value=min(value, allowed.high) if allowed else value)


def _usual_axes(deal: Deal) -> dict[str, list[float]]:
    known, axes = inputs_of(deal), {}
    for path in [path for path in deal.risk_drivers() if path in known and known[path].value][:2]:
        multiples = (0.6, 0.8, 1) if "recovery" in path else (0.5, 1, 1.5, 2)
        values = (
            known[path].value if by == 1 else round(known[path].value * by, 12) for by in multiples
        )
        axes[path] = [value for value in values if known[path].range.holds(value)]
    return axes


def _pool_paths(plan: Plan, numbers: Numbers, words: jax.Array) -> Any:
    model, draws = (
        numbers.tree(),
        Draws(words, jnp.arange(_SHOWN_PATHS, dtype=jnp.uint32), jnp.float64),
    )
    times, values, level = on_each_path(
        plan, lambda one: model.pool_path(one.draws), Sampling(draws, None, False)
    )
    return times[:, 0], values, level[0]


def base_of(deal: Deal, settings: Settings, scale: Scale, of: str | None) -> Base:
    """Of a deal to compare with. With the same structure, it shares the other's program."""
    return _Study(deal, settings, scale, of if of in deal.metrics() else None).base()


def review(
    deal: Deal,
    of: str | None,
    vary: Mapping[str, Iterable[Any]] | None,
    settings: Settings,
    scale: Scale,
    meanwhile: Iterable[Callable[[], Any]] = (),
) -> Review:
    """The default focus is the most senior note with a clear loss, or else the last above equity.

    The tasks in `meanwhile` are done while Python would wait for a compiler.
    """
    report, study = settings.progress or (lambda share: None), _Study(deal, settings, scale, of)
    vary = {} if vary is None else by_name("vary", vary)
    points = combinations(axes) if (axes := vary or _usual_axes(deal)) else []
    stresses = [{}, *points, *(values for _, values in shocks(deal.parameters()))]
    study.choose_focus(base := study.base([*meanwhile, lambda: study.prepare(stresses)]))
    report(0.6)
    blocks, pool_paths = study.blocks(), None
    beside = ThreadPoolExecutor(1)
    try:
        study.start(stresses, beside)
        samples = {
            name: np.concatenate([outcomes(name, block[name]) for block in blocks])
            for name in study.sampled
        }
        count = len(samples[study.sampled[0]])
        items = [one.name + "_ratio" * (one.trigger is not None) for one in study.series]
        by_date = columns(study.series, blocks, count, BAND, items)
        stress = study.stress(base, points, bool(vary))
        report(0.8)
        risks = study.risks(base)
    finally:
        beside.shutdown(cancel_futures=True)
    if isinstance(study.model, Marked):
        words = np.array([settings.seed, 0], np.uint32)
        pool_paths = study.runner.look(_pool_paths, study.model, (), words)
    adverse = study.focus.endswith(_ADVERSE)
    return Review(
        base, study.focus, adverse, risks, stress, count, samples, by_date, study.series, pool_paths
    )
