"""A design, checked on paths that its search never saw."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sfsim.analyses.common.by_note import Table
from sfsim.analyses.common.cases import in_case, with_values_in
from sfsim.analyses.common.overview import IN_A_NOTEBOOK, design_tables, screen
from sfsim.analyses.common.result import (
    Result,
    metric_estimates,
    plain,
    provenance,
    ratings,
    records,
    warnings_of,
)
from sfsim.analyses.cushions import simulated
from sfsim.analyses.cushions.agency import notch_of
from sfsim.analyses.design.constraints import Constraint
from sfsim.analyses.design.polish import Optimum, shadow_prices
from sfsim.analyses.design.problem import Problem
from sfsim.analyses.design.sources import Valuation
from sfsim.deals.deal import Deal
from sfsim.engine import pilot
from sfsim.engine.estimate import Estimate, estimate
from sfsim.engine.request import Request
from sfsim.model.abilities import Degenerating, offers
from sfsim.ratings.methods import SIMULATED, Method, cushion_of
from sfsim.ratings.scale import LATE

# Standard errors kept inside each limit. A design that fails on fresh paths gets the next one.
MARGINS = (3.0, 4.5, 6.0)

Row = dict[str, Estimate]


class Status(NamedTuple):
    """A constraint in one scenario, on fresh paths."""

    constraint: str
    scenario: dict[str, float]
    value: float
    limit: float
    holds: bool
    binding: bool
    shadow_price: float  # the change in the objective for a unit more of the limit


@dataclass(frozen=True, kw_only=True)
class OptimizeResult(Result):
    """`deal` is the designed deal. If it is not `feasible`, it is the closest one found."""

    design: dict[str, float]
    metrics: dict[str, Estimate]  # on fresh paths
    ratings: dict[str, str]
    constraints: list[Status]
    feasible: bool
    case: str | None = None

    @property
    def valued(self) -> Any:
        """The designed deal, in the case that its metrics are of."""
        return in_case(self.deal, self.case)

    def findings(self) -> dict[str, Any]:
        return {
            "design": self.design,
            "metrics": plain(self.metrics),
            "ratings": self.ratings,
            "constraints": [status._asdict() for status in self.constraints],
            "feasible": self.feasible,
        }

    def records(self) -> Any:
        inputs = [{"name": path, "value": value} for path, value in self.design.items()]
        return inputs + records(self.metrics, "name")

    def tables(self) -> list[Table]:
        of_notes = screen(self.valued, self.metrics, self.ratings, IN_A_NOTEBOOK).tables
        return design_tables(self.design, self.constraints, self.feasible) + of_notes

    def remarks(self) -> list[str]:
        return screen(self.valued, self.metrics, self.ratings, IN_A_NOTEBOOK).remarks


class Candidate(NamedTuple):
    """What a search gives."""

    optimum: Optimum
    binding: np.ndarray  # among the problem's terms
    design: dict[str, float]


def _statuses(problem: Problem, values: list[dict[str, float]], prices: np.ndarray) -> list[Status]:
    statuses = []
    for (constraint, at), price in zip(problem.terms[1:], prices, strict=True):
        value, limit = values[at][constraint.name], float(constraint.limit_at(values[at])[0])
        holds = constraint.sign * (value - limit) <= 0
        per_unit = float(np.nan_to_num(price)) / (max(limit, 1e-15) if constraint.rating else 1)
        binding = bool(np.isfinite(price))
        statuses.append(
            Status(
                constraint.text, problem.scenarios[at], value, limit, holds, binding, per_unit + 0.0
            )
        )
    return statuses


def _is_second(constraint: Constraint) -> bool:
    """Whether it is the part of a rating that limits late payments."""
    return bool(constraint.rating) and constraint.name.endswith(LATE)


def _merged(problem: Problem, statuses: list[Status]) -> list[Status]:
    """One for each constraint as it was written: of a rating's two, the nearer to its limit."""
    merged: list[Status] = []
    for (constraint, _), one in zip(problem.terms[1:], statuses, strict=True):
        if not _is_second(constraint):
            merged.append(one)
        elif one.value * merged[-1].limit > merged[-1].value * one.limit:
            merged[-1] = one
    return merged


def _fresh(
    problem: Problem, candidate: Candidate, draw: int, in_full: bool
) -> tuple[list[Row], Request]:
    """Each scenario's numbers, and the request that says most of how they were found.

    `in_full` adds every metric of the verb's own case.
    """
    runner, cells = problem.runner, problem.cells(candidate.optimum.point[None])
    rows, requests, paths = [Row() for _ in problem.scenarios], [], runner.settings.paths
    own = next((one for one in problem.valuations if in_full and not one.prefix), None)
    metrics = tuple(dict.fromkeys(problem.model.metrics() + (own.metrics if own else ())))
    for row, scenario in zip(rows, problem.scenarios if own else [{}] * in_full, strict=False):
        # This is the program of a plain run.
        model = problem.model.with_values(candidate.design | problem.scenarios[0] | scenario)
        request = Request(model, metrics, draw=draw)
        request = request.but(mixture=own.mixture) if own else pilot.with_mixture(runner, request)
        row |= metric_estimates(runner, request, runner.measure(request))[0]
        requests.append(request)
    for source in (one for one in problem.sources if one is not own):
        if isinstance(source, Valuation):
            requests.append(request := source.request(cells, paths).but(draw=draw))
            each = metric_estimates(runner, request, runner.measure(request))
            for row, more in zip(rows, each, strict=True):
                row |= {source.prefix + name: one for name, one in more.items()}
        else:
            for name, column in source.measure(cells, paths, source.names)[0].items():
                for row, value in zip(rows, column, strict=True):
                    row[name] = estimate(value, 0.0)
    simulating = [one for one in requests if not runner.settings.is_exact(one.model)]
    return rows, (*simulating, *requests, Request(problem.model, ()))[0]


def _rated(
    problem: Problem, design: dict[str, float], metrics: Row, method: Method
) -> tuple[Row, dict[str, str]]:
    """The design's cushions and its ratings."""
    deal, scale = problem.names.deal(), problem.scale
    targets = deal.target_ratings() if isinstance(deal, Deal) else {}
    if method == SIMULATED:
        model = problem.model.with_values(design)
        targets = {note: x for note, x in targets.items() if f"{note}.expected_loss" in metrics}
        by_note = simulated.cushions(problem.runner, model, targets, metrics, scale)
        cushions = {cushion_of(note): one.estimate for note, one in by_note.items()}
        own = {name: metrics[name] for name in model.metrics() if name in metrics}
        return cushions, ratings(problem.runner, model, own, scale)
    rater, notches = problem.rater("", method), {n: notch_of(x) for n, x in targets.items()}
    return rater.metrics(notches, design), rater.ratings(deal.note_names(), [design])[0]


def _unproven(problem: Problem, statuses: list[Status], fresh: list[Row]) -> Iterable[str]:
    for term, status in zip(problem.terms[1:], statuses, strict=True):
        one = fresh[term.scenario].get(term.constraint.name)
        if one and (one.upper_bound or 0) > status.limit > 0 and not _is_second(term.constraint):
            yield f"No path broke {status.constraint}, but there are too few to prove it."


def concluded(
    problem: Problem,
    candidate: Candidate,
    again: Callable[[Candidate], Candidate],
    method: Method,
    in_full: bool = True,
) -> tuple[OptimizeResult, Candidate]:
    """`again` searches on, once the problem has a wider margin. `method` gives the ratings."""
    runner, names, paths = problem.runner, problem.names, problem.runner.settings.paths
    is_exact = all(runner.settings.is_exact(one.model) for one in problem.valuations)
    for draw, margin in enumerate(MARGINS, 1):
        if margin != problem.margin:
            problem.margin = margin
            candidate = again(candidate)
        fresh, request = _fresh(problem, candidate, draw, in_full)
        values = [
            {**problem.fixed, **candidate.design, **scenario} | {n: x.value for n, x in row.items()}
            for scenario, row in zip(problem.scenarios, fresh, strict=True)
        ]
        prices = shadow_prices(problem, candidate.optimum, paths, candidate.binding)
        statuses = _statuses(problem, values, prices)
        feasible = all(status.holds for status in statuses)
        if feasible or is_exact or candidate.optimum.rank[0] > 0:
            break

    designed = with_values_in(names.subject, names.case, candidate.design)
    others = {n for one in problem.sources if not isinstance(one, Valuation) for n in one.names}
    metrics = {name: one for name, one in fresh[0].items() if name not in others}
    cushions, rated = _rated(problem, candidate.design, metrics, method)
    if sought := problem.objective.sought:
        cushions[sought.prefix + cushion_of(sought.note)] = fresh[0][problem.objective.name]
    warnings = problem.model.degeneracies(values[0]) if offers(problem.model, Degenerating) else []
    warnings += [*_unproven(problem, statuses, fresh), *warnings_of(in_case(designed, names.case))]
    warnings += [text for one in problem.raters.values() for text in one.cautions()]
    exact = not request.metrics or runner.settings.is_exact(request.model)
    result = OptimizeResult(
        design=candidate.design,
        metrics=metrics | cushions,
        ratings=rated,
        constraints=_merged(problem, statuses),
        feasible=feasible,
        case=names.case,
        warnings=warnings,
        **provenance(designed, runner, request, exact),
    )
    return result, candidate
