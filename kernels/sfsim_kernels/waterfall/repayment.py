"""Sharing an amount of interest or principal among notes. The caller withdraws the cash."""

from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
from jax import Array, lax

from sfsim_kernels.waterfall.books import lesser, positive, pro_rata, total
from sfsim_kernels.waterfall.day import Day, credited

# Deferred interest; that and principal; and also this date's interest, on a note that accretes.
Claim = Literal["deferred", "balance", "accreted"]


def _left(budget: Array, claims: Sequence[Array], payments: Sequence[Array]) -> Array:
    return budget - payments[0] if len(claims) == 1 else positive(budget - total(claims))


def pay_interest(day: Day, group: Sequence[int], budget: Array) -> tuple[Day, Array]:
    """Also returns what is left."""
    claims = [day.interest_due[at] for at in group]
    payments = pro_rata(budget, claims)
    for at, claim, amount in zip(group, claims, payments, strict=True):
        day = credited(day, at, "interest", amount).with_note("interest_due", at, claim - amount)
    return day, _left(budget, claims, payments)


def _claim(day: Day, at: int, kind: Claim) -> Array:
    if kind == "deferred":
        return day.balances[at] - day.principal(at)
    accretes = kind == "accreted" and day.terms.notes[at].accretes
    return day.balances[at] + day.interest_due[at] if accretes else day.balances[at]


def _repaid(day: Day, at: int, claim: Array, amount: Array, kind: Claim) -> Day:
    note, before = day.terms.notes[at], day.principal(at)
    if note.accretes and kind == "accreted":
        due = lesser(day.interest_due[at], claim - amount)
        day = day.with_note("interest_due", at, due)
        day = day.with_note("balances", at, positive(day.balances[at] - amount))
        return credited(day, at, "principal", amount)
    left = lax.sub(day.balances[at], amount)
    left = jnp.where(left < before, before, left) if kind == "deferred" else left
    day = day.with_note("balances", at, left)
    principal = lax.sub(before, day.principal(at))
    if note.deferrable and at < day.terms.debt_count:
        day = credited(day, at, "deferred interest", amount - principal)
    return credited(day, at, "principal", principal)


def pay_down(
    day: Day, groups: Sequence[Sequence[int]], budget: Array, kind: Claim = "balance"
) -> tuple[Day, Array]:
    """Each group in turn. Also returns what is left."""
    for group in groups:
        claims = [_claim(day, at, kind) for at in group]
        payments = pro_rata(budget, claims)
        for at, claim, amount in zip(group, claims, payments, strict=True):
            day = _repaid(day, at, claim, amount, kind)
        budget = _left(budget, claims, payments)
    return day, budget
