"""A waterfall over every payment date, on one path."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sfsim_kernels.chance import CriticalEvent
from sfsim_kernels.credit.flows import Flows
from sfsim_kernels.credit.prices import Marks
from sfsim_kernels.credit.purchases import Purchases
from sfsim_kernels.random import Draws
from sfsim_kernels.waterfall.books import Books, Bought
from sfsim_kernels.waterfall.collection import Inputs
from sfsim_kernels.waterfall.day import Line
from sfsim_kernels.waterfall.events import DEFEASANCE
from sfsim_kernels.waterfall.period import Readings, settle
from sfsim_kernels.waterfall.terms import Liabilities


class History(NamedTuple):
    """Arrays hold the periods. What a caller does not use is never computed."""

    books: Books  # at the end
    readings: Readings
    ledger: list[tuple[Line, Array]]
    balances: Books  # after each date


def _opening_books(terms: Liabilities, flows: Flows, ages: int) -> Books:
    def full(value: Any) -> Array:
        return jnp.full((), value, flows.interest.dtype)

    owed = {name: full(fee.arrears) for name, fee in terms.fees.items()}
    sales = [call.name for call in terms.calls] + [DEFEASANCE] * bool(terms.covenant)
    sells = sales or (terms.default and terms.default.sells)
    vintages, pending = (
        jnp.zeros(shape, flows.interest.dtype) for shape in (ages, (terms.recovery_lag, 2))
    )
    return Books(
        principal=tuple(full(note.size) for note in terms.notes),
        arrears=tuple(full(note.deferred) for note in terms.notes),
        owed=owed | ({} if terms.dates.swap is None else {"swap": full(0)}),
        reserve=full(0 if terms.reserve is None else terms.reserve.balance),
        collateral=full(1 - terms.defaulted[0]),
        bought=Bought(vintages, full(0), pending) if ages else None,
        held=full(1) if sells else None,
        defaulted=full(terms.defaulted[0]),
        awaited=full(terms.defaulted[1]),
        in_default=None if terms.default is None else full(0),
        called={name: full(0) for name in sales},
        terminated=None if terms.dates.swap_value is None else full(0),
        hurdle=None if terms.incentive is None else full(terms.incentive.outlay),
        failed={
            f"{at} {test}": full(0)
            for at, note in enumerate(terms.notes)
            for test, trigger in (("oc", note.oc_trigger), ("ic", note.ic_trigger))
            if trigger is not None
        }
        | ({"diversion": full(0)} if terms.diversion else {}),
        critical_event=CriticalEvent.none(flows.interest.dtype),
        life=tuple(full(0) for _ in terms.notes),
        totals={key: full(0) for key in ("bought", "defaulted", "recoverable") if ages},
        receipts=tuple(full(0) for _ in terms.dates.discounts),
        missed={at: full(0) for at, note in enumerate(terms.notes) if not note.deferrable},
    )


def lagged(amounts: Array, at_start: Array, lag: int) -> Array:
    """When amounts arrive. Those that date from the start also wait a full lag, or one period."""
    periods = len(amounts)
    late = jnp.pad(amounts, (lag, 0))[:periods]
    return late + jnp.where(jnp.arange(periods) == max(lag - 1, 0), at_start, 0.0)


def run(
    terms: Liabilities,
    flows: Flows,
    purchases: Purchases | None,
    marks: Marks | None,
    draws: Draws | None,
) -> History:
    """With `draws`, yes-or-no events are softened within narrow bands, for derivatives."""
    lines: list[Line] = []
    by_age = purchases.by_age if purchases else None

    def step(books: Books, inputs: Inputs) -> tuple[Books, Any]:
        day, readings = settle(terms, books, inputs, by_age, draws)
        lines[:] = [line for line, _ in day.ledger]
        return day.books, (readings, [amount for _, amount in day.ledger], day.books)

    settled = lagged(flows.defaulted, terms.defaulted[0], terms.recovery_lag)
    recovered = lagged(flows.recoverable, terms.defaulted[1], terms.recovery_lag)
    inputs = Inputs(
        terms.dates, flows, settled, recovered, purchases.by_date if purchases else None, marks
    )
    opening = _opening_books(terms, flows, 0 if by_age is None else by_age.closing.size)
    # Reverse mode keeps each date's books alone, which fit a core's cache, and repeats the rest.
    step = jax.checkpoint(step, prevent_cse=False)
    books, (readings, amounts, balances) = lax.scan(step, opening, inputs)
    return History(books, readings, list(zip(lines, amounts, strict=True)), balances)


def note_flows(terms: Liabilities, history: History, note: int) -> Flows:
    """A note as collateral, per unit of its size. What is unpaid at the end is lost."""
    balance, size = history.balances.principal[note], terms.notes[note].size
    lines = [(line.item, amount) for line, amount in history.ledger if line.payee == note]
    principal = sum((amount for item, amount in lines if item == "principal"), 0 * balance)
    interest = sum((amount for item, amount in lines if item != "principal"), 0 * balance)
    performing = jnp.where(terms.dates.number < len(balance), balance, 0.0)
    return Flows(
        interest / size,
        principal / size,
        (balance - performing) / size,
        0 * balance,
        performing / size,
    )
