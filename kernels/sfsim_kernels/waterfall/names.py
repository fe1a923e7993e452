"""The figures of the pool and the notes that a formula can name, and how each is read."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.waterfall.books import positive
from sfsim_kernels.waterfall.day import Day

# Half-widths of the bands within which derivatives soften a comparison.
PAR_BAND, CASH_BAND, INTEREST_BAND = 2e-3, 1e-3, 1e-4  # as shares of the pool
RATE_BAND, RELATIVE_BAND = 1e-3, 0.04


class OfThePool(NamedTuple):
    """It stays the same through a date's steps."""

    is_amount: bool
    read: Callable[[dict[str, Array]], Array]
    widest_band: float = jnp.inf


def _over(above: Array, below: Array) -> Array:
    """0 once the pool is gone."""
    return jnp.where(below > 1e-15, above, 0.0) / jnp.where(below > 1e-15, below, 1.0)


def _figure(key: str, is_amount: bool = True, widest_band: float = jnp.inf) -> OfThePool:
    return OfThePool(is_amount, lambda pool: pool[key], widest_band)


POOL = {
    "pool.balance": _figure("balance", widest_band=2 * PAR_BAND),
    "pool.opening_balance": _figure("opening_balance", widest_band=2 * PAR_BAND),
    "pool.factor": OfThePool(False, lambda x: _over(x["balance"], x["original"]), 2 * PAR_BAND),
    "pool.interest": _figure("interest"),
    "pool.principal": _figure("principal"),
    "pool.prepayments": _figure("prepayments"),
    "pool.defaults": _figure("defaults"),
    "pool.losses": _figure("losses"),
    "pool.recoveries": _figure("recoveries"),
    "pool.defaulted_balance": _figure("defaulted_balance"),
    "pool.recoveries_due": _figure("recoveries_due"),
    "pool.delinquency": OfThePool(False, lambda x: _over(x["delinquent"], x["balance"])),
    "pool.net_coupon": OfThePool(False, lambda x: _over(x["interest"], x["par_years"]), 2e-4),
    "pool.cumulative_default": _figure("cumulative_default", False),
    "pool.cumulative_loss": _figure("cumulative_loss", False),
    "pool.cumulative_net_loss": _figure("cumulative_net_loss", False),
    "deal.cumulative_default": _figure("deal_default", False),
    "deal.cumulative_loss": _figure("deal_loss", False),
}


class OfNotes(NamedTuple):
    """An amount, or with two parts their ratio."""

    band: float
    read: Callable[[Day, Sequence[int]], tuple[Array, ...]]
    needs_coupons: bool = False


def _zero(day: Day) -> Array:
    return day.once(jnp.zeros_like, day.date.number)


def _each(read: Callable[[Day, int], Array | None]) -> Callable[..., tuple[Array]]:
    def summed(day: Day, notes: Sequence[int]) -> tuple[Array]:
        amounts = [amount for at in notes if (amount := read(day, at)) is not None]
        return (day.added(amounts or [_zero(day)]),)

    return summed


def _paid(*items: str) -> Callable[..., tuple[Array]]:
    def summed(day: Day, notes: Sequence[int]) -> tuple[Array]:
        lines = [x for line, x in day.ledger if line.item in items and line.payee in notes]
        return (day.added(lines or [_zero(day)]),)

    return summed


def _deferred(day: Day, at: int) -> Array:
    return day.once(_above, day.balances[at], day.books.principal[at])


def _above(balance: Array, principal: Array) -> Array:
    return positive(balance - principal)


def _missed(day: Day, at: int) -> Array | None:
    return None if day.terms.notes[at].deferrable else day.books.arrears[at]


def _covered(day: Day, notes: Sequence[int]) -> list[int]:
    return day.covered(notes[-1])


NOTES = {
    "balance": OfNotes(PAR_BAND, _each(lambda day, at: day.balances[at])),
    "opening_balance": OfNotes(PAR_BAND, _each(lambda day, at: (day.at_test or day).balances[at])),
    "original_balance": OfNotes(0, _each(lambda day, at: day.terms.notes[at].size)),
    "cumulative_balance": OfNotes(PAR_BAND, lambda day, at: (day.balance(_covered(day, at)),)),
    "interest_due": OfNotes(INTEREST_BAND, _each(lambda day, at: day.interest_due[at]), True),
    "deferred": OfNotes(INTEREST_BAND, _each(_deferred)),
    "missed": OfNotes(INTEREST_BAND, _each(_missed)),
    "interest_paid": OfNotes(INTEREST_BAND, _paid("interest")),
    "principal_paid": OfNotes(CASH_BAND, _paid("principal", "deferred interest")),
    "written_down": OfNotes(CASH_BAND, _each(lambda day, at: day.books.written_down.get(at))),
    "oc_ratio": OfNotes(
        PAR_BAND, lambda day, at: (day.collateral(), day.balance(_covered(day, at)))
    ),
    "ic_ratio": OfNotes(
        INTEREST_BAND,
        lambda day, at: (day.net_interest, day.interest_on(_covered(day, at))),
        True,
    ),
}


def _price_of_credit(day: Day) -> Array:
    assert day.date.price is not None
    return day.date.price if day.date.par_credit is None else day.date.price / day.date.par_credit


# For the definitions of built-in steps alone.
BUILT_IN: dict[str, Callable[[Day], Array | None]] = {
    "pool.adjusted_balance": Day.collateral,
    "reinvestment.price_in_tests": _price_of_credit,  # of 1 more in OC tests
    "fees.incentive.lacking": lambda day: day.books.hurdle,  # before equity has met its hurdle
    "joins_principal": lambda day: day.final & (day.account == "interest"),
}
