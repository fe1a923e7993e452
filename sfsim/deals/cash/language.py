"""A cash deal's steps and formulas, restated for the waterfall kernel."""

import functools
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.cash import formulas, waterfall
from sfsim.deals.cash.steps import KINDS, Step
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.collateral.flows import Collateral
from sfsim.deals.collateral.moves import Moves
from sfsim.deals.formulas.parsing import day_number, parse
from sfsim.deals.schema.fields import Formula
from sfsim.deals.schema.named import labels
from sfsim_kernels.credit.curves import extend
from sfsim_kernels.formulas.tree import Node
from sfsim_kernels.waterfall import terms

_EVENTS = 8  # the kernel's own comparisons, for defaults, calls, the covenant and a refinancing
_VALUE = Node("name", (), "value")


class Compiler:
    def __init__(self, deal: CashTerms) -> None:
        self._deal = deal
        self._checked = formulas.of(deal) if formulas.has_any(deal) else None
        self._numbers = {
            key: at for at, key in enumerate(self._checked.trees if self._checked else ())
        }

    def formula(self, key: str, stated: Any = None) -> terms.Formula | None:
        """That at a key. What is `stated` there may also be a plain number."""
        if self._checked is None or key not in self._numbers:
            plain = stated is not None and not isinstance(stated, Formula)
            return (
                terms.Formula(_VALUE, inputs={"value": jnp.asarray(stated, float)})
                if plain
                else None
            )
        figures = (name.rpartition(".") for name in self._checked.reads(key))
        owners = {*self._deal.note_names(), "notes"}
        reads_notes = any(owner in owners for owner, _, _ in figures)
        return terms.Formula(self._checked.trees[key], self._numbers[key], reads_notes=reads_notes)

    def _definition(self, text: str) -> terms.Formula:
        tree, deal = parse(text), self._deal
        own = [name for name in tree.names() if deal.stated(name) is not None]
        reads_notes = any(name.startswith("note.") for name in tree.names())
        return terms.Formula(
            tree,
            built_in=True,
            note=deal.diverting_note() if reads_notes else None,
            reads_notes=reads_notes,
            inputs={path: jnp.asarray(deal.stated(path), float) for path in own},
        )

    def _step(self, step: Step, number: int, path: str) -> terms.Step:
        deal, kind = self._deal, KINDS[step.pay]
        limits = [
            kind.limit and self._definition(kind.limit),
            self.formula(f"{path}.limit", step.limit),
        ]
        target = step.to and f"to {step.to}"
        words = [step.pay, *(step.notes or ()), *filter(None, [target])]
        return terms.Step(
            pay=kind.runs or step.pay,
            label=f"{number}. " + (step.name or " ".join(words)),
            notes=tuple(map(deal.note_names().index, step.notes or ())),
            order=step.order or "sequential",
            to=kind.to or step.to or step.name or "",
            source=step.source,
            backstop="reserve" if step.draw_reserve else None,
            capped=step.capped is not False,
            share=step.share,
            cap=step.cap,
            after=None
            if step.after is None
            else 1 + (~deal.from_on(step.after)).astype(float).sum(),
            when=self.formula(f"{path}.when"),
            limits=tuple(limit for limit in limits if isinstance(limit, terms.Formula)),
            amount=self.formula(f"{path}.amount", step.amount),
        )

    def lists(self) -> dict[str, tuple[terms.Step, ...]]:
        def compiled(account: str, steps: list[Step]) -> Iterator[terms.Step]:
            for at, label in enumerate(labels([step.name for step in steps])):
                if waterfall.serves(self._deal, steps[at]):
                    yield self._step(steps[at], at + 1, f"waterfall.{account}.{label}")

        return {name: tuple(compiled(name, x)) for name, x in waterfall.lists(self._deal).items()}

    def named(self, moves: Moves) -> dict[str, Array]:
        """What formulas read that goes by date."""
        deal, dates = self._deal, self._deal.schedule
        index = functools.partial(deal.floating_rates, deal.curve_day_count(), moves.shift)
        readers: dict[str, Any] = {
            "forward": index,
            "spread": lambda: moves.spread.level if moves.spread else np.ones(dates.periods),
            "accrual": lambda: deal.accruals("30/360"),
            "days": lambda: deal.accruals("act/360") * 360,
            "date": lambda: np.array([float(day_number(date)) for date in dates.payments]),
        }
        for name, term in (deal.terms or {}).items():
            if np.ndim(term):
                readers[f"terms.{name}"] = functools.partial(extend, term, dates.periods)
        read = self._checked.names() if self._checked else ()
        return {name: jnp.asarray(reader()) for name, reader in readers.items() if name in read}

    def _determined(self) -> Iterator[tuple[str, int | str]]:
        deal = self._deal
        assert self._checked is not None
        steps: dict[str, tuple[str, int | str]] = {formulas.SENIOR_FEES: ("fees", "")}
        steps |= {f"triggers.{name}": ("trigger", name) for name in deal.triggers or ()}
        for at, note in enumerate(deal.notes):
            if isinstance(note.coupon, Formula) or note.notional is not None:
                steps[formulas.interest_of(note.name)] = ("coupon", at)
        return (steps[key] for key in self._checked.order if key in steps)

    def _random(self) -> frozenset[str]:
        deal = self._deal
        rates, spread = (bool(deal.market and deal.market.simulates(x)) for x in ("rate", "spread"))
        follows_rates = deal.prepays_with_rates() or (rates and bool(deal.pool.is_floating().any()))
        flags = {"pool": deal.has_random_defaults() or follows_rates, "notes": deal.is_random()}
        flags |= {"forward": rates, "spread": spread}
        return frozenset(name for name, is_random in flags.items() if is_random)

    def language(self, collateral: Collateral) -> terms.Language | None:
        if (checked := self._checked) is None:
            return None
        deal = self._deal

        def at(key: str) -> terms.Formula:
            return terms.Formula(checked.trees[key], self._numbers[key])

        return terms.Language(
            par=jnp.asarray(deal.pool.total_par, float),
            deferring=jnp.zeros(()) if collateral.deferring is None else collateral.deferring,
            notes=deal.note_names(),
            constants={
                f"terms.{name}": jnp.asarray(term, float)
                for name, term in (deal.terms or {}).items()
                if not np.ndim(term)
            },
            formulas={name: at(f"formulas.{name}") for name in deal.formulas or ()},
            reported=formulas.reported(deal),
            triggers={
                name: terms.Trigger(at(f"triggers.{name}.when"), trigger.cures)
                for name, trigger in (deal.triggers or {}).items()
            },
            remembered=tuple(
                terms.Remembered(
                    terms.Formula(node, self._numbers[key]), checked.kind(node) == "condition"
                )
                for key, node in checked.remembered()
            ),
            determined=tuple(self._determined()),
            comparisons=checked.comparisons() + _EVENTS,
            random=self._random(),
        )
