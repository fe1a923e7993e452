"""What a cash deal's trustee reports on each date."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from sfsim.deals.cash import formulas, waterfall
from sfsim.deals.cash.terms import CashTerms
from sfsim.model.samples import Ratio, Samples, Series
from sfsim_kernels.smoothing import dust
from sfsim_kernels.waterfall.books import total
from sfsim_kernels.waterfall.outcomes import unpaid_principal
from sfsim_kernels.waterfall.simulate import History
from sfsim_kernels.waterfall.terms import Liabilities


def _tests(deal: CashTerms) -> Iterator[tuple[str, str, Any]]:
    """Each one's name, its key in the waterfall's readings, and its trigger."""
    for at, note in enumerate(deal.notes):
        for test in note.tests:
            yield f"{note.name}.{test}", f"{at} {test}", getattr(note, f"{test}_trigger")
    if deal.interest_diversion:
        yield "interest_diversion.oc", "diversion", deal.interest_diversion.trigger
    if deal.event_of_default and deal.event_of_default.oc_trigger is not None:
        yield "event_of_default.oc", "default", deal.event_of_default.oc_trigger


def _of_notes(deal: CashTerms) -> Iterator[tuple[int, str]]:
    for at in range(len(deal.notes)):
        unpaid = "deferred" if deal.is_deferrable(at) else "missed"
        items = ("cash", "interest", "principal", "balance", *[unpaid] * (at < deal.debt_count))
        items += ("written_down",) * (deal.notes[at].name in _written_down(deal))
        items += ("notional",) * (deal.notes[at].notional is not None)
        yield from ((at, item) for item in items)


def _written_down(deal: CashTerms) -> set[str]:
    steps = (step for steps in waterfall.lists(deal).values() for step in steps)
    return {name for step in steps if step.pay == "writedown" for name in step.notes or ()}


def _fees(deal: CashTerms) -> list[str]:
    steps = (step for steps in waterfall.lists(deal).values() for step in steps)
    return list(dict.fromkeys(x.name for x in steps if x.pay == "fee" and x.name))


def _of_the_pool(deal: CashTerms) -> Iterator[str]:
    pool, table = deal.pool, deal.pool.cash_flows
    yield from ("balance", "interest", "principal", "defaults", "recoveries")
    if deal.reinvestment:
        yield "purchases"
    if (table and table.prepayments) or (deal.prepayments and pool.amortizes().any()):
        yield "prepayments"
    if (table and table.delinquent) or pool.delinquency is not None or pool.delinquency_months:
        yield "delinquent"
    if pool.advances:
        yield from ("advanced_interest", "advanced_principal", "in_foreclosure", "realized_losses")


def series(deal: CashTerms) -> list[Series]:
    names = [f"pool.{item}" for item in _of_the_pool(deal)]
    names += [f"{deal.notes[at].name}.{item}" for at, item in _of_notes(deal)]
    names += [f"fees.{name}.{item}" for name in _fees(deal) for item in ("paid", "arrears")]
    names += [f"accounts.{name}.balance" for name in deal.account_names()]
    tests = [Series(name, trigger=float(trigger)) for name, _, trigger in _tests(deal)]
    tests += [Series(f"triggers.{name}") for name in deal.triggers or ()]
    tests += [Series(f"formulas.{name}") for name in formulas.reported(deal)]
    return tests + [Series(name, float(deal.pool.total_par)) for name in names]


def samples(deal: CashTerms, terms: Liabilities, history: History) -> Samples:
    readings, after = history.readings, history.balances

    def booked(payee: int | str, item: str) -> Array:
        return total([x for line, x in history.ledger if (line.payee, line.item) == (payee, item)])

    figures: dict[str, Any] = {
        "pool.balance": after.collateral,
        "pool.interest": booked("interest", "interest"),
        "pool.principal": booked("principal", "principal"),
        "pool.recoveries": booked("principal", "recoveries"),
    }
    figures |= {f"pool.{item}": amounts for item, amounts in readings.pool.items()}
    if deal.pool.advances:
        figures |= {f"pool.advanced_{x}": booked(x, "advances") for x in ("interest", "principal")}
    if after.bought is not None:
        figures["pool.purchases"] = after.bought.vintages[:, 0]
    for name, key, _ in _tests(deal):
        above, below = readings.ratios[key]
        applies = below > dust(below.dtype)
        figures[name] = Ratio(jnp.where(applies, above, 0.0), jnp.where(applies, below, 0.0))
    for at, note in enumerate(deal.notes):
        left, arrears = after.principal[at], after.arrears[at]
        unpaid = unpaid_principal(history, at)
        repaid = jnp.concatenate([terms.notes[at].size[None], unpaid[:-1]]) - unpaid
        if note.accretes:  # its balance also grows
            repaid = booked(at, "principal")
        items = {"interest": readings.paid[at] - repaid, "principal": repaid, "balance": left}
        items |= {"cash": readings.paid[at], "deferred": arrears, "missed": arrears}
        items |= {"written_down": unpaid - left, "notional": readings.notionals.get(at, left)}
        for item, amounts in items.items():
            figures[f"{note.name}.{item}"] = amounts
    for name in _fees(deal):
        figures[f"fees.{name}.paid"] = booked(name, "fee")
        figures[f"fees.{name}.arrears"] = after.fees_due[name]
    figures |= {f"accounts.{name}.balance": balance for name, balance in after.accounts.items()}
    figures |= {f"triggers.{name}": on for name, on in readings.triggers.items()}
    figures |= {f"formulas.{name}": value for name, value in readings.formulas.items()}
    return {Series(name).sample: sample for name, sample in figures.items()}
