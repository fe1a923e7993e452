"""A design problem as the searches see it: minimize over the unit cube, with slack in range."""

import functools
from collections import ChainMap, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sfsim.analyses.common import funding
from sfsim.analyses.common.cases import by_prefix, in_case, with_values_in
from sfsim.analyses.common.lives import called_notes, uncalled_life
from sfsim.analyses.common.scenarios import combinations
from sfsim.analyses.cushions.agency import Question, Rater, most_diverse
from sfsim.analyses.design.constraints import Constraint, Names
from sfsim.analyses.design.sources import (
    Cells,
    CertainValuation,
    Columns,
    Cushions,
    Lives,
    Source,
    Valuation,
)
from sfsim.analyses.differentiate.derivatives import continuous_inputs
from sfsim.deals.deal import Deal
from sfsim.engine import pilot
from sfsim.engine.runner import Runner
from sfsim.errors import InputError, by_name
from sfsim.model.abilities import rules_of
from sfsim.model.inputs import inputs_of, slots_of
from sfsim.model.interface import Model, model_of
from sfsim.model.numbers import Numbers
from sfsim.model.ranges import to_number
from sfsim.ratings.methods import Method
from sfsim.ratings.scale import Scale

# The weight of a violated constraint against the objective. Both are scaled to order 1.
PENALTY = 20.0
# The violation of a limit of 0 is measured against this.
_LEAST_SCALE = 1e-5

Follow = Callable[
    [Mapping[str, float]], Mapping[str, float]
]  # the inputs that move with the chosen
Raters = dict[tuple[str, Method], Rater]  # by prefix and method


class Score(NamedTuple):
    """For each point: the objective, then each constraint's excess, all scaled to order 1."""

    terms: np.ndarray  # [points, 1 + constraints]; infinite where the deal is not valid
    raw: np.ndarray  # the same in the user's units, margins included

    @property
    def violation(self) -> np.ndarray:
        return np.maximum(self.terms[:, 1:], 0).sum(1) + np.isinf(self.terms[:, 0]) * 1e300

    def merit(self, penalty: float) -> np.ndarray:
        return self.terms[:, 0] + penalty * np.maximum(self.terms[:, 1:], 0).sum(1)


def bounds_of(deal: Deal | Model, over: Any) -> tuple[Deal | Model, np.ndarray]:
    """The deal with every searched input present, and the bounds as [2, inputs]."""
    known, over = model_of(deal).parameters(), by_name("over", {} if over is None else over)
    if not over:
        raise InputError("over: got nothing; name at least one input and its range")
    ends = {}
    for path, given in over.items():
        low, high = (
            map(to_number, given) if np.shape(np.asarray(given, object)) == (2,) else (None, None)
        )
        if low is None or high is None or not -np.inf < low < high < np.inf:
            raise InputError(f"{path}: got the range {given!r}; allowed: two numbers, LO below HI")
        ends[path] = (low, high)
    absent = {path: sum(pair) / 2 for path, pair in ends.items() if path not in known}
    deal = deal.with_values(absent)
    continuous_inputs(model_of(deal), ends)
    for path, (low, high) in ends.items():
        allowed = inputs_of(deal)[path].range
        if low < allowed.low or high > allowed.high:
            raise InputError(f"{path}: got the range {low:g} to {high:g}; allowed: {allowed}")
        inward = 1e-9 * (high - low)
        ends[path] = (
            low if allowed.holds(low) else low + inward,
            high if allowed.holds(high) else high - inward,
        )
    return deal, np.array(list(ends.values())).T


def names_for(deal: Deal | Model, case: str | None, over: Any) -> tuple[Names, np.ndarray]:
    """`bounds_of`, for the deal in a case."""
    own = in_case(deal, case)
    filled, bounds = bounds_of(own, over)
    before, after = (model_of(one).parameters() for one in (own, filled))
    added = {path: after[path] for path in by_name("over", over) if path not in before}
    return Names(with_values_in(deal, case, added), case), bounds


def scenarios_for(
    model: Model, stress: Mapping[str, Iterable[Any]] | None, inputs: Any
) -> list[dict[str, float]]:
    """The deal as written, and then each cell of the stress grid."""
    if stress is None or (isinstance(stress, Mapping) and not stress):
        return [{}]
    stress = by_name("stress", stress)
    for path in set(stress) & set(inputs):
        raise InputError(f"{path}: is both chosen and stressed; allowed: one or the other")
    slots_of(model, stress)
    written = {path: model.parameters()[path] for path in stress}
    cells = [cell for cell in combinations(stress) if cell != written]
    for cell in cells:
        model.with_values(cell)
    return [written, *cells]


class Term(NamedTuple):
    constraint: Constraint
    scenario: int


@dataclass
class Problem:
    runner: Runner
    names: Names
    inputs: tuple[str, ...]
    bounds: np.ndarray
    objective: Constraint  # in the first scenario; its limit is unused
    constraints: list[Constraint]  # in every scenario
    scenarios: list[dict[str, float]]  # each with the same paths
    margin: float  # standard errors, at the full number of paths, to keep inside each limit
    scale: Scale
    follow: Follow | None = None  # by default, what keeps the pool paid for
    raters: Raters = field(default_factory=dict)  # which problems of one deal can share

    def __post_init__(self) -> None:
        each, self.model = range(len(self.scenarios)), self.names.model()
        self.terms = [
            Term(self.objective, 0),
            *(Term(c, s) for s in each for c in self.constraints),
        ]
        self.fixed = self.model.parameters()
        self._follow = self.follow or funding.remainders(self.model, self.inputs)
        followers = tuple(self._follow({path: self.fixed[path] for path in self.inputs}))
        for path in self.scenarios[0].keys() & set(followers):
            raise InputError(f"{path}: cannot be stressed, since it takes what the others leave")
        self._moved = (*self.inputs, *followers)
        self._varied = (*self._moved, *self.scenarios[0])
        self._numbers, self._slots = Numbers.of(self.model), slots_of(self.model, self._varied)
        self._slacks: dict[bytes, np.ndarray] = {}
        self._signs = np.array([constraint.sign for constraint, _ in self.terms])
        # A rating's limit moves with the design, so its term is the loss over that limit.
        self._limits = np.array([1.0 if c.rating else c.limit for c, _ in self.terms])
        sizes = np.where([c.sought is None for c, _ in self.terms], np.abs(self._limits), 1.0)
        self._knees = np.maximum(sizes, _LEAST_SCALE) / 4
        self.scales, self.spread = np.ones(len(self.terms)), np.inf
        self.sources = [*self._of_models(), *self._of_agencies()]
        self.valuations = [one for one in self.sources if isinstance(one, Valuation)]

    def _of_models(self) -> Iterator[Source]:
        named = [c.name for c, _ in self.terms if not c.sought]
        named += [c.rating.life for c, _ in self.terms if c.rating]
        unknown = [name for name in dict.fromkeys(named) if name not in self.fixed]
        for prefix, own in by_prefix(self.names.subject, unknown).items() if unknown else ():
            model, movable = self.names.model(prefix), self.names.movable(prefix)
            called = set(map(uncalled_life, called_notes(model)))
            if lives := tuple(prefix + name for name in own or () if name in called):
                yield Lives(lives, movable, prefix, self.runner, model)
            stated = {path: x for path, x in model.parameters().items() if path in (own or ())}
            self.fixed |= {prefix + path: x for path, x in stated.items()}  # such as a horizon
            metrics = tuple(prefix + name for name in own or () if name not in {*called, *stated})
            is_certain = self.follow is not None and not model.traits().random
            is_certain = is_certain and self.runner.settings.is_exact(model)
            kind = CertainValuation if is_certain else Valuation
            mixture = pilot.broad_mixture(self.runner, model)
            yield kind(metrics, movable, prefix, self.runner, model, mixture, self._moved)

    def rater(self, prefix: str, method: Method) -> Rater:
        if (prefix, method) not in self.raters:
            deal, most = self.names.deal(prefix), most_diverse(self.scenarios)
            self.raters[prefix, method] = Rater(self.runner, deal, method, self.scale, most)
        return self.raters[prefix, method]

    def _of_agencies(self) -> Iterator[Source]:
        asked = defaultdict[tuple[str, Method], dict[str, Question]](dict)
        for one in (constraint for constraint, _ in self.terms):
            if sought := one.sought:
                asked[sought.prefix, sought.method][one.name] = Question(sought.note, sought.notch)
        for key, questions in asked.items():
            yield Cushions(
                tuple(questions), self.names.movable(key[0]), self.rater(*key), questions
            )

    def design(self, point: np.ndarray) -> dict[str, float]:
        low, high = self.bounds
        values = np.clip(low * (1 - point) + high * point, low, high).tolist()
        chosen = dict(zip(self.inputs, values, strict=True))
        return {**chosen, **self._follow(chosen)}

    def point_of(self, values: Mapping[str, float]) -> np.ndarray:
        low, high = self.bounds
        return np.clip(
            (np.array([values[path] for path in self.inputs]) - low) / (high - low), 0, 1
        )

    def cells(self, points: np.ndarray) -> Cells:
        """A row for each point in each scenario."""
        designs = (self.design(point).values() for point in points)
        rows = [[*x, *scenario.values()] for x in designs for scenario in self.scenarios]
        return Cells(self._varied, np.array(rows))

    def slack(self, point: np.ndarray) -> np.ndarray:
        """How far the design is inside the deal's own rules, such as sizes that add up."""
        if (key := point.tobytes()) not in self._slacks:
            rows, followers = self.cells(point[None]).values, self._moved[len(self.inputs) :]
            cells = (self._numbers.replace(self._slots, cell) for cell in rows)
            rules = (rule for cell in cells for rule in rules_of(cell.tree()))
            left = [
                rows[0, self._moved.index(path)] / self.fixed[path] - 1e-8 for path in followers
            ]
            self._slacks[key] = np.array([1.0, *left, *(rule.slack for rule in rules)])
        return self._slacks[key]

    def _by_scenario(self, columns: Columns, others: Any) -> list[Mapping[str, Any]]:
        count = len(self.scenarios)
        return [
            ChainMap({name: x[at::count] for name, x in columns.items()}, others)
            for at in range(count)
        ]

    def score(self, points: np.ndarray, paths: int, only: Collection[int] | None = None) -> Score:
        """Losses span many powers of ten, so constraints are compared on a scale like the log.

        Terms that are not among the `only` ones are left at their limits.
        """
        valid = np.array([(self.slack(point) > 0).all() for point in points])
        raw = np.where(valid[:, None], self._limits, np.nan)
        terms = {at: term for at, term in enumerate(self.terms) if only is None or at in only}
        wanted = {c.name for c, _ in terms.values()}
        wanted |= {c.rating.life for c, _ in terms.values() if c.rating}
        if valid.any():
            cells = self.cells(points[valid])
            columns, of_errors = dict(zip(cells.paths, cells.values.T, strict=True)), Columns()
            for source in (one for one in self.sources if not wanted.isdisjoint(one.names)):
                measured = source.measure(cells, paths, wanted)
                columns, of_errors = columns | measured[0], of_errors | measured[1]
            values = self._by_scenario(columns, self.fixed)
            errors = self._by_scenario(of_errors, defaultdict(float))
            margin = self.margin * np.sqrt(paths / self.runner.settings.paths)
            for at, (constraint, scenario) in terms.items():
                room = constraint.sign * margin * errors[scenario][constraint.name] if at else 0
                unit = constraint.limit_at(values[scenario])[0] if constraint.rating else 1
                raw[valid, at] = (values[scenario][constraint.name] + room) / np.maximum(
                    unit, 1e-15
                )
        scaled = np.arcsinh(raw / self._knees) - np.arcsinh(self._limits / self._knees)
        scaled[:, 0] = raw[:, 0]
        scaled = self._signs * scaled / self.scales
        return Score(np.where(np.isfinite(scaled).all(1, keepdims=True), scaled, np.inf), raw)

    def _nudged(self, points: np.ndarray, step: float) -> tuple[Cells, np.ndarray]:
        steps, count = np.where(points < 0.5, step, -step), len(self.inputs)
        moved = self.cells((points[:, None] + steps[..., None] * np.eye(count)).reshape(-1, count))
        rows = moved.values.reshape(len(points), count, len(self.scenarios), -1).swapaxes(1, 2)
        cells = Cells(moved.paths, rows.reshape(-1, len(moved.paths)))
        return cells, np.repeat(steps, len(self.scenarios), 0)

    def gradient(self, points: np.ndarray, raw: np.ndarray, paths: int) -> np.ndarray:
        """The derivatives of the scaled terms at valid points: [points, inputs, terms]."""
        cells, nudged = self.cells(points), functools.partial(self._nudged, points)
        moved, steps = nudged(Source.step)
        change = (moved.values.reshape(*steps.shape, -1) - cells.values[:, None]) / steps[..., None]
        columns = dict(zip(cells.paths, cells.values.T, strict=True))
        of_slopes = dict(zip(cells.paths, np.moveaxis(change, -1, 0), strict=True))
        for source in self.sources:
            more = source.slopes(cells, nudged, paths)
            columns, of_slopes = columns | more[0], of_slopes | more[1]
        values = self._by_scenario(columns, self.fixed)
        slopes = self._by_scenario(of_slopes, defaultdict(float))
        gradient = np.zeros((len(points), len(self.inputs), len(self.terms)))
        for at, (constraint, scenario) in enumerate(self.terms):
            gradient[..., at] = slopes[scenario][constraint.name]
            if constraint.rating:
                limit, rise = (
                    np.reshape(a, (-1, 1)) for a in constraint.limit_at(values[scenario])
                )
                gradient[..., at] -= (
                    raw[:, at, None] * rise * slopes[scenario][constraint.rating.life]
                )
                gradient[..., at] /= np.maximum(limit, 1e-15)
        return np.nan_to_num(gradient * self.unit_change(raw)[:, None, :], posinf=0.0, neginf=0.0)

    def unit_change(self, raw: np.ndarray) -> np.ndarray:
        """The change in each scaled term for a unit of the user's own."""
        chain = 1 / np.hypot(raw, self._knees)
        chain[..., 0] = 1
        return self._signs * chain / self.scales

    def rescale(self, score: Score) -> Score:
        """Fix the scales from the spread of a first sample, and restate that sample."""
        valid = score.terms[np.isfinite(score.terms[:, 0])]
        spread, self.spread = valid.std(0), np.ptp(valid[:, 0]) if len(valid) > 1 else np.inf
        spread[1:] = np.minimum(spread[1:], 1.0)
        self.scales = np.where(spread > 1e-12, spread, 1.0)
        return Score(score.terms / self.scales, score.raw)
