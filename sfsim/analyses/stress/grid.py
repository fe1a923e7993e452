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

from sfsim.analyses.common import funding
from sfsim.analyses.common.cases import by_prefix, case_of, in_case
from sfsim.analyses.common.result import (
    Result,
    metric_estimates,
    percent_warnings,
    provenance,
    record_of,
)
from sfsim.analyses.common.scenarios import CASE, combinations, scenarios_of
from sfsim.analyses.cushions.agency import most_diverse
from sfsim.analyses.cushions.asked import Asked, asked_of, cautions_of
from sfsim.analyses.differentiate import bands
from sfsim.analyses.differentiate.derivatives import (
    Inputs,
    inputs_in_each,
    table_of,
    with_implied,
    with_zeros,
)
from sfsim.analyses.differentiate.jumps import jumping
from sfsim.analyses.stress import checkpoint as checkpoints
from sfsim.analyses.stress import migration
from sfsim.analyses.stress.cells import Cell, Group, grouped, inputs_in
from sfsim.analyses.stress.identity import GRID, POINTS
from sfsim.analyses.stress.rated_cells import rated_cells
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
    listed,
    select,
)
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.engine.tally import Tally, summarize
from sfsim.errors import InputError, by_name
from sfsim.files import as_path, noting
from sfsim.model.inputs import slots_of
from sfsim.model.interface import Model, model_of
from sfsim.model.numbers import Numbers
from sfsim.ratings.methods import cushion_of

_PATHS_A_SAVE = 2**21  # cells with more paths than this are checkpointed part of the way through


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
            | cell.rating_columns()
            | {name: one.value for name, one in estimates.items()}
            | {f"{name}.stderr": one.stderr for name, one in estimates.items()}
            | {
                f"{name}.upper_bound": one.upper_bound
                for name, one in estimates.items()
                if one.upper_bound
            }
            | ({"error": cell.error} if cell.error else {})
            for cell, estimates in ((cell, cell.columns()) for cell in self.cells)
        ]


class _Part(NamedTuple):
    """What is asked of a group, for the names with one prefix."""

    prefix: str
    group: Group
    asked: Asked
    wrt: Inputs
    runner: Runner


class _Task(NamedTuple):
    """One program's cells. Each kind has its own range of places in a checkpoint."""

    part: _Part
    runner: Runner
    request: Request
    first_place: int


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
            variant: Any = deal.with_values(inputs_in(point, deal))
            reasons += variant.corrections() if version == 1 else ()
            reasons += variant.corrections_since_format_2()
    return list(dict.fromkeys(reasons))


def _behaviour(model: Model) -> list[str]:
    """A user's code cannot be compared, but what it gives on a few paths can."""
    runner = Runner(Settings(paths=1024, precision="float64"))
    return [f"{x:.6g}" for x in runner.measure(Request(model, model.metrics())).values[0]]


def _identity(
    settings: Settings, deal: Deal | Model, points: Any, tasks: list[_Task]
) -> dict[str, Any]:
    keys, model = ("seed", "paths", "method", "steps", "precision", "sampling"), model_of(deal)
    identity = {key: getattr(settings, key) for key in keys} | {
        "deal": record_of(deal),
        GRID: hashlib.sha256(repr(points).encode()).hexdigest(),
        POINTS: [list(point.items()) for point in points],
        checkpoints.OUTPUTS: [(x.request.metrics, x.request.wrt) for x in tasks],
    }
    if isinstance(deal, Deal) and deal.cases:
        identity["choice of cases"] = [x.part.group.case for x in tasks]
    return identity | ({"model": _behaviour(model)} if model.traits().users_code else {})


def _points(
    deal: Deal | Model, vary: Any, scenarios: Any, case: Any
) -> tuple[list[dict[str, Any]], list[dict[str, Any]], str | None]:
    """The cells, with and without their names; and the case of those that name none."""
    cases, usual = listed("case", case), None
    if len(cases) == 1 and "*" not in cases[0]:
        usual = cases[0]
    elif cases:
        known = deal.case_names() if isinstance(deal, Deal) else ()
        vary = {CASE: select("case", cases, known)} | by_name("vary", {} if vary is None else vary)
    rows, names = scenarios_of(scenarios, deal, usual)
    if usual and not rows and not vary:
        rows = [{CASE: usual}]
    points = unnamed = combinations(vary, rows)
    if names:
        points = combinations(vary, [name | row for name, row in zip(names, rows, strict=True)])
    return points, unnamed, usual


def _parts(
    runner: Runner, groups: list[tuple[str, Group]], names: Mapping[str, Any], wrt: Any
) -> list[_Part]:
    """A case's cells are all exact, or all simulated."""
    groups = [(prefix, one._replace(deal=with_implied(one.deal, wrt))) for prefix, one in groups]
    models, parts = [model_of(one.deal) for _, one in groups], []
    is_exact = list(map(runner.settings.is_exact, models))
    simulated = {one.case for (_, one), exact in zip(groups, is_exact, strict=True) if not exact}
    inputs = [()] * len(models) if wrt is None else inputs_in_each(models, wrt)
    for (prefix, group), model, own in zip(groups, models, inputs, strict=True):
        its_runner = runner.but(method="monte-carlo") if group.case in simulated else runner.but()
        asked = asked_of(group.deal, model, names[prefix])
        parts.append(_Part(prefix, group, asked, own, its_runner))
    return parts


def _tasks(part: _Part, first_place: int, count: int) -> Iterator[_Task]:
    (_, deal, varied, _, values), model = part.group, model_of(part.group.deal)
    if metrics := part.asked.to_value(model):
        yield _Task(
            part, part.runner, Request(model, metrics, part.wrt, varied, values), first_place
        )
    if isinstance(deal, Deal) and (notches := part.asked.notches()):
        rated = deal.rating_model(part.asked.method, notches, most_diverse(part.group.rows()))
        known = rated.parameters()
        kept = [at for at, path in enumerate(varied) if path in known]
        wrt, paths = tuple(filter(known.__contains__, part.wrt)), [varied[at] for at in kept]
        request = Request(rated, rated.metrics(), wrt, paths, values[:, kept], together=False)
        yield _Task(part, part.runner.for_closed_forms(), request, first_place + count)


def _finished(part: _Part, done: list[Cell]) -> list[Cell]:
    """With their ratings, and with only what was asked for."""
    names = (*part.asked.metrics, *map(cushion_of, part.asked.cushions))

    def trimmed(cell: Cell) -> Cell:
        kept = [name for name in names if name in cell.metrics]
        rows = {name: (cell.greeks or {}).get(name, {}) for name in kept}
        greeks = with_zeros(rows, part.wrt) if part.wrt else None
        return cell._replace(metrics={name: cell.metrics[name] for name in kept}, greeks=greeks)

    return list(map(trimmed, rated_cells(part.runner, part.group, part.asked, done)))


def _run(
    tasks: list[_Task], points: list[dict[str, Any]], saved: checkpoints.Checkpoint | None
) -> tuple[dict[int, Cell], list[bands.Jump], list[Request]]:
    """The cells by their places, the jumps that were found, and the requests as they ran."""
    count, stored = len(points), saved.cells() if saved else {}
    cells = {at: _restored(points[at % count], cell) for at, cell in stored.items()}
    jumps, requests, whole = list[bands.Jump](), [], sum(len(x.request.cells) for x in tasks)
    for part, runner, request, first in tasks:
        own = part.group.places
        if saved and not saved.tilted:
            request = request.but(metrics=migration.metrics_then(request.metrics))
        if saved is None or saved.tilted or runner.settings.sampling == "importance":
            request = pilot.with_mixture(runner, request)
        requests.append(request)
        jumps += [x._replace(cell=own[x.cell]) for x in bands.jumps_in_bands(runner, request)]
        pending = [row for row, at in enumerate(own) if first + at not in cells]
        waiting = {first + own[row]: points[own[row]] for row in pending}
        left = request.but(cells=request.cells[pending])
        for done in _compute(runner, left, waiting, saved) if pending else ():
            cells |= done
            if saved:
                saved.add({at: cell._replace(parameters={}).to_dict() for at, cell in done.items()})
            if part.runner.settings.progress:
                part.runner.settings.progress(min(len(cells) / whole, 1))
    return cells, jumps, requests


@explained
def grid(
    deal: Deal | Model,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: Any = None,
    of: str | Iterable[str] | None = None,
    wrt: str | Iterable[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    case: str | Iterable[str] | None = None,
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
    go on. Several cases, or a pattern of them, are an axis of the grid.
    """
    runner = Runner(Settings(paths, seed, method, steps, precision, sampling, device, progress))
    model, wrt = model_of(deal), None if wrt is None else listed("wrt", wrt)
    subject = deal if isinstance(deal, Deal) else model
    with noting() as noted:
        points, unnamed, usual = _points(subject, vary, scenarios, case)
    names, count = by_prefix(subject, of), len(points)
    groups, failed = list[tuple[str, Group]](), dict[int, Cell]()
    for prefix in names:
        valid, invalid = grouped(subject, points, usual, case_of(prefix, None))
        groups, failed = groups + [(prefix, one) for one in valid], invalid | failed
    parts, firsts = (
        _parts(runner, groups, names, wrt),
        {p: 2 * count * i for i, p in enumerate(names)},
    )
    tasks = [task for part in parts for task in _tasks(part, firsts[part.prefix], count)]
    simulated = [
        at for at, x in enumerate(tasks) if not x.runner.settings.is_exact(x.request.model)
    ]
    lead = tasks[simulated[-1]].runner if simulated else runner

    with contextlib.ExitStack() as stack:
        saved = None
        if checkpoint is not None:
            identity = _identity(lead.settings, deal, unnamed, tasks)
            banded = (tasks[at].request for at in simulated)
            softened = any(one.wrt and one.model.traits().has_bands for one in banded)
            corrections = functools.partial(_corrections, deal, points, softened)
            saved = stack.enter_context(
                checkpoints.opened(as_path("checkpoint", checkpoint), identity, corrections)
            )
        done, jumps, requests = _run(tasks, points, saved)

    cells = [failed.get(at, Cell(point, {})) for at, point in enumerate(points)]
    warnings = [*noted.warnings, *percent_warnings(model, points)]
    for part in parts:
        first, places, blank = firsts[part.prefix], part.group.places, Cell({}, {})
        own = [
            done.get(first + at, blank).joined(done.get(first + count + at, blank)) for at in places
        ]
        for at, cell in zip(places, _finished(part, own), strict=True):
            cells[at] = cells[at].joined(cell, part.prefix)
        warnings += cautions_of(part.group.deal, part.asked)
    failures = [cell for cell in cells if cell.error]
    share = f"{len(failures):,} of {count:,} cells failed"
    warnings += [f"{share}. The first, {cell.parameters}: {cell.error}" for cell in failures[:1]]
    warnings += funding.derivative_warnings(model_of(parts[-1].group.deal), parts[-1].wrt)
    warnings += saved.warnings if saved else []
    for jump in jumps[:1]:
        where = f" in {len({x.cell for x in jumps}):,} of the cells, such as {points[jump.cell]}"
        alike = [x for x in jumps if (x.cell, x.metric) == (jump.cell, jump.metric)]
        warnings.append(bands.warning(alike, where))
    request = requests[simulated[-1] if simulated else -1] if requests else Request(model, ())
    recorded = in_case(deal, usual) if {one.case for _, one in groups} == {usual} else deal
    common = provenance(recorded, lead, request, exact=not simulated)
    return GridResult(cells=cells, sources=tuple(noted.files), warnings=warnings, **common)
