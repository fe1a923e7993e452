"""The model of one vehicle."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from sfsim.deals.model import DealModel
from sfsim.deals.vehicle.outcomes import kernel_terms, named, simulate_in_steps, tilts_for
from sfsim.deals.vehicle.terms import VehicleTerms
from sfsim.model.abilities import Caveats, Tilt
from sfsim.model.interface import Traits
from sfsim.model.ranges import Range
from sfsim.model.samples import Samples, Sampling, Simulated
from sfsim_kernels.random import Draws
from sfsim_kernels.vehicle.closed_form import expected_outcome
from sfsim_kernels.vehicle.illustration import pool_path
from sfsim_kernels.vehicle.simulate import sample_outcome

ON_AN_END = "the estimator needs a value inside its range"


class VehicleModel(DealModel[VehicleTerms]):
    def traits(self) -> Traits:
        stepped = self.deal.takes_small_steps()
        return Traits(takes_steps=True, has_events=stepped, needs_mixture=stepped, life="horizon")

    def sample(self, sampling: Sampling) -> Simulated:
        if self.deal.takes_small_steps():
            samples, rest = self._in_steps(sampling)
            return rest._replace(samples=self.with_capital(samples))
        terms, mixture = kernel_terms(self.deal), sampling.mixture
        outcome, weight = sample_outcome(
            terms, sampling.draws, mixture, sampling.steps, sampling.smooth
        )
        samples = self.with_capital(named(self.deal, outcome))
        return Simulated(samples, None, weight if mixture else None, True)

    def _in_steps(self, sampling: Sampling) -> tuple[Samples, Simulated]:
        [samples], rest = simulate_in_steps([self.deal], jnp.zeros(()), jnp.zeros(1), sampling)
        return samples, rest

    def metric_range(self, metric: str) -> Range | None:
        """The last note's holders pay for remedies, so they can lose more than their note."""
        if self.deal.takes_small_steps() and metric == f"{self.deal.notes[-1].name}.expected_loss":
            return Range(0)
        return super().metric_range(metric)

    def importance_tilts(self) -> list[Tilt]:
        return tilts_for(self.deal.jumps is not None)

    def why_not_exact(self) -> str | None:
        deal = self.deal
        obstacles = {
            "jumps": deal.jumps,
            "covenant.tests_per_year": deal.covenant.tests_per_year,
            "fire_sale.volatility": deal.fire_sale.volatility,
            "these remedies": deal.takes_small_steps() or None,
        }
        features = [key for key, value in obstacles.items() if value is not None]
        return (
            f"no closed form holds for a vehicle with {' and '.join(features)}"
            if features
            else None
        )

    def exact(self) -> Samples:
        return self.with_capital(named(self.deal, expected_outcome(kernel_terms(self.deal))))

    def realized(self, sampling: Sampling) -> Samples:
        return self.with_capital(self._in_steps(sampling)[0])

    def pool_path(self, draws: Draws) -> tuple[Array, Array, Array]:
        terms = kernel_terms(self.deal)
        return *pool_path(terms, draws), terms.trigger * terms.sizes[0]

    def caveats(self, exact: bool) -> Caveats:
        deal, values = self.deal, self.parameters()
        stepped, tests = deal.takes_small_steps(), deal.covenant.tests_per_year
        ripples = {} if tests is None else {"horizon": 1 / tests}
        if (deal.jumps or stepped) and deal.spread.volatility == 0:
            reason = "with jumps or remedies, the estimator needs a spread volatility above 0"
            return Caveats(
                dict.fromkeys(set(values) - {"rate", "jumps.intensity"}, reason), ripples
            )
        ends = {
            "jumps.intensity": [0],
            "replacement.limit": [0],
            "contingent_capital.failure_probability": [0, 1],
        }
        on_an_end = [path for path in ends if stepped and values.get(path) in ends[path]]
        return Caveats(dict.fromkeys(on_an_end, ON_AN_END), ripples)

    def degeneracies(self, metrics: Mapping[str, float]) -> list[str]:
        if metrics["defeasance.probability"] < 0.95:
            return []
        return [
            "This design is degenerate: the vehicle is almost sure to be wound up early "
            f"(probability {metrics['defeasance.probability']:.1%}). "
            "Bound defeasance.probability to rule that out."
        ]
