"""Hull and White's (1990) short rate, as a path's distance from the deal's own curve.

Cash moves only on payment dates, so money is rolled from each to the next. Under that measure one
normal a period is exact, any bond keeps its value, and a floater is at par on every path.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim_kernels.lanes.elementary import horner
from sfsim_kernels.market.decay import lasting

_TERMS = 18  # of a series for a bond's price
WIDEST_DEVIATION = 2.0  # of that price's log, at which the series' mean error is 2e-4


class ShortRate(eqx.Module):
    mean_reversion: Array
    volatility: Array

    def variance(self, years: Array) -> Array:
        return self.volatility**2 * lasting(2 * self.mean_reversion, years)


class RatePath(NamedTuple):
    """One entry a period, over the curve: continuously compounded, a year."""

    shift: Array  # of the rate for that period, which is set at its start
    state: Array  # of the short rate, at its end


def simulate(model: ShortRate, times: np.ndarray, normals: Array) -> RatePath:
    years = jnp.asarray(np.diff(times, prepend=0))
    span, variance = lasting(model.mean_reversion, years), model.variance(times - years)
    deviation = model.volatility * jnp.sqrt(lasting(2 * model.mean_reversion, years))
    columns = (jnp.exp(-model.mean_reversion * years), span * variance, deviation, span / years)

    def advance(state: Array, row: Any) -> tuple[Array, RatePath]:
        (decay, drift, deviation, weight), normal = row
        following = decay * (state + drift) + deviation * normal
        return following, RatePath(weight * (state + drift / 2), following)

    rows = ([column.astype(normals.dtype) for column in columns], normals)
    return lax.scan(advance, jnp.zeros((), normals.dtype), rows)[1]


def expected_shift(model: ShortRate, times: np.ndarray) -> Array:
    """The shift at which each period's floating rate is its mean over all paths."""
    years = np.diff(times, prepend=0)
    starts, span = times - years, lasting(model.mean_reversion, jnp.asarray(years))
    drift, since = span * model.variance(jnp.asarray(starts)), starts[:, None] - starts[None]
    fading = jnp.exp(-model.mean_reversion * np.maximum(since, 0))
    return span / years * jnp.where(since >= 0, fading * drift[None], 0.0).sum(1)


def replay(model: ShortRate, times: np.ndarray, shift: Array) -> RatePath:
    """For a model without volatility, whose mean reversion carries the shifts to longer rates."""
    years = jnp.asarray(np.diff(times, prepend=0))
    opening = shift * (years / lasting(model.mean_reversion, years)).astype(shift.dtype)
    return RatePath(shift, jnp.concatenate([opening[1:], opening[-1:]]))


def deflators(times: np.ndarray, path: RatePath) -> Array:
    """What the path does to each date's discount factor. The mean is 1."""
    years = jnp.asarray(np.diff(times, prepend=0), path.shift.dtype)
    return jnp.exp(-jnp.cumsum(path.shift * years))


def deflated(factors: Array, times: np.ndarray, path: RatePath) -> Array:
    return factors.astype(path.shift.dtype) * deflators(times, path)


def later_value(model: ShortRate, times: np.ndarray, amounts: Array, state: Array) -> Array:
    """On each date, the sum of the later amounts, each times its bond's price over the curve's.

    As a series in the state, a path has a few terms on each date, and not one for each bond.
    """
    ahead = times[None] - times[:, None]
    span = lasting(model.mean_reversion, jnp.asarray(np.where(ahead > 0, ahead, 1.0)))
    convexity = span**2 * model.variance(jnp.asarray(times.copy()))[:, None] / 2
    orders = np.arange(_TERMS)[:, None, None]
    factorials = np.vectorize(math.lgamma)(orders + 1.0)
    weights = jnp.exp(jnp.log(span)[None] * orders.astype(float) - factorials - convexity[None])
    series = (weights * jnp.where(ahead > 0, amounts[None], 0.0)[None]).sum(2)
    return horner(list(series), -state.astype(series.dtype))
