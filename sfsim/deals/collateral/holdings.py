"""What a deal holds at the start, as the kernels take it."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.collateral import amortization, loans
from sfsim.deals.collateral.collections import CollectionPeriods
from sfsim.deals.collateral.terms import CreditTerms
from sfsim_kernels.credit import curves, prepayment
from sfsim_kernels.credit.assets import Assets, Calendar


class Holdings(NamedTuple):
    assets: Assets
    calendar: Calendar
    defaulted: tuple[Array, Array]  # par, and what it will recover


def _prepaying(
    deal: CreditTerms, assets: Assets, calendar: Calendar, periods: CollectionPeriods
) -> tuple[Assets, Calendar]:
    cohorts, dates = deal.cohorts(periods), periods.schedule
    rates = jnp.zeros((dates.periods, 1))
    if (speeds := deal.modelled("prepayments.model")) is not None:
        annual = loans.pooled(periods.from_payments(speeds), assets, calendar, dates)
        rates = curves.per_period(annual, dates.lengths, dates.per_year)[:, None]
    elif deal.prepayments:
        rates = deal.prepayments.rates(cohorts, periods, deal.periods)
    if cohorts.of_asset is None:
        return assets, replace(calendar, prepayment=rates[:, 0])
    shape = (cohorts.of_asset.max() + 1, dates.periods)
    rows = jnp.broadcast_to(cohorts.from_the_cutoff(rates).T, shape)
    assets = replace(assets, cohort=cohorts.of_asset)
    mean = prepayment.of_the_pool(rows, assets, calendar)
    return assets, replace(calendar, prepayment=mean, by_cohort=rows)


def held(deal: CreditTerms, periods: CollectionPeriods) -> Holdings:
    """Without a model of deferral, a name that is deferring counts as defaulted."""
    pool, dates = deal.pool, periods.schedule
    gone = pool.with_status("defaulted", *(() if deal.defaults.deferral else ("deferring",)))
    live, defaulted = pool.shares(gone)
    if deal.by_name and pool.tape is None:
        live /= pool.count or 1
    accruals = np.stack([dates.accruals(day_count) for day_count, _ in pool.bases()[0]])
    rates = periods.from_payments(deal.pool_rates())
    advancing = round(pool.recovery_lag * dates.per_year) if pool.advances else None
    calendar = Calendar(
        jnp.asarray(accruals), rates, jnp.zeros(dates.periods), dates.per_year, advancing
    )
    assets, calendar = _prepaying(deal, amortization.assets(pool, live, periods), calendar, periods)
    if (recoveries := deal.modelled("pool.recovery_model")) is not None:
        recoveries = periods.from_payments(pool.scaled(recoveries))
        assets = replace(assets, recovery=recoveries[:, 0], recovery_by_date=recoveries)
    return Holdings(assets, calendar, (defaulted.sum(), (defaulted * assets.recovery).sum()))
