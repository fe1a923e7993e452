"""Banks that hold notes, and what those notes add to the guarantee of their debt."""

from typing import Annotated

import jax.numpy as jnp
from jax import Array

from sfsim.deals.schema.fields import YEARS, Name, Real
from sfsim.deals.schema.section import Section
from sfsim.model.ranges import Range
from sfsim_kernels import merton

_MONEY = Range(0, 1e18, above=True)


class Holding(Section):
    deal: Name
    note: Name
    par: Annotated[Real, _MONEY]


class Bank(Section):
    """Its equity and that equity's volatility are taken to price the notes at par."""

    name: Name
    equity: Annotated[Real, _MONEY]
    equity_volatility: Annotated[Real, Range(0, 5, above=True)]
    debt: Annotated[Real, _MONEY]
    horizon: Annotated[Real, YEARS] = 1.0
    correlation: Annotated[Real, Range(0, 1, below=True)] = 0.0  # of its assets, as for a name
    holds: tuple[Holding, ...]

    def guarantees(self, rate: Array, loss: Array, market: Array) -> tuple[Array, Array]:
        """Merton's put given each path's market factor: with the notes' loss, and without it.

        The loss over the notes' whole life, at its present value, falls due with the debt.
        """
        solved = merton.solve(self.equity, self.equity_volatility, self.debt, rate, self.horizon)
        shift = solved.asset_volatility * jnp.sqrt((self.correlation + 1e-10) * self.horizon)
        assets = solved.assets * jnp.exp(shift * (market.astype(float) - shift / 2))
        volatility = solved.asset_volatility * jnp.sqrt(1 - self.correlation)
        with_losses = self.debt + loss * jnp.exp(rate * self.horizon)
        with_notes, without = (
            merton.put(assets, volatility, debt, rate, self.horizon)
            for debt in (with_losses, self.debt)
        )
        return with_notes, without
