"""Derivatives through events that change what follows, such as a default or a call.

Near its trigger an event is left to chance. If it could half happen, later ramps would lie inside
its own, too narrow for any path to hit. The derivative is then the slope of that chance times the
difference that the event makes: a measure-valued derivative (Pflug 1996). To find the difference,
a path draws one of its critical events, those that could have gone the other way (as in smoothed
perturbation analysis), and is run again with that one overturned.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_DIGITS = 4096  # of an event's uniform, those beyond this decide which critical one is drawn


class CriticalEvent(NamedTuple):
    """The one that was drawn, among all so far. Each has a chance in proportion to its weight."""

    total_weight: Array  # of all so far
    sort_key: Array  # exponential, at the rate of its weight; the least is drawn
    uniform: Array  # which names the event
    scaled_chance: Array  # its derivative is that of the chance of what happened, over its weight

    @classmethod
    def none(cls, dtype: Any) -> "CriticalEvent":
        return cls(*(jnp.full((), x, dtype) for x in (0, jnp.inf, -1, 0)))

    def among(self, other: "CriticalEvent") -> "CriticalEvent":
        pairs = zip(self[1:], other[1:], strict=True)
        drawn = (jnp.where(other.sort_key < self.sort_key, theirs, own) for own, theirs in pairs)
        return CriticalEvent(self.total_weight + other.total_weight, *drawn)


def by_chance(
    margin: Array, width: Array | float, uniform: Array, overturned: Array | float
) -> tuple[Array, CriticalEvent]:
    """Whether an event happens, whose chance rises smoothly from 0 at -width to 1 at width.

    With a width of 0, it happens if the margin is above 0.
    """
    reach = margin * (0.5 / width)
    place = lax.stop_gradient(jnp.clip(reach + 0.5, 0, 1))
    weight = place * (1 - place)
    happens = (uniform < place**2 * (3 - 2 * place)) ^ ((uniform == overturned) & (weight > 0))
    digits = uniform * _DIGITS - jnp.floor(uniform * _DIGITS)
    sort_key = -jnp.log(digits * (1 - 2.0**-12) + 2.0**-13) / weight
    return happens, CriticalEvent(weight, sort_key, uniform, 6 * jnp.where(happens, reach, -reach))
