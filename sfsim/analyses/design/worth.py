"""What a covenant or the margin is worth to equity, once the classes have been sized again."""

from dataclasses import replace

import numpy as np

from sfsim.analyses.common.cases import with_values_in
from sfsim.analyses.design.classes import Classes
from sfsim.analyses.design.conclusion import Candidate
from sfsim.analyses.design.constraints import Constraint, Names
from sfsim.analyses.design.problem import Problem

# Each input, and a width that gives its differences a fitting step.
_WIDTHS = {"rating.warf": 1000.0, "pool.margin_shift": 0.01, "rating.recovery": 0.1}
EQUITY_SIZE = "equity_size"


def worth(
    problem: Problem, candidate: Candidate, classes: Classes, metric: str | None
) -> dict[str, dict[str, float]]:
    """By input, the derivatives of equity's size and of its `metric`, with what binds held binding.

    It is empty if anything that binds is simulated, since these figures have no standard errors.
    """
    names, settings = problem.names, problem.runner.settings
    held = [problem.terms[at].constraint for at in candidate.binding]
    simulated = {
        n for one in problem.valuations if not settings.is_exact(one.model) for n in one.names
    }
    if not any(one.sought for one in held) or any(one.name in simulated for one in held):
        return {}
    implied = {path: x for path, x in names.deal().implied_inputs().items() if path in _WIDTHS}
    own = problem.fixed | implied
    moved = [
        path
        for path in _WIDTHS
        if path in own and path not in (*candidate.design, *problem.scenarios[0])
    ]
    ranges = np.array([[own[path], own[path] + _WIDTHS[path]] for path in moved]).reshape(-1, 2).T
    goal = metric or problem.inputs[0]
    wider = replace(
        problem,
        names=Names(with_values_in(names.subject, names.case, implied), names.case),
        inputs=(*problem.inputs, *moved),
        bounds=np.hstack([problem.bounds, ranges]),
        objective=Constraint(goal, goal, 1),
        constraints=list(dict.fromkeys(held)),
    )
    point, count = (
        np.append(candidate.optimum.point, np.zeros(len(moved)))[None],
        len(problem.inputs),
    )
    slopes = wider.gradient(point, wider.score(point, settings.paths).raw, settings.paths)[0]
    binding = [wider.terms.index(problem.terms[at], 1) for at in candidate.binding]
    free = np.flatnonzero((point[0, :count] > 1e-6) & (point[0, :count] < 1 - 1e-6))
    moves = np.zeros((count, len(moved)))
    moves[free] = -np.linalg.lstsq(slopes[free][:, binding].T, slopes[count:, binding].T)[0]
    sized = len(classes.inputs)
    lost = (np.diff(problem.bounds, axis=0)[0, :sized] / classes.units) @ moves[:sized]
    columns = {metric: slopes[count:, 0] + slopes[:count, 0] @ moves} if metric else {}
    columns[EQUITY_SIZE] = -lost
    return {
        path: {name: float(column[at] / _WIDTHS[path]) for name, column in columns.items()}
        for at, path in enumerate(moved)
    }
