"""The part of a pool that is late. It moves no cash, but triggers test it."""

import jax.numpy as jnp
from jax import Array

from sfsim.deals.collateral.flows import Collateral
from sfsim.deals.collateral.terms import CreditTerms
from sfsim_kernels.credit import curves, flows


def with_delinquency(deal: CreditTerms, collateral: Collateral) -> Collateral:
    """The stated share of performing par, and the par that is about to default."""
    pool = collateral.flows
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
