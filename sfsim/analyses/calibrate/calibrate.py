"""Fitting a vehicle's spread factor to a history of market spreads.

A pool of duration D is worth about exp(-D dS) after its spread moves by dS, and the model says
exp(1 - s). So a move from any day's level takes the factor from 1 to 1 + D dS.
"""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.analyses.calibrate import fitting
from sfsim.analyses.calibrate.fitting import Calibration
from sfsim.analyses.common.result import estimates
from sfsim.errors import InputError
from sfsim.model.ranges import Range

_WIDEST = 0.25  # a history that is never under this is in percent or bp
_MOST_JUMPS = 6  # between two observations
_PATHS = ("spread.drift", "spread.volatility", "jumps.intensity", "jumps.size", "jumps.volatility")


def _cost(free: Array, moves: Array) -> Array:
    """Minus the log likelihood of Merton's jump diffusion, for moves scaled to a deviation of 1."""
    mean, log_deviation, log_rate, jump, log_jump_deviation = free
    counts = jnp.arange(_MOST_JUMPS + 1.0)[:, None]
    log_chances = counts * log_rate - jnp.exp(log_rate) - jax.scipy.special.gammaln(counts + 1)
    deviations = jnp.sqrt(jnp.exp(2 * log_deviation) + counts * jnp.exp(2 * log_jump_deviation))
    densities = jax.scipy.stats.norm.logpdf(moves[None], mean + counts * jump, deviations)
    return -jax.nn.logsumexp(log_chances + densities, axis=0).sum()


def _annual(free: Array, scale: float, per_year: float) -> Array:
    volatility = jnp.exp(free[1]) * scale * math.sqrt(per_year)
    spread = jnp.exp(free[4]) * scale
    drift = free[0] * scale * per_year + volatility**2 / 2
    size = jnp.expm1(free[3] * scale + spread**2 / 2)
    return jnp.stack([drift, volatility, jnp.exp(free[2]) * per_year, size, spread])


def _with_jumps(moves: np.ndarray, per_year: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Estimates and their errors, or None if jumps do not earn their place by the BIC."""
    scale, count = float(moves.std()), len(moves)
    scaled = moves / scale
    far = scaled[np.abs(scaled - np.median(scaled)) > 3]
    calm = math.log(max(1.48 * np.median(np.abs(scaled - np.median(scaled))), 0.05))
    starts = [[0, math.log(0.7), math.log(0.1), 0, math.log(2)]]
    starts += [[0, calm, math.log(max(len(far), 1) / count), far.mean() if len(far) else 0, 0.5]]
    # Quoted spreads repeat, and without a floor the likelihood would pile onto those zero moves.
    bounds = [(-3, 3), (math.log(0.02), 1), (-15, 0), (-100, 100), (-6, 5)]
    stated = partial(_annual, scale=scale, per_year=per_year)
    fit = fitting.likeliest(partial(_cost, moves=scaled), stated, starts, bounds)
    gain = count / 2 * math.log(2 * math.pi * math.e) - fit.cost
    return None if gain < 1.5 * math.log(count) else (fit.values, fit.errors)


def calibrate(
    spreads: Sequence[float], *, per_year: float, duration: float, jumps: bool = True
) -> Calibration:
    """Drift, volatility and jumps by maximum likelihood, with standard errors.

    `spreads` are fractions, oldest first, `per_year` to a year; NaN is left out. `duration` is
    the pool's spread duration, in years.
    """
    duration = Range(0, above=True).number("duration", duration)
    per_year = Range(0, above=True).number("per_year", per_year)
    quoted = fitting.quoted_spreads(spreads)
    factors = 1 + duration * np.diff(quoted)
    if quoted.min() > _WIDEST:
        raise InputError(f"spreads: is {quoted.min():g} in percent or bp? Give fractions")
    if (factors <= 0).any():
        raise InputError("spreads: a move is larger than the pool's value; are they fractions?")
    moves, warnings = np.log(factors), []
    fitted = _with_jumps(moves, per_year) if jumps else None
    if fitted is None:
        volatility, count = moves.std() * math.sqrt(per_year), len(moves)
        values = [moves.mean() * per_year + volatility**2 / 2, volatility]
        fitted = np.array(values), volatility * np.sqrt([per_year / count, 0.5 / count])
        warnings += [fitting.NO_JUMPS] if jumps else []
    parameters = estimates(_PATHS[: len(fitted[0])], *fitted)
    return Calibration(parameters, len(quoted), warnings + fitting.on_memory(moves), ("jumps",))
