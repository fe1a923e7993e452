"""Vehicles with remedies, alone or linked by correlated spreads and by their fire sales.

Time moves in steps. Under a continuous test, each step's lowest value is drawn from its Brownian
bridge, so no breach is missed; its time, and any jump, are known only to the step.
"""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from sfsim_kernels.chance import CriticalEvent
from sfsim_kernels.importance import Mixture
from sfsim_kernels.market import discount
from sfsim_kernels.random import Draws, Stream
from sfsim_kernels.smoothing import exceeds
from sfsim_kernels.vehicle.clock import TimeGrid
from sfsim_kernels.vehicle.linked_tilting import Course, LinkedTilting
from sfsim_kernels.vehicle.remedies import Marks, Member, Position, enforce, step_up, value
from sfsim_kernels.vehicle.terms import Outcome

STEPS_PER_YEAR = 52
_MOST_JUMPS_A_STEP = 6

_Round = tuple[list[Position], list[Array], Array]  # with what each sold, and the round's number
_Shocks = tuple[Array, Array, Array]  # the normals of a spread and a discount, and a jump count


class Market(eqx.Module):
    draws: Draws
    correlation: Array
    impact: Array  # [vehicles]: the others' log markdown for each unit that a vehicle sells


def _opening(member: Member) -> Position:
    terms, full = member.terms, member.draws.number
    rest = 0.0 if terms.dynamics is None else terms.dynamics.rest
    given: dict[str, Any] = {
        "discount_state": full(rest),
        "calls_left": full(member.remedies.calls),
        "ended": full(terms.horizon),
        "critical_event": CriticalEvent.none(member.draws.dtype),
    }
    return Position(**{name: given.get(name, full(0)) for name in Position._fields})


def _jump_count(member: Member, length: Array, step: Array, factor: Array | None) -> Array:
    """With the intensity times a factor, if one is given."""
    if member.terms.jumps is None:
        return member.draws.number(0)
    mean = member.terms.jumps.intensity * length * (1.0 if factor is None else factor)
    uniform = member.draws.uniforms(Stream.JUMP_TIME, step)[0]
    chances = [
        mean**n / math.factorial(n) * jnp.exp(-mean) for n in range(1, _MOST_JUMPS_A_STEP + 1)
    ]
    return jnp.stack([uniform < sum(chances[n:]) for n in range(len(chances))]).sum(0, mean.dtype)


def _jump(member: Member, count: Array, length: Array, step: Array) -> tuple[Array, Array]:
    """A step's jumps in x, and the log likelihood of their count."""
    jumps = member.terms.jumps
    assert jumps is not None
    mean, size = jumps.intensity * length, count * jnp.log1p(jumps.size)
    if jumps.volatility is not None:
        normal = member.draws.normals(Stream.JUMP_SIZE, step)[0]
        size += jumps.volatility * (jnp.sqrt(count) * normal - count * jumps.volatility / 2)
    return size, count * jnp.log(mean + 1e-30) - mean


def _move(
    member: Member, position: Position, shocks: _Shocks, length: Array, step: Array
) -> tuple[Position, Marks]:
    terms, root, (normal, for_discount, count) = member.terms, jnp.sqrt(length), shocks
    start = value(position.x, position.markdown)
    position = step_up(member, position, start, length)

    change = terms.log_drift * length + terms.volatility * root * normal
    x = position.x + change
    if terms.jumps is not None:
        jump, log_chance = _jump(member, count, length, step)
        x = x + jump
        position = position._replace(log_likelihood=position.log_likelihood + log_chance)
    end = value(x, position.markdown)
    marks = Marks(end, end, end)
    if terms.tests_per_year is None:
        reach = (
            -2
            * jnp.log(member.draws.uniforms(Stream.BRIDGE, step)[0])
            * terms.volatility**2
            * length
        )
        peak = position.x + (change + jnp.sqrt(change**2 + reach + 1e-20)) / 2
        marks = Marks(start, value(peak, position.markdown), end)
    if terms.dynamics is not None:
        state = discount.evolve(
            terms.dynamics, position.discount_state, length, normal * root, for_discount * root
        )
        position = position._replace(discount_state=state)
    return position._replace(x=x), marks


def _cascade(
    members: Sequence[Member],
    market: Market,
    tested: list[tuple[Position, Marks]],
    due: Array,
    time: Array,
    step: Array,
) -> list[Position]:
    """Test every vehicle. Each sale marks the others down, and they are tested again at once."""
    first_round = step * (len(members) + 1)

    def test_all(
        positions: Sequence[Position], marks: Sequence[Marks], dues: Sequence[Array], round_: Array
    ) -> _Round:
        each = zip(members, positions, marks, dues, strict=True)
        results = [enforce(*one, time, round_) for one in each]
        return [position for position, _ in results], [amount for _, amount in results], round_

    def again(state: _Round) -> _Round:
        positions, amounts, round_ = state
        pushes = [impact * amount for impact, amount in zip(market.impact, amounts, strict=True)]
        falls = [sum(pushes[:at] + pushes[at + 1 :], 0 * pushes[0]) for at in range(len(members))]
        positions = [
            p._replace(markdown=p.markdown + fall) for p, fall in zip(positions, falls, strict=True)
        ]
        marks = [Marks(*[value(p.x, p.markdown)] * 3) for p in positions]
        return test_all(positions, marks, [fall > 0 for fall in falls], round_ + 1)

    positions, marks = zip(*tested, strict=True)
    state = test_all(positions, marks, [due] * len(members), first_round)
    if len(members) > 1:
        state = lax.while_loop(lambda s: jnp.stack(s[1]).max() > 0, again, state)
    return state[0]


def run(
    members: Sequence[Member], market: Market, grid: TimeGrid, mixture: Mixture | None
) -> tuple[list[Position], Array | None]:
    """The positions at the horizon, and the path's weight if it is drawn from a mixture."""
    continuous, terms = members[0].terms.tests_per_year is None, [m.terms for m in members]
    tilting = mixture and LinkedTilting(terms, market.correlation, market.draws, mixture)
    loadings = jnp.sqrt(market.correlation + 1e-10), jnp.sqrt(1 - market.correlation + 1e-10)

    def advance(step: Array, state: tuple[list[Position], Course | None]) -> Any:
        positions, course = state
        start, length, tested = grid.locate(step.astype(grid.horizon.dtype))
        common = market.draws.normals(Stream.MARKET, step)[0]
        own, for_discount = zip(
            *(m.draws.normals(Stream.SPREAD, step) for m in members), strict=True
        )
        tilted = jnp.stack([position.sold for position in positions]).min() == 0
        factors = tilting.jump_factors(tilted) if tilting else [None] * len(members)
        counts = [_jump_count(m, length, step, f) for m, f in zip(members, factors, strict=True)]
        if tilting and course:
            course, (common, *steered) = tilting.steer(
                course, [common, *own], start, length, tilted
            )
            course, own = tilting.count(course, counts, length, tilted), tuple(steered)
        normals = [loadings[0] * common + loadings[1] * normal for normal in own]
        each = zip(members, positions, zip(normals, for_discount, counts, strict=True), strict=True)
        moved = [_move(*one, length, step) for one in each]
        time = start + length * (0.5 if continuous else 1.0)
        return _cascade(members, market, moved, tested | continuous, time, step + 1), course

    one, first = market.draws.number(1), jnp.zeros((), jnp.int32)
    opening = [(_opening(member), Marks(one, one, one)) for member in members]
    positions = _cascade(members, market, opening, jnp.array(True), 0 * grid.horizon, first)
    state = (positions, tilting.start if tilting else None)
    positions, course = lax.fori_loop(first, grid.steps.astype(jnp.int32), advance, state)
    return positions, tilting.weight(course) if tilting else None


def outcome(member: Member, position: Position) -> Outcome:
    """Each note's loss: all that its holders put in, less all that they get back."""
    terms = member.terms
    cash = jnp.where(position.sold > 0, position.proceeds, value(position.x, position.markdown))
    put_in = position.infused + position.replaced + position.coupons_from_capital
    shortfalls = []
    for at, size in enumerate(terms.sizes):
        claim = size - position.infused if at == 0 else size
        extra = (put_in if at == len(terms.sizes) - 1 else 0.0) - (
            position.coupons if at == 0 else 0.0
        )
        shortfalls.append(claim + extra - jnp.maximum(cash, 0))
        cash -= claim
    excess = jnp.stack(shortfalls) - 8 * float(jnp.finfo(cash.dtype).eps)
    present_value = jnp.exp(-terms.rate * position.ended)
    loss = jnp.where(excess <= 0, 0.0, jnp.stack(shortfalls)) * present_value[None]
    width = 0.03 * terms.volatility * jnp.sqrt(terms.horizon)
    return Outcome(position.sold, position.sold * present_value, loss, exceeds(excess, width))
