"""One vehicle's books, and what follows a breach: replacement, capital calls, and then a sale."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from sfsim_kernels.chance import CriticalEvent, by_chance
from sfsim_kernels.market import discount
from sfsim_kernels.random import Draws, Stream
from sfsim_kernels.vehicle.terms import Terms

_TESTS_A_ROUND = 16  # more than the stages of one test, so that each has its own random numbers


class Remedies(eqx.Module):
    calls: int = eqx.field(static=True, default=1)
    failure_probability: Array | None = None
    replacement: tuple[Array, Array] | None = None  # the ratio restored, and the most spent
    step_up: tuple[Array, Array, Array] | None = None  # starting ratio, slope, fee rate
    impact: Array | None = None  # more discount for each unit sold


class Member(eqx.Module):
    terms: Terms
    remedies: Remedies
    draws: Draws
    band: Array | None  # for derivatives: a breach is left to chance within this of the trigger


class Position(NamedTuple):
    x: Array
    markdown: Array  # the pool is worth exp(1 - s - markdown)
    discount_state: Array
    infused: Array
    calls_left: Array
    replaced: Array
    coupons: Array  # stepped up, to the senior notes
    coupons_from_capital: Array
    sold: Array  # 1 or 0
    proceeds: Array
    ended: Array
    log_likelihood: Array  # of its jumps, and of its sponsor's failures
    critical_event: CriticalEvent


class Marks(NamedTuple):
    """The pool's value over a step: at its start, at its lowest before any jump, and at its end."""

    start: Array
    low: Array
    end: Array


def value(x: Array, markdown: Array) -> Array:
    return jnp.exp(-jnp.expm1(jnp.minimum(x, 5.0)) - markdown)


def step_up(member: Member, position: Position, pool: Array, length: Array) -> Position:
    """The extra coupon rises as the ratio falls. Fees pay it first, then the capital notes."""
    if member.remedies.step_up is None:
        return position
    below, slope, fee_rate = member.remedies.step_up
    senior = member.terms.sizes[0] - position.infused
    coupon = (1 - position.sold) * slope * jnp.maximum(below * senior - pool, 0) * length
    return position._replace(
        coupons=position.coupons + coupon,
        coupons_from_capital=position.coupons_from_capital
        + jnp.maximum(coupon - fee_rate * pool * length, 0),
    )


class _Test:
    """One test of the trigger, repeated after each remedy. It exists only while tracing."""

    def __init__(self, member: Member, position: Position, marks: Marks, due: Array, round_: Array):
        self.member, self.position, self.marks = member, position, marks
        self._counter = round_ * _TESTS_A_ROUND
        self.breached = self._breach(due & (position.sold == 0))

    def _uniform(self, which: int) -> Array:
        return self.member.draws.uniforms(Stream.EVENT, self._counter)[which]

    def _barrier(self) -> Array:
        return self.member.terms.trigger * (self.member.terms.sizes[0] - self.position.infused)

    def _note(self, log_chance: Array) -> None:
        total = self.position.log_likelihood + log_chance
        self.position = self.position._replace(log_likelihood=total)

    def _breach(self, tested: Array) -> Array:
        margin = self._barrier() - jnp.minimum(self.marks.low, self.marks.end)
        self._counter += 1
        if self.member.band is None:
            return tested & (margin >= 0)
        margin, overturned = jnp.where(tested, margin, -9.0), self.member.draws.overturned
        happens, critical = by_chance(margin, self.member.band, self._uniform(0), overturned)
        self.position = self.position._replace(
            critical_event=self.position.critical_event.among(critical)
        )
        return happens

    def _retest(self, remedied: Array) -> None:
        self.breached = (self.breached & ~remedied) | self._breach(remedied)

    def price(self) -> Array:
        """The pool's value at the breach: the barrier, unless it was jumped or tested on a date."""
        barrier, marks = self._barrier(), self.marks
        return jnp.minimum(barrier, jnp.where(marks.low <= barrier, marks.start, marks.end))

    def replace_assets(self, ratio: Array, limit: Array) -> None:
        position, price = self.position, self.price()
        able = self.breached & (position.replaced < limit - 1e-7)
        wanted = ratio * (self.member.terms.sizes[0] - position.infused) - price
        cost = jnp.where(able, jnp.minimum(wanted, limit - position.replaced), 0.0)
        lift = 1 + cost / price
        self.marks = Marks(*(mark * lift for mark in self.marks))
        self.position = position._replace(
            replaced=position.replaced + cost, markdown=position.markdown - jnp.log(lift)
        )
        self._retest(able)

    def call_capital(self, infusion: Array, failure: Array | None) -> None:
        """A sponsor who fails once pays no later call."""
        asked = pays = self.breached & (self.position.calls_left > 0)
        if failure is not None:
            pays = asked & (self._uniform(1) >= failure)
            self._note(
                jnp.where(asked, jnp.log(jnp.where(pays, 1 - failure, failure) + 1e-30), 0.0)
            )
        left = self.position.calls_left
        self.position = self.position._replace(
            infused=self.position.infused + jnp.where(pays, infusion, 0.0),
            calls_left=jnp.where(pays, left - 1, jnp.where(asked, 0.0, left)),
        )
        self._retest(pays)


def enforce(
    member: Member, position: Position, marks: Marks, due: Array, time: Array, round_: Array
) -> tuple[Position, Array]:
    """Test where `due`, and apply the remedies. Also returns the value that is sold."""
    terms, remedies = member.terms, member.remedies
    test = _Test(member, position, marks, due, round_)
    if remedies.replacement is not None:
        test.replace_assets(*remedies.replacement)
    if terms.infusion is not None:
        for _ in range(remedies.calls):
            test.call_capital(terms.infusion, remedies.failure_probability)

    position, amount = test.position, jnp.where(test.breached, test.price(), 0.0)
    lost = (
        terms.discount if terms.dynamics is None else discount.discount_at(position.discount_state)
    )
    if remedies.impact is not None:
        lost = jnp.minimum(lost + remedies.impact * amount, 1.0)
    return position._replace(
        sold=jnp.where(test.breached, 1.0, position.sold),
        proceeds=position.proceeds + amount * (1 - lost),
        ended=jnp.where(test.breached, time, position.ended),
    ), amount
