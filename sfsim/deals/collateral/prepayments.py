"""How a pool prepays."""

import math
from typing import Annotated, Any, Self

from jax import Array
from pydantic import model_validator

from sfsim.deals.collateral.cohorts import Cohorts
from sfsim.deals.collateral.collections import CollectionPeriods
from sfsim.deals.collateral.defaults import SPEED
from sfsim.deals.schema.fields import Curve, OwnModel, Real
from sfsim.deals.schema.section import FieldError, Section
from sfsim.model.ranges import Range
from sfsim_kernels.credit import curves

SPEEDS = ("cpr", "psa", "abs")


class Prepayments(Section):
    cpr: Annotated[Real, Curve(0, 1)] = None
    psa: Annotated[Real, SPEED] = None
    model: Annotated[Any, OwnModel()] = None
    # The fall in the speed's log for 1 more of the rate, and of the spread factor.
    rate_sensitivity: Annotated[Real, Range(-200, 200)] = None
    spread_sensitivity: Annotated[Real, Range(-10, 10)] = None
    abs: Annotated[Real, Range(0, 0.2)] = None  # of the original number of loans, a month
    base_rate: Annotated[Real, Range(-0.2, 1)] = None  # the floating rate at the stated speed

    @model_validator(mode="after")
    def _check(self) -> Self:
        stated = [key for key in SPEEDS if getattr(self, key) is not None]
        if self.model is not None and stated:
            raise FieldError(stated[0], "a model has taken its place")
        if self.model is None and len(stated) != 1:
            raise ValueError("needs exactly one of cpr, psa and abs")
        if self.base_rate is not None and self.rate_sensitivity is None:
            raise FieldError("base_rate", "needs rate_sensitivity")
        return self

    @property
    def seasoned(self) -> float:
        """The age in months from which the speed is flat."""
        return math.inf if self.abs is not None else curves.PSA_SEASONED * (self.psa is not None)

    def rates(self, cohorts: Cohorts, periods: CollectionPeriods, payments: int) -> Array:
        """The share of the balance that prepays: [periods, cohorts or 1]."""
        dates = periods.schedule
        if self.cpr is not None:
            annual = periods.from_payments(curves.extend(self.cpr, payments))[:, None]
            return curves.per_period(annual, dates.lengths, dates.per_year)
        ages = cohorts.ages(dates.periods * 12 // dates.per_year)
        if self.abs is not None:
            return curves.from_monthly(curves.absolute(self.abs, ages), dates.lengths)
        return curves.per_period(self.psa * curves.psa(ages), dates.lengths, dates.per_year)
