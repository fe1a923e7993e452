"""What may be wrong with a design's question, or with its answer."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from sfsim.analyses.common import funding
from sfsim.analyses.common.cases import split
from sfsim.analyses.common.numbers import number
from sfsim.analyses.common.result import percent_warnings, why_unrated
from sfsim.analyses.design.problem import Problem
from sfsim.analyses.differentiate.jumps import JUMP, jumping
from sfsim.deals.deal import Deal
from sfsim.deals.percent import like_percent
from sfsim.deals.schema.cases import PRICING
from sfsim.engine.estimate import Estimate
from sfsim.model.metrics import declared
from sfsim.ratings.idealized import DEFAULT_PROBABILITIES, YEARS

_NEAR = 1e-4  # of an input's range, to lie on its end


def of_the_question(problem: Problem, chosen: Collection[str]) -> Iterator[str]:
    """`chosen` are the inputs whose ranges the user gave."""
    names, count = problem.names, len(problem.inputs)
    ends = (problem.design(np.full(count, end)) for end in (0.0, 1.0))
    bottoms, tops = ends if len(chosen) == count else ({p: x[p] for p in chosen} for x in ends)
    yield from percent_warnings(problem.model, [tops, *problem.scenarios])
    if isinstance(names.subject, Deal):
        limits = {one.name: one.limit for one in problem.constraints if not one.sought}
        yield from like_percent(pair for pair in limits.items() if pair[1] != 1)
    yield from funding.cell_warnings(problem.model, [bottoms])
    for name in dict.fromkeys(
        one.name.rpartition(".")[0] for one in problem.constraints if one.rating
    ):
        prefix, note = split(names.subject, name)
        if why := why_unrated(names.model(prefix))(note):
            yield f"{name} has no rating, since {why}. Its loss was still held to that limit."
    for one in problem.valuations if not isinstance(names.subject, Deal) else ():
        request = one.request(problem.cells(np.zeros((1, count))), 0).but(wrt=problem.inputs)
        for metric, path in sorted(jumping(request)):
            yield (
                f"The search may have missed the best {path}, and its shadow prices are unsound, "
                f"since for {metric} {JUMP}."
            )


def of_the_risks(notches: Mapping[str, int], metrics: Mapping[str, Estimate]) -> Iterator[str]:
    """An agency's method bounds the expected loss alone, and in its own scenarios."""
    for note, notch in notches.items():
        chance, life = (metrics.get(f"{note}.{key}") for key in ("loss_probability", "wal"))
        if chance is None or life is None or not chance.stderr:
            continue
        implied = np.interp(life.value, YEARS, DEFAULT_PROBABILITIES[notch])
        if chance.value - 3 * chance.stderr > implied:
            limit = f"{note}.loss_probability<={100 * implied:.2g}%"
            yield (
                f"{note} has a {100 * chance.value:.2g}% chance of loss under the deal's own "
                f"defaults, more than its rating implies. The constraint '{limit}' holds it back."
            )


def on_bounds(problem: Problem, point: np.ndarray, chosen: Collection[str]) -> Iterator[str]:
    places = zip(problem.inputs, point, problem.bounds.T, strict=True)
    held = [
        f"{path} at its {'upper' if x > 0.5 else 'lower'} bound of {number(float(ends[round(x)]))}"
        for path, x, ends in places
        if path in chosen and not _NEAR < x < 1 - _NEAR
    ]
    if held:
        every = ", and not the constraints," * (len(held) == len(point))
        yield (
            f"The ranges{every} decide this answer: {', '.join(held)}. Widen them, unless they are "
            "real limits."
        )


def of_the_objective(problem: Problem, metrics: Mapping[str, Estimate]) -> Iterator[str]:
    goal, deal = problem.objective, problem.names.subject
    one = metrics.get(goal.text) or metrics.get(goal.name) or Estimate(1.0, 0.0)
    kind = declared(goal.text) if isinstance(deal, Deal) else None
    if goal.sign < 0 and one.value < 0 and (kind is None or kind.more_is == "better"):
        can_price = (
            isinstance(deal, Deal) and PRICING in deal.case_names() and kind and kind.is_return
        )
        is_priced = goal.name.startswith(f"{PRICING}:") or problem.names.case == PRICING
        advice = f" Desks judge it in the pricing case: {PRICING}:{goal.name}."
        yield (
            f"{goal.text} is negative ({one.value:.3g}) even in this design. Check the assumptions "
            f"before you act on it.{advice if can_price and not is_priced else ''}"
        )
    if problem.spread <= max(one.stderr, 1e-12 * abs(one.value)):
        noise = " by more than its standard error" if one.stderr else ""
        yield (
            f"{goal.text} is flat: it does not move{noise} anywhere in these ranges, so any other "
            "design that meets the constraints is as good."
        )
