"""What the models share that start from the loans' own terms."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sfsim.deals.collateral import marks, moves
from sfsim.deals.collateral.collections import CollectionPeriods
from sfsim.deals.collateral.default_models.interface import DefaultModel
from sfsim.deals.collateral.flows import Collateral
from sfsim.deals.collateral.holdings import Holdings, held
from sfsim.deals.collateral.moves import Moves
from sfsim.model.samples import narrow
from sfsim_kernels.credit import curves, flows
from sfsim_kernels.credit.assets import Calendar
from sfsim_kernels.credit.prices import Marks


class OfLoans(DefaultModel):
    @cached_property
    def periods(self) -> CollectionPeriods:
        return self.deal.collection_periods()

    @cached_property
    def by_payment(self) -> Holdings:
        return held(self.deal, CollectionPeriods(self.deal.schedule))

    @cached_property
    def by_period(self) -> Holdings:
        return held(self.deal, self.periods) if self.periods.whole_months else self.by_payment

    def on_the_path(self, path: Moves, dtype: Any) -> tuple[Calendar, Holdings]:
        """The calendar by payment date, and the holdings by collection period."""
        calendar = moves.calendar_on(self.deal, self.by_period.calendar, path, self.periods)
        holdings = narrow(self.by_period._replace(calendar=calendar), dtype)
        if self.periods.whole_months:
            payments = CollectionPeriods(self.deal.schedule)
            calendar = moves.calendar_on(self.deal, self.by_payment.calendar, path, payments)
        return calendar, holdings

    def marked(self, performing: Array, path: Moves, shares: Marks | None = None) -> Marks | None:
        """`shares` are the spread factor's, for 1 of par."""
        deal, (assets, calendar, _) = self.deal, self.by_payment
        if path.rates and deal.needs_prices() and not assets.floating.all():
            gain = marks.by_rates(deal, assets, calendar, path.rates)
            shares = shares._replace(gain=shares.gain + gain) if shares else Marks(gain)
        return jax.tree.map(lambda share: share * performing, shares)

    def with_delinquency(self, collateral: Collateral) -> Collateral:
        """The stated share of performing par, and the par that is about to default."""
        deal, pool = self.deal, collateral.flows
        stated, months = deal.pool.delinquency, deal.pool.delinquency_months
        if stated is None and months is None:
            return collateral
        share = curves.extend(0.0 if stated is None else stated, deal.periods)
        share = share.astype(pool.interest.dtype)

        def about_to(defaults: Array) -> Array | float:
            return flows.ahead(defaults, months * deal.payments_per_year / 12) if months else 0.0

        late = jnp.minimum(share * pool.performing + about_to(pool.defaulted), pool.performing)
        if bought := collateral.purchases:
            share = jnp.minimum(share + about_to(bought.by_date.defaulting), 1)
            bought = bought._replace(by_date=bought.by_date._replace(delinquency=share))
        return collateral._replace(flows=pool._replace(delinquent=late), purchases=bought)
