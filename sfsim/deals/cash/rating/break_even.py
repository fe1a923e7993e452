"""Break-even default rates, against the share of the pool that defaults in a rating's scenario."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim.deals.cash.covenants import BreakEven, Rating
from sfsim.deals.cash.rating.inputs import TapeFigures
from sfsim.deals.cash.rating.scenarios import Scenarios, given
from sfsim.deals.cash.terms import CashTerms
from sfsim.ratings import break_even as usual
from sfsim_kernels.credit.curves import extend
from sfsim_kernels.special import normal_cdf, normal_quantile

_PARTS, _ROUNDS = 4, 12  # of the search for a break-even, which ends within 6e-8
_BEYOND = 1e-5  # how far past it the shortfall's slope is taken
# A usual pool, for a deal with no tape.
_DISPERSION, _LIFE = 650.0, 5.0
_SPWARF = 0.95  # over the WARF
_OBLIGORS, _INDUSTRIES = 2.5, 0.25  # for a point of diversity


class Statistics(NamedTuple):
    """CDO Monitor's six, in the order of its formula."""

    spwarf: Array
    dispersion: Array
    obligor_diversity: Array
    industry_diversity: Array
    regional_diversity: Array
    life: Array


class _Sought(NamedTuple):
    """For each pair of a note and a notch."""

    notes: Array
    recoveries: Array
    rate_stresses: Array  # of the rates, as a share of AAA's


class Comparison(NamedTuple):
    """For each pair of a note and a notch."""

    break_even_rate: Array
    scenario_rate: Array
    obligor_cushion: Array  # the par left over after the largest obligors' losses; 1 if untested
    recovery: Array


def _own(rating: Rating | None) -> tuple[Rating, BreakEven]:
    assert rating is not None
    return rating, rating.break_even or BreakEven()


def statistics(deal: CashTerms, tape: TapeFigures) -> Statistics:
    """The method rates the pool as it is, but for a covenant's WARF and any shorter life."""
    rating, own = _own(deal.rating)
    implied = (
        rating.warf * (tape.spwarf_over_warf or _SPWARF),
        _DISPERSION if tape.dispersion is None else tape.dispersion,
        tape.obligor_diversity or _OBLIGORS * rating.diversity,
        tape.industry_diversity or jnp.clip(_INDUSTRIES * rating.diversity, 1, 25),
        1.0,
        jnp.minimum(rating.life, tape.life or _LIFE),
    )
    stated = (getattr(own, key) for key in Statistics._fields)
    pairs = zip(stated, implied, strict=True)
    return Statistics(*(jnp.asarray(other if x is None else x, float) for x, other in pairs))


def _deviations(deal: CashTerms) -> Array:
    """By notch, how far into the market's tail its scenario lies."""
    own = _own(deal.rating)[1]
    tails = -normal_quantile(given(own.tail_probabilities, usual.TAIL_PROBABILITIES))
    notches = jnp.arange(len(usual.CATEGORIES), dtype=float)
    return jnp.interp(notches, jnp.asarray(usual.MIDDLES, float), tails)


def scenario_rates(deal: CashTerms, pool: Statistics) -> Array:
    """By notch: CDO Monitor's at AAA, and below it in proportion to a Gaussian copula's quantiles.

    The copula has one factor. Its correlation gives the variance that the industries and the
    obligors' own risks add.
    """
    own = _own(deal.rating)[1]
    terms = (x / divisor for x, divisor in zip(pool, usual.MONITOR_DIVISORS, strict=True))
    at_aaa = usual.MONITOR_CONSTANT + sum(terms)
    probability = jnp.clip(pool.spwarf / 1e4, 1e-4, 1 - 1e-4)
    edge, between = (
        normal_quantile(probability),
        given(own.correlation_between, usual.CORRELATION_BETWEEN),
    )
    within = (given(own.correlation, usual.CORRELATION) - between) / pool.industry_diversity
    alone = probability * (1 - probability) * 2 * np.pi * jnp.exp(edge**2) / pool.obligor_diversity
    correlation = jnp.clip(between + within + alone, 1e-6, 0.99)
    deviations = _deviations(deal)
    quantiles = normal_cdf((edge + jnp.sqrt(correlation) * deviations) / jnp.sqrt(1 - correlation))
    return jnp.clip(at_aaa * quantiles / quantiles[0], 0, 1)


def _recoveries(deal: CashTerms, tape: TapeFigures) -> Array:
    """By category: those of the recovery rating that has this recovery at AAA."""
    rating, own = _own(deal.rating)
    if np.ndim(own.recovery):
        return extend(own.recovery, len(usual.MIDDLES))
    at_aaa = jnp.minimum(rating.recovery, tape.recovery or 1.0)
    table = jnp.asarray(
        np.pad(usual.RECOVERIES, ((1, 1), (0, 0)), constant_values=[(0, 1), (0, 0)])
    )
    at_aaa = at_aaa if own.recovery is None else own.recovery
    return jax.vmap(jnp.interp, (None, None, 1))(at_aaa, table[:, 0], table)


def _shortfalls(
    deal: CashTerms, life: Array, sought: _Sought, shares: Array
) -> tuple[Array, Array]:
    """[pairs, shares]: each note's worst, over the patterns of defaults and the paths of rates.

    Also returns any fault of a formula.
    """
    own = _own(deal.rating)[1]
    lag = usual.RECOVERY_LAG if own.recovery_lag is None else own.recovery_lag
    scenarios = Scenarios(deal, life, given(own.amortization_years, usual.AMORTIZATION_YEARS), lag)
    defaulted = scenarios.defaulted_by(given(own.timing, usual.TIMING))
    if own.timing is None:
        sooner = scenarios.defaulted_by(given(None, usual.SHORT_TIMING))
        defaulted = jnp.where(life < usual.SHORT_LIFE, sooner, defaulted)
    outcomes = scenarios.outcomes(shares, defaulted, *sought[1:])
    return outcomes.shortfall.max((3, 4))[
        sought.notes, jnp.arange(len(shares))
    ], outcomes.fault.max()


def _break_even_rates(
    deal: CashTerms, life: Array, sought: _Sought, differentiable: bool
) -> tuple[Array, Array]:
    """The search has no derivative. Just past its answer the shortfall is a line, which has."""
    fixed = lax.stop_gradient((deal, life, sought))

    def narrow(low: Array, width: Array) -> tuple[Array, Array]:
        shares = low[:, None] + width * jnp.arange(1.0, _PARTS)[None]
        shortfalls, fault = _shortfalls(*fixed, shares)
        return low + width * (jnp.cumsum(shortfalls > 0, 1) == 0).sum(1).astype(float), fault

    widths = jnp.asarray(float(_PARTS) ** -np.arange(1, _ROUNDS + 1))
    low, faults = lax.scan(narrow, jnp.zeros(len(sought.notes)), widths)
    low = jnp.where(low > 1 - 2 * widths[-1], 1.0, low)
    if not differentiable:
        return low, faults.max()
    beyond = jnp.minimum(low[:, None] + _BEYOND * jnp.array([[0.1, 1.1]]), 1)
    near, far = _shortfalls(deal, life, sought, beyond)[0].T
    slope = lax.stop_gradient(far - near) / _BEYOND
    inside = (low > 0) & (slope > 0)
    change = (near - lax.stop_gradient(near)) / jnp.where(inside, slope, 1.0)
    return low - jnp.where(inside, change, 0.0), faults.max()


def _obligor_cushions(deal: CashTerms, tape: TapeFigures, recovery: Array) -> Array:
    """[notes, categories]. Excess interest is given no credit."""
    if tape.obligor_losses is None:
        return jnp.ones((deal.debt_count, len(recovery)))
    par, gone = deal.pool.total_par, deal.delinquent_share()
    held = (
        (deal.assets + deal.account_cash) / par
        - gone * (1 - recovery)
        + (deal.reserve.balance if deal.reserve else 0)
    )
    unit = par if deal.has_balances else 1.0
    claims = [deal.par_of(x.name) / par + given(x.deferred, 0) / unit for x in deal.notes]
    ends = [group[-1] for group in deal.classes() for _ in group][: deal.debt_count]
    covered = jnp.cumsum(jnp.stack(claims))[np.array(ends)]
    return (held - jnp.array(tape.obligor_losses))[None] - covered[:, None]


def comparison(
    deal: CashTerms, tape: TapeFigures, notes: Array, notches: Array, differentiable: bool
) -> tuple[Comparison, Array]:
    """Also returns any fault of a formula."""
    pool, recoveries = statistics(deal, tape), _recoveries(deal, tape)
    categories = jnp.asarray(usual.CATEGORIES)[notches]
    deviations = jnp.maximum(_deviations(deal), 1e-9)
    sought = _Sought(notes, recoveries[categories], deviations[notches] / deviations[0])
    rates, fault = _break_even_rates(deal, pool.life, sought, differentiable)
    return Comparison(
        rates,
        scenario_rates(deal, pool)[notches],
        _obligor_cushions(deal, tape, recoveries)[notes, categories],
        recoveries[categories],
    ), fault
