"""Indicators whose derivative is right in expectation."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

# A factor on the widths over which thresholds are softened. None, or 0, is the contract as written.
Band = Array | float | None


@jax.custom_jvp
def exceeds(excess: Array, width: Array | float) -> Array:
    """The indicator of `excess > 0`, with the derivative of a ramp from -width to width.

    The value is exact. The derivative's bias is of order width squared where `excess` has a
    smooth density. A width of 0 gives a derivative of 0.
    """
    return (excess > 0).astype(excess.dtype)


@exceeds.defjvp
def _exceeds_jvp(primals: tuple[Array, Any], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
    excess, width = primals
    slope = jnp.where(jnp.abs(excess) < width, 0.5 / jnp.maximum(width, 1e-30), 0.0)
    return exceeds(excess, width), slope.astype(excess.dtype) * tangents[0]


def dust(dtype: Any) -> float:
    """The share of a pool that rounding may leave unpaid after hundreds of payment dates."""
    return 4e-6 if jnp.dtype(dtype) == jnp.float32 else 1e-11


def ramp(excess: Array, width: float, band: Band) -> Array:
    """The indicator of `excess > 0`, or with a `band` a ramp that rises through 0."""
    if band is None:
        return (excess > 0).astype(excess.dtype)
    reach = width * band
    rising = excess * (0.5 / reach) + 0.5
    return jnp.where(excess <= -reach, 0.0, jnp.where(excess < reach, rising, 1.0))


def ramp_from_zero(amount: Array, width: float, band: Band) -> Array:
    """The indicator of an amount, often exactly 0, being more than dust."""
    return ramp(amount - dust(amount.dtype) - (0.0 if band is None else width * band), width, band)


@jax.custom_jvp
def share_of(excess: Array, size: Array) -> Array:
    """`excess / size`, from 0 to 1.

    Round inputs often put a pool's loss exactly on a tranche's end. The derivative there is the
    mean of its two sides, and not whichever side rounding picks.
    """
    return jnp.where(excess <= dust(excess.dtype), 0.0, jnp.minimum(excess / size, 1.0))


@share_of.defjvp
def _share_of_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    (excess, size), share, tiny = primals, share_of(*primals), dust(primals[0].dtype)
    inside = sum(
        ((excess > edge) & (excess < size + edge)).astype(share.dtype) for edge in (-tiny, tiny)
    )
    return share, inside / 2 * (tangents[0] - share * tangents[1]) / size
