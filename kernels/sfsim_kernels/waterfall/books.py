"""The deal's balances, and the arithmetic of paying them."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim_kernels.chance import Bracket, CriticalEvent


def lesser(a: Array, b: Array) -> Array:
    """`minimum`, with a derivative that is one select, where JAX's also splits ties.

    A waterfall has thousands of these, and `lax` traces in a third of the time of `jnp`.
    """
    return lax.select(lax.le(a, b), a, b)


def greater(a: Array, b: Array) -> Array:
    return lax.select(lax.ge(a, b), a, b)


def positive(a: Array) -> Array:
    zero = np.zeros(a.shape, a.dtype)
    return lax.select(lax.le(a, zero), zero, a)


def total(amounts: Sequence[Array]) -> Array:
    return functools.reduce(lax.add, amounts)


def pro_rata(cash: Array, claims: Sequence[Array]) -> list[Array]:
    """Share cash among claims by their size. Claims that are met in full are met exactly."""
    if len(claims) == 1:
        return [lesser(claims[0], cash)]
    due = total(claims)
    short = (cash < due) & (due > 1e-15)
    share = jnp.where(short, cash / jnp.where(short, due, 1.0), (cash >= due).astype(due.dtype))
    return [claim * share for claim in claims]


class Bought(NamedTuple):
    """The loans that the deal has bought."""

    vintages: Array  # by age, the youngest first
    performing: Array
    pending: Array  # [lag, 2]: defaulted par and its recovery, the latest first


class Refinanced(NamedTuple):
    done: Array  # 1 or 0
    years: Array  # when
    margins: dict[int, Array]  # by note
    # The pool's record so far: principal, interest less losses, and par times the years held.
    repaid: Array
    income: Array
    exposure: Array


class Books(NamedTuple):
    """What one payment date hands to the next."""

    principal: tuple[Array, ...]  # by note
    arrears: tuple[Array, ...]  # unpaid interest, which accrues at the coupon
    written_down: dict[int, Array]  # by note that a step can write down
    fees_due: dict[str, Array]  # the swap too
    accounts: dict[str, Array]
    collateral: Array  # par that bears fees

    bought: Bought | None
    held: Array | None  # 0 once the collateral is sold
    defaulted: Array  # par that awaits its recovery
    recoveries_due: Array

    in_default: Array | None
    called: dict[str, Array]  # by call, and for a defeasance
    terminated: Array | None  # what the deal owed for ending its swap on this date
    hurdle: Array | None  # what the last note must still get before an incentive fee is due
    failed: dict[str, Array]  # whether each test has ever failed
    critical_event: CriticalEvent  # for derivatives
    brackets: tuple[Bracket, ...]  # likewise, for the comparisons in formulas

    life: tuple[Array, ...]  # the sum of each note's opening balances, times the periods' lengths
    totals: dict[str, Array]  # where the deal buys: par bought, par defaulted, and its recovery
    receipts: tuple[Array, ...]  # of the last note, at each of the discounts
    missed: dict[int, Array]  # the most interest ever overdue, by note that cannot defer

    refinanced: Refinanced | None
    pool: dict[str, Array]  # for formulas: its balance, and sums since the start
    triggers: dict[str, Array]  # 1 while it is on
    triggered: dict[str, Array]  # 1 if it ever was
    remembered: tuple[tuple[Array, Array, Array], ...]  # each one's number, band and fault
    fault: Array | None  # the code of the first division by zero
