"""Merton (1974): a firm's equity is a call on its assets, and a guarantee of its debt is the put.

    E = A N(d1) - D exp(-rT) N(d2),    sigma_E E = sigma_A A N(d1)

Everything is elementwise, and is solved in units of the discounted debt. A deviation is a
volatility times the root of the horizon.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from sfsim_kernels.special import mills_ratio, normal_cdf, normal_density

_SAFE = 10.0  # past this d2, N(d2) rounds to 1 and the solution no longer depends on it
_FAR = 40.0  # past this, the normal density underflows


class Solution(NamedTuple):
    assets: Array
    asset_volatility: Array
    residual: Array  # the larger relative error of the two equations


def _floats(*values: ArrayLike) -> list[Array]:
    dtype = jnp.result_type(float, *values)
    return list(jnp.broadcast_arrays(*(jnp.asarray(value, dtype) for value in values)))


def _distances(cover: Array, deviation: Array) -> tuple[Array, Array]:
    """d1 and d2, for assets over discounted debt. Finite with no assets, debt or volatility."""
    tiny = jnp.finfo(cover.dtype).tiny
    middle = jnp.log(jnp.clip(cover, tiny, 1 / tiny)) / jnp.maximum(deviation, tiny**0.25)
    half = deviation / 2
    return jnp.clip(middle + half, -_FAR, _FAR), jnp.clip(middle - half, -_FAR, _FAR)


@jax.custom_jvp
def _invert(equity: Array, deviation: Array) -> tuple[Array, Array]:
    """The assets and their deviation. Given d2, both equations solve in closed form.

    What is left is that d2 match its own definition: one equation, bracketed, so bisection cannot
    fail where Newton's method on the pair does, at high leverage.
    """

    def given(d2: Array) -> tuple[Array, Array]:
        exposure = equity + normal_cdf(d2)  # A N(d1)
        own = deviation * equity / exposure
        return exposure / normal_cdf(d2 + own), own

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket[0], bracket[1] / 2
        assets, own = given(low + width)
        is_short = own * (low + width + own / 2) < jnp.log(assets)
        return jnp.where(is_short, low + width, low), width

    # N(d1) is at least E / (E + 1), and d2 lies within the equity's deviation of d1.
    lowest = -jnp.sqrt(2 * jnp.log1p(1 / equity)) - deviation
    halvings = jnp.finfo(equity.dtype).nmant + 4
    low, width = lax.fori_loop(0, halvings, halve, (lowest, _SAFE - lowest))
    return given(low + width / 2)


@_invert.defjvp
def _invert_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """The implicit function theorem, on both equations divided by A N(d1)."""
    (equity, deviation), (d_equity, d_deviation) = primals, tangents
    assets, own = _invert(equity, deviation)
    d1, _ = _distances(assets, own)
    hazard = normal_density(d1) / normal_cdf(d1)
    determinant = 1 - hazard * (d1 + hazard)  # a truncated normal's variance, so above 0
    value = own / deviation * (d_equity / equity)
    risk = own * (d_equity / equity + d_deviation / deviation)
    d_own = (risk - (own + hazard) * value) / determinant
    return (assets, own), (assets * (value - hazard * d_own), d_own)


def solve(
    equity: ArrayLike,
    equity_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    horizon: ArrayLike,
) -> Solution:
    """The assets and volatility that the equity implies. All inputs but the rate are above 0."""
    equity, volatility, debt, rate, horizon = _floats(
        equity, equity_volatility, debt, rate, horizon
    )
    strike, root = debt * jnp.exp(-rate * horizon), jnp.sqrt(horizon)
    scaled, deviation = equity / strike, volatility * root
    cover, own = _invert(scaled, deviation)
    residual = _residual(*lax.stop_gradient((scaled, deviation, cover, own)))
    return Solution(cover * strike, own / root, residual)


def _residual(equity: Array, deviation: Array, assets: Array, own: Array) -> Array:
    d1, d2 = _distances(assets, own)
    exposure = assets * normal_cdf(d1)
    value, risk = (exposure - normal_cdf(d2)) / equity, own * exposure / (deviation * equity)
    return jnp.maximum(jnp.abs(value - 1), jnp.abs(risk - 1))


@jax.custom_jvp
def _put(assets: Array, strike: Array, deviation: Array) -> Array:
    d1, d2 = _distances(assets / strike, deviation)
    # Out of the money the two terms nearly cancel, so their common density is taken out first.
    remote = strike * normal_density(d2) * (mills_ratio(jnp.abs(d2)) - mills_ratio(jnp.abs(d1)))
    near = strike * normal_cdf(-d2) - assets * normal_cdf(-d1)
    return jnp.maximum(jnp.where(d2 > 0, remote, near), 0)


@_put.defjvp
def _put_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    assets, strike, deviation = primals
    d1, d2 = _distances(assets / strike, deviation)
    slopes = (-normal_cdf(-d1), normal_cdf(-d2), assets * normal_density(d1))
    change = slopes[0] * tangents[0] + slopes[1] * tangents[1] + slopes[2] * tangents[2]
    return _put(*primals), change


def put(
    assets: ArrayLike,
    asset_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    horizon: ArrayLike,
) -> Array:
    """The value of a guarantee of the debt: D exp(-rT) N(-d2) - A N(-d1)."""
    assets, volatility, debt, rate, horizon = _floats(assets, asset_volatility, debt, rate, horizon)
    return _put(assets, debt * jnp.exp(-rate * horizon), volatility * jnp.sqrt(horizon))
