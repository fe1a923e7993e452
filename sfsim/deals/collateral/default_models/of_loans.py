"""What the models share that start from the loans' own terms."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.collateral import marks, moves
from sfsim.deals.collateral.collections import CollectionPeriods
from sfsim.deals.collateral.default_models.interface import DefaultModel
from sfsim.deals.collateral.holdings import Holdings, held
from sfsim.deals.collateral.moves import Moves
from sfsim.deals.collateral.reinvestment import Bought, Reinvestment
from sfsim.model.samples import narrow
from sfsim_kernels.credit import curves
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

    def bought(self, buying: Reinvestment, calendar: Calendar, prepaying: Array) -> Bought:
        """They prepay as the starting pool does on each date, or under ABS at their own age.

        An ABS speed repays every loan by a certain age, so the old pool's would not do.
        """
        pool, speeds, per_year = self.deal.pool, self.deal.prepayments, calendar.per_year
        loan, interest, recovering = buying.bought(pool, self.by_payment.assets, calendar)
        if speeds is None or speeds.abs is None:
            return Bought(loan, interest, recovering, prepaying)
        ages = len(loan.spans)
        age = (pool.performing_weights() * jnp.asarray(pool.given("age_months"))).sum()
        monthly = curves.absolute(speeds.abs, age + jnp.arange(1.0, ages * 12 // per_year + 1))
        loan = loan.prepaying(curves.from_monthly(monthly, np.ones(ages)))
        return Bought(loan, interest, recovering, jnp.zeros_like(prepaying))

    def marked(self, performing: Array, path: Moves, shares: Marks | None = None) -> Marks | None:
        """`shares` are the spread factor's, for 1 of par."""
        deal, (assets, calendar, _) = self.deal, self.by_payment
        if path.rates and deal.needs_prices() and not assets.floating.all():
            gain = marks.by_rates(deal, assets, calendar, path.rates)
            shares = shares._replace(gain=shares.gain + gain) if shares else Marks(gain)
        return jax.tree.map(lambda share: share * performing, shares)
