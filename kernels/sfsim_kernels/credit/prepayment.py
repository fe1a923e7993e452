"""What prepayments leave of a loan, at the pool's one speed or at its cohort's own."""

from operator import attrgetter

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit.assets import Assets, Calendar, balances, total_by


def earlier(factors: Array) -> Array:
    """At each period's start, from the factors at its end, on the last axis."""
    return jnp.concatenate([jnp.ones_like(factors[..., :1]), factors[..., :-1]], -1)


def log_survival(prepayment: Array) -> Array:
    """The log of the share that does not prepay in each period."""
    return jnp.log1p(-jnp.minimum(prepayment, 1 - 1e-7))


def unprepaid(logs: Array) -> tuple[Array, Array]:
    """The share that has not prepaid at the start and the end of each period."""
    closing = jnp.exp(jnp.cumsum(logs, -1))
    return earlier(closing), closing


def of_the_pool(by_cohort: Array, assets: Assets, calendar: Calendar) -> Array:
    """The one speed that would leave the same balance as the cohorts' own."""
    outstanding = total_by(
        attrgetter("cohort"), len(by_cohort), lambda some: balances(some, calendar), assets
    )
    # Once all are repaid, the loans that were bought still need a speed.
    weights = (outstanding[:, 1:] + 1e-12 * outstanding[:, :1]) * unprepaid(
        log_survival(by_cohort)
    )[0] + 1e-18
    return (weights * by_cohort).sum(0) / weights.sum(0)
