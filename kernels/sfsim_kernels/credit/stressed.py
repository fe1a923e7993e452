"""A pool in a rating's scenario: a set share defaults on a set pattern, and the rest repays."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim_kernels.credit.flows import Flows
from sfsim_kernels.credit.purchases import ByAge, ByDate, Purchases


def defaulted_by(timing: Array, times: np.ndarray, last: Array) -> Array:
    """[patterns, dates]: the share of all defaults so far. `timing` has each year's.

    Patterns that would outlast the pool, which ends in the year `last`, are squeezed into it.
    """
    years = timing.shape[1]
    place = jnp.asarray(times.copy()) * (years / jnp.minimum(jnp.minimum(last, times[-1]), years))
    so_far = jnp.pad(jnp.cumsum(timing, 1), ((0, 0), (1, 0)))
    by_date = jax.vmap(jnp.interp, (None, None, 0))(place, jnp.arange(years + 1.0), so_far)
    return by_date.at[:, -1].set(1.0)


def repaid_by(life: Array, years: Array, times: np.ndarray) -> Array:
    """Evenly over so many years around the life, each part on the date that is nearest to it."""
    years, halfway = jnp.minimum(years, 2 * life), jnp.asarray((times[:-1] + times[1:]) / 2)
    return jnp.append(jnp.clip((halfway - life) / years + 0.5, 0, 1), 1.0)


def flows(
    par: Array, share: Array, defaulted: Array, repaid: Array, interest: Array, recovery: Array
) -> Flows:
    """`defaulted` and `repaid` are shares so far. `interest` is on 1 of par, in each period."""

    def each(so_far: Array) -> Array:
        return so_far - jnp.pad(so_far[:-1], (1, 0))

    failing, surviving = par * share, par * (1 - share)
    performing = failing * (1 - defaulted) + surviving * (1 - repaid)
    defaults, principal = failing * each(defaulted), surviving * each(repaid)
    return Flows(
        (performing + principal) * interest, principal, defaults, defaults * recovery, performing
    )


def purchases(repaid: Array, interest: Array) -> Purchases:
    """None of them defaults, since the share that defaults is of the starting pool."""
    left, zero = 1 - repaid, jnp.zeros((), repaid.dtype)
    before = jnp.pad(left[:-1], (1, 0), constant_values=1)
    staying = left / jnp.where(before > 0, before, 1.0)
    return Purchases(ByAge(zero, zero, zero + 1, zero + 1), ByDate(interest, 0 * repaid, staying))
