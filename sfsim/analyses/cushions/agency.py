"""Rating a deal by an agency's method. One program answers every question of one deal."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from sfsim.analyses.cushions.search import last_passing
from sfsim.deals.deal import Deal
from sfsim.engine.estimate import Estimate, estimate
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.engine.workers import meanwhile
from sfsim.errors import InputError
from sfsim.ratings.idealized import RATINGS
from sfsim.ratings.methods import BINOMIAL, NOT_RATED, NOTCH, NOTE, Method, cushion_of
from sfsim.ratings.scale import Scale
from sfsim.ratings.symbols import EQUIVALENTS, parse_rating

DIVERSITY = "rating.diversity"
Values = Mapping[str, float]  # inputs that differ from the deal's
_SAME: Values = MappingProxyType({})
_REMEMBERED = 20_000  # answers


class Question(NamedTuple):
    note: str
    notch: int  # 0 for Aaa
    values: Values = _SAME


class Limit(NamedTuple):
    """How to look for the value of a covenant at which a rating is lost."""

    ends: tuple[float, float]  # the safest first
    step: float
    tolerance: float


LIMITS = {"rating.warf": Limit((1, 10_000), 150, 1), "rating.recovery": Limit((1, 0), 0.03, 2e-4)}


def notch_of(rating: str) -> int:
    if (symbol := parse_rating(rating)) not in RATINGS:
        raise InputError(f"{rating!r} cannot be sought; allowed: Aaa to Caa3, or AAA to CCC-")
    return RATINGS.index(symbol)


def most_diverse(cells: Sequence[Values]) -> float:
    return max((cell.get(DIVERSITY, 0) for cell in cells), default=0)


def straightened(cushions: np.ndarray) -> np.ndarray:
    """Of the same sign, and nearer to a line, since a loss grows about exponentially."""
    return -np.log(np.maximum(1 - cushions, 1e-6))


class Rater:
    def __init__(
        self, runner: Runner, deal: Deal, method: Method, scale: Scale, diversity: float = 0
    ) -> None:
        """`diversity` is the highest score that a question will give."""
        self.deal, self.method, self._scale = deal, method, scale
        self._runner = runner.for_closed_forms()
        self._model = deal.rating_model(method, diversity=diversity)
        self.inputs = self._model.parameters()
        self.notes = [note for note in deal.note_names() if note not in deal.equity()]
        self._answers: dict[tuple[float, ...], dict[str, float]] = {}
        self._symbols = dict(enumerate(EQUIVALENTS.values()))
        if method == BINOMIAL:  # a user's scale may have fewer notches
            self._symbols = {}
            for notch, symbol in enumerate(RATINGS):
                with contextlib.suppress(InputError):
                    self._symbols[notch] = scale.ratings[scale.index(symbol)]
        if not self._symbols:
            raise InputError("scale: the binomial method needs one in an agency's symbols")

    def cautions(self) -> list[str]:
        return self.deal.rating_cautions(self.method)

    def _request(self, cells: Sequence[Sequence[float]]) -> Request:
        """Every input is varied, so that no other question needs another program."""
        model = self._model
        return Request(model, model.metrics(), (), tuple(self.inputs), cells, together=False)

    def compiling(self) -> contextlib.AbstractContextManager[None]:
        """Its program is compiled while other work goes on."""
        return meanwhile(lambda: self.figures([Question(self.notes[0], min(self._symbols))]))

    def _cell(self, question: Question) -> tuple[float, ...]:
        note = 0 if self.method == BINOMIAL else self.notes.index(question.note)
        values = {**question.values, NOTE: note, NOTCH: question.notch}
        return tuple(values.get(path, own) for path, own in self.inputs.items())

    def figures(self, questions: Sequence[Question]) -> list[dict[str, float]]:
        """The method's own for each, with its `cushion`."""
        if len(self._answers) > _REMEMBERED:
            self._answers.clear()
        cells = list(map(self._cell, questions))
        if new := [cell for cell in dict.fromkeys(cells) if cell not in self._answers]:
            request = self._request(new)
            for cell, row in zip(new, self._runner.measure(request).values.tolist(), strict=True):
                self._answers[cell] = dict(zip(request.metrics, row, strict=True))
        return [self._judged(*pair) for pair in zip(questions, cells, strict=True)]

    def _judged(self, question: Question, cell: tuple[float, ...]) -> dict[str, float]:
        answer = self._answers[cell]
        if self.method != BINOMIAL:
            spare = answer["break_even_rate"] - answer["scenario_rate"]
            return answer | {"cushion": min(spare, answer["obligor_cushion"])}
        loss, life = (answer[f"{question.note}.{key}"] for key in ("expected_loss", "life"))
        hurdle = float(self._scale.limit(RATINGS[question.notch], life)[0])
        shared = {key: answer[key] for key in ("default_probability", "recovery")}
        cushion = 1 - loss / max(hurdle, 1e-15)
        return {"expected_loss": loss, "hurdle": hurdle, "life": life, "cushion": cushion} | shared

    def cushions(self, questions: Sequence[Question]) -> np.ndarray:
        return np.array([figures["cushion"] for figures in self.figures(questions)])

    def metrics(self, notches: Mapping[str, int], values: Values = _SAME) -> dict[str, Estimate]:
        """Each note's cushion to its notch."""
        cushions = self.cushions([Question(*pair, values) for pair in notches.items()])
        return {
            cushion_of(note): estimate(x, 0.0) for note, x in zip(notches, cushions, strict=True)
        }

    def notches(self, notes: Sequence[str], cells: Sequence[Values]) -> list[dict[str, int | None]]:
        """In each cell, the best that each note earns, if any. A target is tried first."""
        ladder, targets = list(self._symbols), self.deal.target_ratings()
        first = {note: notch_of(rating) for note, rating in targets.items()}
        spans = {(at, note): (0, len(ladder)) for at in range(len(cells)) for note in notes}
        while undecided := {key: span for key, span in spans.items() if span[0] < span[1]}:
            rungs = {
                key: ladder.index(first[key[1]]) if first.get(key[1]) in ladder else sum(span) // 2
                for key, span in undecided.items()
            }
            asked = [Question(note, ladder[rung], cells[at]) for (at, note), rung in rungs.items()]
            for (key, rung), cushion in zip(rungs.items(), self.cushions(asked), strict=True):
                spans[key] = (spans[key][0], rung) if cushion >= 0 else (rung + 1, spans[key][1])
            first = {}
        places: list[int | None] = [*ladder, None]
        return [{note: places[spans[at, note][0]] for note in notes} for at in range(len(cells))]

    def symbol(self, notch: int | None) -> str:
        if notch is None:
            return f"below {self._symbols[max(self._symbols)]}"
        return self._symbols.get(notch, RATINGS[notch])

    def ratings(
        self, notes: Sequence[str], cells: Sequence[Values] = ({},)
    ) -> list[dict[str, str]]:
        notches = self.notches([note for note in notes if note in self.notes], cells)
        return [
            {note: self.symbol(row[note]) if note in row else NOT_RATED for note in notes}
            for row in notches
        ]

    def limits(self, path: str, held: Sequence[Sequence[Question]]) -> list[float | None]:
        """The last value of a covenant at which each set of ratings holds.

        None where they hold at every value, or at none.
        """

        def least(places: np.ndarray, values: np.ndarray) -> np.ndarray:
            asked = [
                [one._replace(values={**one.values, path: value}) for one in held[at]]
                for at, value in zip(places, values, strict=True)
            ]
            self.figures([one for some in asked for one in some])  # in one request
            return straightened(np.array([self.cushions(some).min() for some in asked]))

        ends, step, tolerance = LIMITS[path]
        start = np.array([some[0].values.get(path, self.inputs[path]) for some in held], float)
        limits = last_passing(least, start, step, ends, tolerance).tolist()
        return [None if math.isnan(x) or x == ends[1] else x for x in limits]
