"""A deal's waterfall in many certain scenarios, as one kernel."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.cash.liabilities import liabilities
from sfsim.deals.cash.model import CashModel
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.collateral.delinquency import with_delinquency
from sfsim.deals.collateral.flows import Collateral
from sfsim.deals.collateral.moves import Moves
from sfsim.ratings import binomial
from sfsim_kernels import lanes
from sfsim_kernels.credit import stressed
from sfsim_kernels.market.rates import RatePath
from sfsim_kernels.smoothing import dust
from sfsim_kernels.waterfall import outcomes, simulate

# A junior test steers its class to be repaid exactly, and the last dates' fees then leave it a
# hair short over a wide range of default rates. This share of the pool counts as repaid.
_SLIGHT = 1e-4


def given(value: Any, usual: Any) -> Array:
    return jnp.asarray(np.array(usual, float) if value is None else value, float)


class Outcomes(NamedTuple):
    """[notes with a coupon, *scenarios]"""

    loss: Array  # at the note's coupon, as a share of its claim
    shortfall: Array  # above 0 if it is not repaid, or is paid late and cannot defer
    life: Array  # in years
    fault: Array  # the code of a formula's division by zero, or 0. It has one row


class Scenarios:
    """A pool repays over `years` around its life. Recoveries are `lag` late, and grow meanwhile."""

    def __init__(
        self, deal: CashTerms, life: Array, years: Array, lag: float, growth: Any = 0.0
    ) -> None:
        assert deal.rating is not None
        self._deal, self._times = deal, deal.schedule.times
        self._repaid = stressed.repaid_by(life, years, self._times)
        # Loans that are bought may last as long as the covenant allows.
        shortest = jnp.minimum(years, binomial.AMORTIZATION_YEARS)
        latest = stressed.repaid_by(deal.rating.life, shortest, self._times)
        self._bought_repaid = jnp.minimum(self._repaid, latest)
        self._last = life + jnp.minimum(years / 2, life)
        self._lag = round(lag * deal.payments_per_year)
        self._grown = (1 + growth) ** (self._lag / deal.payments_per_year)
        self.rate_weights = given(deal.rating.rate_weights, binomial.RATE_WEIGHTS)
        self.defaulted = jnp.asarray(deal.delinquent_share(), float)

    def defaulted_by(self, timing: Array) -> Array:
        return stressed.defaulted_by(timing, self._times, self._last)

    def _shifts(self, rate_stresses: Array) -> Array:
        """[swings, rate paths, dates]. The floating rate is lognormal, and is set in advance."""
        deal, count = self._deal, len(self.rate_weights)
        volatility = given(getattr(deal.rating, "rate_volatility", None), binomial.RATE_VOLATILITY)
        deviations = np.outer(np.arange(count) - count // 2, np.append(0, self._times[:-1]) ** 0.5)
        curve = deal.floating_rates(deal.curve_day_count())
        growth = jnp.expm1(
            volatility * rate_stresses[:, None, None] * jnp.asarray(deviations)[None]
        )
        return jax.vmap(jax.vmap(lambda x: deal.shift_to(curve + jnp.maximum(curve, 0) * x)))(
            growth
        )

    def _interest(self, shift: Array) -> Array:
        """On 1 of performing par, in each period."""
        deal, (assets, calendar, _) = self._deal, CashModel(self._deal).holdings()
        weights, coupon = jnp.asarray(deal.pool.performing_weights()), assets.coupon
        if (margin := getattr(deal.rating, "margin", None)) is not None:
            margin = margin if assets.servicing is None else margin - assets.servicing
            coupon = jnp.where(assets.floating, margin + deal.pool.margin_shift, coupon)
        stated, floating = (
            jnp.zeros(len(calendar.accrual)).at[assets.basis].add(weights * x)[:, None]
            for x in (coupon, assets.floating.astype(float))
        )
        annual = stated + floating * deal.pool_rates(shift)
        return jnp.maximum((annual * calendar.accrual).sum(0), 0)

    def _one(self, share: Array, defaulted: Array, shift: Array, recovery: Array) -> Outcomes:
        deal, moves = self._deal, Moves(RatePath(shift, shift))
        late, interest = jnp.minimum(recovery * self._grown, 1.0), self._interest(shift)
        flows = stressed.flows(1 - self.defaulted, share, defaulted, self._repaid, interest, late)
        collateral = Collateral(flows, (self.defaulted, self.defaulted * late), moves=moves)
        terms = liabilities(deal, collateral, None)
        dates, credit = terms.dates, terms.defaulted_credit
        bought = None
        if dates.reinvesting is not None:  # a later purchase would lengthen the life that is rated
            dates = replace(
                dates, reinvesting=jnp.where(self._bought_repaid > 0, 0.0, dates.reinvesting)
            )
            bought = stressed.purchases(self._bought_repaid, interest)
        pool = with_delinquency(deal, collateral._replace(purchases=bought))
        credit = recovery if credit is None else credit
        terms = replace(terms, dates=dates, recovery_lag=self._lag, defaulted_credit=credit)
        history, by_note = simulate.run(terms, pool.flows, pool.purchases, None, None), []
        for at in range(deal.debt_count):
            outcome, missed = (
                outcomes.outcome(terms, history, at),
                history.books.missed.get(at, 0.0),
            )
            tiny, slight = dust(outcome.loss.dtype), jnp.minimum(_SLIGHT, outcome.claim / 20)
            life = outcome.years + outcome.writedown * self._times[-1]
            by_note.append(
                (outcome.loss, jnp.maximum(outcome.shortfall - slight, missed - tiny), life)
            )
        fault = jnp.zeros(1) if history.books.fault is None else history.books.fault[None]
        return Outcomes(*map(jnp.stack, zip(*by_note, strict=True)), fault)  # type: ignore[call-arg]

    def outcomes(
        self, shares: Array, defaulted: Array, recoveries: Array, rate_stresses: Array
    ) -> Outcomes:
        """[notes, ratings, shares, patterns, rate paths].

        Each rating has a row of shares, a recovery, and a multiple of the rates' deviations.
        """
        shifts = self._shifts(rate_stresses)
        shape, dates = (*shares.shape, len(defaulted), shifts.shape[1]), len(self._times)

        def by_path(x: Array, *rows: int) -> Array:
            return jnp.broadcast_to(x, (*rows, *shape)).reshape(*rows, -1)

        results = lanes.across(
            self._one,
            by_path(shares[:, :, None, None]),
            by_path(defaulted.T[:, None, None, :, None], dates),
            by_path(jnp.moveaxis(shifts, -1, 0)[:, :, None, None], dates),
            by_path(recoveries[:, None, None, None]),
        )
        return Outcomes(
            *(jnp.broadcast_to(x, (len(x), math.prod(shape))).reshape(-1, *shape) for x in results)
        )
