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
_CLOSE = 1e-3  # of a band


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
    return happens, _critical(weight, uniform, 6 * jnp.where(happens, reach, -reach))


def _critical(weight: Array, uniform: Array, scaled_chance: Array) -> CriticalEvent:
    digits = uniform * _DIGITS - jnp.floor(uniform * _DIGITS)
    sort_key = -jnp.log(digits * (1 - 2.0**-12) + 2.0**-13) / weight
    return CriticalEvent(weight, sort_key, uniform, scaled_chance)


class Bracket(NamedTuple):
    """Where in its band a path's own threshold is known to lie, from 0 to 1."""

    low: Array
    high: Array


def beyond_threshold(
    place: Array, bracket: Bracket, uniform: Array, overturned: Array | float
) -> tuple[Array, Bracket, CriticalEvent]:
    """For a test that is repeated: whether a `place` in the band is above the path's threshold.

    Fresh odds on every date would let a path that lingers in the band cross far too often. So each
    path has one threshold, and each test only narrows the bracket around it.
    """
    inside = (place > bracket.low + _CLOSE) & (place < bracket.high - _CLOSE)
    places = [jnp.where(inside, x, y) for x, y in zip((place, *bracket), (0.5, 0, 1), strict=True)]
    here, low, high = (x * x * (3 - 2 * x) for x in places)
    span = jnp.maximum(high - low, _CLOSE**2)
    chance = (here - low) / span
    happens = jnp.where(
        inside, (uniform < chance) ^ (uniform == overturned), place >= bracket.high - _CLOSE
    )
    # The weight follows the slope of that chance when all dates' places shift, and this one's.
    own, below, above = (x * (1 - x) for x in places)
    shifted = jnp.abs(own - (1 - chance) * below - chance * above)
    alone = own * jnp.sqrt(jnp.abs(lax.stop_gradient(chance * (1 - chance))) + _CLOSE) / 2
    weight = lax.stop_gradient((shifted + alone) / span)
    scaled = jnp.where(happens, chance, -chance) / weight
    narrowed = Bracket(
        jnp.where(inside & ~happens, place, bracket.low),
        jnp.where(inside & happens, place, bracket.high),
    )
    return happens, narrowed, _critical(jnp.where(inside, weight, 0.0), uniform, scaled)
