"""Find the best design, and check it on paths that the search never saw."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sfsim.analyses.cushions.asked import method_of
from sfsim.analyses.design import doubts
from sfsim.analyses.design.conclusion import MARGINS, Candidate, OptimizeResult, concluded
from sfsim.analyses.design.constraints import objective_of, parse
from sfsim.analyses.design.explore import descend, starts
from sfsim.analyses.design.polish import Optimum, binding_at, polish
from sfsim.analyses.design.problem import Problem, names_for, scenarios_for
from sfsim.deals.deal import Deal
from sfsim.engine import pilot
from sfsim.engine.options import (
    Method,
    Precision,
    Progress,
    SamplingName,
    Settings,
    explained,
    listed,
)
from sfsim.engine.runner import Runner
from sfsim.errors import InputError, WrongType, by_name
from sfsim.model.interface import Model
from sfsim.ratings.scale import MOODYS, Scale, as_scale


class _Effort(NamedTuple):
    samples: int
    starts: int
    descent_steps: int
    polished: int
    tolerance: float
    binding: float  # how near a scaled constraint is to its limit when it counts as binding


_EXACT = _Effort(1024, starts=8, descent_steps=30, polished=8, tolerance=1e-7, binding=1e-3)
_SIMULATED = _Effort(128, starts=3, descent_steps=5, polished=3, tolerance=2e-4, binding=0.05)


def _search(problem: Problem, effort: _Effort) -> Optimum:
    """Explore on a share of the paths, and finish on all of them."""
    runner, settings = problem.runner, problem.runner.settings
    report = settings.progress or (lambda share: None)
    few = min(settings.paths, max(settings.paths // 32, 4096))
    points = starts(problem, effort.samples, effort.starts, few)
    report(0.2)
    points = descend(problem, points, effort.descent_steps, few)
    optima: list[Optimum] = []
    for point in points[: effort.polished]:
        report(0.4 + 0.3 * len(optima) / effort.polished)
        optima.append(
            polish(problem, point, few, effort.tolerance * (1 if effort is _EXACT else 5))
        )
    best = min(optima, key=lambda optimum: optimum.rank)
    report(0.7)
    if effort is _EXACT:
        return best
    for one in problem.valuations:
        chosen = pilot.with_mixture(
            runner, one.request(problem.cells(best.point[None]), few)
        ).mixture
        if chosen is not None and chosen.shares[0] < 1:
            one.mixture = chosen
    return polish(problem, best.point, settings.paths, effort.tolerance)


@explained
def optimize(
    deal: Deal | Model,
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    over: Mapping[str, Sequence[float]],
    subject_to: str | Iterable[str] = (),
    stress: Mapping[str, Iterable[Any]] | None = None,
    scale: Scale = MOODYS,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
    sampling: SamplingName = "auto",
    device: str | None = None,
    progress: Progress | None = None,
) -> OptimizeResult:
    """The best values of the inputs in `over`, each within its (low, high).

    The objective is an input or a metric. Constraints read "senior.expected_loss<=0.0001" or
    "senior.rating>=Aaa", and hold for the deal as written and in every cell of the grid `stress`.
    A rating is by the deal's `rating.method`.
    A simulated constraint is kept three standard errors inside its limit, so more paths give a
    bolder design. Where notes' balances are chosen, the last note's takes what they leave.
    """
    if (maximize is None) == (minimize is None):
        raise InputError("objective: give exactly one of maximize and minimize")
    if not isinstance(name := minimize if maximize is None else maximize, str):
        raise WrongType("objective", name, "the name of one input or metric")
    runner = Runner(Settings(paths, seed, method, steps, precision, sampling, device, progress))
    (names, bounds), scale = names_for(deal, case, over), as_scale(scale)
    runner.settings.is_exact(names.model())  # refuses options that it cannot take
    problem = Problem(
        runner,
        names,
        inputs := tuple(by_name("over", over)),
        bounds,
        objective_of(names, name, -1 if maximize else 1, scale),
        [one for text in listed("subject_to", subject_to) for one in parse(text, names, scale)],
        scenarios_for(names.model(), stress, over),
        MARGINS[0],
        scale,
    )
    is_cheap = not problem.raters and all(
        runner.settings.is_exact(x.model) for x in problem.valuations
    )
    effort = _EXACT if is_cheap else _SIMULATED

    def at(best: Optimum) -> Candidate:
        return Candidate(best, binding_at(best, effort.binding), problem.design(best.point))

    def again(last: Candidate) -> Candidate:
        return at(polish(problem, last.optimum.point, runner.settings.paths, effort.tolerance))

    result, candidate = concluded(
        problem, at(_search(problem, effort)), again, method_of(names.deal())
    )
    warnings = [*result.warnings, *doubts.of_the_question(problem, inputs)]
    if result.feasible:
        warnings += doubts.on_bounds(problem, candidate.optimum.point, inputs)
        warnings += doubts.of_the_objective(problem, result.metrics)
    return replace(result, warnings=warnings)
