"""A report's heat map and its ranking of risks, on fewer paths than the base case."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

from sfsim.analyses.common.result import metric_estimates, provenance, ratings
from sfsim.analyses.common.scenarios import combinations
from sfsim.analyses.cushions import simulated
from sfsim.analyses.review.base_case import BaseCase, later
from sfsim.analyses.review.ratings import Moved, under_other_covenants
from sfsim.analyses.review.shocks import shocks
from sfsim.analyses.stress.cells import Cell
from sfsim.analyses.stress.grid import GridResult
from sfsim.analyses.value.run import RunResult
from sfsim.deals.deal import Deal
from sfsim.engine.estimate import Estimate, estimate
from sfsim.engine.options import select_metrics
from sfsim.engine.request import Request
from sfsim.engine.tally import Tally, difference, summarize
from sfsim.errors import InputError
from sfsim.model.abilities import range_of
from sfsim.model.inputs import inputs_of
from sfsim.model.interface import Model
from sfsim.model.metrics import declared, owner_of
from sfsim.model.numbers import Numbers
from sfsim.model.ranges import Range

_PATHS = 4096  # at most

Values = Mapping[str, Any]


class Risk(NamedTuple):
    words: str
    metrics: dict[str, Estimate]
    ratings: dict[str, str]
    change: Estimate  # in the focus, on common paths


def harm(focus: str, risk: Risk) -> float:
    """If neither more nor less of the focus is known to be worse, a change either way counts."""
    change, kind = risk.change.value, declared(focus)
    return {"worse": change, "better": -change}.get((kind and kind.more_is) or "", abs(change))


def _usual_axes(deal: Deal) -> dict[str, list[float]]:
    known, axes = inputs_of(deal), {}
    for path in [path for path in deal.risk_drivers() if path in known and known[path].value][:2]:
        own, multiples = (
            known[path].value,
            (0.6, 0.8, 1) if "recovery" in path else (0.5, 1, 1.5, 2),
        )
        values = (own if by == 1 else round(own * by, 12) for by in multiples)
        axes[path] = [value for value in values if known[path].range.holds(value)]
    return axes


def _controlled(one: Estimate, rough: Estimate, fine: Estimate, allowed: Range | None) -> Estimate:
    """A loss that is less than the base case's has that much less of its error."""
    if one.upper_bound or rough.upper_bound or not math.isfinite(rough.value + fine.value):
        return one
    share = min(one.value / rough.value, 1) if allowed and rough.value > 0 else 1
    value = one.value + share * (fine.value - rough.value)
    return replace(one, value=min(value, allowed.high) if allowed else value)


class Stresses:
    def __init__(self, case: BaseCase, vary: Mapping[str, Iterable[Any]]) -> None:
        self._case, self._inputs, self._fewer = (
            case,
            case.deal.parameters(),
            case.with_paths(_PATHS),
        )
        self._asked = bool(vary)
        axes = vary or _usual_axes(case.deal)
        self._points, self._shocks = combinations(axes) if axes else [], dict(shocks(self._inputs))
        self._models: dict[str, Model | InputError] = {}
        self._tallies: dict[str, Callable[[], Tally]] = {}

    def _changed(self, values: Values) -> dict[str, Any]:
        return {path: x for path, x in values.items() if self._inputs.get(path) != x}

    def prepare(self) -> None:
        """Check each stressed deal."""
        for changed in map(self._changed, [{}, *self._points, *self._shocks.values()]):
            if repr(changed) not in self._models:
                try:
                    self._models[repr(changed)] = self._case.deal.with_values(changed).to_model()
                except InputError as error:
                    self._models[repr(changed)] = error

    def start(self, beside: Executor) -> None:
        """Those that can share the base case's program run while Python does other work."""
        self.prepare()
        case, structure = self._case, Numbers.of(self._case.model).structure

        def unlisted(model: Model) -> Tally:
            request = case.request.but(model=model, paths=self._fewer.settings.paths)
            return replace(next(case.runner.tallies(request)), listed=None)

        for key, model in self._models.items():
            if isinstance(model, Model) and Numbers.of(model).structure == structure:
                self._tallies[key] = later(beside, unlisted, model)

    def _model(self, values: Values) -> Model:
        if isinstance(model := self._models[repr(self._changed(values))], InputError):
            raise model
        return model

    def _tally(self, values: Values) -> Tally:
        return self._tallies[repr(self._changed(values))]()

    def _estimates(self, values: Values) -> dict[str, Estimate]:
        return metric_estimates(self._fewer, self._case.request, summarize(self._tally(values)))[0]

    @functools.cached_property
    def _rough_base(self) -> dict[str, Estimate]:
        return self._estimates({})

    def _metrics(self, base: RunResult, focus: str, values: Values) -> dict[str, Estimate]:
        """Less the error that the base case shows on the same paths."""
        model, fine, rough = self._model(values), base.metrics, self._rough_base
        if not self._changed(values):
            return fine
        if repr(self._changed(values)) not in self._tallies:
            # A rating needs the note's life too.
            own = (name for name in model.metrics() if owner_of(name) == owner_of(focus))
            request = Request(model, tuple(dict.fromkeys([*select_metrics(model, focus), *own])))
            return metric_estimates(self._fewer, request, self._fewer.measure(request))[0]
        return {
            name: _controlled(one, rough[name], fine[name], range_of(model, name))
            for name, one in self._estimates(values).items()
        }

    def risks(self, base: RunResult, focus: str) -> list[Risk]:
        """The gravest first."""
        risks, at = [], self._case.request.metrics.index(focus)
        for words, values in self._shocks.items():
            with contextlib.suppress(InputError):  # the deal's limits leave no room for it
                metrics = self._metrics(base, focus, values)
                change = metrics[focus].value - base.metrics[focus].value
                error = difference(self._tally(values), self._tally({})).errors[0, at]
                rated = ratings(self._fewer, self._model(values), metrics, self._case.scale)
                risks.append(Risk(words, metrics, rated, estimate(change, error)))
        return sorted(risks, key=lambda risk: -harm(focus, risk))

    def ratings(self, base: RunResult, focus: str, cells: Iterable[Cell]) -> Iterator[Moved]:
        """The simulated rating of the focus's note, in each valid cell of a heat map."""
        note, scale = owner_of(focus), self._case.scale
        sought = {name: x for name, x in self._case.deal.target_ratings().items() if name == note}
        for values in (cell.parameters for cell in cells if not cell.error):
            model, metrics = self._model(values), self._metrics(base, focus, values)
            cushions = simulated.cushions(self._fewer, model, sought, metrics, scale)
            rating = ratings(self._fewer, model, metrics, scale)[note]
            yield Moved(values, rating, cushions[note].estimate.value if cushions else None)

    def covenants(self, note: str) -> list[Moved]:
        """A note's rating by the deal's own agency method, on the heat map's axes if it can be."""
        case, cells = self._case, self._points if self._asked else []
        return under_other_covenants(
            case.deal, note, cells, case.scale, case.runner.settings.device
        )

    def heat_map(self, base: RunResult, focus: str) -> GridResult | None:
        """A cell that is no valid deal is kept only if it was asked for."""
        cells, case = [], self._case
        for point in self._points:
            try:
                cells.append(Cell(point, {focus: self._metrics(base, focus, point)[focus]}))
            except InputError as error:
                cells += [Cell(point, {}, error=str(error))] if self._asked else []
        if cells and all(cell.error for cell in cells):
            raise InputError(cells[0].error)
        common = provenance(case.deal, self._fewer, case.request, case.exact)
        return GridResult(cells=cells, **common) if cells else None
