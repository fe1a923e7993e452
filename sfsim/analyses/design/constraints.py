"""Constraints, as users write them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sfsim.analyses.lives import life_of
from sfsim.errors import InputError, nearest
from sfsim.model.abilities import range_of, series_of
from sfsim.model.inputs import inputs_of
from sfsim.model.interface import Model
from sfsim.model.ranges import to_number
from sfsim.ratings.scale import LATE, SEVERITY, Scale


class Rating(NamedTuple):
    name: str
    scale: Scale
    life: str  # the name of the value at which the scale is read
    severity: float = 1.0  # what a unit of the constrained metric counts for, as a loss


class Constraint(NamedTuple):
    text: str
    name: str  # a metric or an input
    sign: int  # 1 for an upper limit, -1 for a lower one
    limit: float = 0.0
    rating: Rating | None = None  # which sets the limit instead

    def limit_at(self, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """The limit, and its slope in the note's life."""
        if self.rating is None:
            return self.limit, 0.0
        limit, slope = self.rating.scale.limit(self.rating.name, values[self.rating.life])
        return limit / self.rating.severity, slope / self.rating.severity


def number_in(text: str) -> float:
    """NaN if the text is not a number."""
    try:
        return float(text)
    except ValueError:
        number = to_number(text)
        return math.nan if number is None else number


def check_name(model: Model, name: str) -> None:
    known = [*model.metrics(), *model.parameters(), *series_of(model)]
    if name not in known:
        raise InputError(f"unknown metric or input {name!r}; {nearest(name, known)}")


def _check_limit(model: Model, name: str, limit: float) -> None:
    """One that every design meets, or none, is a slip of units."""
    one = inputs_of(model).get(name)
    allowed = one.range if one else range_of(model, name)
    if allowed and not allowed.low <= limit <= allowed.high:
        is_percent = limit > 1 and allowed.holds(limit / 100)
        hint = f" (write {limit:g}% or {limit / 100:g} for a percentage)" if is_percent else ""
        raise InputError(f"constraint: got the limit {limit:g}, but {name} is {allowed}{hint}")


def parse(text: str, model: Model, scale: Scale) -> list[Constraint]:
    """A rating limits a note's expected loss, and any chance that it is paid late."""
    at = max(text.rfind("<="), text.rfind(">="))
    name, bound = text[:at].strip(), text[at + 2 :].strip()
    if name.endswith(".rating") and text[at] == ">":
        note = name.removesuffix(".rating")
        check_name(model, f"{note}.expected_loss")
        scale.index(bound)  # refuses a rating that the scale lacks
        check_name(model, model.traits().life.format(note=note))
        life = life_of(model, note)
        of_loss = Constraint(text, f"{note}.expected_loss", 1, 0, Rating(bound, scale, life))
        of_delay = Constraint(text, f"{note}.{LATE}", 1, 0, Rating(bound, scale, life, SEVERITY))
        return [of_loss, of_delay] if of_delay.name in model.metrics() else [of_loss]
    if at < 1 or not math.isfinite(number_in(bound)):
        allowed = "METRIC<=NUMBER, METRIC>=NUMBER or NOTE.rating>=RATING"
        raise InputError(f"constraint: got {text!r}; allowed: {allowed}")
    check_name(model, name)
    _check_limit(model, name, number_in(bound))
    return [Constraint(text, name, 1 if text[at] == "<" else -1, number_in(bound))]
