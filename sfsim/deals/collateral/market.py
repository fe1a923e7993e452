"""The keys of a moving market: rates, the spread factor, and a scenario in their place."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
from pydantic import model_validator

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.schema.fields import RATE, SHARE, Column, Count, Real
from sfsim.deals.schema.section import FieldError, Section
from sfsim.model.abilities import Rule
from sfsim.model.ranges import Range
from sfsim_kernels.market.affine import Spread
from sfsim_kernels.market.rates import WIDEST_DEVIATION, ShortRate
from sfsim_kernels.market.spread import MOST_JUMPS_A_STEP

STEPS_PER_YEAR = 12
_CALM = 0.2  # the default rate's deviation, over its mean
_STICKY = 0.002  # the drift at 0, over the squared volatility


class Rate(Section):
    mean_reversion: Annotated[Real, Range(0, 10)]
    volatility: Annotated[Real, Range(0, 0.05)]  # of the rate itself, a year
    correlation: Annotated[Real, Range(-1, 1)] = None  # with the spread's diffusion

    def bond_rule(self, years: float) -> Rule:
        """Bonds to the horizon are least certain about a third of the way there."""

        def lasting(rate: Any, time: float) -> Any:  # a little over the decay's integral
            return time / (1 + (rate * time) ** 2) ** 0.5

        rate = self.mean_reversion
        deviation = lasting(rate, 2 * years / 3) * lasting(2 * rate, years / 3) ** 0.5
        allowed = "less, or more mean reversion: bonds to the horizon move too far to be marked"
        slack = WIDEST_DEVIATION - self.volatility * deviation
        return Rule("market.rate.volatility", slack, self.volatility, allowed)


class SpreadFactor(Section):
    mean_reversion: Annotated[Real, Range(0.001, 20)]
    volatility: Annotated[Real, Range(0, 5)]
    jump_intensity: Annotated[Real, Range(0, 365)] = None
    jump_size: Annotated[Real, Range(0, 1000)] = None
    share: Annotated[Real, SHARE] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.jump_intensity is None) != (self.jump_size is None):
            key = "jump_size" if self.jump_size is None else "jump_intensity"
            raise FieldError(key, "missing; jumps need both an intensity and a size")
        return self

    def relative_deviation(self, years: float) -> float:
        """The deviation of a hazard's mean over so many years, as a share of that hazard."""
        jumps = 0.0 if self.jump_size is None else 2 * self.jump_intensity * self.jump_size**2
        left = (np.arange(100) + 0.5) / 100 * years
        reach = -np.expm1(-self.mean_reversion * left) / self.mean_reversion
        return float(self.share * np.sqrt((self.volatility**2 + jumps) * np.mean(reach**2) / years))

    def to_kernel(self) -> Spread:
        jumps = (0.0 if x is None else x for x in (self.jump_intensity, self.jump_size))
        numbers = (self.mean_reversion, self.volatility, *jumps, self.share)
        return Spread(*(jnp.asarray(x, float) for x in numbers))


class Scenario(Section):
    """A market's path, in straight lines between its points."""

    years: Annotated[Real, Column(0, 200)]
    rate: Annotated[Real, Column(RATE.low, RATE.high)] = None  # the floating rate
    spread: Annotated[Real, Column(0, 1e6, above=True)] = None  # only its ratios count

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.years.ndim != 1 or self.years[0] != 0 or (np.diff(self.years) <= 0).any():
            raise FieldError("years", "allowed: a rising list that starts at 0")
        if self.rate is None and self.spread is None:
            raise ValueError("needs a rate, a spread, or both")
        for key in ("rate", "spread"):
            if (column := getattr(self, key)) is not None and column.shape != self.years.shape:
                raise FieldError(key, f"needs one entry for each of the {len(self.years)} years")
        return self


class Market(Section):
    rate: Rate | None = None
    spread: SpreadFactor | None = None
    scenario: Scenario | None = None
    steps_per_year: Annotated[int, Count(1, 365)] = STEPS_PER_YEAR

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.spread is None:
            if self.rate and self.rate.correlation is not None:
                raise FieldError("rate.correlation", "is with market.spread, which is missing")
            if self.replays("spread"):
                why = "a scenario's spreads move defaults through it"
                raise FieldError("spread", f"missing; {why}")
        return self

    def replays(self, key: str) -> bool:
        return getattr(self.scenario, key, None) is not None

    def simulates(self, key: str) -> bool:
        return getattr(self, key) is not None and not self.replays(key)

    @property
    def moves_rates(self) -> bool:
        return self.rate is not None or self.replays("rate")

    def short_rate(self) -> ShortRate:
        """In a scenario it has no volatility, and without a model all rates move together."""
        reversion = 0.0 if self.rate is None else self.rate.mean_reversion
        volatility = self.rate.volatility if self.rate and self.simulates("rate") else 0.0
        return ShortRate(jnp.asarray(reversion, float), jnp.asarray(volatility, float))

    def step_years(self, dates: Schedule) -> np.ndarray:
        """The length of each step of the spread and the discount: [periods, steps]."""
        steps = -(-self.steps_per_year // dates.per_year)
        return np.repeat(dates.years[:, None] / steps, steps, 1)

    def unsound(self) -> dict[str, str]:
        """Where the factor sticks at 0, too few paths leave it to show what moves them off."""
        if not (factor := self.spread) or not self.simulates("spread"):
            return {}
        inflow = factor.mean_reversion - (factor.jump_intensity or 0) * (factor.jump_size or 0)
        if inflow > _STICKY * factor.volatility**2 + 1e-6 * factor.mean_reversion:
            return {}
        why = "the factor sticks at 0; the estimator needs more mean reversion than the jumps take"
        return {f"market.spread.{key}": why for key in vars(factor) if key != "share"}

    def implausible(self) -> Iterator[str]:
        simulated = self.spread if self.simulates("spread") else None
        if simulated and (moved := simulated.relative_deviation(5)) < _CALM:
            yield (
                f"market.spread moves the pool's five-year default rate by only {moved:.0%} of "
                "itself, where a copula of correlation 0.15 moves it by half or more. Names then "
                "default almost independently, and senior notes look riskless."
            )

    def rules(self, dates: Schedule) -> Iterator[Rule]:
        if self.spread is None or self.spread.jump_size is None:
            return
        reversion, intensity = self.spread.mean_reversion, self.spread.jump_intensity
        size = self.spread.jump_size
        allowed = (
            "jump_intensity times jump_size at most mean_reversion. These jumps are too large for "
            "the mean reversion to keep the factor's mean at 1"
        )
        slack = reversion * (1 + 1e-6) - intensity * size
        yield Rule("market.spread.jump_size", slack, size, allowed)
        most = MOST_JUMPS_A_STEP / float(self.step_years(dates).max())
        allowed = f"at most {most:.3g}, unless market.steps_per_year is raised"
        yield Rule("market.spread.jump_intensity", most + 1e-6 - intensity, intensity, allowed)


def has_spread(table: object) -> bool:
    """For a deal's keys that are not yet checked."""
    market = table.get("market") if isinstance(table, Mapping) else None
    return isinstance(market, dict) and market.get("spread") is not None
