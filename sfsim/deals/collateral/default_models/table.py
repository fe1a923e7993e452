"""A pool whose flows another system has projected."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.collateral import moves
from sfsim.deals.collateral.default_models.interface import DefaultModel
from sfsim.deals.collateral.flows import Collateral
from sfsim.model.samples import Sampling
from sfsim_kernels import importance
from sfsim_kernels.credit.flows import Flows, Liquidations


def _recoverable(defaults: np.ndarray, recoveries: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """On each period's defaults, if the oldest are liquidated first."""
    liquidated, recovered = (np.append(0, np.cumsum(x)) for x in (recoveries + losses, recoveries))
    so_far = np.interp(np.cumsum(defaults), liquidated, recovered)
    return np.diff(np.append(np.maximum(so_far, recovered[1:])[:-1], recovered[-1]), prepend=0)


class CashFlowTable(DefaultModel):
    """Without losses, a default counts as lost until something is recovered."""

    def collateral(self, sampling: Sampling | None) -> Collateral:
        deal, dtype = self.deal, float if sampling is None else sampling.draws.dtype
        table, market, weight = deal.pool.cash_flows, moves.draw(deal, sampling), None
        assert table is not None
        if market.log_ratios and sampling and sampling.mixture:
            weight = importance.weight(sampling.mixture, market.log_ratios)
        payments = np.minimum(table.payments(deal.schedule), deal.periods - 1)
        rows = np.searchsorted(payments, np.arange(deal.periods), "right")

        def summed(amounts: np.ndarray) -> np.ndarray:
            return np.bincount(payments, amounts, deal.periods)

        def at_the_end(opening: float, balances: np.ndarray) -> np.ndarray:
            return np.append(np.append(opening, balances)[rows[:-1]], 0)

        def shares(amounts: np.ndarray) -> Array:
            return (jnp.asarray(amounts) / deal.pool.total_par).astype(dtype)

        defaults, losses, prepaid = (
            summed(table.column(k)) for k in ("defaults", "losses", "prepayments")
        )
        principal, recoveries = (
            summed(table.column("principal")) + prepaid,
            summed(table.recovered()),
        )
        closing = table.closing()
        principal[payments[-1]] += closing[-1]
        closing[-1] = 0
        recoverable, settled = recoveries, defaults
        if table.losses and table.recoveries:
            recoverable, settled = _recoverable(defaults, recoveries, losses), recoveries + losses
        amounts = (summed(table.column("interest")), principal, defaults, recoverable)
        interest, repaid, defaulted, worth = map(shares, amounts)
        flows = Flows(
            *(interest, repaid, defaulted, worth, shares(at_the_end(table.par, closing))),
            delinquent=shares(at_the_end(0, table.column("delinquent")))
            if table.delinquent
            else None,
            prepaid=shares(prepaid),
            par_years=shares(summed(table.par_years(deal.schedule))),
            liquidations=Liquidations(shares(settled), shares(recoveries)),
        )
        at_start = (jnp.zeros((), dtype), jnp.zeros((), dtype))
        return Collateral(flows, at_start, weight=weight, moves=market.moves)
