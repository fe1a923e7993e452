"""A pool's loans, in groups that prepay and default at the same speeds."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sfsim.deals.collateral import amortization
from sfsim.deals.collateral.collections import CollectionPeriods
from sfsim.deals.collateral.pool import Pool

_MOST_AGES = 1200  # more than these are rounded to whole months


class Cohorts(NamedTuple):
    of_asset: np.ndarray | None  # None if there is only one
    age_months: Any  # of each at its cut-off date, or one for all
    waiting: np.ndarray  # the months before that date, likewise

    @classmethod
    def of(cls, pool: Pool, periods: CollectionPeriods, seasoned: float) -> "Cohorts":
        """From the age `seasoned` on, no speed depends on age."""
        keys, age = dict[str, np.ndarray](), pool.age_months
        if pool.tape and pool.tape.age_months:
            ages = np.minimum(pool.tape.age_months, seasoned)
            keys["age"] = ages if len(np.unique(ages)) <= _MOST_AGES else ages.round()
        if periods.waiting is not None:
            keys["waiting"] = periods.waiting
        if pool.maturities:  # none defaults too late to be liquidated by its maturity
            keys["maturity"] = amortization.last_periods(pool.maturities, periods)
        if not keys:
            return cls(None, age, np.zeros(1))
        rows, of_asset = np.unique(np.stack([*keys.values()], 1), axis=0, return_inverse=True)
        own = dict(zip(keys, rows.T, strict=True))
        several = of_asset.ravel() if len(rows) > 1 else None
        return cls(several, own.get("age", age), own.get("waiting", np.zeros(1)))

    def firsts(self) -> np.ndarray:
        """An asset of each."""
        return np.unique(0 if self.of_asset is None else self.of_asset, return_index=True)[1]

    def months_ahead(self, months: int) -> np.ndarray:
        """[months, cohorts or 1]: from 1 in the month after the cut-off date."""
        return np.arange(1.0, months + 1)[:, None] - self.waiting[None]

    def ages(self, months: int) -> Array:
        """[months, cohorts or 1]: at each month's end."""
        ahead = np.maximum(self.months_ahead(months), 1)
        return jnp.reshape(jnp.asarray(self.age_months, float), (1, -1)) + jnp.asarray(ahead)

    def from_the_cutoff(self, rates: Array) -> Array:
        """Rates down the first axis, with none before each cohort's cut-off date."""
        if not self.waiting.any():
            return rates
        return jnp.where(self.months_ahead(len(rates)) > 0, rates, 0.0)
