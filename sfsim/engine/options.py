"""The options that every verb takes."""

import inspect
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, Literal, TypeVar

from sfsim import limits
from sfsim.errors import InputError, WrongType, nearest
from sfsim.model.abilities import series_of, why_not_exact
from sfsim.model.interface import Model

Method = Literal["auto", "exact", "monte-carlo"]
Precision = Literal["float32", "float64"]
SamplingName = Literal["auto", "importance", "sobol", "plain"]
Progress = Callable[[float], None]


def whole(name: str, value: Any, low: int, high: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and value == int(value)):
        raise InputError(
            f"{name}: got {value!r}; allowed: a whole number from {low} to the limit of {high:,}"
        )
    return int(value)


def one_of(name: str, value: Any, allowed: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name}: got {value!r}; allowed: {', '.join(allowed)}")


@dataclass
class Settings:
    """Checked options, with their defaults."""

    paths: int = 100_000
    seed: int = 0
    method: Method = "auto"
    steps: int | None = None
    precision: Precision = "float32"
    sampling: SamplingName = "auto"
    device: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        self.paths = whole("paths", self.paths, 2, limits.PATHS)
        self.seed = whole("seed", self.seed, 0, 2**32 - 1)
        if self.steps is not None:
            self.steps = whole("steps", self.steps, 1, limits.STEPS)
        one_of("method", self.method, ("auto", "exact", "monte-carlo"))
        one_of("sampling", self.sampling, ("auto", "importance", "sobol", "plain"))
        one_of("precision", self.precision, ("float32", "float64"))
        if self.progress is not None and not callable(self.progress):
            raise WrongType("progress", self.progress, "a function of the share that is done")

    def is_exact(self, model: Model) -> bool:
        """Whether a closed form will be used for this model."""
        if self.steps is not None and not model.traits().takes_steps:
            advice = "leave it out (a moving market has market.steps_per_year)"
            raise InputError(f"steps: only vehicles and systems take it; {advice}")
        obstacle = why_not_exact(model)
        if self.method == "exact" and obstacle:
            raise InputError(f"method: got 'exact', but {obstacle}; allowed: auto, monte-carlo")
        return self.method != "monte-carlo" and not obstacle

    def precision_for(self, model: Model) -> Precision:
        return self.precision if model.traits().float32 and not self.is_exact(model) else "float64"


_MANUAL = """
case: One of the deal's named `cases`. A metric's name may carry one: "pricing:equity.yield".
paths: How many to simulate.
seed: From 0 to 2**32 - 1.
method: "auto" uses a closed form where one holds; or "exact", or "monte-carlo".
steps: A simulated vehicle's least number of time steps.
precision: Of the paths: "float32" or "float64". Sums are float64.
sampling: The variance reduction: "auto", "importance", "sobol" or "plain".
device: "cpu", "gpu" or "gpu:0". By default, all of the best kind.
progress: A function, which is called with the share of the work that is done.
"""
F = TypeVar("F", bound=Callable[..., Any])


def explained(verb: F) -> F:
    """Add the options that all verbs share to a verb's `help`."""
    verb.__doc__ = f"{inspect.cleandoc(verb.__doc__ or '')}\n{_MANUAL}"
    return verb


def listed(what: str, given: str | Iterable[str] | None) -> list[str]:
    """One text, or several."""
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if given is not None and not all(isinstance(text, str) for text in texts):
        raise WrongType(what, given, "text, or a list of texts")
    return [text for text in texts if text is not None]


def select(what: str, wanted: str | Iterable[str] | None, known: Iterable[str]) -> tuple[str, ...]:
    """The known names that were asked for, each in full or by a pattern with `*`; all for None."""
    names = dict.fromkeys(known)
    chosen: list[str] = []
    for pattern in listed(what, wanted):
        matches = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
        if not matches:
            raise InputError(f"unknown {what} {pattern!r}; {nearest(pattern, names)}")
        chosen += matches
    return tuple(dict.fromkeys(chosen or names))


def select_metrics(model: Model, of: str | Iterable[str] | None) -> tuple[str, ...]:
    """A series by date is chosen only by a pattern that matches none of the usual metrics."""
    usual, chosen = model.metrics(), list[str]()
    for pattern in listed("of", of):
        is_usual = any(fnmatchcase(name, pattern) for name in usual)
        if pattern.endswith(".rating") and not is_usual:
            loss = pattern.removesuffix("rating") + "expected_loss"
            raise InputError(f"of: {pattern!r} is no number of a path; ask for {loss}")
        chosen += select("metric", pattern, usual if is_usual else usual + series_of(model))
    return tuple(dict.fromkeys(chosen)) or usual
