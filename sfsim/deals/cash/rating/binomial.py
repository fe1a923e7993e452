"""The binomial expansion: each note's expected loss over equal, independent assets."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.cash.covenants import Binomial
from sfsim.deals.cash.rating.scenarios import Scenarios, given
from sfsim.deals.cash.terms import CashTerms
from sfsim.ratings import binomial as usual
from sfsim.ratings.idealized import DEFAULT_PROBABILITIES, FACTORS, RATINGS, YEARS
from sfsim.ratings.scale import SEVERITY
from sfsim_kernels.credit.curves import extend

_STEP = 16  # diversity scores that share a program


class Expansion(NamedTuple):
    """The notches sought lie on the last axis."""

    expected_loss: Array  # [notes, notches]
    life: Array  # [notes, notches], with no defaults
    default_probability: Array
    recovery: Array
    fault: Array


def counts_for(diversity: float) -> int:
    """How many numbers of defaults a program must run, for a diversity score up to this."""
    return _STEP * (math.floor(diversity + 1e-9) // _STEP + 1)


def _at_each(place: Array, knots: np.ndarray, table: np.ndarray) -> Array:
    """Each row of a table, between its columns."""
    return jax.vmap(jnp.interp, (None, None, 0))(place, jnp.asarray(knots), jnp.asarray(table))


def idealized(life: Array) -> Array:
    """Each rating's chance of default within a life."""
    return _at_each(life, np.append(0, YEARS), np.pad(DEFAULT_PROBABILITIES, ((0, 0), (1, 0))))


def hurdle(life: Array, notch: int) -> Array:
    """The most that a note with this life may lose."""
    return SEVERITY * idealized(life)[notch]


def _chances(assets: Array, probability: Array, counts: int) -> Array:
    """[probabilities, counts]: the binomial law, by its ratio from one count to the next."""
    count, chance = jnp.arange(counts, dtype=float), jnp.clip(probability, 1e-12, 1 - 1e-12)
    ways = jnp.cumsum(jnp.log(jnp.maximum(assets - count[:-1], 1) / count[1:]))
    logs = jnp.pad(ways, (1, 0))[None] + count[None] * jnp.log(chance)[:, None]
    logs += jnp.maximum(assets - count, 0)[None] * jnp.log1p(-chance)[:, None]
    return jnp.exp(jnp.where(count[None] <= assets, logs, -np.inf))


def expansion(deal: CashTerms, notches: Array, counts: int) -> Expansion:
    assert deal.rating is not None
    rating, own = deal.rating, deal.rating.binomial or Binomial()
    factors = jnp.array([*(FACTORS[symbol] for symbol in RATINGS), 1e4])
    unstressed = jnp.interp(rating.warf, factors, jnp.append(idealized(rating.life), 1.0))
    stress = extend(given(own.stress, usual.STRESS), len(RATINGS))[notches]
    probability = jnp.minimum(stress * unstressed, 1.0)
    risen = jnp.minimum(notches.astype(float) / usual.RISES_TO, 1)
    recovery = rating.recovery + given(own.recovery_rise, usual.RECOVERY_RISE) * risen
    recovery = jnp.minimum(recovery, 1.0)

    lag = usual.RECOVERY_LAG if own.recovery_lag is None else own.recovery_lag
    years = given(own.amortization_years, usual.AMORTIZATION_YEARS)
    growth = given(own.recovery_growth, usual.RECOVERY_GROWTH)
    scenarios = Scenarios(deal, rating.life, years, lag, growth)
    assets = jnp.floor(rating.diversity + 1e-9)
    shares = jnp.minimum(jnp.arange(counts, dtype=float) / assets, 1)
    outcomes = scenarios.outcomes(
        jnp.broadcast_to(shares, (len(notches), counts)),
        scenarios.defaulted_by(given(own.timing, usual.TIMING)),
        recovery,
        jnp.ones_like(recovery),
    )
    weights = jnp.outer(given(own.timing_weights, usual.TIMING_WEIGHTS), scenarios.rate_weights)
    by_count = (outcomes.loss * weights[None, None, None]).sum((3, 4))
    loss = (by_count * _chances(assets, probability, counts)[None]).sum(2)
    on_the_curve = len(scenarios.rate_weights) // 2
    loss = jnp.where(assets < counts, loss, jnp.nan)
    return Expansion(
        loss, outcomes.life[:, :, 0, 0, on_the_curve], probability, recovery, outcomes.fault.max()
    )
