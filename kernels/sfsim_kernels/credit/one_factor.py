"""The exact law of a pool's defaults under a one-factor copula.

Given the factor, names are independent: their count is binomial if they are alike, and otherwise
follows the recursion of Andersen, Sidenius and Basu (2003). The factor is integrated by the
trapezoid rule, finely enough for correlations up to `LARGEST_CORRELATION`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim_kernels.credit import recoveries
from sfsim_kernels.credit.copula import Copula, latent_marginal, loading
from sfsim_kernels.credit.hazards import Hazards
from sfsim_kernels.credit.laws import Law
from sfsim_kernels.credit.marginal import sinh_and_cosh

LARGEST_CORRELATION = 0.95


def node_count(market: Law, names: int) -> int:
    return 2 * math.ceil(math.asinh(market.reach) * math.sqrt(max(names, 25)) / 0.13) + 1


def factor_nodes(market: Law, names: int) -> tuple[Array, Array]:
    end = math.asinh(market.reach)
    nodes, stretch = sinh_and_cosh(jnp.linspace(-end, end, node_count(market, names)))
    weights = market.density(nodes) * stretch
    return nodes, weights / weights.sum()


def _binomial(chance: Array, names: int) -> Array:
    ways = [
        math.lgamma(names + 1) - math.lgamma(k + 1) - math.lgamma(names - k + 1)
        for k in range(names + 1)
    ]
    count = jnp.arange(names + 1, dtype=chance.dtype)[:, None]
    safe = jnp.clip(chance, 1e-30, 1 - float(jnp.finfo(chance.dtype).eps))
    return jnp.exp(
        jnp.array(ways)[:, None] + count * jnp.log(safe) + (names - count) * jnp.log1p(-safe)
    )


def _recursion(chances: Array, units: np.ndarray) -> Array:
    def add_name(law: Array, name: tuple[Array, Array]) -> tuple[Array, None]:
        chance, size = name
        return law + chance[None] * (jnp.roll(law, size, axis=0) - law), None

    nobody = jnp.zeros((int(units.sum()) + 1, chances.shape[1]), chances.dtype).at[0].set(1)
    return lax.scan(add_name, nobody, (chances, jnp.asarray(units)))[0]


def over_periods(
    copula: Copula,
    hazards: Hazards,
    units: np.ndarray,
    exposed: Array,
    nodes: Array,
    sensitivity: Array | None,
    summarize: Callable[[Array, Array], Any],
) -> Any:
    """`summarize` of each period's law, P(k units of par have defaulted | node), [k, nodes], and of
    the mean factor on those defaults' recoveries, [nodes or 1].

    `exposed`, [names or 1, periods], is the share of each period for which a name is at risk.
    """
    scores = hazards.score_at(jnp.arange(exposed.shape[1] + 1, dtype=float))
    thresholds = latent_marginal(copula).from_score(scores[:, 1:])
    common, noise = loading(copula.correlation) * nodes[None], loading(1 - copula.correlation)
    rows = max(len(thresholds), len(exposed))
    weights = jnp.asarray(units[:, None] if rows > 1 else [[1]], float)

    @partial(jax.checkpoint, prevent_cse=False)
    def at_date(before: tuple[Array, ...], date: tuple[Array, ...]) -> Any:
        threshold, share, *band = (column[:, None] for column in date)
        gone = copula.own.cdf((threshold - common) / noise)
        fresh = share * (gone - before[0])
        chances, excess, multiple = before[1] + fresh, before[2], jnp.ones(1)
        if sensitivity is not None:
            factors = recoveries.multiples(copula, nodes[None], 1.0, sensitivity, band)
            excess += (weights * fresh * (factors - 1)).sum(0)
            multiple = 1 + excess / ((weights * chances).sum(0) + 1e-15)
        if rows == 1 and (units == 1).all():
            law = _binomial(chances, len(units))
        else:
            law = _recursion(jnp.broadcast_to(chances, (len(units), nodes.size)), units)
        return (gone, chances, excess), summarize(law, multiple)

    start = tuple(jnp.zeros((*shape, nodes.size)) for shape in ([len(thresholds)], [rows], []))
    bands = () if sensitivity is None else recoveries.bands(copula, scores)
    return lax.scan(at_date, start, tuple(x.T for x in (thresholds, exposed, *bands)))[1]


def tail(losses: Array, order: Array, chances: Array, confidence: float) -> tuple[Array, Array]:
    """The quantile and expected shortfall of each row of losses, which all rise with `order`."""
    ranked = jnp.argsort(order)
    reached = jnp.cumsum(chances[ranked]) >= confidence
    quantile = losses[:, ranked[jnp.argmax(reached.at[-1].set(True))]]
    beyond = jnp.where(losses > quantile[:, None], losses - quantile[:, None], 0.0)
    return quantile, quantile + (beyond * chances[None]).sum(1) / (1 - confidence)
