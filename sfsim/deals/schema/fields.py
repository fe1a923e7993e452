"""The types of a deal's fields, each with its check and its error message."""

import datetime
import re
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import equinox as eqx
import jax
import numpy as np
from pydantic import PlainValidator

from sfsim.model.modules import check_ranges, with_floats
from sfsim.model.ranges import Checked, Range, to_number

# A float when loaded, and a JAX array while the deal is being simulated.
Real: TypeAlias = Any
_PLAIN = re.compile(r"\s*-?\d+(\.\d*)?\s*")


@dataclass(frozen=True)
class Curve(Range):
    """Marks a traced number, or a list of them."""

    def check(self, value: Any) -> Any:
        if not isinstance(value, list | tuple) and getattr(value, "ndim", 0) == 0:
            return super().check(value)
        if len(value) == 0:
            raise ValueError(f"got an empty list; allowed: {self}, or a list of them")
        if all(type(point) is float for point in value) and self.holds(np.array(value)).all():
            return np.array(value)
        points = []
        for position, point in enumerate(value, 1):
            try:
                points.append(super().check(point))
            except ValueError as error:
                raise ValueError(f"entry {position}: {error}") from None
        return np.array(points)


@dataclass(frozen=True)
class Column(Curve):
    """Marks traced data: a list, or a list of lists, whose entries have no paths of their own."""

    def check(self, value: Any) -> Any:
        if not isinstance(value, list | tuple | np.ndarray):
            raise ValueError(f"got {value!r}; allowed: a list, each {self}")
        if len(value) == 0 or not isinstance(value[0], list | tuple | np.ndarray):
            return super().check(value)
        if len({np.shape(row) for row in value}) > 1:
            raise ValueError("got rows of different lengths; allowed: rows of one length")
        return np.array([Curve.check(self, row) for row in value])


@dataclass(frozen=True)
class Fixed(Checked):
    """Marks a number that is part of a deal's structure, such as one that sets its dates."""

    range: Range

    def check(self, value: Any) -> float:
        return self.range.check(value)


@dataclass(frozen=True)
class Count(Checked):
    """Marks a whole number that is part of a deal's structure: a new value recompiles."""

    low: int
    high: int

    def check(self, value: Any) -> int:
        number = to_number(value)
        if number is None or not self.low <= number <= self.high or number != int(number):
            allowed = f"a whole number from {self.low} to the limit of {self.high:,}"
            raise ValueError(f"got {value!r}; allowed: {allowed}")
        return int(number)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Formula:
    """Its text, on one line. The deal checks it, since only the deal knows its names."""

    text: str

    @classmethod
    def check(cls, value: Any) -> "Formula":
        if isinstance(value, bool | int | float | datetime.date):
            value = str(value).lower()
        if not isinstance(value, str):
            raise ValueError(f'got {value!r}; allowed: a formula in quotes, such as "period > 3"')
        return cls(" ".join(value.split()))


@dataclass(frozen=True)
class OrFormula(Range):
    """Marks a traced number, or a formula in its place."""

    def check(self, value: Any) -> Any:
        if to_number(value) is not None:
            return super().check(value)
        if not isinstance(value, str):
            lists = "; a list by period goes in terms" * isinstance(value, list)
            raise ValueError(f"got {value!r}; allowed: {self}, or a formula in quotes{lists}")
        return super().check(float(value)) if _PLAIN.fullmatch(value) else Formula.check(value)


class OwnModel(Checked):
    """Marks a place for a user's `equinox.Module`. It is no key of a deal file."""

    def check(self, value: Any) -> Any:
        if isinstance(value, dict):
            raise ValueError(
                "a deal file cannot hold a model, since it never runs code; "
                "leave this out, and give the model to `with_models` in Python"
            )
        if not isinstance(value, eqx.Module) or not callable(value):
            got = "a class" if isinstance(value, type) else f"a {type(value).__name__}"
            raise ValueError(f"got {got}; allowed: an equinox.Module with __call__(self, loan)")
        check_ranges(module := with_floats(value))
        return module


def _check_name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError(f"got {value!r}; allowed: printable text that is not empty")
    return value


Name = Annotated[str, PlainValidator(_check_name)]
Condition = Annotated[Formula | None, PlainValidator(Formula.check)]
CURRENCY = OrFormula(-1e18, 1e18)
SHARE = Range(0, 1)
RATE = Range(-0.2, 1, below=True)
YEARS = Range(0, 100, above=True)
HAZARD = Range(0, 20)
DATE = Range(0, 100, continuous=False)  # in years; it takes effect on a payment date
AMOUNT = Range(0, 1e18, above=True, continuous=False)
