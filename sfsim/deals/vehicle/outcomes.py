"""Between a vehicle's keys and its kernels: its terms going in, and its metrics coming out."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from sfsim.deals import notes as note_tools
from sfsim.deals.vehicle.terms import VehicleTerms
from sfsim.model.abilities import Tilt
from sfsim.model.samples import Samples, Sampling, Simulated, narrow
from sfsim_kernels.chance import CriticalEvent
from sfsim_kernels.vehicle import linked
from sfsim_kernels.vehicle import terms as kernel
from sfsim_kernels.vehicle.clock import time_grid
from sfsim_kernels.vehicle.remedies import Member, Remedies

_BAND = 0.5  # for derivatives, in deviations between two tests


def tilts_for(jumps: bool) -> list[Tilt]:
    """Shifts of the spread, in deviations at the horizon, and least numbers of expected jumps."""
    if jumps:
        return [(2, 0), (4, 0), (0, 2), (3, 0), (5.5, 0), (0, 1), (0, 4), (2, 1.5)]
    return [(2, 0), (3.5, 0), (5, 0), (2.75, 0), (4.25, 0), (6.5, 0)]


def kernel_terms(vehicle: VehicleTerms) -> kernel.Terms:
    sale, jumps = vehicle.fire_sale, vehicle.jumps
    return kernel.Terms(
        horizon=vehicle.horizon,
        rate=vehicle.rate,
        drift=vehicle.spread.drift,
        volatility=vehicle.spread.volatility,
        trigger=vehicle.covenant.leverage_trigger,
        discount=sale.discount,
        sizes=note_tools.sizes(vehicle.notes),
        infusion=vehicle.contingent_capital.infusion if vehicle.contingent_capital else None,
        tests_per_year=vehicle.covenant.tests_per_year,
        jumps=kernel.Jumps(jumps.intensity, jumps.size, jumps.volatility) if jumps else None,
        dynamics=sale.dynamics(),
    )


def named(vehicle: VehicleTerms, outcome: kernel.Outcome) -> Samples:
    sizes = note_tools.sizes(vehicle.notes).astype(outcome.loss.dtype)
    share = jnp.stack([loss / size for loss, size in zip(outcome.loss, sizes, strict=True)])
    return {
        **note_tools.by_note(vehicle.notes, expected_loss=share, loss_probability=outcome.lost),
        "defeasance.probability": outcome.defeased,
        "defeasance.state_price": outcome.state_price,
    }


def _remedies(vehicle: VehicleTerms) -> Remedies:
    capital, swap, step = vehicle.contingent_capital, vehicle.replacement, vehicle.step_up
    return Remedies(
        calls=capital.calls if capital else 0,
        failure_probability=capital.failure_probability if capital else None,
        replacement=(swap.ratio, swap.limit) if swap else None,
        step_up=(step.below, step.slope, step.fees) if step else None,
        impact=vehicle.fire_sale.impact,
    )


def simulate_in_steps(
    vehicles: Sequence[VehicleTerms], correlation: Array, impact: Array, sampling: Sampling
) -> tuple[list[Samples], Simulated]:
    """Each vehicle's samples, and the rest of the path. They share a horizon and test dates."""
    draws, first = sampling.draws, kernel_terms(vehicles[0])
    steps = first.horizon * linked.STEPS_PER_YEAR
    grid = time_grid(
        first, steps if sampling.steps is None else jnp.maximum(sampling.steps.astype(float), 1)
    )
    between_tests = grid.interval / (grid.split if first.tests_per_year is None else 1)
    members = []
    for at, vehicle in enumerate(vehicles):
        band = lax.stop_gradient(_BAND * vehicle.spread.volatility * jnp.sqrt(between_tests) + 1e-9)
        terms, remedies, band = narrow(
            (kernel_terms(vehicle), _remedies(vehicle), band), draws.dtype
        )
        members.append(
            Member(terms, remedies, draws.independent(at), band if sampling.smooth else None)
        )
    market = linked.Market(draws, *narrow((correlation, impact), draws.dtype))
    positions, weight = linked.run(members, market, narrow(grid, draws.dtype), sampling.mixture)
    samples = [
        named(vehicle, linked.outcome(member, position))
        | {
            "remedies.sponsor_payments": position.infused
            + position.replaced
            + position.coupons_from_capital,
            "remedies.extra_coupons": position.coupons,
        }
        for vehicle, member, position in zip(vehicles, members, positions, strict=True)
    ]
    likelihood = jnp.stack([position.log_likelihood for position in positions]).sum(0)
    critical_event = functools.reduce(
        CriticalEvent.among, [position.critical_event for position in positions]
    )
    return samples, Simulated(
        {}, likelihood, weight, False, critical_event if sampling.smooth else None
    )
