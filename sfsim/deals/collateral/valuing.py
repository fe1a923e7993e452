"""What a note's cash is worth: on the curve, and as a yield at its market or issue price."""

import functools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from sfsim.deals.collateral.calendar import DayCount
from sfsim.deals.collateral.moves import Moves
from sfsim.deals.collateral.terms import CreditTerms
from sfsim.deals.notes import TradedNote
from sfsim.model.samples import Compounding, Priced, Samples
from sfsim_kernels.market import rates


class Valuer:
    """For the notes of one deal on one path."""

    def __init__(self, deal: CreditTerms, moves: Moves) -> None:
        self._deal, self._curve = deal, deal.discount_factors(moves.rates)
        shift = moves.shift
        if deal.market and deal.market.simulates("rate"):
            shift = rates.expected_shift(deal.market.short_rate(), deal.schedule.times)
        wide = None if shift is None else shift.astype(float)
        self._index = functools.cache(lambda day_count: deal.floating_rates(day_count, wide))

    def samples(
        self,
        note: TradedNote,
        flows: Array,
        accrued: Any,
        day_count: DayCount,
        issue_price: Any = 1.0,
    ) -> Samples:
        """`flows` are over the note's claim. `day_count` is that of its margin."""
        dates, factors = self._deal.schedule, self._curve
        if note.required_spread is not None:
            factors *= jnp.exp(-note.required_spread * self._deal.times()).astype(factors.dtype)
        periods = dates.per_year * dates.accruals_ahead("30/360")
        price = jnp.asarray(
            (issue_price if note.market_price is None else note.market_price) + accrued
        )
        priced = Priced(
            flows,
            price.astype(float),
            self._index(day_count),
            Compounding((1 / dates.per_year,) * dates.periods, tuple(periods.tolist())),
            Compounding(tuple(dates.accruals_ahead(day_count).tolist()), (1.0,) * dates.periods),
        )
        samples: Samples = {
            "present_value": (factors.astype(flows.dtype) * flows).sum(),
            "cash": priced,
        }
        if self._deal.prepays_with_rates():
            # A note lasts longest where its coupon is highest, so mean flows overstate its margin.
            deflator = self._curve.astype(flows.dtype) / self._deal.discount_factors().astype(
                flows.dtype
            )
            index = self._deal.floating_rates(day_count)
            samples["discount_margin"] = replace(priced, flows=flows * deflator, index=index)
        return samples
