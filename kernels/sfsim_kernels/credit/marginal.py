"""The law of a name's latent variable, as a map to and from the normal score of equal rank."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit.laws import Law
from sfsim_kernels.special import integrate, normal_quantile

_POINTS = 257
_LARGEST_SCORE = 5.6  # a probability of 1e-8; the maps run on as straight lines


class Marginal(NamedTuple):
    to_score: Callable[[Array], Array]
    from_score: Callable[[Array], Array]


NORMAL = Marginal(lambda x: x, lambda score: score)


def _arcsinh(x: Array) -> Array:
    size = jnp.where(x < 0, -x, x)
    return jnp.where(x < 0, -1, 1).astype(x.dtype) * jnp.log(size + jnp.sqrt(1 + size * size))


def sinh_and_cosh(u: Array) -> tuple[Array, Array]:
    rising = jnp.exp(u)
    return (rising - 1 / rising) / 2, (rising + 1 / rising) / 2


def _odd_spline(table: Array, end: float, x: Array) -> Array:
    """Cubic interpolation of an odd function that is tabulated evenly from 0 to `end`."""
    padded = jnp.concatenate([-table[1:2], table, 2 * table[-1:] - table[-2:-1]]).astype(x.dtype)
    place = jnp.where(x < 0, -x, x) * ((table.size - 1) / end)
    cell = jnp.minimum(jnp.floor(place), table.size - 2)
    a, b, c, d = (padded[cell.astype(jnp.int32) + shift] for shift in range(4))
    t = jnp.minimum(place - cell, 1.0)
    value = b + t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))) / 2
    value += (place - cell - t) * (c - b)
    return jnp.where(x < 0, -value, value)


def tabulate(lower_tail: Callable[[Array], Array], reach: float) -> Marginal:
    """The maps of a symmetric law, from its distribution function below 0."""
    end = math.asinh(reach)
    grid = jnp.linspace(0, end, _POINTS)
    scores = -normal_quantile(jnp.maximum(lower_tail(-sinh_and_cosh(grid)[0]), 1e-30))
    targets = jnp.linspace(0, _LARGEST_SCORE, _POINTS)
    inverse = jax.lax.stop_gradient(jnp.interp(targets, scores, grid))
    for _ in range(2):  # Newton's steps, which also carry the derivative
        reached, slope = jax.jvp(lambda u: _odd_spline(scores, end, u), (inverse,), (1 + 0 * grid,))
        inverse -= (reached - targets) / jax.lax.stop_gradient(slope)
    return Marginal(
        lambda x: _odd_spline(scores, end, _arcsinh(x)),
        lambda score: sinh_and_cosh(_odd_spline(inverse, _LARGEST_SCORE, score))[0],
    )


def sum_below(x: Array, first: tuple[Law, Array], second: tuple[Law, Array]) -> Array:
    """P(a A + b B <= x) for x <= 0 and independent (A, a) and (B, b).

    It is split by which term is above x / 2, so that each integrand is smooth in a heavy tail.
    """

    def one_above(outer: tuple[Law, Array], inner: tuple[Law, Array]) -> Array:
        def integrand(u: Array) -> Array:
            value, stretch = sinh_and_cosh(u)
            rest = (x[:, None] - outer[1] * value) / inner[1]
            return outer[0].density(value) * stretch * inner[0].cdf(rest)

        end = math.asinh(outer[0].reach) + 1
        start = jnp.maximum(_arcsinh(x / (2 * outer[1])), -end)
        return integrate(integrand, [start, 0 * x, 0 * x + end])

    both_below = first[0].cdf(x / (2 * first[1])) * second[0].cdf(x / (2 * second[1]))
    return both_below + one_above(first, second) + one_above(second, first)
