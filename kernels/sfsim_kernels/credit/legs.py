"""The two legs of a synthetic tranche. Losses fall in the middle of their period."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Premiums(NamedTuple):
    """When they are paid, in years."""

    times: np.ndarray
    accruals: np.ndarray  # the first is of its whole period
    accrued: float  # the part of that which the seller hands back at the start


class Legs(NamedTuple):
    """Per unit of the tranche."""

    protection: Array
    annuity: Array  # of a premium of 1 a year on the outstanding notional, accrued to default
    life: Array


def legs(loss: Array, gone: Array, rate: Array, dates: Premiums, deflators: Array | None) -> Legs:
    """From the tranche's cumulative loss at each date, on the first axis, and all that it has shed.

    Both legs are linear in these, so they may be a path's or expected ones. `deflators` are what a
    path of rates does to each date's discount factor.
    """
    steps = np.diff(dates.times, prepend=0)
    at_end, at_middle = (jnp.exp(-rate * x) for x in (dates.times.copy(), dates.times - steps / 2))
    if deflators is not None:
        at_end *= deflators
        at_middle *= (jnp.append(1.0, deflators[:-1]) + deflators) / 2

    def summed(weights: Array, shares: Array) -> Array:
        return (weights.astype(loss.dtype).reshape(-1, *[1] * (loss.ndim - 1)) * shares).sum(0)

    def of_changes(weights: Array) -> Array:
        return weights - jnp.append(weights[1:], 0.0)

    coupons = at_end * dates.accruals.copy()
    on_default = at_middle * ((dates.accruals + dates.accrued * (np.arange(len(steps)) == 0)) / 2)
    full = (coupons.sum() - dates.accrued).astype(loss.dtype)
    shortened = jnp.asarray((steps + np.append(steps[1:], 0)) / 2)
    return Legs(
        summed(of_changes(at_middle), loss),
        full - summed(coupons - of_changes(on_default), gone),
        float(dates.times[-1]) - summed(shortened, gone),
    )
