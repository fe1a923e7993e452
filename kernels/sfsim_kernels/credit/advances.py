"""Principal and interest that a servicer advances, by the BMA Standard Formulas (1999).

A defaulted loan keeps to its schedule until it is liquidated. Its loss is the severity times its
balance at default, and at most what is then left of it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit import flows
from sfsim_kernels.credit.assets import Balances
from sfsim_kernels.credit.flows import Advances, Flows, Liquidations


class Foreclosures(NamedTuple):
    """They add up over loans."""

    recoverable: Array  # by the period of default: the principal advanced, and the proceeds
    liquidations: Liquidations
    advances: Advances

    @classmethod
    def none(cls, zeros: Array) -> "Foreclosures":
        return cls(zeros, Liquidations(zeros, zeros), Advances(zeros, zeros))

    def within(self, pool: Flows) -> Flows:
        return pool._replace(**self._asdict())


def _at_liquidation(opening: Array, lag: int) -> Array:
    """By the period of default, on the last axis."""
    return jnp.concatenate([opening[..., lag:], 0 * opening[..., :lag]], -1)


def proceeds(opening: Array, recovery: Array, lag: int) -> Array:
    """Of a loan with these scheduled balances, by the period of its default."""
    return jnp.maximum(_at_liquidation(opening, lag) - (1 - recovery) * opening, 0)


def of_defaults(defaulting: Array, scheduled: Balances, sold_for: Array, lag: int) -> Foreclosures:
    """`defaulting` is the share of the schedule that defaults, and `sold_for` its `proceeds`."""

    def lagged(amounts: Array) -> Array:
        return jnp.pad(amounts, (lag, 0))[: len(amounts)]

    opening, interest, closing = scheduled
    held = defaulting + flows.ahead(defaulting[::-1], lag - 1)[::-1]
    sold, principal = lagged(defaulting), held * (opening - closing)
    return Foreclosures(
        defaulting * (opening - _at_liquidation(opening, lag) + sold_for),
        Liquidations(sold * opening + principal, lagged(defaulting * sold_for) + principal),
        Advances(jnp.maximum((held + sold) * interest, 0), principal),
    )
