"""Constraints, as users write them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sfsim.analyses.common.cases import case_of, in_case, split
from sfsim.analyses.common.lives import life_of
from sfsim.analyses.cushions.agency import notch_of
from sfsim.analyses.cushions.asked import method_of, target_of
from sfsim.deals.deal import Deal
from sfsim.errors import InputError, nearest
from sfsim.model.abilities import range_of, series_of
from sfsim.model.inputs import inputs_of
from sfsim.model.interface import Model, model_of
from sfsim.model.ranges import to_number
from sfsim.ratings.methods import BREAK_EVEN, CUSHION, SIMULATED, Method, cushion_of
from sfsim.ratings.scale import LATE, SEVERITY, Scale


class Rating(NamedTuple):
    name: str
    scale: Scale
    life: str  # the name of the value at which the scale is read
    severity: float = 1.0  # what a unit of the constrained metric counts for, as a loss


class Sought(NamedTuple):
    """A rating by an agency's method, whose cushion is the constrained number."""

    prefix: str
    method: Method
    note: str
    notch: int


class Constraint(NamedTuple):
    text: str
    name: str  # a metric or an input
    sign: int  # 1 for an upper limit, -1 for a lower one
    limit: float = 0.0
    rating: Rating | None = None  # which sets the limit instead
    sought: Sought | None = None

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


class Names:
    """A deal's metrics and inputs, in any of its cases. `case` is that of a name with no prefix."""

    def __init__(self, subject: Deal | Model, case: str | None) -> None:
        self.subject, self.case = subject, case
        self._deals: dict[str, Deal | Model] = {}

    def deal(self, prefix: str = "") -> Any:
        if prefix not in self._deals:
            self._deals[prefix] = in_case(self.subject, case_of(prefix, self.case))
        return self._deals[prefix]

    def model(self, prefix: str = "") -> Model:
        return model_of(self.deal(prefix))

    def movable(self, prefix: str) -> set[str]:
        """What another case sets for itself stays as it is set."""
        own = set(self.model(prefix).parameters())
        if isinstance(self.subject, Deal) and case_of(prefix, self.case) != self.case:
            own -= self.subject.set_by(prefix[:-1]).keys()
        return own

    def check(self, prefix: str, name: str) -> None:
        model = self.model(prefix)
        known = [*model.metrics(), *(() if prefix else model.parameters()), *series_of(model)]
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


def rated(
    names: Names, prefix: str, note: str, rating: str, method: Method, scale: Scale, text: str
) -> list[Constraint]:
    """A simulated rating limits a note's expected loss, and any chance that it is paid late."""
    names.check(prefix, f"{note}.expected_loss")
    if method != BREAK_EVEN:
        scale.index(rating)  # refuses a rating that the scale lacks
    if method != SIMULATED:
        if note in names.deal(prefix).equity():
            raise InputError(f"{text}: {note} has no rating, since equity is promised nothing")
        sought = Sought(prefix, method, note, notch_of(rating))
        return [
            Constraint(text, f"{prefix}{cushion_of(note)} {method} {rating}", -1, 0, None, sought)
        ]
    model = names.model(prefix)
    names.check(prefix, model.traits().life.format(note=note))
    life = prefix + life_of(model, note)
    of_loss = Constraint(text, f"{prefix}{note}.expected_loss", 1, 0, Rating(rating, scale, life))
    of_delay = Constraint(
        text, f"{prefix}{note}.{LATE}", 1, 0, Rating(rating, scale, life, SEVERITY)
    )
    return [of_loss, of_delay] if f"{note}.{LATE}" in model.metrics() else [of_loss]


def _of_a_note(names: Names, prefix: str, name: str, ending: str) -> str | None:
    """The note, if the name has this ending and is no metric of the model's own."""
    is_own = name in names.model(prefix).metrics()
    return name.removesuffix(f".{ending}") if name.endswith(f".{ending}") and not is_own else None


def objective_of(names: Names, text: str, sign: int, scale: Scale) -> Constraint:
    """To raise a rating is to raise its cushion, or to lower a simulated one's expected loss."""
    prefix, name = split(names.subject, text)
    deal, cushioned = names.deal(prefix), _of_a_note(names, prefix, name, CUSHION)
    if not (note := cushioned or _of_a_note(names, prefix, name, "rating")):
        names.check(prefix, name)
        return Constraint(text, text, sign)
    if (method := method_of(deal)) == SIMULATED:
        if cushioned:
            advice = f"make it a constraint, or use {note}.expected_loss"
            raise InputError(f"objective: a simulated rating's cushion cannot be one; {advice}")
        names.check(prefix, f"{note}.expected_loss")
        return Constraint(text, f"{prefix}{note}.expected_loss", -sign)
    return rated(names, prefix, note, target_of(deal, note), method, scale, text)[0]._replace(
        sign=sign
    )


def _of_a_cushion(
    names: Names, prefix: str, note: str, asked: Constraint, scale: Scale
) -> list[Constraint]:
    deal = names.deal(prefix)
    constraints = rated(
        names, prefix, note, target_of(deal, note), method_of(deal), scale, asked.text
    )
    if not asked.limit < 1:
        raise InputError(f"constraint: got the limit {asked.limit:g}, but a cushion is below 100%")
    if constraints[0].sought:
        return [constraints[0]._replace(sign=asked.sign, limit=asked.limit)]
    if asked.sign > 0:
        raise InputError(f"constraint: got {asked.text!r}; a simulated cushion takes only >=")
    return [
        one._replace(rating=own._replace(severity=own.severity / (1 - asked.limit)))
        for one in constraints
        if (own := one.rating)
    ]


def parse(text: str, names: Names, scale: Scale) -> list[Constraint]:
    at = max(text.rfind("<="), text.rfind(">="))
    (prefix, name), bound = split(names.subject, text[:at].strip()), text[at + 2 :].strip()
    if name.endswith(".rating") and text[at] == ">":
        method = method_of(names.deal(prefix))
        return rated(names, prefix, name.removesuffix(".rating"), bound, method, scale, text)
    if at < 1 or not math.isfinite(number_in(bound)):
        allowed = "METRIC<=NUMBER, METRIC>=NUMBER or NOTE.rating>=RATING"
        raise InputError(f"constraint: got {text!r}; allowed: {allowed}")
    constraint = Constraint(text, prefix + name, 1 if text[at] == "<" else -1, number_in(bound))
    if note := _of_a_note(names, prefix, name, CUSHION):
        return _of_a_cushion(names, prefix, note, constraint, scale)
    names.check(prefix, name)
    _check_limit(names.model(prefix), name, constraint.limit)
    return [constraint]
