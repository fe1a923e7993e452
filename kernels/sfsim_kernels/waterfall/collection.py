"""What a deal receives on a payment date, and what its collateral then counts for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit import purchases
from sfsim_kernels.credit.flows import Flows
from sfsim_kernels.credit.prices import Marks
from sfsim_kernels.smoothing import dust
from sfsim_kernels.waterfall.books import Bought, lesser, positive
from sfsim_kernels.waterfall.day import Day
from sfsim_kernels.waterfall.terms import Dates


class Inputs(NamedTuple):
    date: Dates
    flows: Flows
    settled: Array  # par whose recovery arrives now
    recovered: Array
    market: purchases.ByDate | None  # of the loans that are bought
    marks: Marks | None


class Collected(NamedTuple):
    interest: Array
    saleable: Array  # before any discount
    value: Array  # the same, with the loans' stated prices in place of par


def with_purchases(
    day: Day, inputs: Inputs, by_age: purchases.ByAge, smooth: bool
) -> tuple[Day, Inputs]:
    """The starting pool's flows, and those of the loans bought since."""
    bought = day.books.bought
    assert bought is not None and inputs.market is not None
    own, vintages, marks = purchases.collect(
        by_age, inputs.market, bought.vintages, bought.performing, day.final, smooth
    )
    if inputs.marks is not None and marks is not None:
        inputs = inputs._replace(marks=jax.tree.map(jnp.add, inputs.marks, marks))
    queue = jnp.concatenate([jnp.stack([own.defaulted, own.recoverable])[None], bought.pending])
    return day.booked(bought=Bought(vintages, own.performing, queue[:-1])), inputs._replace(
        flows=jax.tree.map(jnp.add, inputs.flows, own),
        settled=inputs.settled + queue[-1, 0],
        recovered=inputs.recovered + queue[-1, 1],
    )


def _accrue_fees(day: Day, held: Array) -> Day:
    books, tiny = day.books, dust(held.dtype)
    for name, fee in day.terms.fees.items():
        left = books.collateral + (books.awaited if fee.to_the_end else 0.0)
        fixed = jnp.where(left > tiny * held, held * fee.fixed, 0.0)
        accrued = (fee.rate * books.collateral + fixed) * day.date.accrued
        day = day.owed(name, books.owed[name] + accrued)
    return day


def _book_defaults(day: Day, inputs: Inputs, held: Array) -> tuple[Day, Array]:
    """Also returns the recoveries that arrive."""
    books, flows = day.books, inputs.flows
    awaited = books.awaited + flows.recoverable
    recovered = jnp.where(day.final, positive(awaited), inputs.recovered)
    day = day.booked(
        awaited=awaited - recovered, defaulted=books.defaulted + (flows.defaulted - inputs.settled)
    )
    if books.totals:
        amounts = {"defaulted": flows.defaulted, "recoverable": flows.recoverable}
        added = {key: books.totals[key] + held * amount for key, amount in amounts.items()}
        day = day.booked(totals=books.totals | added)
    return day, recovered


def _receive(day: Day, flows: Flows, recovered: Array, held: Array) -> tuple[Day, Array]:
    """Also returns the interest proceeds."""
    interest, principal, recovered = held * flows.interest, held * flows.principal, held * recovered
    day = day.received("interest", "interest", interest)
    day = day.received("principal", "principal", principal)
    day = day.received("principal", "recoveries", recovered)
    day = day._replace(principal_cash=principal + recovered)
    if day.terms.principal_cash is not None:
        on_hand = jnp.where(day.date.number == 1, day.terms.principal_cash, 0.0)
        day = day.received("principal", "cash on hand", on_hand)
        day = day._replace(principal_cash=day.principal_cash + on_hand)
    if (swap := day.date.swap) is not None:
        net = held * positive(-swap)
        day, interest = day.received("interest", "swap", net), interest + net
        day = day.owed("swap", day.books.owed["swap"] + held * positive(swap))
    if day.date.cap is not None:
        paid = held * day.date.cap
        day, interest = day.received("interest", "cap", paid), interest + paid
    if (reserve := day.terms.reserve) is not None:
        earnings = day.books.reserve * reserve.growth * day.date.accrued
        day = day.received("interest" if reserve.pays_out else "reserve", "earnings", earnings)
        if reserve.pays_out:
            interest += earnings
        else:
            day = day.booked(reserve=day.books.reserve + earnings)
    return day, interest


def _ccc_haircut(day: Day, performing: Array, marks: Marks | None) -> Array | None:
    if day.date.par_credit is not None:
        return performing * (1 - day.date.par_credit)
    if (test := day.terms.ccc) is None:
        return None
    assert marks is not None and marks.ccc is not None and marks.ccc_value is not None
    price = marks.ccc_value / (marks.ccc + 1e-9) if test.price is None else test.price
    return positive(marks.ccc - test.limit * performing) * positive(1 - price)


def _count(day: Day, flows: Flows, marks: Marks | None, held: Array) -> tuple[Day, Array]:
    """The collateral in OC tests. Also returns what it would sell for."""
    terms, books = day.terms, day.books
    bearing_fees = performing = held * flows.performing
    saleable = counted = performing + held * positive(books.awaited)
    if terms.defaulted_credit is not None:
        credit = terms.defaulted_credit * held * positive(books.defaulted)
        counted = performing + jnp.where(day.final, 0.0, credit)
    if flows.deferring is not None and flows.deferring_value is not None:
        counted += terms.deferring_credit * held * flows.deferring
        saleable += held * flows.deferring_value
        bearing_fees += held * flows.deferring
    if marks is not None:
        saleable += held * marks.gain
    if (haircut := _ccc_haircut(day, flows.performing, marks)) is not None:
        day = day._replace(ccc_haircut=held * haircut)
        counted -= day.ccc_haircut
    return day.booked(collateral=bearing_fees)._replace(adjusted_collateral=counted), saleable


def _senior_expenses(day: Day) -> Array:
    owed, cap = day.books.owed, day.allowance.get("senior_fee")
    fee = owed.get("senior_fee", 0 * day.cash)
    return (fee if cap is None else lesser(fee, cap)) + owed.get("swap", 0.0)


def collect(day: Day, inputs: Inputs) -> tuple[Day, Collected]:
    held = jnp.ones_like(day.books.collateral) if day.books.held is None else day.books.held
    day, recovered = _book_defaults(_accrue_fees(day, held), inputs, held)
    day, interest = _receive(day, inputs.flows, recovered, held)
    day, saleable = _count(day, inputs.flows, inputs.marks, held)
    day = day._replace(net_interest=positive(interest - _senior_expenses(day)))
    value = saleable - held * inputs.flows.performing * (1 - day.terms.stated_price)
    return day, Collected(interest, saleable, value)
