"""The rating methods as models, so that the engine runs, caches and differentiates them."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.cash import formulas
from sfsim.deals.cash.rating import binomial, break_even, inputs
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.model import DealModel
from sfsim.errors import InputError
from sfsim.model.inputs import Leaf, inputs_of, with_traced
from sfsim.model.interface import Traits
from sfsim.model.ranges import Range
from sfsim.model.samples import FAULT, Samples
from sfsim.ratings.methods import BINOMIAL, NOTCH, NOTE, Method, cushion_of

_PLACE = Range(0, 100, continuous=False)


class _Rated(DealModel[CashTerms]):
    """It has only those of the deal's inputs that its method looks at."""

    method: Method = eqx.field(static=True)
    tape: inputs.TapeFigures = eqx.field(static=True)
    counts: int = eqx.field(static=True)

    @classmethod
    def of(cls, deal: CashTerms, method: Method, diversity: float = 0, **more: Any) -> Self:
        """It can be given any diversity score up to the deal's own, or to this one."""
        rated = inputs.as_rated(deal, method)
        if method != BINOMIAL:
            return cls(rated, method, inputs.tape_figures(deal), 0, **more)
        most = max(diversity, getattr(rated.rating, "diversity"))  # noqa: B009
        return cls(rated, method, inputs.TapeFigures(), binomial.counts_for(most), **more)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Its deal has no default model, so only the numbers are checked."""
        known = inputs_of(self)
        with jax.enable_x64(True):
            changed = with_traced(self, {p: known[p].range.number(p, x) for p, x in values.items()})
            for rule in (rule for rule in changed.input_rules() if not rule.slack > 0):
                raise InputError(f"{rule.path}: needs {rule.allowed}")
        return changed

    def traits(self) -> Traits:
        return Traits(random=False, reverse_mode=True, cells_at_once=1, cpu_block=1024)

    def why_not_exact(self) -> None:
        return None

    def with_fault(self, samples: Samples, fault: Array) -> Samples:
        return samples | {FAULT: fault} if formulas.has_any(self.deal) else samples

    def fault_message(self, sample: str, code: float) -> str:
        message = formulas.fault_message(self.deal, code)
        return f"{message}. That is in a scenario of the {self.method} method"

    def debt(self) -> tuple[str, ...]:
        return self.deal.note_names()[: self.deal.debt_count]


class AtANotch(_Rated):
    """One method's figures for a note at a notch. Both are inputs, so one program serves all."""

    note: Any = 0.0
    notch: Any = 0.0

    def leaves(self) -> Iterator[Leaf]:
        yield from self.deal.leaves()
        yield Leaf(NOTE, self.note, _PLACE, ())
        yield Leaf(NOTCH, self.notch, _PLACE, ())

    def metrics(self) -> tuple[str, ...]:
        if self.method != BINOMIAL:
            return (*break_even.Comparison._fields, *break_even.Statistics._fields)
        each = (f"{note}.{key}" for note in self.debt() for key in ("expected_loss", "life"))
        return (*each, "default_probability", "recovery")

    def exact(self) -> Samples:
        """The binomial method gives every note's at once."""
        note, notch = (jnp.round(x).astype(int)[None] for x in (self.note, self.notch))
        if self.method != BINOMIAL:
            compared, fault = break_even.comparison(self.deal, self.tape, note, notch, False)
            pool = break_even.statistics(self.deal, self.tape)
            samples = {key: x[0] for key, x in compared._asdict().items()} | pool._asdict()
            return self.with_fault(samples, fault)
        expansion = binomial.expansion(self.deal, notch, self.counts)
        each = jnp.stack([expansion.expected_loss[:, 0], expansion.life[:, 0]], 1).ravel()
        figures = [*each, expansion.default_probability[0], expansion.recovery[0]]
        return self.with_fault(dict(zip(self.metrics(), figures, strict=True)), expansion.fault)


class Cushions(_Rated):
    """Some notes' cushions, each to a notch of its own."""

    notches: tuple[tuple[str, int], ...] = eqx.field(static=True)

    def metrics(self) -> tuple[str, ...]:
        return tuple(cushion_of(note) for note, _ in self.notches)

    def exact(self) -> Samples:
        notes = np.array([self.debt().index(note) for note, _ in self.notches])
        notches = np.array([notch for _, notch in self.notches])
        if self.method == BINOMIAL:
            sought, places = np.unique(notches, return_inverse=True)
            expansion = binomial.expansion(self.deal, jnp.asarray(sought), self.counts)
            fault = expansion.fault
            cushions = [
                1
                - expansion.expected_loss[note, at]
                / binomial.hurdle(expansion.life[note, at], notch)
                for note, at, notch in zip(notes, places, notches, strict=True)
            ]
        else:
            pairs = (jnp.asarray(notes), jnp.asarray(notches))
            compared, fault = break_even.comparison(self.deal, self.tape, *pairs, True)
            rate, scenario, obligors, _ = compared
            cushions = list(jnp.minimum(rate - scenario, obligors))
        return self.with_fault(dict(zip(self.metrics(), cushions, strict=True)), fault)
