"""What sizing must know of a cash deal: its classes, and the tests that move with them."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from sfsim.deals.cash.liabilities import liabilities, par_credit
from sfsim.deals.cash.model import CashModel
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.collateral.flows import Collateral
from sfsim.deals.model import DealModel
from sfsim.deals.stack import Stack, Test
from sfsim.model.interface import Traits
from sfsim.model.samples import Samples
from sfsim_kernels.waterfall.coverage import opening_collateral


class CountedPar(DealModel[CashTerms]):
    def metrics(self) -> tuple[str, ...]:
        return ("counted_par",)

    def traits(self) -> Traits:
        return Traits(random=False, users_code=bool(self.deal.modules()))

    def why_not_exact(self) -> None:
        return None

    def exact(self) -> Samples:
        deal = self.deal
        held = Collateral(None, CashModel(deal).holdings().defaulted)  # type: ignore[arg-type]
        terms, credit = liabilities(deal, held, None), par_credit(deal)
        deferring = jnp.asarray(
            deal.pool.share_with("deferring") if deal.defaults.deferral else 0.0
        )
        counted = opening_collateral(terms, deferring, 1.0 if credit is None else credit[0])
        return {"counted_par": counted}


def _tests(deal: CashTerms, unit: float) -> Iterator[Test]:
    ends = {deal.notes[at].name: group[-1] + 1 for group in deal.classes() for at in group}
    funded = np.cumsum([note.notional is None for note in deal.notes]).tolist()
    triggers = [(f"notes.{x.name}.oc_trigger", x.oc_trigger, x.name) for x in deal.notes]
    if test := deal.interest_diversion:
        note = deal.notes[deal.diverting_note()].name
        triggers.append(("interest_diversion.trigger", test.trigger, note))
    for path, trigger, note in triggers:
        if trigger is not None:
            deferring = [deal.notes[at] for at in range(ends[note]) if deal.is_deferrable(at)]
            deferred = sum(one.deferred or 0 for one in deferring) / unit
            yield Test(path, trigger, note, funded[ends[note] - 1], deferred)


def stack(deal: CashTerms) -> Stack:
    notes, by_class = deal.funded_notes, enumerate(deal.classes())
    ranks = tuple(rank for rank, x in by_class for at in x if deal.notes[at].notional is None)[:-1]
    if not deal.has_balances:
        return Stack.of_sizes(notes)._replace(ranks=ranks, tests=tuple(_tests(deal, 1.0)))
    par, names = float(deal.pool.total_par), tuple(note.name for note in notes)
    *paths, last = (f"notes.{name}.balance" for name in names)
    sizes = np.array([note.balance for note in notes]) / par
    tests = tuple(_tests(deal, par))
    return Stack(names[:-1], tuple(paths), sizes[:-1], ranks, par, sizes.sum(), last, tests)
