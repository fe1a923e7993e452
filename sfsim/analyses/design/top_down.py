"""Each class as large as its rating allows, from the top down.

A junior class's tests also protect those above it, so this is repeated until no class moves.
"""

from collections.abc import Mapping

import numpy as np

from sfsim.analyses.cushions.search import last_passing
from sfsim.analyses.design.classes import LEAST_SIZE, Classes
from sfsim.analyses.design.conclusion import Candidate
from sfsim.analyses.design.polish import Optimum
from sfsim.analyses.design.problem import Problem

GRAIN = 1e-4  # of the pool; sizes are rounded down to it
_MOST_PASSES = 8
_SPARE = 1e-4  # of a cushion, so that rounding the design cannot use it up
_NEAR = 2e-3  # a rating binds if it would fail with its class so much larger


class NoRoom(Exception):
    """A class fails at its least size."""

    def __init__(self, at: int) -> None:
        self.at = at


class TopDown:
    def __init__(self, problem: Problem, classes: Classes, notes: Mapping[str, str]) -> None:
        """`notes` gives the note of each constraint that is a target rating, by its text."""
        self._problem, self._classes = problem, classes
        rated = [notes.get(constraint.text) for constraint, _ in problem.terms]
        self.terms = [
            [place for place, note in enumerate(rated) if place and note in classes.notes(at)]
            for at in range(len(classes.members))
        ]
        self._all = [place for own in self.terms for place in own]

    def point(self, sizes: np.ndarray) -> np.ndarray:
        return self._problem.point_of(self._problem.fixed | self._classes.values(sizes))

    def _with(self, sizes: np.ndarray, at: int, size: float) -> np.ndarray:
        """The classes below give way, if they must."""
        resized, below = sizes.copy(), slice(at + 1, None)
        resized[at] = size
        if (excess := resized.sum() - self._classes.room) > 0 and (
            spare := resized[below] - LEAST_SIZE
        ).any():
            resized[below] -= spare * min(excess / spare.sum(), 1)
        return resized

    def _cushions(self, sizes: np.ndarray, at: int) -> np.ndarray:
        """Of each of a class's ratings: 0 or more if it holds."""
        problem, own = self._problem, self.terms[at]
        score = problem.score(self.point(sizes)[None], problem.runner.settings.paths, own)
        return -score.terms[0, own] * problem.scales[own] - _SPARE

    def _largest(self, sizes: np.ndarray, at: int, step: float, tolerance: float) -> float:
        def least(_: np.ndarray, tried: np.ndarray) -> np.ndarray:
            return self._cushions(self._with(sizes, at, tried[0]), at).min(keepdims=True)

        most = self._classes.room - sizes[:at].sum() - LEAST_SIZE * len(sizes[at + 1 :])
        ends = (LEAST_SIZE, max(most, LEAST_SIZE))
        return float(last_passing(least, sizes[at : at + 1], step, ends, tolerance)[0])

    def sizes(self, start: np.ndarray, strict: bool) -> np.ndarray:
        """A class that finds no room raises `NoRoom` if `strict`, or else gets the least size."""
        sizes, moved = np.maximum(start, LEAST_SIZE), 0.02
        for done in range(_MOST_PASSES):
            before, lacking, step = sizes.copy(), [], max(moved, 2 * GRAIN)
            for at in range(len(sizes)):
                size = self._largest(sizes, at, step, max(step / 40, GRAIN / 5))
                sizes = self._with(sizes, at, LEAST_SIZE if np.isnan(size) else size)
                lacking += [at] * bool(np.isnan(size))
            if lacking and strict and done:
                raise NoRoom(lacking[0])
            moved = np.abs(sizes - before).max() / 8
            if done and moved < GRAIN / 2:
                break
        return self._rounded(sizes)

    def _rounded(self, sizes: np.ndarray) -> np.ndarray:
        """Down, and on down while any rating fails."""
        sizes = np.floor(sizes / GRAIN + 1e-6) * GRAIN
        for cut in GRAIN * 2.0 ** np.array([0, 0, 0, 1, 1, 2, 3, 4, 5]):
            self._problem.score(
                self.point(sizes)[None], self._problem.runner.settings.paths, self._all
            )
            fails = np.array([self._cushions(sizes, at).min() < 0 for at in range(len(sizes))])
            if not (fails := fails & (sizes > LEAST_SIZE + GRAIN / 2)).any():
                break
            sizes = np.maximum(sizes - cut * fails, LEAST_SIZE)
        return sizes

    def candidate(self, sizes: np.ndarray) -> Candidate:
        """With the rating that binds each class, if one does."""
        problem, point, binding = self._problem, self.point(sizes), []
        for at, own in enumerate(self.terms):
            larger = self._cushions(self._with(sizes, at, sizes[at] + _NEAR), at)
            is_valid = np.isfinite(larger).all()
            binding += [own[larger.argmin()]] if is_valid and larger.min() < 0 else []
        score = problem.score(point[None], problem.runner.settings.paths)
        return Candidate(Optimum(point, score), np.array(binding, int), tidy(problem.design(point)))


def tidy(design: Mapping[str, float]) -> dict[str, float]:
    """Sizes first, and without the digits that arithmetic leaves."""
    rounded = {p: float(f"{x:.{7 if 'trigger' in p else 10}g}") for p, x in design.items()}
    return dict(sorted(rounded.items(), key=lambda item: "trigger" in item[0]))
