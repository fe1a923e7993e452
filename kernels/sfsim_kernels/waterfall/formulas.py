"""A formula, worked out on the deal as it stands at some point of a payment date."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from sfsim_kernels.formulas.evaluation import MOST_FORMULAS, Evaluator, Scope, Value, fault_code
from sfsim_kernels.formulas.tree import Node
from sfsim_kernels.smoothing import dust
from sfsim_kernels.waterfall import names
from sfsim_kernels.waterfall.day import Day
from sfsim_kernels.waterfall.terms import Formula, Language

EXCESSIVE = MOST_FORMULAS // 2  # added to a formula's number, for a rate of 100% or more
_UNCOVERED = 1e6  # a coverage ratio, once its notes are repaid


def all_of(*conditions: Array | None) -> Array:
    return functools.reduce(operator.and_, [one for one in conditions if one is not None])


def applies(day: Day) -> Array:
    """Whether a step's formulas must have a value: its list is in force, and the deal not over."""
    return all_of(day.in_force, day.running | (day.cash[day.source] > dust(day.bought.dtype)))


class _Reader:
    """The names of one formula, and of those that it names."""

    def __init__(
        self, day: Day, formula: Formula, cash: Array | None, matters: Array | None
    ) -> None:
        self._day, self._formula, self._cash, self._matters = day, formula, cash, matters
        self._named: dict[str, Value] = {}

    @property
    def _language(self) -> Language:
        assert self._day.terms.language is not None
        return self._day.terms.language

    def value(self, formula: Formula, evaluator: Evaluator) -> Value:
        return evaluator.value(formula.tree, Scope(self._read, formula.number, self._matters))

    def _read(self, node: Node, evaluator: Evaluator) -> Value:
        if node.op == "previous":
            return self._previous(node, evaluator)
        name, day = node.value, self._day
        if self._formula.built_in:
            return Value(self._built_in(name))
        if name in self._formula.inputs:
            return Value(self._formula.inputs[name])
        owner, _, last = name.rpartition(".")
        if owner == "formulas":
            if last not in self._named:
                self._named[last] = self.value(self._language.formulas[last], evaluator)
            return self._named[last]
        if owner == "triggers":
            return evaluator.shared(name, (), lambda: Value(day.books.triggers[last] > 0))
        if name in names.POOL:
            return evaluator.shared(name, (), lambda: self._of_the_pool(names.POOL[name]))
        if owner in ("", "terms", "pool") and name != "cash":
            return evaluator.shared(name, (), lambda: self._of_the_date(name))
        band, read = self._reader(owner, last)
        parts, at_test = read(day), read(day.at_test or day) if owner else ()
        steered = len(parts) != len(at_test) or any(map(operator.is_not, parts, at_test))
        return evaluator.shared(name, parts, lambda: self._of_the_deal(parts, band, steered))

    def _built_in(self, name: str) -> Array:
        day, (owner, _, last) = self._day, name.rpartition(".")
        if name in self._formula.inputs:
            return self._formula.inputs[name]
        number = names.BUILT_IN[name](day) if name in names.BUILT_IN else None
        return self._reader(owner, last)[1](day)[0] if number is None else number

    def _reader(self, owner: str, last: str) -> tuple[float, Callable[[Day], tuple[Array, ...]]]:
        if not owner:
            cash = self._cash
            return names.CASH_BAND, lambda day: (day.cash[day.source] if cash is None else cash,)
        if self._formula.built_in and self._formula.note is not None:
            notes: Sequence[int] = [self._formula.note]
        elif not self._formula.built_in and owner in self._language.notes:
            notes = [self._language.notes.index(owner)]
        elif owner == "notes":
            notes = range(self._day.terms.debt_count)
        elif owner.startswith("accounts."):
            return names.CASH_BAND, lambda day: (day.cash[owner.removeprefix("accounts.")],)
        else:
            fee = owner.removeprefix("fees.")
            return names.INTEREST_BAND, lambda day: (day.books.fees_due[fee],)
        figure = names.NOTES[last]
        return figure.band, lambda day: figure.read(day, notes)

    def _of_the_date(self, name: str) -> Value:
        day, language = self._day, self._language
        if name == "pool.original_balance":
            return Value(day.pool["original"] * language.par)
        calendar = {"period": day.date.number, "years": day.date.years}
        number = (calendar | language.constants | day.date.named)[name]
        if name not in language.random:
            return Value(number)
        band = names.RATE_BAND + 0 * number if name == "forward" else names.RELATIVE_BAND * number
        return Value(number, lambda: lax.stop_gradient(band), random=True)

    def _of_the_pool(self, figure: names.OfThePool) -> Value:
        share = figure.read(self._day.pool)
        unit = self._language.par if figure.is_amount else 1.0

        def band() -> Array:
            relative = jnp.minimum(names.RELATIVE_BAND * jnp.abs(share), figure.widest_band)
            return lax.stop_gradient(unit * relative)

        return Value(share * unit, functools.cache(band), "pool" in self._language.random)

    def _of_the_deal(self, parts: tuple[Array, ...], band: float, steered: bool) -> Value:
        par, random = self._language.par, bool(self._language.random)
        if len(parts) == 1:
            if not band:
                return Value(parts[0] * par)
            return Value(
                parts[0] * par, lambda: lax.stop_gradient(band * par), random, True, steered
            )
        tested = parts[1] > dust(par.dtype) * band / names.PAR_BAND
        below = jnp.where(tested, parts[1], 1.0)
        ratio = jnp.where(tested, parts[0] / below, _UNCOVERED)
        widest = names.RELATIVE_BAND if band < names.PAR_BAND else 2 * names.PAR_BAND  # IC, or OC
        width = lax.stop_gradient(jnp.minimum(band / below, widest * ratio))
        return Value(ratio, lambda: width, random, False, steered)

    def _previous(self, node: Node, evaluator: Evaluator) -> Value:
        day, kept = self._day, self._language.remembered
        at = [one.formula.tree for one in kept].index(node.operands[0])

        def recalled() -> Value:
            number, band, fault = day.books.remembered[at]
            if kept[at].is_condition:
                return Value(number > 0, fault=fault)
            return Value(number, lambda: band, bool(self._language.random), fault=fault)

        value = evaluator.shared(("previous", at), (), recalled)
        if len(node.operands) == 1:
            return value
        first = self.value(replace(self._formula, tree=node.operands[1]), evaluator)
        chosen = evaluator.choice(Value(day.date.number == 1), first, value)
        return replace(chosen, sticks=False)


def _with_events(day: Day) -> Day:
    while day.evaluator.events:
        drawn = day.books.critical_event.among(day.evaluator.events.pop())
        day = day.booked(critical_event=drawn)
    return day


def _with_fault(day: Day, code: Array, counts: Array) -> Day:
    assert day.books.fault is not None
    return day.booked(fault=jnp.maximum(day.books.fault, jnp.where(counts, code, 0.0)))


def worked_out(
    day: Day,
    formula: Formula,
    counts: Array | None,
    cash: Array | None = None,
    matters: Array | None = None,
) -> tuple[Day, Value]:
    """A division by zero is booked where it `counts`. `cash` stands for the step's own."""
    evaluator = day.evaluator
    value = _Reader(day, formula, cash, matters).value(formula, evaluator)
    day = _with_events(day)
    if value.fault is not None and counts is not None:
        day = _with_fault(day, value.fault, counts)
    return day, value


def condition(
    day: Day, formula: Formula, counts: Array | None, matters: Array | None = None
) -> tuple[Day, Array]:
    day, value = worked_out(day, formula, counts, matters=matters)
    return day, value.number


def above_zero(day: Day, amount: Array, band: Array, possible: Array) -> tuple[Day, Array]:
    """A comparison that the kernel makes on every date, with the estimator of those in formulas."""
    assert day.terms.language is not None
    value = Value(amount, lambda: lax.stop_gradient(band), bool(day.terms.language.random))
    holds = day.evaluator.compared(">", value, Value(jnp.zeros_like(amount)), possible).number
    return _with_events(day), possible & holds


def number(
    day: Day, formula: Formula, counts: Array | None, cash: Array | None = None
) -> tuple[Day, Array]:
    day, value = worked_out(day, formula, counts, cash)
    return day, day.evaluator.number(value).number


def rate(day: Day, formula: Formula, counts: Array) -> tuple[Day, Array]:
    """One of 100% or more was meant in percent, and is a fault."""
    day, annual = number(day, formula, counts)
    code = fault_code(EXCESSIVE + formula.number, day.date.number)
    return _with_fault(day, code, counts & (annual >= 1)), annual


def _as_a_share(day: Day, formula: Formula, currency: Array) -> Array:
    if formula.built_in or currency.dtype == bool:
        return currency
    assert day.terms.language is not None
    return currency * day.once(jnp.reciprocal, day.terms.language.par)


def amount(
    day: Day, formula: Formula, counts: Array | None, cash: Array | None = None
) -> tuple[Day, Array]:
    """As a share of the pool."""
    day, currency = number(day, formula, counts, cash)
    return day, _as_a_share(day, formula, currency)


def forecast(day: Day, formula: Formula, cash: Array) -> Array:
    """A step's amount or condition, before the step is reached. It leaves no trace."""
    evaluator = Evaluator(day.date.number, None)
    value = _Reader(day, formula, cash, None).value(formula, evaluator)
    return _as_a_share(day, formula, value.number)


def reported(day: Day) -> dict[str, Array]:
    """The named formulas, as they stand before the first step. NaN is no value."""
    language, evaluator, figures = day.terms.language, Evaluator(day.date.number, None), {}
    for name in language.reported if language else ():
        assert language is not None
        formula = language.formulas[name]
        value = evaluator.number(_Reader(day, formula, None, None).value(formula, evaluator))
        figures[name] = (
            value.number
            if value.fault is None
            else jnp.where(value.fault > 0, jnp.nan, value.number)
        )
    return figures
