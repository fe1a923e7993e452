"""One payment date: collect, test, enforce if need be, and pay."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit import purchases
from sfsim_kernels.random import Draws
from sfsim_kernels.waterfall import events
from sfsim_kernels.waterfall.books import Books, Bought, greater
from sfsim_kernels.waterfall.collection import Collected, Inputs, collect, with_purchases
from sfsim_kernels.waterfall.coverage import failing_tests, ratios
from sfsim_kernels.waterfall.day import Day, Line, close_day, open_day, paid_to
from sfsim_kernels.waterfall.steps import pay_out
from sfsim_kernels.waterfall.terms import Liabilities


class Readings(NamedTuple):
    """What a trustee reports of one date. What a caller does not use is never computed."""

    failing: dict[str, Array]
    ratios: dict[str, tuple[Array, Array]]
    paid: tuple[Array, ...]  # by note
    defaulted: Array


def _release(day: Day, account: str, share: Array) -> tuple[Day, Array]:
    released = day.books.reserve * share
    day = day.booked(reserve=day.books.reserve - released)
    return day.recorded(Line(account, "reserve release", "reserve", "draw"), -released), released


def _pay(day: Day, collected: Collected, draws: Draws | None) -> Day:
    terms, interest, seized = day.terms, collected.interest, None
    if terms.enforcement:
        day, enforced, proceeds = events.enforce(day, collected, draws)
        seized = proceeds + enforced * (interest + day.principal_cash)
        if terms.reserve is not None:
            day, released = _release(day, "enforcement", enforced)
            seized += released
        interest = (1 - enforced) * interest
        day = day._replace(principal_cash=(1 - enforced) * day.principal_cash)
    day = pay_out(day, "interest", terms.interest, interest)
    if terms.reserve is not None:
        day, released = _release(day, "principal", day.final.astype(interest.dtype))
        day = day._replace(principal_cash=day.principal_cash + released)
    day = pay_out(day, "principal", terms.principal, day.principal_cash)
    return day if seized is None else pay_out(day, "enforcement", terms.enforcement, seized)


def _age_purchases(day: Day) -> Day:
    held, totals = day.books.bought, day.books.totals
    if held is None:
        return day
    vintages = jnp.concatenate([day.bought[None], held.vintages[:-1]])
    return day.booked(
        bought=Bought(vintages, held.performing + day.bought, held.pending),
        totals=totals | {"bought": totals["bought"] + day.bought},
    )


def settle(
    terms: Liabilities,
    books: Books,
    inputs: Inputs,
    by_age: purchases.ByAge | None,
    draws: Draws | None,
) -> tuple[Day, Readings]:
    """The day at its close, with its books and its ledger.

    `by_age` tabulates the loans that are bought. `draws` are given for derivatives only.
    """
    day = open_day(terms, books, inputs.date)
    if by_age is not None:
        day, inputs = with_purchases(day, inputs, by_age, smooth=draws is not None)
    day, collected = collect(day, inputs)
    failing, tested = failing_tests(day, draws.band if draws else None), ratios(day)
    day = day.booked(failed={k: greater(books.failed[k], now) for k, now in failing.items()})
    day = events.default_on_interest(_pay(day, collected, draws), draws)
    paid = tuple(paid_to(day, books, note) for note in range(len(terms.notes)))
    defaulted = inputs.flows.defaulted * (1.0 if books.held is None else books.held)
    return close_day(_age_purchases(day)), Readings(failing, tested, paid, defaulted)
