"""From a deal's target ratings to its sizes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sfsim.analyses.cushions.agency import Question, notch_of
from sfsim.analyses.design import doubts
from sfsim.analyses.design.classes import LEAST_EQUITY, LEAST_SIZE, Classes, cushions_of
from sfsim.analyses.design.conclusion import MARGINS, Candidate, OptimizeResult, Status, concluded
from sfsim.analyses.design.constraints import Constraint, Names, objective_of, parse, rated
from sfsim.analyses.design.polish import Optimum, binding_at, polish
from sfsim.analyses.design.problem import Problem, Raters, scenarios_for
from sfsim.analyses.design.top_down import NoRoom, TopDown, tidy
from sfsim.analyses.design.worth import worth
from sfsim.deals.deal import Deal
from sfsim.deals.schema.cases import PRICING
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.ratings.methods import BINOMIAL, NOT_RATED, SIMULATED, Method
from sfsim.ratings.scale import Scale

_TOLERANCE, _BINDING = 2e-4, 0.05  # of a search with an objective, in its scaled terms
_THIN_DEBT = 0.5  # of the pool


class Brief(NamedTuple):
    """What the user asks, beyond the target ratings."""

    methods: Sequence[Method]
    objective: tuple[str, int] | None  # its name, and 1 to minimize it
    over: tuple[str, ...]
    bounds: np.ndarray
    subject_to: Sequence[str]
    stress: Any
    scale: Scale


class Sized(NamedTuple):
    result: OptimizeResult
    binds: dict[str, str]  # by note
    worth: dict[str, dict[str, float]]
    highest_warf: float | None


def _targets(deal: Deal) -> dict[str, str]:
    notes = getattr(deal, "notes", ())[:-1]
    if missing := [f"notes.{note.name}.target_rating" for note in notes if not note.target_rating]:
        advice = f'give each note the rating that it seeks, or "{NOT_RATED}" to keep its size'
        raise InputError(f"{', '.join(missing)}: missing; {advice}")
    if deal.target_ratings().keys().isdisjoint(deal.stack().notes):
        raise InputError("target_rating: no note above the last seeks one, so none can be sized")
    return deal.target_ratings()


@dataclass
class Sizer:
    runner: Runner
    names: Names
    brief: Brief
    raters: Raters = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._deal: Deal = self.names.deal()
        self._targets, several = _targets(self._deal), len(self.brief.methods) > 1
        self._notches = {note: notch_of(rating) for note, rating in self._targets.items()}
        # By the text of its constraint, each rating's note and method.
        self._sought = {
            f"{note}.rating>={rating}{f' ({method})' * several}": (note, method)
            for note, rating in self._targets.items()
            for method in self.brief.methods
        }
        self._notes = {text: note for text, (note, _) in self._sought.items()}
        self._prefix = f"{PRICING}:" * (
            self.names.case is None and PRICING in self._deal.case_names()
        )
        self.equity_metric = self._equity_metric()

    def _equity_metric(self) -> str | None:
        """Equity's yield, if a case gives it on one certain path."""
        model = self.names.model(self._prefix)
        name = next((f"{note}.yield" for note in self._deal.equity()), "")
        is_certain = not model.traits().random and self.runner.settings.is_exact(model)
        return self._prefix + name if is_certain and name in model.metrics() else None

    def _classes(self) -> tuple[Classes, list[str]]:
        stack, model, par = self._deal.stack(), self._deal.counted_par(), 1.0
        if stack.tests and model is not None:
            request = Request(model, model.metrics(), unoptimized=True)
            par = float(self.runner.for_closed_forms().measure(request).values[0, 0])
        cushions, warnings = cushions_of(stack, par, self._notches)
        classes = Classes.of(stack, self._notches, par, cushions)
        moving = {*classes.inputs, *classes.follow(classes.values(classes.written))}
        for path in moving.intersection(self.brief.over):
            raise InputError(f"{path}: moves with the sizes; limit it with a constraint")
        return classes, warnings

    def _objective(self, classes: Classes) -> Constraint:
        """With constraints alone, it is the cheapest funding. With none, it only prices ratings."""
        brief, name, sign = self.brief, self.equity_metric or classes.inputs[0], -1
        if brief.objective:
            name, sign = brief.objective
        elif (brief.subject_to or brief.over) and "deal.cost_of_funds" in self._deal.metrics():
            name, sign = f"{self._prefix}deal.cost_of_funds", 1
        return objective_of(self.names, name, sign, brief.scale)

    def _problem(self, classes: Classes) -> Problem:
        brief, names, inputs = self.brief, self.names, (*classes.inputs, *self.brief.over)
        constraints = [
            one
            for text, (note, method) in self._sought.items()
            for one in rated(names, "", note, self._targets[note], method, brief.scale, text)
        ]
        constraints += [one for text in brief.subject_to for one in parse(text, names, brief.scale)]
        # One range for all classes, which is a little wider than any size that they can have.
        bounds = np.hstack(
            [np.outer([LEAST_SIZE, classes.stack.total], classes.units), brief.bounds]
        )
        scenarios = scenarios_for(names.model(), brief.stress, inputs)
        return Problem(
            *(self.runner, names, inputs, bounds, self._objective(classes), constraints, scenarios),
            *(MARGINS[0], brief.scale, classes.follow, self.raters),
        )

    def _top_down(self, first: Classes) -> tuple[Classes, Problem, Candidate]:
        """A class with no room shares with the one above, unless it seeks a better rating."""
        classes, strict = first, True
        while True:
            search = TopDown(problem := self._problem(classes), classes, self._notes)
            try:
                return classes, problem, search.candidate(search.sizes(classes.written, strict))
            except NoRoom as lacking:
                own, above = (self._notches[classes.notes(lacking.at - up)[0]] for up in (0, 1))
                strict = lacking.at > 0 and own >= above
                classes = classes.joined(lacking.at) if strict else first

    def _polished(self, problem: Problem, point: np.ndarray) -> Candidate:
        paths = self.runner.settings.paths
        if not np.isfinite(problem.spread):
            problem.rescale(
                problem.score(
                    np.clip(np.vstack([point, point - 0.02 * np.eye(len(point))]), 0, 1), paths
                )
            )
        best: Optimum = polish(problem, point, paths, _TOLERANCE)
        return Candidate(best, binding_at(best, _BINDING), tidy(problem.design(best.point)))

    def _why(self, status: Status, design: Mapping[str, float]) -> tuple[str, str]:
        """What holds a rating back, and by how much it fails."""
        note, method = self._sought[status.constraint]
        goal, values = self._targets[note], {**design, **status.scenario}
        where = "".join(f", at {path}={x:g}" for path, x in status.scenario.items())
        what, times = f"{goal}, {method}{where}", "its expected loss is {:.3g} times the hurdle"
        if method == SIMULATED:
            return what, times.format(status.value / max(status.limit, 1e-15))
        [own] = self.raters["", method].figures([Question(note, self._notches[note], values)])
        if method == BINOMIAL:
            return what, times.format(1 - own["cushion"])
        if own["cushion"] == own["obligor_cushion"]:
            lacking = (
                f"it lacks {-own['cushion']:.2%} of the pool after the largest obligors default"
            )
            return f"{goal}, largest obligors{where}", lacking
        return what, f"its break-even default rate is {-100 * own['cushion']:.1f} points short"

    def _binds(self, classes: Classes, result: OptimizeResult) -> dict[str, str]:
        binds = dict.fromkeys(classes.stack.notes, "kept as written")
        sizes = classes.sizes(result.design)
        tight = [one for one in result.constraints if one.binding or not one.holds]
        others = [one.constraint for one in tight if one.constraint not in self._notes]
        for at, size in enumerate(sizes):
            notes = classes.notes(at)
            own = [one for one in tight if self._notes.get(one.constraint) in notes]
            worst = min(own, key=lambda one: one.holds, default=None)
            if worst:
                note, what = self._notes[worst.constraint], self._why(worst, result.design)[0]
                binds |= dict.fromkeys(notes, f"sized with {note}") | {
                    note: "fails " * (not worst.holds) + what
                }
            elif size < LEAST_SIZE * 1.01:
                binds |= dict.fromkeys(notes, f"the least size, {LEAST_SIZE:.1%}")
            elif sizes.sum() > classes.room - 1e-3:
                binds |= dict.fromkeys(notes, f"the least equity, {LEAST_EQUITY:.0%}")
            else:
                binds |= dict.fromkeys(notes, ", ".join(dict.fromkeys(others)) or "the objective")
        return binds

    def _warnings(self, first: Classes, classes: Classes, result: OptimizeResult) -> Iterator[str]:
        shares = result.deal.sizes()
        for status in (one for one in result.constraints if not one.holds):
            if note := self._notes.get(status.constraint):
                what, how = self._why(status, result.design)
                yield f"{note} cannot earn {what}: at {shares[note]:.2%} of the pool, {how}."
        for at in (at for at, own in enumerate(classes.members) if own not in first.members):
            yield (
                f"{', '.join(classes.notes(at))} were sized together, as the deal shares them: "
                "with each as large as its rating allows, the last had no room."
            )
        if (
            result.feasible
            and (debt := classes.sizes(result.design).sum()) < _THIN_DEBT * classes.room
        ):
            yield f"The rated notes come to only {debt:.1%} of the pool. Check the covenants."

    def _highest_warf(self) -> float | None:
        """At which the deal keeps every target with its own sizes."""
        held = [Question(note, notch) for note, notch in self._notches.items()]
        raters = [self.raters["", method] for method in self.brief.methods if method != SIMULATED]
        limits: list[Any] = [rater.limits("rating.warf", [held])[0] for rater in raters]
        return None if None in limits else min(limits, default=None)

    def sized(self, in_a_sweep: bool) -> Sized:
        brief, (first, warnings) = self.brief, self._classes()
        classes, problem, candidate = self._top_down(first)
        is_free = bool(brief.objective or brief.subject_to or brief.over)

        def again(last: Candidate) -> Candidate:
            if is_free:
                return self._polished(problem, last.optimum.point)
            search = TopDown(problem, classes, self._notes)
            return search.candidate(search.sizes(classes.sizes(last.design), strict=False))

        own = self._deal.rating_method()
        method = own if own in brief.methods else brief.methods[0]
        in_full = not in_a_sweep or method == SIMULATED
        result, candidate = concluded(
            problem, again(candidate) if is_free else candidate, again, method, in_full
        )
        warnings += [
            *self._warnings(first, classes, result),
            *doubts.of_the_question(problem, brief.over),
        ]
        if result.feasible:
            warnings += doubts.on_bounds(problem, candidate.optimum.point, brief.over)
            warnings += doubts.of_the_objective(problem, result.metrics)
            if SIMULATED not in brief.methods:
                warnings += doubts.of_the_risks(self._notches, result.metrics)
        result.warnings.extend(warnings)
        has_worth = result.feasible and not in_a_sweep
        values = worth(problem, candidate, classes, self.equity_metric) if has_worth else {}
        highest = self._highest_warf() if in_a_sweep else None
        return Sized(result, self._binds(classes, result), values, highest)
