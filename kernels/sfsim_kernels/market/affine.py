"""The spread factor X, after Duffie and Gârleanu (2001), and the closed form of its transform.

    dX = (k (1 - X) - l m) dt + s sqrt(X) dW + dJ

E exp(-integral of u X) is exp(-constant - slope X), where the slope solves a Riccati equation.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from sfsim_kernels.market.decay import lasting


class Spread(eqx.Module):
    mean_reversion: Array
    volatility: Array
    jump_intensity: Array
    jump_size: Array
    share: Array  # of each name's hazard that moves with the factor

    @property
    def inflow(self) -> Array:
        """The drift at 0."""
        return self.mean_reversion - self.jump_intensity * self.jump_size

    @property
    def jump_variance(self) -> Array:
        """A year."""
        return 2 * self.jump_intensity * self.jump_size**2


class Exponent(NamedTuple):
    constant: Array
    slope: Array


def _log_ratio(x: Array) -> Array:
    """log(1 + x) / x."""
    small = jnp.abs(x) < 1e-4
    return jnp.where(small, 1 - x / 2 + x * x / 3, jnp.log1p(x) / jnp.where(small, 1, x))


def earlier(spread: Spread, load: Array | float, years: Array, later: Exponent) -> Exponent:
    """The exponent so many years before, if u is `load` meanwhile."""
    half, size = spread.volatility**2 / 2, spread.jump_size
    decay_rate = jnp.sqrt(spread.mean_reversion**2 + 4 * half * load)
    limit, span = 2 * load / (spread.mean_reversion + decay_rate), lasting(decay_rate, years)
    gap, damped = later.slope - limit, 1 + size * limit
    integral = limit * years + gap * span * _log_ratio(half * gap * span)
    reach = gap * span / (1 + size * later.slope)
    jumps = limit * years + reach * _log_ratio(reach * (damped * half - size * decay_rate))
    return Exponent(
        later.constant + spread.inflow * integral + spread.jump_intensity * size * jumps / damped,
        limit + gap * (1 - decay_rate * span) / (1 + half * gap * span),
    )


def exponent(spread: Spread, loads: Array, years: Array) -> Exponent:
    """For pieces of u, one after another, and how long each lasts."""

    def piece(later: Exponent, its: Any) -> tuple[Exponent, None]:
        return earlier(spread, its[0], its[1], later), None

    zero = jnp.zeros((), loads.dtype)
    return lax.scan(piece, Exponent(zero, zero), (loads, years), reverse=True)[0]
