"""The value of a formula. Comparisons get their estimator for derivatives here, and nowhere else.

Each simulated number has a band: how far from a threshold a path may be, and still tell what
crossing it would change. Bands pass through arithmetic as measurement errors do. A small part of
the band is the rounding within which two numbers count as equal.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim_kernels.chance import Bracket, CriticalEvent, beyond_threshold
from sfsim_kernels.formulas.tree import COMPARISONS, Node
from sfsim_kernels.random import Draws, Stream
from sfsim_kernels.smoothing import dust

MOST_FORMULAS = 4096  # of a deal. With 1,200 dates, a fault's code is then exact in float32
_LATEST = 2047
_TIE = 125  # times dust, as a share of a band
_ONE_SIDED = 0.25  # such a band is narrower, since its bias is of first order


def fault_code(formula: int, period: Array) -> Array:
    """Above 0, and larger for an earlier date."""
    return (_LATEST - period) * MOST_FORMULAS + formula


def decoded(fault: float) -> tuple[int, int]:
    """The formula's number, and the period."""
    before_latest, formula = divmod(round(fault), MOST_FORMULAS)
    return formula, _LATEST - before_latest


@dataclass(frozen=True, eq=False)
class Value:
    number: Array  # boolean, for a condition
    band: Callable[[], Array] | None = None  # None for what has no rounding to speak of
    random: bool = False  # whether it differs between paths
    sticks: bool = False  # whether many paths may share one value, as repaid notes share 0
    steered: bool = False  # whether a step of this date may have put it on a threshold
    fault: Array | None = None  # 0, or the code of a division by zero within it


class Scope(NamedTuple):
    read: Callable[[Node, "Evaluator"], Value]  # a name, or what `previous` recalls
    formula: int
    matters: Array | None = None  # False where no comparison can change anything


def _largest(amounts: Sequence[Array | None]) -> Array | None:
    given = [amount for amount in amounts if amount is not None]
    return functools.reduce(lax.max, given) if given else None


def _only(where: Array, fault: Array | None) -> Array | None:
    return None if fault is None else jnp.where(where, fault, 0.0)


def _derived(
    number: Array, operands: Sequence[Value], slopes: Callable[[], Sequence[Any]] | None = None
) -> Value:
    """`slopes` are its derivatives in the operands. Without them it takes the widest band."""

    def band() -> Array:
        pairs = zip(operands, slopes() if slopes else [1.0] * len(operands), strict=True)
        parts = [jnp.abs(slope) * one.band() for one, slope in pairs if one.band]
        return lax.stop_gradient(functools.reduce(jnp.maximum, parts))

    random = [one for one in operands if one.random]
    return Value(
        number,
        functools.cache(band) if any(one.band for one in operands) else None,
        bool(random),
        bool(random) and all(one.sticks for one in random),
        any(one.steered for one in operands),
        _largest([one.fault for one in operands]),
    )


def _condition(holds: Array, fault: Array | None) -> Value:
    return Value(holds, fault=fault)


class Evaluator:
    """For one date. What it has worked out once it shares, so that like conditions agree."""

    def __init__(
        self, period: Array, draws: Draws | None, brackets: Sequence[Bracket] = ()
    ) -> None:
        self._period, self._draws, self._dtype = period, draws, period.dtype
        self._known: dict[tuple[Any, ...], tuple[Any, Value]] = {}
        self._comparisons = 0
        self.brackets = list(brackets)  # one for each comparison that is left to chance
        self.events: list[CriticalEvent] = []

    def shared(self, key: Any, sources: Sequence[Any], make: Callable[[], Value]) -> Value:
        """The one value for this key and these very objects."""
        key = (key, *map(id, sources))
        if key not in self._known:
            self._known[key] = (sources, make())
        return self._known[key][1]

    def value(self, node: Node, scope: Scope) -> Value:
        if node.op in ("name", "previous"):
            return scope.read(node, self)
        if not node.operands:
            number = node.value if node.op == "truth" else self._dtype.type(node.value)
            return self.shared((node.op, node.value), (), lambda: Value(jnp.asarray(number)))
        operands = [self.value(operand, scope) for operand in node.operands]
        if node.op in ("and", "or", "not"):
            return self._logic(node.op, operands)
        if node.op == "if":
            return self.shared("if", operands, lambda: self.choice(*operands))
        numbers = [self.number(operand) for operand in operands]
        if node.op in COMPARISONS:
            return self.compared(node.op, numbers[0], numbers[1], scope.matters)
        return self.shared(node.op, numbers, lambda: self._arithmetic(node.op, numbers, scope))

    def number(self, value: Value) -> Value:
        """A condition counts as 1 or 0."""
        if value.number.dtype != bool:
            return value
        return self.shared(
            "number", [value], lambda: replace(value, number=value.number.astype(self._dtype))
        )

    def _logic(self, op: str, operands: Sequence[Value]) -> Value:
        """As in Python, what comes after the answer is known cannot fail."""
        holds, fault = operands[0].number, operands[0].fault
        for operand in operands[1:]:
            fault = _largest([fault, _only(holds if op == "and" else ~holds, operand.fault)])
            holds = holds & operand.number if op == "and" else holds | operand.number
        return _condition(~holds if op == "not" else holds, fault)

    def choice(self, test: Value, first: Value, second: Value) -> Value:
        if first.number.dtype != second.number.dtype:
            first, second = self.number(first), self.number(second)
        holds = test.number
        chosen = _derived(
            lax.select(holds, first.number, second.number),
            (first, second),
            lambda: (holds.astype(self._dtype), (~holds).astype(self._dtype)),
        )
        faults = [test.fault, _only(holds, first.fault), _only(~holds, second.fault)]
        return replace(chosen, sticks=chosen.random, fault=_largest(faults))

    def _arithmetic(self, op: str, operands: Sequence[Value], scope: Scope) -> Value:
        numbers = [operand.number for operand in operands]
        if op == "+":
            return _derived(functools.reduce(lax.add, numbers), operands)
        if op == "-":
            return _derived(lax.neg(*numbers), operands)
        if op == "*":
            return _derived(lax.mul(*numbers), operands, lambda: numbers[::-1])
        if op in ("/", "**"):
            result, undefined = (_quotient if op == "/" else _power)(*operands)
            if undefined is None:
                return result
            fault = _only(undefined, fault_code(scope.formula, self._period))
            return replace(result, fault=_largest([result.fault, fault]))
        if op == "abs":
            result = _derived(jnp.abs(*numbers), operands)
        else:
            better = lax.gt if op == "max" else lax.lt
            best = functools.reduce(lambda a, b: lax.select(better(a, b), a, b), numbers)
            result = _derived(
                best, operands, lambda: [(x == best).astype(self._dtype) for x in numbers]
            )
        return replace(result, sticks=result.random)

    def compared(self, op: str, left: Value, right: Value, matters: Array | None) -> Value:
        def exceeds(a: Value, b: Value, draws: Draws | None) -> Array:
            key = ">" if draws else "> as written"
            return self.shared(
                key, (a, b, matters), lambda: Value(self._exceeds(a, b, draws, matters))
            ).number

        if op in ("==", "!="):  # only a value that sticks is ever equal to another
            draws = self._draws if _derived(left.number, (left, right)).sticks else None
            holds = exceeds(left, right, draws) | exceeds(right, left, draws)
        else:
            holds = exceeds(*((left, right) if op in (">", "<=") else (right, left)), self._draws)
        fault = _largest([left.fault, right.fault])
        return _condition(~holds if op in ("<=", ">=", "==") else holds, fault)

    def _exceeds(self, a: Value, b: Value, draws: Draws | None, matters: Array | None) -> Array:
        """Near the threshold, and for derivatives only, it is left to chance."""
        gap = _derived(a.number - b.number, (a, b))
        tie = 4 * float(np.finfo(self._dtype).eps) * (jnp.abs(a.number) + jnp.abs(b.number))
        if gap.band:
            tie += _TIE * dust(self._dtype) * gap.band()
        margin, tie = gap.number, lax.stop_gradient(tie)
        if draws is None or not gap.random or not gap.band:
            return margin > tie
        width, written = gap.band() * draws.band, margin > tie
        if gap.sticks or gap.steered:  # many paths may be on the threshold, and none below it
            width *= _ONE_SIDED
            margin -= width
            near = written & (margin < width)
        else:
            near = jnp.abs(margin) < width
        near = near if matters is None else near & matters
        at, self._comparisons = self._comparisons, self._comparisons + 1
        uniform = draws.uniforms(Stream.CONDITION, self._period + (_LATEST + 1) * (at // 2))[at % 2]
        place = jnp.where(near, 0.5 + 0.5 * margin / jnp.where(near, width, 1.0), 0.0)
        happens, self.brackets[at], event = beyond_threshold(
            place, self.brackets[at], uniform, draws.overturned
        )
        self.events.append(event)
        return jnp.where(near, happens, written)


def _quotient(above: Value, below: Value) -> tuple[Value, Array | None]:
    """Also returns where it has no value. It is 0 there."""
    undefined = below.number == 0
    divisor = jnp.where(undefined, 1.0, below.number)
    result = jnp.where(undefined, 0.0, above.number / divisor)
    return _derived(result, (above, below), lambda: (1 / divisor, result / divisor)), undefined


def _power(base: Value, exponent: Value) -> tuple[Value, Array | None]:
    x, n = base.number, exponent.number
    size = jnp.where(x == 0, 1.0, jnp.abs(x))
    logarithm = n * jnp.log(size)
    undefined = ((x < 0) & (n != jnp.floor(n))) | ((x == 0) & (n < 0)) | (logarithm > 80)
    sign = jnp.where((x < 0) & (n != 2 * jnp.floor(n / 2)), -1.0, 1.0).astype(x.dtype)
    zero = undefined | ((x == 0) & (n != 0))
    result = jnp.where(zero, 0.0, sign * jnp.exp(jnp.where(zero, 0.0, logarithm)))
    slopes = lambda: (n * result / size, result * jnp.log(size))  # noqa: E731
    return _derived(result, (base, exponent), slopes), undefined
