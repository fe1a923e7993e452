"""A pool's flows on one path: its names' defaults, or a curve's, and the loans that it may buy."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.collateral import loans, marks, moves, reinvestment
from sfsim.deals.collateral.collections import CollectionPeriods
from sfsim.deals.collateral.drawing import Defaulting
from sfsim.deals.collateral.holdings import Holdings
from sfsim.deals.collateral.moves import STILL, Moves
from sfsim.deals.collateral.reinvestment import Reinvestment
from sfsim.deals.collateral.terms import CreditTerms
from sfsim.model.samples import Sampling, narrow
from sfsim_kernels import importance
from sfsim_kernels.credit import by_name, curves, deferral, flows, on_a_curve, purchases, recoveries
from sfsim_kernels.credit.assets import Assets, Calendar
from sfsim_kernels.credit.copula import Copula
from sfsim_kernels.credit.flows import Flows
from sfsim_kernels.credit.intensities import Intensities
from sfsim_kernels.credit.names import look_up
from sfsim_kernels.credit.prices import Marks
from sfsim_kernels.credit.purchases import Purchases
from sfsim_kernels.random import Stream


class Collateral(NamedTuple):
    flows: Flows  # of the starting pool
    defaulted: tuple[Array, Array]
    log_likelihood: Array | None = None
    weight: Array | None = None
    purchases: Purchases | None = None
    marks: Marks | None = None
    moves: Moves = STILL
    deferring: Array | None = None  # at the start
    market_normal: Array | None = None  # if names default one by one


def _flows_of(
    assets: Assets,
    calendar: Calendar,
    periods: CollectionPeriods,
    defaulting: Defaulting,
    rows: Any,
    sensitivity: Array | None,
) -> Flows:
    drawn, swing = defaulting.drawn, None
    in_order = isinstance(rows, np.ndarray) and np.array_equal(rows, range(len(drawn.period)))

    def by_asset(columns: Any) -> Any:
        if in_order:
            return columns
        return jax.tree.map(lambda x: x if len(x) == 1 < len(rows) else look_up(x, rows), columns)

    if sensitivity is not None and drawn.factors and isinstance(defaulting.model, Copula):
        _, stretch, market = drawn.factors
        swing = partial(recoveries.of_default, defaulting.model, market, stretch, sensitivity)
    bands = tuple(map(periods.from_payments, defaulting.bands))
    fates = by_asset(by_name.Fates(periods.first_of(drawn.period), drawn.instant, bands))
    if drawn.spells is None or defaulting.served is None:
        return periods.to_payments(by_name.from_names(assets, calendar, fates, swing))
    spells = by_asset(deferral.Spells(*drawn.spells, defaulting.served))
    return deferral.from_spells(assets, calendar, fates, spells, swing)


class Source(NamedTuple):
    """A deal, with the holdings that its collateral comes from."""

    deal: CreditTerms
    holdings: Holdings  # by payment date
    periods: CollectionPeriods
    collected: Holdings  # by those periods

    @property
    def buying(self) -> Reinvestment | None:
        return getattr(self.deal, "reinvestment", None)

    def _on_the_path(self, path: Moves, dtype: Any) -> tuple[Calendar, Holdings]:
        """The calendar by payment date, and the holdings by collection period."""
        calendar = moves.calendar_on(self.deal, self.collected.calendar, path, self.periods)
        collected = narrow(self.collected._replace(calendar=calendar), dtype)
        if self.periods.whole_months:
            by_payment = CollectionPeriods(self.deal.schedule)
            calendar = moves.calendar_on(self.deal, self.holdings.calendar, path, by_payment)
        return calendar, collected

    def _annual_rates(self, to_maturity: bool) -> Array:
        """[cohorts or 1, periods or months]"""
        deal, periods, (assets, calendar, defaulted) = self.deal, self.periods, self.collected
        defaults, dates, cohorts = deal.defaults, periods.schedule, deal.cohorts(periods)
        if (modelled := deal.modelled("defaults.model")) is not None:
            rates = loans.pooled(periods.from_payments(modelled), assets, calendar, dates)[:, None]
        elif defaults.cdr is not None:
            rates = periods.from_payments(curves.extend(defaults.cdr, deal.periods))[:, None]
        else:
            rates = defaults.annual_rates(deal.pool, defaulted[0], cohorts, dates, to_maturity)
        return cohorts.from_the_cutoff(jnp.minimum(defaults.scale * rates, 1.0)).T

    def _marks(self, performing: Array, path: Moves, shares: Marks | None = None) -> Marks | None:
        """`shares` are the spread factor's, for 1 of par."""
        deal, (assets, calendar, _) = self.deal, self.holdings
        if path.rates and deal.needs_prices() and not assets.floating.all():
            gain = marks.by_rates(deal, assets, calendar, path.rates)
            shares = shares._replace(gain=shares.gain + gain) if shares else Marks(gain)
        return jax.tree.map(lambda share: share * performing, shares)

    def by_name(self, defaulting: Defaulting, rows: Any, sampling: Sampling) -> Collateral:
        """`rows` gives each asset's obligor in the draw."""
        deal, holdings, drawn, shares = self.deal, self.holdings, defaulting.drawn, None
        calendar, (assets, moved, at_start) = self._on_the_path(drawn.moves, sampling.draws.dtype)
        sensitivity = deal.defaults.recovery_sensitivity
        found = _flows_of(assets, moved, self.periods, defaulting, rows, sensitivity)
        if drawn.moves.spread and isinstance(defaulting.model, Intensities) and deal.needs_prices():
            stopped = drawn.spells[0] if drawn.spells else drawn.period
            table, levels = defaulting.model, drawn.moves.spread.level
            shares = marks.by_the_spread(
                deal, *holdings[:2], table, stopped, rows, levels, sampling.smooth
            )
        collateral = Collateral(
            *(found, at_start, defaulting.log_likelihood, defaulting.weight),
            self._bought_by_name(defaulting, rows, calendar) if self.buying else None,
            self._marks(found.performing, drawn.moves, shares),
            drawn.moves,
            jnp.asarray(deal.pool.share_with("deferring")) if deal.defaults.deferral else None,
            defaulting.market_normal,
        )
        return _with_delinquency(deal, collateral)

    def _bought_by_name(self, defaulting: Defaulting, rows: Any, calendar: Calendar) -> Purchases:
        deal, holdings, buying, drawn = self.deal, self.holdings, self.buying, defaulting.drawn
        assert buying is not None
        bought = buying.bought(deal.pool, holdings.assets, calendar)
        weights = jnp.broadcast_to(deal.pool.performing_weights(), rows.shape)
        weights = jnp.zeros(len(drawn.period)).at[rows].add(weights / weights.sum())
        hazards = buying.hazards(deal.defaults, deal.payments_per_year)
        hazards = hazards or narrow(defaulting.hazards, float)
        if drawn.moves.spread:
            hazards = reinvestment.mean_hazards(bought.loan, hazards, weights)
            prepayment = (holdings.calendar.prepayment, calendar.prepayment)
            return marks.bought_under_the_spread(
                deal, bought, hazards, buying.price, prepayment, drawn.moves.spread
            )
        (loan, interest, recovering), copula, dtype = bought, defaulting.model, drawn.period.dtype
        assert isinstance(copula, Copula) and drawn.factors is not None
        scores, shares = reinvestment.default_scores(loan, hazards, weights), None
        if copula.groups is not None:
            shares = jnp.zeros(copula.groups.max() + 1).at[copula.groups].add(weights)
        loan, shares, scores = narrow((loan, shares, scores), dtype)
        if (sensitivity := deal.defaults.recovery_sensitivity) is not None:
            best = bought.loan.recovery * (1.0 if recovering is None else recovering.max())
            sensitivity = recoveries.narrowed(sensitivity, best)
        by_age = purchases.in_a_copula(loan, copula, drawn.factors, shares, scores, sensitivity)
        lengths = np.ones(deal.periods)
        lengths[-1] = min(deal.schedule.lengths[-1], 1)
        staying = 1 - calendar.prepayment
        by_date = purchases.ByDate(interest, jnp.asarray(lengths), staying, recovering)
        by_date = by_date._replace(prepaying=calendar.prepayment)
        return Purchases(by_age, narrow(by_date, dtype))

    def on_a_curve(self, sampling: Sampling | None) -> Collateral:
        """On the sampled path, or with None in the one certain scenario."""
        dtype = float if sampling is None else sampling.draws.dtype
        deal, buying, market = self.deal, self.buying, moves.draw(self.deal, sampling)
        defaults, periods, dates = deal.defaults, self.periods, self.periods.schedule
        by_payment, (assets, calendar, at_start) = self._on_the_path(market.moves, dtype)
        annual, walk, weight = self._annual_rates(to_maturity=True), None, None
        if defaults.volatility is not None and sampling:
            normals, weight = _curve_normals(sampling, annual.shape[1])
            walk = curves.random_walk(defaults.volatility, float(dates.times[-1]), normals)
        elif market.log_ratios and sampling and sampling.mixture:
            weight = importance.weight(sampling.mixture, market.log_ratios)

        def by_period(annual: Array) -> Array:
            return curves.per_period(annual, dates.lengths, dates.per_year).astype(dtype)

        def default_rates(annual: Array) -> on_a_curve.DefaultRates:
            if walk is None:
                return on_a_curve.DefaultRates(by_period(annual.T).T, lambda rates: rates)
            rows = narrow((annual, curves.probit(annual)), dtype)
            return on_a_curve.DefaultRates(rows, lambda row: by_period(curves.wander(walk, *row)))

        found = periods.to_payments(on_a_curve.flows(assets, calendar, default_rates(annual)))
        marked = self._marks(found.performing, market.moves)
        collateral = Collateral(found, at_start, None, weight, None, marked, market.moves)
        if buying is None:
            return _with_delinquency(deal, collateral)
        loan, interest, recovering = buying.bought(deal.pool, self.holdings.assets, by_payment)
        annual, per_year = self._annual_rates(to_maturity=False), deal.payments_per_year
        if len(annual) > 1:
            shares = jnp.zeros(len(annual)).at[assets.cohort].add(deal.pool.performing_weights())
            annual = (shares[:, None] * annual).sum(0, keepdims=True)
        # A rating only describes a loan, as a tape's does. A hazard states its default rate.
        if buying.rating is None and (hazards := buying.hazards(defaults, per_year)):
            annual = 0 * annual + reinvestment.annual_default_rate(loan, hazards, per_year)
        rates = periods.compounded(default_rates(annual).first())
        prepaying = periods.compounded(calendar.prepayment)
        by_date = purchases.ByDate(
            interest.astype(dtype),
            rates,
            on_a_curve.staying(rates, prepaying),
            narrow(recovering, dtype),
            prepaying=jnp.minimum(prepaying, 1 - rates),
        )
        bought = Purchases(purchases.on_a_curve(narrow(loan, dtype)), by_date)
        return _with_delinquency(deal, collateral._replace(purchases=bought))


def _with_delinquency(deal: CreditTerms, collateral: Collateral) -> Collateral:
    """The stated share of performing par, and the par that is about to default."""
    stated, months, pool = deal.pool.delinquency, deal.pool.delinquency_months, collateral.flows
    if stated is None and months is None:
        return collateral
    share = curves.extend(0.0 if stated is None else stated, deal.periods).astype(
        pool.interest.dtype
    )

    def about_to(defaults: Array) -> Array | float:
        return flows.ahead(defaults, months * deal.payments_per_year / 12) if months else 0.0

    late = jnp.minimum(share * pool.performing + about_to(pool.defaulted), pool.performing)
    if bought := collateral.purchases:
        share = jnp.minimum(share + about_to(bought.by_date.defaulting), 1)
        bought = bought._replace(by_date=bought.by_date._replace(delinquency=share))
    return collateral._replace(flows=pool._replace(delinquent=late), purchases=bought)


def _curve_normals(sampling: Sampling, steps: int) -> tuple[Array, Array | None]:
    """The steps of a wandering curve, and the path's weight if it is tilted."""
    normals = sampling.draws.normal_series(Stream.DEFAULT_RATE, steps)
    tilt = sampling.mixture and importance.lead(sampling.draws, sampling.mixture).tilt
    if not sampling.mixture or not tilt:
        return normals, None
    normals += tilt[0] / steps**0.5
    moved = normals.sum() / steps**0.5
    return normals, importance.weight_of_shifts(sampling.mixture, moved, 0 * moved)
