"""A cash deal's ledger on one path, in currency."""

from collections.abc import Iterator

from jax import Array

from sfsim.deals.cash.terms import CashTerms
from sfsim.model.samples import FAULT, Entry, Ledger
from sfsim_kernels.waterfall.simulate import History


def balances(deal: CashTerms, history: History) -> Iterator[tuple[str, Array]]:
    """After each date, as shares of the pool. A notional is the one that earned its interest."""
    after = history.balances
    yield "pool.balance", after.collateral
    for at, note in enumerate(deal.notes):
        yield f"{note.name}.balance", after.principal[at]
        if at < deal.debt_count:
            yield (
                f"{note.name}.{'deferred' if deal.is_deferrable(at) else 'missed'}",
                after.arrears[at],
            )
        if at in after.written_down:
            yield f"{note.name}.written_down", after.written_down[at]
        if note.notional is not None:
            yield f"{note.name}.notional", history.readings.notionals[at]
    for name in sorted(after.fees_due):
        yield f"{name}.arrears", after.fees_due[name]
    for name in deal.account_names():
        yield f"{'accounts.' * (name in (deal.accounts or ()))}{name}.balance", after.accounts[name]


def ledger_of(deal: CashTerms, history: History) -> Ledger:
    par, names = deal.pool.total_par, deal.note_names()
    states = [(name, par * balance) for name, balance in balances(deal, history)]
    states += [
        (f"triggers.{name}", history.balances.triggers[name]) for name in deal.triggers or ()
    ]
    if history.balances.fault is not None:
        states.append((FAULT, history.balances.fault))
    payments = [
        (Entry(account, step, names[to] if isinstance(to, int) else to, item), par * amount)
        for (account, step, to, item), amount in history.ledger
    ]
    return Ledger(deal.times(), payments, states)
