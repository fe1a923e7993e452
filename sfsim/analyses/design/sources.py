"""Where a design problem's numbers come from: a case's model, or an agency's method."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfsim.analyses.common.lives import uncalled_lives
from sfsim.analyses.cushions.agency import Question, Rater
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.model.interface import Model
from sfsim_kernels.importance import Mixture

# Steps are judged by values, so a rough gradient will do.
_MOST_GRADIENT_PATHS = 16_384

Columns = dict[str, np.ndarray]  # by name, with the cells on a first axis


class Cells(NamedTuple):
    paths: tuple[str, ...]
    values: np.ndarray  # [cells, paths]

    def of(self, paths: Collection[str]) -> "Cells":
        kept = [at for at, path in enumerate(self.paths) if path in paths]
        return Cells(tuple(self.paths[at] for at in kept), self.values[:, kept])

    def rows(self) -> list[dict[str, float]]:
        return [dict(zip(self.paths, row, strict=True)) for row in self.values.tolist()]


# From a step, as a share of each input's range, to the cells with each input moved in turn, and
# to the signed steps, [cells, inputs].
Nudged = Callable[[float], tuple[Cells, np.ndarray]]


@dataclass
class Source:
    """Its slopes are differences, which spare the compiling of another program."""

    names: tuple[str, ...]
    inputs: Collection[str]  # those that the design may move in its case

    step = 1e-6

    def measure(self, cells: Cells, paths: int, wanted: Collection[str]) -> tuple[Columns, Columns]:
        """Values and errors, of the `wanted` names at least."""
        raise NotImplementedError

    def slopes(self, cells: Cells, nudged: Nudged, paths: int) -> tuple[Columns, Columns]:
        """Values, and their derivatives, [cells, inputs]."""
        (moved, steps), here = nudged(self.step), self.measure(cells, paths, self.names)[0]
        there = self.measure(moved, paths, self.names)[0]
        return here, {
            n: (there[n].reshape(steps.shape) - x[:, None]) / steps for n, x in here.items()
        }


@dataclass
class Valuation(Source):
    """The metrics of one case."""

    prefix: str
    runner: Runner
    model: Model
    mixture: Mixture | None
    chosen: Collection[str]  # the inputs that move with the design, and not with a stress

    @property
    def metrics(self) -> tuple[str, ...]:
        return tuple(name.removeprefix(self.prefix) for name in self.names)

    def request(self, cells: Cells, paths: int) -> Request:
        own = cells.of(self.inputs)
        request = Request(self.model, self.metrics, (), *own, paths, together=False)
        return request.but(mixture=self.mixture)

    def _by_name(self, array: np.ndarray) -> Columns:
        return dict(zip(self.names, np.moveaxis(array, -1, 0), strict=True))

    def measure(self, cells: Cells, paths: int, wanted: Collection[str]) -> tuple[Columns, Columns]:
        measures = self.runner.measure(self.request(cells, paths))
        return self._by_name(measures.values), self._by_name(measures.errors)

    def slopes(self, cells: Cells, nudged: Nudged, paths: int) -> tuple[Columns, Columns]:
        wrt = cells.of(self.inputs).of(self.chosen)
        measures = self.runner.measure(
            self.request(cells, min(paths, _MOST_GRADIENT_PATHS)).but(wrt=wrt.paths)
        )
        moved, steps = nudged(self.step)
        change = moved.of(wrt.paths).values.reshape(*steps.shape, -1) - wrt.values[:, None]
        own = np.nan_to_num(measures.slopes, posinf=0.0, neginf=0.0)
        return self._by_name(measures.values), self._by_name(change / steps[..., None] @ own)


class CertainValuation(Valuation):
    """Of a case with one path. One program serves, whichever inputs are moved."""

    slopes = Source.slopes

    def request(self, cells: Cells, paths: int) -> Request:
        own, rows = self.model.parameters(), cells.of(self.inputs).rows()
        varied = [path for path in own if ".tape." not in path or path in cells.paths]
        values = [[row.get(path, own[path]) for path in varied] for row in rows]
        return Request(self.model, self.metrics, (), varied, values, together=False)


@dataclass
class Lives(Source):
    """Those at which notes that can be called are rated."""

    prefix: str
    runner: Runner
    model: Model

    step = 2e-3

    def measure(self, cells: Cells, paths: int, wanted: Collection[str]) -> tuple[Columns, Columns]:
        lives = uncalled_lives(self.runner, self.model, *cells.of(self.inputs))
        return {name: lives[name.removeprefix(self.prefix)] for name in self.names}, {}


@dataclass
class Cushions(Source):
    rater: Rater
    questions: Mapping[str, Question]  # by name

    step = 1e-4

    def measure(self, cells: Cells, paths: int, wanted: Collection[str]) -> tuple[Columns, Columns]:
        names: Sequence[str] = [name for name in self.names if name in wanted]
        rows = cells.of(self.inputs).rows()
        asked = [self.questions[name]._replace(values=row) for name in names for row in rows]
        return dict(zip(names, self.rater.cushions(asked).reshape(len(names), -1), strict=True)), {}
