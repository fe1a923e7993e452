"""A pool's cash flows. An asset that defaults in a period pays nothing in it.

Arrays hold one path's periods.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sfsim_kernels.credit.assets import Balances


class Liquidations(NamedTuple):
    """When defaulted par is settled, where that is not simply a fixed lag after the default."""

    par: Array
    proceeds: Array  # with any principal that is advanced. They add up to what is recoverable


class Advances(NamedTuple):
    """What the servicer pays in the place of loans that have defaulted."""

    interest: Array
    principal: Array


class Flows(NamedTuple):
    interest: Array
    principal: Array
    defaulted: Array  # par
    recoverable: Array  # on the period's defaults, before any lag
    performing: Array  # par, at the period's end
    deferring: Array | None = None  # par, at the period's end
    deferring_value: Array | None = None  # what that would recover
    delinquent: Array | None = None  # the part of `performing` that is late
    prepaid: Array | None = None  # the part of `principal` that was not scheduled
    liquidations: Liquidations | None = None
    advances: Advances | None = None
    # What earned the interest, where the loans' periods are not the deal's.
    par_years: Array | None = None


def of_paying(paying: Balances, defaulted: Array, recoverable: Array, prepaid: Array) -> Flows:
    """From the balances of the assets that pay, after prepayments."""
    interest = jnp.maximum(paying.interest, 0)
    principal = jnp.maximum(paying.opening - paying.closing, 0)
    return Flows(interest, principal, defaulted, recoverable, paying.closing, prepaid=prepaid)


def ahead(amounts: Array, periods: float) -> Array:
    """After each date, the sum over so many periods. A broken one counts in proportion."""
    whole, part = min(int(periods), len(amounts)), periods % 1
    later = jnp.pad(lax.cumsum(amounts, reverse=True)[1:], (0, whole + 2))
    beyond = (1 - part) * later[whole:-1] + part * later[whole + 1 :]
    return jnp.maximum(later[: len(amounts)] - beyond, 0)


def _after_the_first(by_month: Array, counts: tuple[int, ...]) -> Array:
    """A row for each later payment. Zeros fill the last, if that is short."""
    later, regular = by_month[counts[0] :], max(counts[1:], default=1)
    return jnp.pad(later, (0, -len(later) % regular)).reshape(-1, regular)


def in_payments(by_month: Array, counts: tuple[int, ...]) -> Array:
    """The sums of amounts, where each payment holds so many months."""
    first = by_month[: counts[0]].sum(keepdims=True)
    return jnp.concatenate([first, _after_the_first(by_month, counts).sum(1)])


def by_payment(by_month: Flows, counts: tuple[int, ...]) -> Flows:
    by_month = by_month._replace(par_years=(by_month.performing + by_month.principal) * (1 / 12))
    if max(counts) == 1:
        return by_month
    performing = by_month.performing
    balances = [performing[counts[0] - 1 : counts[0]], _after_the_first(performing, counts)[:, -1]]
    summed = jax.tree.map(lambda amounts: in_payments(amounts, counts), by_month)
    return summed._replace(performing=jnp.concatenate(balances))
