"""How a pool defaults."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from sfsim.deals.collateral.pool import Pool
from sfsim.deals.collateral.rating_tables import Table
from sfsim.deals.schema.fields import SHARE, Column, Count, Curve, Fixed, OwnModel, Real
from sfsim.deals.schema.section import FieldError, Section
from sfsim.model.abilities import Rule
from sfsim.model.ranges import Range
from sfsim_kernels.credit import curves
from sfsim_kernels.credit.copula import Copula
from sfsim_kernels.credit.laws import Law

_DEGREES = Count(3, 30)
_CORRELATION = Range(0, 1, below=True)
SPEED = Range(0, 100)
SPREAD = "market.spread"
# The keys that go with each model, besides `scale` and `table`.
_WITH_COPULA = (
    "correlation",
    "correlation_between",
    "group_by",
    "recovery_sensitivity",
    "deferral",
)
_KEYS = {
    "cdr": ("volatility",),
    "sda": ("volatility",),
    "history": ("volatility", "multiplier"),
    "model": ("volatility",),
    SPREAD: ("deferral",),
    "gaussian": _WITH_COPULA,
    "student": (*_WITH_COPULA, "degrees_of_freedom"),
    "double-t": (
        *("correlation", "recovery_sensitivity", "deferral", "degrees_of_freedom"),
        *("market_degrees_of_freedom", "name_degrees_of_freedom"),
    ),
}


class History(Section):
    """Month by month, as shares of the original balance. Defaults include deferrals."""

    cumulative: Annotated[Real, Column(0, 1, below=True)]
    prepaid: Annotated[Real, Column(0, 1, below=True)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cumulative.ndim != 1 or len(self.cumulative) <= curves.AVERAGED_MONTHS:
            raise FieldError("cumulative", f"needs at least {curves.AVERAGED_MONTHS + 1} months")
        if self.prepaid is not None and self.prepaid.shape != self.cumulative.shape:
            raise FieldError("prepaid", "needs one entry for each month")
        if self.prepaid is not None and (self.prepaid + self.cumulative >= 1).any():
            raise FieldError("prepaid", "together with the defaults, it leaves no balance")
        return self


class Deferral(Section):
    cure_rate: Annotated[Real, Range(0, 20)]  # a year
    years: Annotated[float, Fixed(Range(0, 30, above=True))] = 5.0


class Defaults(Section):
    cdr: Annotated[Real, Curve(0, 1)] = None
    sda: Annotated[Real, SPEED] = None
    history: History | None = None
    copula: Literal["gaussian", "student", "double-t"] | None = None
    scale: Annotated[Real, SPEED] = 1.0

    multiplier: Annotated[Real, SPEED] = None
    volatility: Annotated[Real, Range(0, 2)] = None

    correlation: Annotated[Real, _CORRELATION] = None
    correlation_between: Annotated[Real, _CORRELATION] = None
    group_by: Literal["sector", "region"] | None = None
    degrees_of_freedom: Annotated[int | None, _DEGREES] = None
    market_degrees_of_freedom: Annotated[int | None, _DEGREES] = None
    name_degrees_of_freedom: Annotated[int | None, _DEGREES] = None
    recovery_sensitivity: Annotated[Real, SHARE] = None
    deferral: Deferral | None = None
    model: Annotated[Any, OwnModel()] = None  # a curve, or with a copula the hazards
    table: Table | None = None  # what a rating implies; by default, idealized

    def model_key(self, with_spread: bool) -> str:
        """The key that chooses the model. Beside a copula or the spread, `model` gives hazards."""
        keys = ("copula", "cdr", "sda", "history", "model")
        return SPREAD if with_spread else next(k for k in keys if getattr(self, k) is not None)

    def check(self, with_spread: bool) -> None:
        """Its keys are named from the deal's top."""
        given = [key for key, value in vars(self).items() if value is not None]
        given = [key for key in given if key not in ("scale", "table")]
        given = [key for key in given if key != "model" or not (self.copula or with_spread)]
        models = [key for key in given if key in ("cdr", "sda", "history", "copula", "model")]
        if with_spread and models:
            why = "each of them drives the defaults, so remove one"
            raise FieldError(SPREAD, f"does not go with defaults.{models[0]}: {why}")
        if len(models := models or [SPREAD] * with_spread) != 1:
            if "model" in models:
                advice = "a model has taken its place; use defaults.scale"
                raise FieldError(f"defaults.{models[0]}", advice)
            allowed = f"exactly one of cdr, sda, history and copula, or else {SPREAD}"
            raise FieldError(
                "defaults", f"got {' and '.join(models) or 'none'}; allowed: {allowed}"
            )
        model = self.copula or models[0]
        for key in given:
            if key != models[0] and key not in _KEYS[model]:
                allowed = ", ".join(_KEYS[model])
                raise FieldError(f"defaults.{key}", f"does not go with {model}; allowed: {allowed}")
        if self.copula and self.correlation is None:
            raise FieldError("defaults.correlation", "missing; a copula needs it")
        if self.copula in ("student", "double-t") and not any("degrees" in key for key in given):
            missing = f"missing; the {self.copula} copula needs it"
            raise FieldError("defaults.degrees_of_freedom", missing)
        if self.group_by and self.correlation_between is None:
            raise FieldError("defaults.correlation_between", "missing; group_by needs it")

    def grouping(self, pool: Pool) -> str:
        """The tape's column that makes the groups: its sectors, if it has regions too."""
        wanted = [self.group_by] if self.group_by else ["sector", "region"]
        for key in wanted:
            if getattr(pool.tape, key, None):
                return key
        needs = f"needs a tape with a {' or '.join(wanted)} column"
        raise FieldError("defaults.correlation_between", needs)

    def groups(self, pool: Pool) -> np.ndarray | None:
        """Each obligor's, which is that of its first asset."""
        if self.correlation_between is None:
            return None
        labels = np.array(getattr(pool.tape, self.grouping(pool)))
        return np.unique(labels[pool.obligors()[0]], return_inverse=True)[1]

    def rules(self) -> Iterator[Rule]:
        if self.correlation_between is not None:
            between = self.correlation_between
            allowed = (
                "at most defaults.correlation, since groups cannot be closer than their members"
            )
            yield Rule(
                "defaults.correlation_between", self.correlation - between + 1e-7, between, allowed
            )

    def to_copula(self, pool: Pool) -> Copula:
        copula = Copula(self.correlation, self.correlation_between, self.groups(pool))
        if self.copula == "student":
            return replace(copula, mixing=self.degrees_of_freedom)
        return replace(
            copula,
            market=Law(self.market_degrees_of_freedom or self.degrees_of_freedom),
            own=Law(self.name_degrees_of_freedom or self.degrees_of_freedom),
        )

    @property
    def seasoned(self) -> float:
        """The age in months from which the curve is flat."""
        return 0 if self.sda is None else curves.SDA_SEASONED
