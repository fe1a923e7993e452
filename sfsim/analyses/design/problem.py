"""A design problem as the searches see it: minimize over the unit cube, with slack in range."""

from collections import ChainMap, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sfsim.analyses import funding
from sfsim.analyses.design.constraints import Constraint
from sfsim.analyses.greeks import continuous_inputs
from sfsim.analyses.lives import called_notes, uncalled_life, uncalled_lives
from sfsim.deals.deal import Deal
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError, by_name
from sfsim.model.abilities import rules_of
from sfsim.model.inputs import inputs_of, slots_of
from sfsim.model.interface import Model, model_of
from sfsim.model.numbers import Numbers
from sfsim.model.ranges import to_number
from sfsim_kernels.importance import Mixture

# Steps are judged by values, so a rough gradient will do.
_MOST_GRADIENT_PATHS = 16_384
# The violation of a limit of 0 is measured against this.
_LEAST_SCALE = 1e-5
_LIFE_STEP = 2e-3  # of an input's range, for the slope of a life


Columns = dict[str, np.ndarray]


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


class Term(NamedTuple):
    constraint: Constraint
    scenario: int


@dataclass
class Problem:
    runner: Runner
    model: Model
    inputs: tuple[str, ...]
    bounds: np.ndarray
    objective: Constraint  # in the first scenario; its limit is unused
    constraints: list[Constraint]  # in every scenario
    scenarios: list[dict[str, float]]  # each with the same paths
    margin: float  # standard errors, at the full number of paths, to keep inside each limit
    mixture: Mixture | None

    def __post_init__(self) -> None:
        each = range(len(self.scenarios))
        self.terms = [
            Term(self.objective, 0),
            *(Term(c, s) for s in each for c in self.constraints),
        ]
        named = [c.name for c, _ in self.terms] + [c.rating.life for c, _ in self.terms if c.rating]
        self._fixed = self.model.parameters()
        self._lives = set(map(uncalled_life, called_notes(self.model))).intersection(named)
        others = self._lives.union(self._fixed)
        self._metrics = tuple(name for name in dict.fromkeys(named) if name not in others)
        # The last note's balance follows the chosen ones, so that the pool stays paid for.
        remainders = funding.remainders(self.model, self.inputs)
        for path in remainders.keys() & self.scenarios[0].keys():
            raise InputError(f"{path}: cannot be stressed, since it takes what the others leave")
        self._moved = (*self.inputs, *remainders)
        self._chain = np.vstack([np.eye(len(self.inputs)), *remainders.values()]).T
        self._written = np.array([self._fixed[path] for path in self._moved])
        self._varied = (*self._moved, *self.scenarios[0])
        self._numbers, self._slots = Numbers.of(self.model), slots_of(self.model, self._varied)
        self._slacks: dict[bytes, np.ndarray] = {}
        self._signs = np.array([constraint.sign for constraint, _ in self.terms])
        # A rating's limit moves with the design, so its term is the loss over that limit.
        self._limits = np.array([1.0 if c.rating else c.limit for c, _ in self.terms])
        self._knees = np.maximum(np.abs(self._limits), _LEAST_SCALE) / 4
        self.scales = np.ones(len(self.terms))

    def design(self, point: np.ndarray) -> dict[str, float]:
        return dict(zip(self._moved, self._cells(point[None])[0].tolist(), strict=False))

    def _cells(self, points: np.ndarray) -> np.ndarray:
        """A row for each point in each scenario."""
        low, high = self.bounds
        designs = np.clip(low * (1 - points) + high * points, low, high)
        count = len(self.inputs)
        left = self._written[count:] + (designs - self._written[:count]) @ self._chain[:, count:]
        designs = np.hstack([designs, left])
        return np.array([[*x, *scenario.values()] for x in designs for scenario in self.scenarios])

    def slack(self, point: np.ndarray) -> np.ndarray:
        """How far the design is inside the deal's own rules, such as sizes that add up."""
        if (key := point.tobytes()) not in self._slacks:
            rows, last = self._cells(point[None]), slice(len(self.inputs), len(self._moved))
            cells = (self._numbers.replace(self._slots, cell) for cell in rows)
            rules = (rule for cell in cells for rule in rules_of(cell.tree()))
            left = rows[0, last] / self._written[last] - 1e-8
            self._slacks[key] = np.array([1.0, *left, *(rule.slack for rule in rules)])
        return self._slacks[key]

    def request(self, points: np.ndarray, paths: int) -> Request:
        metrics, cells = self._metrics or self.model.metrics()[:1], self._cells(points)
        request = Request(self.model, metrics, (), self._varied, cells, paths, together=False)
        return request.but(mixture=self.mixture)

    def lives(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """In each cell, those at which notes that can be called are rated."""
        if not self._lives:
            return {}
        return uncalled_lives(self.runner, self.model, self._varied, self._cells(points))

    def _life_slopes(self, points: np.ndarray, lives: Columns) -> Columns:
        """[cells, inputs]. Differences spare the compiling of another program."""
        steps, units = np.where(points < 0.5, 1, -1) * _LIFE_STEP, np.eye(len(self.inputs))
        moved = [self.lives(points + steps * unit) for unit in units]
        widths = np.repeat(steps * np.diff(self.bounds, axis=0), len(self.scenarios), 0)
        return {
            name: np.stack([one[name] - life for one in moved], -1) / widths
            for name, life in lives.items()
        }

    def _named(
        self, metrics: np.ndarray, varied: np.ndarray, lives: Columns, fixed: Any
    ) -> list[Mapping[str, Any]]:
        """For each scenario, columns by name. The arrays are [cells, ..., metrics or inputs]."""
        count = len(self.scenarios)
        return [
            ChainMap(
                {name: metrics[at::count, ..., i] for i, name in enumerate(self._metrics)},
                {name: varied[at::count, ..., i] for i, name in enumerate(self._varied)},
                {name: life[at::count] for name, life in lives.items()},
                fixed,
            )
            for at in range(count)
        ]

    def score(self, points: np.ndarray, paths: int) -> Score:
        """Losses span many powers of ten, so constraints are compared on a scale like the log."""
        valid = np.array([(self.slack(point) > 0).all() for point in points])
        raw = np.full((len(points), len(self.terms)), np.nan)
        if valid.any():
            request = self.request(points[valid], paths)
            measures = self.runner.measure(request)
            lives = self.lives(points[valid])
            values = self._named(measures.values, request.cells, lives, self._fixed)
            errors = self._named(measures.errors, 0 * request.cells, {}, defaultdict(float))
            margin = self.margin * np.sqrt(paths / self.runner.settings.paths)
            for at, (constraint, scenario) in enumerate(self.terms):
                room = constraint.sign * margin * errors[scenario][constraint.name] if at else 0
                unit = constraint.limit_at(values[scenario])[0] if constraint.rating else 1
                raw[valid, at] = (values[scenario][constraint.name] + room) / np.maximum(
                    unit, 1e-15
                )
        terms = np.arcsinh(raw / self._knees) - np.arcsinh(self._limits / self._knees)
        terms[:, 0] = raw[:, 0]
        terms = self._signs * terms / self.scales
        return Score(np.where(np.isfinite(terms).all(1, keepdims=True), terms, np.inf), raw)

    def gradient(self, points: np.ndarray, raw: np.ndarray, paths: int) -> np.ndarray:
        """The derivatives of the scaled terms at valid points: [points, inputs, terms]."""
        request = self.request(points, min(paths, _MOST_GRADIENT_PATHS)).but(wrt=self._moved)
        measures, lives = self.runner.measure(request), self.lives(points)
        own = np.tile(np.eye(len(self._moved), len(self._varied)), (len(request.cells), 1, 1))
        values = self._named(measures.values, request.cells, lives, self._fixed)
        of_metrics, of_inputs = (
            self._chain @ np.nan_to_num(x, posinf=0.0, neginf=0.0) for x in (measures.slopes, own)
        )
        of_lives = self._life_slopes(points, lives)
        slopes = self._named(of_metrics, of_inputs, of_lives, defaultdict(float))
        found = np.zeros((len(points), len(self.inputs), len(self.terms)))
        for at, (constraint, scenario) in enumerate(self.terms):
            found[..., at] = slopes[scenario][constraint.name]
            if constraint.rating:
                limit, rise = (
                    np.reshape(a, (-1, 1)) for a in constraint.limit_at(values[scenario])
                )
                found[..., at] -= raw[:, at, None] * rise * slopes[scenario][constraint.rating.life]
                found[..., at] /= np.maximum(limit, 1e-15)
        chain = self.unit_change(raw)[:, None, :] * np.diff(self.bounds, axis=0).T
        return np.nan_to_num(found * chain, posinf=0.0, neginf=0.0)

    def unit_change(self, raw: np.ndarray) -> np.ndarray:
        """The change in each scaled term for a unit of the user's own."""
        chain = 1 / np.hypot(raw, self._knees)
        chain[..., 0] = 1
        return self._signs * chain / self.scales

    def rescale(self, score: Score) -> Score:
        """Fix the scales from the spread of a first sample, and restate that sample."""
        spread = score.terms[np.isfinite(score.terms[:, 0])].std(0)
        spread[1:] = np.minimum(spread[1:], 1.0)
        self.scales = np.where(spread > 1e-12, spread, 1.0)
        return Score(score.terms / self.scales, score.raw)
