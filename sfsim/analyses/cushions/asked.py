"""What a verb's `of` asks of one deal: metrics of its model, rating cushions, and ratings."""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from sfsim.analyses.common.result import rated_notes
from sfsim.analyses.cushions import simulated
from sfsim.analyses.cushions.agency import Rater, notch_of
from sfsim.deals.deal import Deal
from sfsim.engine.options import listed, one_of, select, select_metrics
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.model.interface import Model
from sfsim.ratings.idealized import RATINGS
from sfsim.ratings.methods import CUSHION, METHODS, SIMULATED, Method, cushion_of
from sfsim.ratings.scale import MOODYS


def method_of(subject: Deal | Model) -> Method:
    return subject.rating_method() if isinstance(subject, Deal) else SIMULATED


def target_of(subject: Deal | Model, note: str) -> str:
    if not isinstance(subject, Deal) or note not in subject.note_names():
        known = [cushion_of(one) for one in getattr(subject, "target_ratings", dict)()]
        select("metric", cushion_of(note), [*known, *subject.metrics()])
    assert isinstance(subject, Deal)
    if note not in subject.target_ratings():
        raise InputError(
            f"notes.{note}.target_rating: missing; {cushion_of(note)} is measured to it"
        )
    return subject.target_ratings()[note]


class Asked(NamedTuple):
    metrics: tuple[str, ...]
    cushions: dict[str, str]  # by note, the rating to which it is measured
    ratings: tuple[str, ...]  # notes
    method: Method

    def to_value(self, model: Model) -> tuple[str, ...]:
        """Its metrics, and those that simulated ratings need."""
        rated = (*self.cushions, *self.ratings) if self.method == SIMULATED else ()
        return tuple(dict.fromkeys(self.metrics + simulated.needs(model, rated)))

    def notches(self) -> dict[str, int]:
        """Of the cushions that an agency's method gives."""
        sought = {} if self.method == SIMULATED else self.cushions
        return {note: notch_of(rating) for note, rating in sought.items()}


def asked_of(subject: Deal | Model, model: Model, of: Sequence[str] | None) -> Asked:
    """A rating brings the number behind it: its cushion, or a simulated one's expected loss."""
    method, own = method_of(subject), model.metrics()
    targets = subject.target_ratings() if isinstance(subject, Deal) else {}
    if of is None:
        return Asked(own, targets, (), method)
    patterns, cushions, ratings = list[str](), list[str](), list[str]()
    for pattern in of:
        is_own = pattern in own or any(fnmatchcase(name, pattern) for name in own)
        named = [
            n for n in targets if pattern == cushion_of(n) or fnmatchcase(cushion_of(n), pattern)
        ]
        if pattern.endswith("rating") and not is_own:
            names = select("rating", pattern, (f"{note}.rating" for note in rated_notes(model)))
            notes = [name.removesuffix(".rating") for name in names]
            ratings += notes
            cushions += [note for note in notes if note in targets and method != SIMULATED]
            patterns += [f"{note}.expected_loss" for note in notes if method == SIMULATED]
        elif pattern.endswith(f".{CUSHION}") and not is_own and not named:
            target_of(subject, pattern.rpartition(".")[0])  # refuses it
        else:
            cushions += named
            patterns += [pattern] if is_own or not named else []
    metrics = select_metrics(model, patterns) if patterns else ()
    sought = {note: targets[note] for note in cushions}
    return Asked(metrics, sought, tuple(dict.fromkeys(ratings)), method)


def as_numbers(runner: Runner, subject: Deal | Model, asked: Asked) -> Asked:
    """For derivatives. An agency's rating with no target is measured to what it earns now."""
    loose = [note for note in asked.ratings if note not in asked.cushions]
    if asked.method == SIMULATED or not loose or not isinstance(subject, Deal):
        return asked
    rater = Rater(runner, subject, asked.method, MOODYS)
    [earned] = rater.notches([note for note in loose if note in rater.notes], [{}])
    if not (earned or asked.cushions or asked.metrics):
        raise InputError(f"of: {loose[0]} has no rating, since equity is promised nothing")
    held = {note: RATINGS[-1 if notch is None else notch] for note, notch in earned.items()}
    return asked._replace(cushions=asked.cushions | held)


def cautions_of(subject: Deal | Model, asked: Asked) -> list[str]:
    is_rated = asked.method != SIMULATED and (asked.ratings or asked.cushions)
    return subject.rating_cautions(asked.method) if is_rated and isinstance(subject, Deal) else []


def methods_in(by: str | Iterable[str] | None) -> list[Method]:
    """Several may also stand in one text, between commas."""
    names = [name.strip() for text in listed("by", by) for name in text.split(",")]
    for name in names:
        one_of("by", name, METHODS)
    return [method for method in METHODS if method in names]
