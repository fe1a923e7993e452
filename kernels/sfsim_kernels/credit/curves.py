"""Pool-wide default and prepayment curves. Annual rates in, rates for each period out."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim_kernels.special import normal_cdf, normal_quantile

# Cordell, Hopkins and Huang (2011), section V.
AVERAGED_MONTHS = 18
_FLAT_MONTHS = 24
_LATER_RATES = (0.03, 0.015, 0.0025)  # a year each; the last runs on
MULTIPLIER_FLOOR = 0.2
PSA_SEASONED, SDA_SEASONED = 30, 120  # the ages in months from which the curves are flat


def extend(curve: Array | float, length: int) -> Array:
    """A number or a list as `length` entries, repeating the last."""
    points = jnp.atleast_1d(curve)
    return points[np.minimum(np.arange(length), points.size - 1)]


def per_period(annual: Array, lengths: np.ndarray, per_year: int) -> Array:
    """From annual rates, given for each period or for each month, down the first axis.

    `lengths` are the periods' own, in regular periods.
    """
    spans = len(annual) // len(lengths)
    log_survival = jnp.log1p(-jnp.where(annual < 1, annual, 0.0)) / (per_year * spans)
    return _compounded(jnp.where(annual < 1, log_survival, -80.0), lengths)


def _compounded(log_survival: Array, lengths: np.ndarray) -> Array:
    regular = log_survival.reshape(len(lengths), -1, *log_survival.shape[1:]).sum(1)
    lengths = lengths.reshape(-1, *[1] * (log_survival.ndim - 1))
    return -jnp.expm1(regular * jnp.asarray(lengths, regular.dtype))


def from_monthly(monthly: Array, lengths: np.ndarray) -> Array:
    """Like `per_period`, from the share of the balance that goes in each month."""
    logs = jnp.log1p(-jnp.where(monthly < 1, monthly, 0.0))
    return _compounded(jnp.where(monthly < 1, logs, -80.0), lengths)


def absolute(speed: Array, age: Array) -> Array:
    """The monthly prepayment rate at an ABS speed, by age in months (BMA Standard Formulas)."""
    return speed / jnp.maximum(1 - speed * (age - 1), speed + 1e-30)


def psa(age: Array) -> Array:
    """The annual prepayment rate at 100 PSA, by age in months (BMA Standard Formulas)."""
    return 0.06 * jnp.minimum(age, 30) / 30


def sda(age: Array) -> Array:
    """The annual default rate at 100 SDA, by age in months (BMA Standard Formulas)."""
    return 0.0002 * jnp.minimum(age, 30) - 0.000095 * jnp.clip(age - 60, 0, 60)


def industry_curve(cumulative: Array, prepaid: Array, months: int) -> Array:
    """Annual default rates for each month ahead: equations 2 to 4 of Cordell et al.

    The history is net of cures already, so they are not added again as equation 4 would.
    """
    performing = 1 - prepaid - cumulative
    recent = (jnp.diff(cumulative) / performing[:-1])[-AVERAGED_MONTHS:].mean()
    ahead = np.arange(1 - AVERAGED_MONTHS, months)
    year = np.clip((ahead - _FLAT_MONTHS) // 12, 0, len(_LATER_RATES) - 1)
    later = 1 - (1 - np.array(_LATER_RATES)[year]) ** (1 / 12)
    monthly = jnp.where(ahead < _FLAT_MONTHS, jnp.maximum(recent, 0), later)
    blended = monthly[np.arange(months)[:, None] + np.arange(AVERAGED_MONTHS)].mean(1)
    return 1 - (1 - blended) ** 12


def probit(annual: Array) -> Array:
    return normal_quantile(jnp.clip(annual, 1e-12, 1 - 1e-6))


def random_walk(volatility: Array, years: float, normals: Array) -> Array:
    return volatility.astype(normals.dtype) * (jnp.cumsum(normals) * (years / len(normals)) ** 0.5)


def wander(walk: Array, annual: Array, probits: Array) -> Array:
    """A path whose probit of the rate is a random walk about the curve, which is its median."""
    return jnp.where(annual > 0, normal_cdf(probits.astype(walk.dtype) + walk), 0.0)
