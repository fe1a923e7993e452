"""Several vehicles on correlated spreads, where one's fire sale marks down the others."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import jax.numpy as jnp
from jax import Array
from pydantic import model_validator

from sfsim import limits
from sfsim.deals import nesting
from sfsim.deals.deal import Clauses, Deal
from sfsim.deals.model import DealModel
from sfsim.deals.schema.fields import RATE, SHARE, YEARS, Name, Real
from sfsim.deals.schema.section import FieldError
from sfsim.deals.vehicle.deal import Vehicle
from sfsim.deals.vehicle.model import ON_AN_END
from sfsim.deals.vehicle.outcomes import simulate_in_steps, tilts_for
from sfsim.deals.vehicle.terms import TESTS_PER_YEAR
from sfsim.model.abilities import Caveats, Rule, Tilt
from sfsim.model.interface import Traits
from sfsim.model.ranges import Range
from sfsim.model.samples import Samples, Sampling, Simulated
from sfsim_kernels.random import Draws


class LinkedVehicle(Vehicle):
    name: Name
    par: Annotated[Real, Range(0, 1e18, above=True)] = 1.0

    def takes_small_steps(self) -> bool:
        return True


class System(Deal):
    kind: Literal["system"]
    horizon: Annotated[Real, YEARS]
    rate: Annotated[Real, RATE]
    tests_per_year: Annotated[Real, TESTS_PER_YEAR] = None
    correlation: Annotated[Real, SHARE]  # of any two spreads
    price_impact: Annotated[Real, Range(0, 10)]  # the log fall in prices if all par were sold
    vehicles: tuple[LinkedVehicle, ...]

    @model_validator(mode="before")
    @classmethod
    def _share(cls, table: Any) -> Any:
        if not isinstance(table, dict) or "vehicles" not in table:
            return table
        shared, equal = {"horizon": 1.0, "rate": 0.0}, {"format": 1, "kind": "vehicle"}
        return table | {"vehicles": nesting.filled_in("vehicles", table["vehicles"], shared, equal)}

    def check_structure(self) -> None:
        nesting.check_and_clear("vehicles", self.vehicles, limits.VEHICLES, ("horizon", "rate"))
        for vehicle in self.vehicles:
            if vehicle.covenant.tests_per_year is not None:
                path = f"vehicles.{vehicle.name}.covenant.tests_per_year"
                raise FieldError(path, "is set once, at the top")

    def joined(self) -> list[LinkedVehicle]:
        def join(vehicle: LinkedVehicle) -> LinkedVehicle:
            covenant = vehicle.covenant.model_copy(update={"tests_per_year": self.tests_per_year})
            shared = {"horizon": self.horizon, "rate": self.rate, "covenant": covenant}
            return vehicle.model_copy(update=shared)

        return [join(vehicle) for vehicle in self.vehicles]

    def clauses(self) -> list[Clauses]:
        return nesting.clauses_of(self.joined())

    def equity(self) -> tuple[str, ...]:
        return nesting.equity_of(self.vehicles)

    def sizes(self) -> dict[str, float]:
        return nesting.sizes_of(self.vehicles)

    def own_metrics(self) -> tuple[str, ...]:
        each = (f"{v.name}.{metric}" for v in self.vehicles for metric in v.valued_metrics())
        return (*each, "system.defeased_share", "system.all_defease_probability")

    def rules(self) -> Iterator[Rule]:
        return nesting.rules_of("vehicles", self.joined())

    def risk_drivers(self) -> tuple[str, ...]:
        return (f"vehicles.{self.vehicles[0].name}.spread.volatility", "price_impact", "horizon")

    def to_model(self) -> "SystemModel":
        return SystemModel(self)


class SystemModel(DealModel[System]):
    def traits(self) -> Traits:
        return Traits(
            takes_steps=True, has_events=True, needs_mixture=True, cpu_block=2048, life="horizon"
        )

    def sample(self, sampling: Sampling) -> Simulated:
        system, vehicles = self.deal, self.deal.joined()
        pars = jnp.stack([vehicle.par for vehicle in vehicles])
        shares = pars / pars.sum()
        each, rest = simulate_in_steps(
            vehicles, system.correlation, system.price_impact * shares, sampling
        )
        sold = jnp.stack([its_samples["defeasance.probability"] for its_samples in each])  # type: ignore[misc]
        samples: Samples = {
            "system.defeased_share": (shares.astype(sold.dtype) * sold).sum(0),
            "system.all_defease_probability": sold.min(0),
        }
        for vehicle, its_samples in zip(vehicles, each, strict=True):
            samples |= vehicle.to_model().as_member(vehicle.name, its_samples)
        return rest._replace(samples=samples)

    def importance_tilts(self) -> list[Tilt]:
        return tilts_for(any(vehicle.jumps for vehicle in self.deal.vehicles))

    def caveats(self, exact: bool) -> Caveats:
        values, tests = self.parameters(), self.deal.tests_per_year
        unsound = {p: ON_AN_END for p in ("correlation", "price_impact") if values[p] == 0}
        unsound |= {"correlation": ON_AN_END} if self.deal.correlation == 1 else {}
        for vehicle in self.deal.joined():
            for path, reason in vehicle.to_model().caveats(exact).unsound.items():
                unsound[path if path in values else f"vehicles.{vehicle.name}.{path}"] = reason
        return Caveats(unsound, {} if tests is None else {"horizon": 1 / tests})

    def metric_range(self, metric: str) -> Range | None:
        paying = [f"{v.name}.{v.notes[-1].name}.expected_loss" for v in self.deal.vehicles]
        return Range(0) if metric in paying else super().metric_range(metric)

    def realized(self, sampling: Sampling) -> Samples:
        return self.sample(sampling).samples

    def pool_path(self, draws: Draws) -> tuple[Array, Array, Array]:
        return self.deal.joined()[0].to_model().pool_path(draws)
