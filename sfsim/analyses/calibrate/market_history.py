"""Fitting a moving market to history: the spread factor to spreads, the rate to yield curves."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special, stats
from scipy.optimize import minimize_scalar

from sfsim.analyses.calibrate import fitting
from sfsim.analyses.calibrate.fitting import Calibration
from sfsim.analyses.common.result import estimates
from sfsim.errors import InputError
from sfsim.model.ranges import Range
from sfsim_kernels.market.affine import Spread
from sfsim_kernels.market.spread import step_of

SPREAD_KEYS = ("mean_reversion", "volatility", "jump_intensity", "jump_size")
SPREAD_PATHS = tuple(f"market.spread.{key}" for key in SPREAD_KEYS)
_OF_A_COPULA = (
    *("copula", "correlation", "correlation_between", "group_by", "recovery_sensitivity"),
    *("degrees_of_freedom", "market_degrees_of_freedom", "name_degrees_of_freedom"),
)
REPLACED = (*SPREAD_PATHS[2:], *(f"defaults.{key}" for key in _OF_A_COPULA))
_MOST_JUMPS = 20.0  # a year, which the default steps can hold
_TOO_CALM = (
    "A history holds few crises, and a long bond's spread moves less than default rates do. These "
    "values will understate senior losses: fit tranche quotes, or stress the jumps."
)
_SHORTEST = 1.0  # years. Shorter yields move with a central bank's meetings
_BLOCKS = 10  # of the jackknife


def _stated(free: Array) -> Array:
    """With jumps, the last free number is the share of the mean reversion that they take."""
    reversion, volatility = jnp.exp(free[:2])
    if len(free) == 2:
        return jnp.stack([reversion, volatility])
    intensity = jnp.exp(free[2])
    return jnp.stack([reversion, volatility, intensity, free[3] * reversion / intensity])


def _cost(levels: np.ndarray, years: float, free: Array) -> Array:
    """A step is normal, with the simulation's mean and variance, and may add a jump."""
    numbers = jnp.pad(_stated(free), (0, 5 - len(free)))  # the share plays no part
    step = step_of(Spread(*numbers), jnp.asarray(years))
    mean, deviation = step.moments(numbers[1], jnp.asarray(levels[:-1]), 0.0)
    gap = (levels[1:] - mean) / deviation
    calm = stats.norm.logpdf(gap) - jnp.log(deviation)
    if len(free) == 2:
        return -calm.sum()
    ratio = deviation / step.jump
    jumped = ratio**2 / 2 - ratio * gap + special.log_ndtr(gap - ratio) - jnp.log(step.jump)
    return -jnp.logaddexp(jnp.log1p(-step.chance) + calm, jnp.log(step.chance) + jumped).sum()


def calibrate_spread(
    spreads: Sequence[float], *, per_year: float, jumps: bool = True
) -> Calibration:
    """`market.spread` by maximum likelihood. The factor is each spread over their mean.

    `spreads` are in any one unit, oldest first, `per_year` to a year; NaN is left out.
    """
    years = 1 / Range(0, above=True).number("per_year", per_year)
    quoted = fitting.quoted_spreads(spreads)
    if quoted.min() <= 0:
        raise InputError(f"spreads: got {quoted.min():g}; allowed: spreads above 0")
    levels, warnings = quoted / quoted.mean(), [_TOO_CALM]
    moves = np.diff(levels) / np.sqrt(levels[:-1])
    cost, start = partial(_cost, levels, years), [0.0, math.log(moves.std() / math.sqrt(years))]
    bounds = [(math.log(0.001), math.log(20)), (math.log(1e-4), math.log(5))]
    fit = fitting.likeliest(cost, _stated, [start], bounds)
    if jumps:
        most = min(_MOST_JUMPS, 1 / years)
        starts = [[*start, math.log(most * share), 0.3] for share in (0.01, 0.3)]
        bounds += [(math.log(1e-3), math.log(most)), (1e-4, 1)]
        jumping = fitting.likeliest(cost, _stated, starts, bounds)
        if fit.cost - jumping.cost > math.log(len(moves)):  # by the BIC
            fit = jumping
        else:
            warnings.append(fitting.NO_JUMPS)
    parameters = estimates(SPREAD_PATHS[: len(fit.values)], fit.values, fit.errors)
    return Calibration(parameters, len(quoted), warnings + fitting.on_memory(moves), REPLACED)


def _responses(reversion: float, tenors: np.ndarray, level: float) -> np.ndarray:
    """How far each par yield moves with the short rate, with half-yearly coupons at one level."""
    responses = []
    for tenor in tenors:
        times = np.linspace(0, tenor, math.ceil(2 * tenor) + 1)[1:]
        bonds = (1 + level / 2) ** (-2 * times)
        falls = -np.expm1(-reversion * times) / reversion * bonds
        responses.append((falls[-1] + level * times[0] * falls.sum()) / (times[0] * bonds.sum()))
    return np.array(responses)


def _fit_rate(moves: np.ndarray, tenors: np.ndarray, level: float) -> tuple[float, float, Any]:
    """The mean reversion, the volatility, and the log of each tenor's deviation over theirs."""
    logs = np.log(np.nanstd(moves, 0, ddof=1))

    def gaps(reversion: float) -> np.ndarray:
        return logs - np.log(_responses(reversion, tenors, level))

    best = minimize_scalar(lambda x: gaps(x).var(), bounds=(1e-6, 10), options={"xatol": 1e-8}).x
    return best, math.exp(gaps(best).mean()), gaps(best) - gaps(best).mean()


def calibrate_rate(yields: Any, *, tenors: Sequence[float], per_year: float) -> Calibration:
    """`market.rate`, from how much the par yields of each tenor have moved.

    `yields` are fractions: a row for each curve, oldest first and `per_year` to a year, and a
    column for each of the `tenors`, in years. NaN is left out.
    """
    per_year = Range(0, above=True).number("per_year", per_year)
    curves = fitting.in_order("yields", yields, 2, "a table of numbers")
    years = fitting.in_order("tenors", tenors, 1, "a list of years")
    if len(years) != curves.shape[1] or not ((years > 0) & (years <= 100)).all():
        raise InputError(f"tenors: allowed: up to 100 years, for each of {curves.shape[1]} columns")
    curves = curves[~np.isnan(curves).all(1)]
    if np.nanmax(np.abs(curves), initial=0) > 0.5:
        raise InputError(f"yields: is {np.nanmax(curves):g} in percent or bp? Give fractions")
    moves = np.diff(curves, axis=0) * math.sqrt(per_year)
    # A tenor that is quoted for only part of the time would be measured in another market.
    usable = np.isfinite(moves).sum(0) >= max(0.9 * len(moves), fitting.FEWEST_MOVES)
    usable &= (years >= _SHORTEST) & ((np.abs(moves) > 0).sum(0) > len(moves) / 4)
    if len(set(years[usable])) < 2:
        raise InputError(
            f"yields: needs two tenors of a year or more, each with {fitting.FEWEST_MOVES} moves"
        )
    moves, years, level = moves[:, usable], years[usable], float(np.nanmean(curves[:, usable]))
    *values, misses = _fit_rate(moves, years, level)
    blocks = np.array_split(np.arange(len(moves)), _BLOCKS)
    others = [_fit_rate(np.delete(moves, block, 0), years, level)[:2] for block in blocks]
    errors = np.std(others, 0) * math.sqrt(_BLOCKS - 1)
    warnings = [
        f"The {tenor:g}-year yield moved {math.exp(miss):.0%} as much as this one factor says."
        for tenor, miss in zip(years, misses, strict=True)
        if abs(miss) > 0.2
    ]
    parameters = estimates(
        ("market.rate.mean_reversion", "market.rate.volatility"), np.array(values), errors
    )
    return Calibration(parameters, len(curves), warnings)
