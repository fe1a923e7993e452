"""A deal's classes as sizing moves them, with the triggers and the balance that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sfsim.deals.stack import Stack, Test

LEAST_SIZE, LEAST_EQUITY = 0.005, 0.01  # of the pool
_LEAST_TRIGGER = 1.001
# An OC test's usual distance under its ratio, by the best notch of each of its note's categories.
_USUAL_CUSHIONS = {0: 0.15, 1: 0.1, 4: 0.08, 7: 0.06, 10: 0.045, 13: 0.035}
_WIDEST = 2.5  # times the usual, for a cushion to be the author's own


def cushions_of(
    stack: Stack, par: float, notches: Mapping[str, int]
) -> tuple[dict[str, float], list[str]]:
    """By path, each trigger's distance under its ratio; and the warning, if any is replaced.

    `par` is what the tests count.
    """
    cushions, replaced = {}, []
    for test in stack.tests:
        notch = notches.get(test.note, max(_USUAL_CUSHIONS))
        usual = _USUAL_CUSHIONS[max(best for best in _USUAL_CUSHIONS if best <= notch)]
        cushions[test.path] = written = par / stack.covered(test, stack.sizes) - test.trigger
        if not 0 <= written <= _WIDEST * usual:
            cushions[test.path] = usual
            replaced.append(f"{test.path} from {100 * written:.1f} to {100 * usual:g}")
    warning = (
        "Some triggers were far from the ratios that the deal's own sizes give, so their cushions "
        f"were set to the usual points: {'; '.join(replaced)}."
    )
    return cushions, [warning] * bool(replaced)


@dataclass(frozen=True)
class Classes:
    """Each class is some notes that keep their proportions. Its first note's size stands for it."""

    stack: Stack
    members: list[list[int]]
    par: float
    cushions: Mapping[str, float]

    @classmethod
    def of(
        cls, stack: Stack, notches: Mapping[str, int], par: float, cushions: Mapping[str, float]
    ) -> "Classes":
        """Neighbours that rank together, or that seek one rating, are a class."""
        members, last = list[list[int]](), None
        for at, note in enumerate(stack.notes):
            if note in notches:
                is_alike = last is not None and notches[stack.notes[last]] == notches[note]
                is_joined = last == at - 1 and (is_alike or stack.ranks[at - 1] == stack.ranks[at])
                members += [] if is_joined else [[]]
                members[-1].append(last := at)
        return cls(stack, members, par, cushions)

    def joined(self, at: int) -> "Classes":
        """With this class and the one above as one."""
        members = [*self.members[: at - 1], self.members[at - 1] + self.members[at]]
        return Classes(self.stack, members + self.members[at + 1 :], self.par, self.cushions)

    def notes(self, at: int) -> list[str]:
        return [self.stack.notes[place] for place in self.members[at]]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(self.stack.paths[places[0]] for places in self.members)

    @property
    def written(self) -> np.ndarray:
        return np.array([self.stack.sizes[places].sum() for places in self.members])

    @property
    def room(self) -> float:
        """The share of the pool that all classes together may take."""
        kept = self.stack.sizes.sum() - self.written.sum()
        return float(self.stack.total - LEAST_EQUITY - kept)

    @property
    def units(self) -> np.ndarray:
        """Of each input, for a class as large as the pool."""
        firsts = self.stack.sizes[[places[0] for places in self.members]]
        return self.stack.unit * firsts / self.written

    def values(self, sizes: Sequence[float] | np.ndarray) -> dict[str, float]:
        return dict(zip(self.inputs, (np.asarray(sizes) * self.units).tolist(), strict=True))

    def sizes(self, values: Mapping[str, float]) -> np.ndarray:
        return np.array([values[path] for path in self.inputs]) / self.units

    def _trigger(self, test: Test, sizes: np.ndarray) -> float:
        ratio = self.par / self.stack.covered(test, sizes)
        return min(max(ratio - self.cushions[test.path], _LEAST_TRIGGER), 20.0)

    def follow(self, values: Mapping[str, float]) -> dict[str, float]:
        """The inputs that move with the classes' own."""
        stack, sizes = self.stack, self.stack.sizes.copy()
        for places, growth in zip(self.members, self.sizes(values) / self.written, strict=True):
            sizes[places] *= growth
        others = (at for places in self.members for at in places[1:])
        amounts = {stack.paths[at]: float(stack.unit * sizes[at]) for at in others}
        if stack.remainder:
            amounts[stack.remainder] = float(stack.unit * (stack.total - sizes.sum()))
        return amounts | {test.path: self._trigger(test, sizes) for test in stack.tests}
