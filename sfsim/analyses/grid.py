"""Stress grids: one deal over many values of its inputs, on shared paths."""

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from sfsim.analyses import bands, funding, migration
from sfsim.analyses import checkpoint as checkpoints
from sfsim.analyses.greeks import Table, continuous_inputs, table_of
from sfsim.analyses.identity import GRID, POINTS
from sfsim.analyses.jumps import jumping
from sfsim.analyses.result import (
    Result,
    metric_estimates,
    percent_warnings,
    plain,
    provenance,
    record_of,
)
from sfsim.analyses.scenario_tables import LABEL
from sfsim.analyses.scenarios import combinations, scenarios_of
from sfsim.deals.deal import Deal
from sfsim.engine import pilot
from sfsim.engine.estimate import Estimate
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
from sfsim.engine.tally import Tally, summarize
from sfsim.errors import InputError
from sfsim.files import as_path, noting
from sfsim.model.abilities import why_not_exact
from sfsim.model.inputs import slots_of
from sfsim.model.interface import Model, model_of
from sfsim.model.numbers import Numbers

_PATHS_A_SAVE = 2**21  # cells with more paths than this are checkpointed part of the way through


class Cell(NamedTuple):
    parameters: dict[str, Any]
    metrics: dict[str, Estimate]  # empty if the cell failed
    greeks: Table | None = None
    error: str | None = None

    def to_dict(self) -> dict[str, Any]:
        found: dict[str, Any] = {"parameters": self.parameters, "metrics": plain(self.metrics)}
        if self.greeks is not None:
            found["greeks"] = {metric: plain(row) for metric, row in self.greeks.items()}
        return found | ({"error": self.error} if self.error else {})

    def columns(self) -> dict[str, Estimate]:
        rows = (self.greeks or {}).items()
        return self.metrics | {f"d({m})/d({p})": one for m, row in rows for p, one in row.items()}


def _restored(parameters: dict[str, Any], saved: dict[str, Any]) -> Cell:
    def read(row: dict[str, Any]) -> dict[str, Estimate]:
        return {name: Estimate.from_dict(one) for name, one in row.items()}

    greeks = {m: read(row) for m, row in saved["greeks"].items()} if "greeks" in saved else None
    return Cell(parameters, read(saved["metrics"]), greeks, saved.get("error"))


@dataclass(frozen=True, kw_only=True)
class GridResult(Result):
    cells: list[Cell]  # the last input varies fastest
    sources: tuple[Path, ...] = field(default=(), repr=False)  # which `save` must not replace

    def findings(self) -> dict[str, Any]:
        return {"cells": [cell.to_dict() for cell in self.cells]}

    def records(self) -> Any:
        return [
            cell.parameters
            | {name: one.value for name, one in found.items()}
            | {f"{name}.stderr": one.stderr for name, one in found.items()}
            | {
                f"{name}.upper_bound": one.upper_bound
                for name, one in found.items()
                if one.upper_bound
            }
            | ({"error": cell.error} if cell.error else {})
            for cell, found in ((cell, cell.columns()) for cell in self.cells)
        ]


class _Group(NamedTuple):
    """Cells of one structure, which share a program."""

    model: Model
    places: list[int]


def _inputs(point: dict[str, Any]) -> dict[str, Any]:
    return {path: value for path, value in point.items() if path != LABEL}


def _sort(model: Model, points: list[dict[str, Any]]) -> tuple[list[_Group], dict[int, Cell]]:
    groups: dict[Any, _Group] = {}
    failed, known = {}, dict[Any, set[str]]()
    with_values = model.with_values
    for at, point in enumerate(points):
        try:
            variant = with_values(_inputs(point))
        except InputError as error:
            failed[at] = Cell(point, {}, error=str(error))
            continue
        structure = Numbers.of(variant).structure
        kind = (structure, *(path for path, x in point.items() if isinstance(x, float)))
        if kind not in known:
            known[kind] = set(variant.parameters())
        # Whatever is not one input's number stays in the deal, so it must be equal within a group.
        fixed = [
            (path, None if isinstance(x, float) and path in known[kind] else repr(x))
            for path, x in _inputs(point).items()
        ]
        form = (structure, why_not_exact(variant), *fixed)
        groups.setdefault(form, _Group(variant, [])).places.append(at)
    if not groups:
        raise InputError(failed[0].error)
    return list(groups.values()), failed


def _in_slices(
    runner: Runner, request: Request, places: list[int], saved: checkpoints.Checkpoint
) -> Tally:
    done, sums = saved.partial(places)
    while True:
        until = min(done + _PATHS_A_SAVE, runner.settings.paths)
        tally = next(runner.tallies(request.but(skip=done, paths=until)))
        leaves, structure = jax.tree.flatten(tally)
        done, sums = until, [a + b for a, b in zip(leaves, sums, strict=True)] if sums else leaves
        if done == runner.settings.paths:
            return jax.tree.unflatten(structure, sums)
        saved.add_partial(places, done, sums)


def _tallies(
    runner: Runner, request: Request, places: list[int], saved: checkpoints.Checkpoint | None
) -> Iterator[Tally]:
    if (
        saved is None
        or runner.settings.paths <= _PATHS_A_SAVE
        or runner.settings.is_exact(request.model)
    ):
        yield from runner.tallies(request)
        return
    request = request.but(sharing=request.shared())
    width = request.shared().width
    for start in range(0, len(places), width):
        chunk = slice(start, start + width)
        yield _in_slices(runner, request.but(cells=request.cells[chunk]), places[chunk], saved)


def _compute(
    runner: Runner,
    request: Request,
    points: dict[int, dict[str, Any]],
    saved: checkpoints.Checkpoint | None,
) -> Iterator[dict[int, Cell]]:
    """Finished cells by their place, a few at a time."""
    places, start = list(points), 0
    exact = runner.settings.is_exact(request.model)
    numbers, slots = Numbers.of(request.model), slots_of(request.model, request.varied)
    jumps = jumping(request)
    slopes = (
        (measures, row)
        for measures in map(summarize, runner.tallies(request))
        for row in range(len(measures.values))
    )
    for tally in _tallies(runner, request.but(wrt=()), places, saved):
        cells = {}
        for metrics in metric_estimates(runner, request, summarize(tally)):
            at, greeks = places[start], None
            if request.wrt:
                model = numbers.replace(slots, request.cells[start]).tree()
                greeks = table_of(request, model, *next(slopes), exact, jumps)
            error = next((f"{name}: {one.note}" for name, one in metrics.items() if one.note), None)
            cells[at], start = Cell(points[at], metrics, greeks, error), start + 1
        yield cells


def _corrections(
    deal: Deal | Model, points: list[dict[str, Any]], had_biased_greeks: bool, version: int
) -> list[str]:
    """Why the cells in a checkpoint of this format no longer hold."""
    reasons = ["Greeks in default inputs are free of bias"] * had_biased_greeks
    for point in points if isinstance(deal, Deal) else ():
        with contextlib.suppress(InputError):
            variant: Any = deal.with_values(_inputs(point))
            reasons += variant.corrections() if version == 1 else ()
            reasons += variant.corrections_since_format_2()
    return list(dict.fromkeys(reasons))


def _behaviour(model: Model) -> list[str]:
    """A user's code cannot be compared, but what it gives on a few paths can."""
    runner = Runner(Settings(paths=1024, precision="float64"))
    return [f"{x:.6g}" for x in runner.measure(Request(model, model.metrics())).values[0]]


def _identity(
    settings: Settings, deal: Deal | Model, points: Any, requests: list[Request]
) -> dict[str, Any]:
    keys, model = ("seed", "paths", "method", "steps", "precision", "sampling"), model_of(deal)
    identity = {key: getattr(settings, key) for key in keys} | {
        "deal": record_of(deal),
        GRID: hashlib.sha256(repr(points).encode()).hexdigest(),
        POINTS: [list(point.items()) for point in points],
        checkpoints.OUTPUTS: [(request.metrics, request.wrt) for request in requests],
    }
    return identity | ({"model": _behaviour(model)} if model.traits().users_code else {})


@explained
def grid(
    deal: Deal | Model,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: Any = None,
    of: str | Iterable[str] | None = None,
    wrt: str | Iterable[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
    sampling: SamplingName = "auto",
    device: str | None = None,
    progress: Progress | None = None,
) -> GridResult:
    """The deal's metrics at every combination of the values in `vary`, by dotted path.

    `scenarios` has a row of such values for each scenario: a table's file, a DataFrame, a mapping
    of columns or of named scenarios, or a list of dictionaries. The key "scenario" names each, and
    a blank or NaN leaves the deal's own value. `wrt` adds each cell's Greeks in those inputs. With
    a `checkpoint` file, the same call resumes. A cell that fails carries its `error`, and the rest
    go on.
    """
    runner = Runner(Settings(paths, seed, method, steps, precision, sampling, device, progress))
    settings, model = runner.settings, model_of(deal)
    with noting() as noted:
        rows, names = scenarios_of(scenarios, model)
    points = unnamed = combinations(vary, rows)
    if names:
        points = combinations(vary, [name | row for name, row in zip(names, rows, strict=True)])
    groups, cells = _sort(model, points)
    exact = all([settings.is_exact(group.model) for group in groups])  # noqa: C419 (checks each)
    if not exact:
        settings.method = "monte-carlo"
    requests = []
    for variant, places in groups:
        known = variant.parameters()
        varied = [
            p for p, x in _inputs(points[places[0]]).items() if p in known and isinstance(x, float)
        ]
        values = np.array([[points[at][path] for path in varied] for at in places], float)
        inputs = () if wrt is None else continuous_inputs(variant, wrt)
        requests.append(Request(variant, select_metrics(variant, of), inputs, varied, values))

    with contextlib.ExitStack() as stack:
        saved, jumps = None, list[bands.Jump]()
        if checkpoint is not None:
            identity = _identity(settings, deal, unnamed, requests)
            softened = not exact and any(r.wrt and r.model.traits().has_bands for r in requests)
            corrections = functools.partial(_corrections, deal, points, softened)
            saved = stack.enter_context(
                checkpoints.opened(as_path("checkpoint", checkpoint), identity, corrections)
            )
            cells |= {at: _restored(points[at], cell) for at, cell in saved.cells().items()}
        for request, (_, places) in zip(requests, groups, strict=True):
            if saved and not saved.tilted:
                request = request.but(metrics=migration.metrics_then(request.metrics))
            if saved is None or saved.tilted or settings.sampling == "importance":
                request = pilot.with_mixture(runner, request)
            jumps += [
                x._replace(cell=places[x.cell]) for x in bands.jumps_in_bands(runner, request)
            ]
            pending = [row for row, at in enumerate(places) if at not in cells]
            if not pending:
                continue
            waiting = {places[row]: points[places[row]] for row in pending}
            for done in _compute(runner, request.but(cells=request.cells[pending]), waiting, saved):
                cells |= done
                if saved:
                    saved.add(
                        {at: cell._replace(parameters={}).to_dict() for at, cell in done.items()}
                    )
                if settings.progress:
                    settings.progress(len(cells) / len(points))

    ordered = [cells[at] for at in range(len(points))]
    failures = [cell for cell in ordered if cell.error]
    count = f"{len(failures):,} of {len(points):,} cells failed"
    warnings = [f"{count}. The first, {cell.parameters}: {cell.error}" for cell in failures[:1]]
    warnings = [*noted.warnings, *percent_warnings(model, points), *warnings]
    warnings += funding.derivative_warnings(request.model, request.wrt)
    warnings += saved.warnings if saved else []
    for first in jumps[:1]:
        where = f" in {len({x.cell for x in jumps}):,} of the cells, such as {points[first.cell]}"
        own = [x for x in jumps if (x.cell, x.metric) == (first.cell, first.metric)]
        warnings.append(bands.warning(own, where))
    common = provenance(deal, runner, request, exact)
    return GridResult(cells=ordered, sources=tuple(noted.files), warnings=warnings, **common)
