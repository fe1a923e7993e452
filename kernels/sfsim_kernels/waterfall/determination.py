"""What is worked out once a date, after collections and before the first step."""

import jax.numpy as jnp

from sfsim_kernels.waterfall import formulas, priority
from sfsim_kernels.waterfall.books import greater, positive
from sfsim_kernels.waterfall.day import Day, with_interest_due
from sfsim_kernels.waterfall.terms import Language


def _coupon(day: Day, at: int) -> Day:
    note = day.terms.notes[at]
    if note.notional is not None:
        day, notional = formulas.amount(day, note.notional, day.running)
        notional = jnp.where(day.running, positive(notional), 0)
        day = day._replace(notionals=day.notionals | {at: notional})
    if note.coupon is not None:
        day, annual = formulas.rate(day, note.coupon, day.running)
        day = day.with_note("coupons", at, positive(annual) * day.date.coupons[at])
    return with_interest_due(day, at)


def _trigger(day: Day, language: Language, name: str) -> Day:
    trigger, books = language.triggers[name], day.books
    was_off = None if trigger.cures else books.triggers[name] == 0
    counts = formulas.all_of(day.running, was_off)
    day, holds = formulas.condition(day, trigger.when, counts, matters=was_off)
    on = (holds if was_off is None else holds | ~was_off).astype(day.bought.dtype)
    ever = greater(books.triggered[name], jnp.where(day.running, on, 0))
    return day.booked(
        triggers=books.triggers | {name: on}, triggered=books.triggered | {name: ever}
    )


def determine(day: Day) -> Day:
    """Interest due and the triggers, each after whatever it depends on."""
    for at, note in enumerate(day.terms.notes):
        if note.coupon is None and note.notional is None:
            day = with_interest_due(day, at)
    if (language := day.terms.language) is None:
        return day
    for kind, which in language.determined:
        if kind == "coupon":
            day = _coupon(day, int(which))
        elif kind == "trigger":
            day = _trigger(day, language, str(which))
        else:
            day = priority.with_senior_fees(day)
    return day


def for_the_next_date(day: Day) -> tuple[Day, tuple]:
    """What `previous` will then recall. A division by zero in it counts if it is recalled."""
    kept, zero = [], jnp.zeros_like(day.bought)
    for one in day.terms.language.remembered if day.terms.language else ():
        day, value = formulas.worked_out(day, one.formula, None)
        band, fault = value.band() if value.band else zero, value.fault
        kept.append((value.number.astype(zero.dtype), band, zero if fault is None else fault))
    return day, tuple(kept)
