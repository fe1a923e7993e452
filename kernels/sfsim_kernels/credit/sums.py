"""One path's sums, by period, over the assets that have defaulted or still pay.

Each asset adds to a few periods, and running totals then give the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sfsim_kernels.credit import prepayment
from sfsim_kernels.credit.assets import (
    Assets,
    Balances,
    Calendar,
    balances,
    floating_years,
    schedule,
)
from sfsim_kernels.credit.flows import Flows, of_paying
from sfsim_kernels.credit.names import book, look_up

Sums = dict[str, Array]
Spans = Sequence[tuple[Array, Array | float]]  # it pays before each period, with each weight


class Entry(NamedTuple):
    """What the sums need of an asset. A column of these serves `names.fold`."""

    par: Array
    last: Array  # the period in which it is repaid
    maturity: Array
    accrued: Array | None  # the share of its last period that earns interest
    exposed: Array | None
    basis: Array | None  # its row of the calendar, if there are several
    earning: dict[str, Array]  # a bullet's par times its coupon, and its par that floats
    scheduled: Balances | None  # [periods], where assets amortize
    balances: Array | None  # [periods + 1]
    recovery: Array  # a number, or [periods + 1]
    floating: Array | None  # its `floating_years`, where assets amortize and rates move
    log_survival: Array | None = None  # [periods], where it prepays at a speed of its own
    prepaid: Array | None = None  # once that is allowed for

    def after_prepayments(self, log_survival: Array) -> "Entry":
        """With amounts that allow for its own prepayments."""
        assert self.scheduled is not None and self.balances is not None
        opening, interest, closing = self.scheduled
        before, left = prepayment.unprepaid(log_survival)
        balances = self.balances * jnp.concatenate([before[..., :1], left], -1)
        before, left = (x[..., : opening.shape[-1]] for x in (before, left))
        return self._replace(
            scheduled=Balances(before * opening, before * interest, left * closing),
            balances=balances,
            floating=None if self.floating is None else before * self.floating,
            log_survival=None,
            prepaid=(before - left) * closing,
        )

    def opening_balance(self, period: Array) -> Array:
        """Scheduled, at the start of a period; 0 past the horizon."""
        if self.balances is None:
            return jnp.where(period <= self.last, self.par, 0.0)
        return look_up(self.balances, period - 1)

    def repaid_first(self, period: Array, instant: Array) -> Array:
        """Whether a default, at this share of its period, comes after the maturity in it."""
        if self.exposed is None:
            return jnp.zeros((), bool)
        return (period == self.maturity) & (instant >= self.exposed)


class Pool:
    """The three ways to sum: names that are all alike, bullets, and any schedules."""

    def __init__(self, assets: Assets, calendar: Calendar) -> None:
        self.assets, self.calendar, self.periods = assets, calendar, len(calendar.prepayment)
        self.alike = len(assets.par) == 1
        self._own_speeds = calendar.by_cohort is not None
        self._by_date = assets.amortizing is not None or self._own_speeds
        self._bullets = not self.alike and not self._by_date
        self._bases = len(calendar.accrual)
        # What the speed that all assets share leaves of each, at a period's start and its end.
        common = 0 * calendar.prepayment if self._own_speeds else calendar.prepayment
        self.unprepaid = prepayment.unprepaid(prepayment.log_survival(common))

    def _earning(self) -> dict[str, Array]:
        assets = self.assets
        earning = {"annual": assets.par * assets.coupon}
        all_float = assets.floating.all() and self._bases == 1 and assets.stubs is None
        if assets.floating.any() and not all_float:
            earning["floating"] = jnp.where(assets.floating, assets.par, 0.0)
        return earning if self._bullets else {}

    def entries(self) -> Entry:
        assets, stubs, scheduled, floating = self.assets, self.assets.stubs, None, None
        if not self.alike and not self._bullets:
            scheduled = Balances(*(x[:, : assets.longest] for x in schedule(assets, self.calendar)))
            if self.calendar.moved is not None:
                floating = floating_years(assets, self.calendar)[:, : assets.longest]
        by_date = assets.recovery_by_date
        entries = Entry(
            assets.par,
            jnp.minimum(assets.maturity, self.periods),
            assets.maturity,
            None
            if stubs is None
            else jnp.where(assets.maturity > self.periods, 1.0, stubs.accrued),
            None if stubs is None else stubs.exposed,
            jnp.asarray(assets.basis, jnp.int32) if self._bases > 1 else None,
            self._earning(),
            scheduled,
            balances(assets, self.calendar) if self._by_date else None,
            assets.recovery if by_date is None else jnp.pad(by_date, ((0, 0), (0, 1))),
            floating,
        )
        if (speeds := self.calendar.by_cohort) is None:
            return entries
        logs = prepayment.log_survival(speeds)[assets.cohort]
        if self.calendar.response is None:
            return entries.after_prepayments(logs)
        return entries._replace(log_survival=logs)

    def on_the_path(self, entry: Entry) -> Entry:
        """After any prepayments of its own that respond to the market."""
        if entry.log_survival is None or self.calendar.response is None:
            return entry
        return entry.after_prepayments(entry.log_survival * self.calendar.response)

    def empty(self, *others: str) -> Sums:
        """`others` name further sums, each by the period less 1."""
        dtype, length = self.assets.par.dtype, self.periods + 1
        if self.alike:
            return {key: jnp.zeros(length, dtype) for key in ("stopped", *others)}
        zeros = {key: jnp.zeros(length, dtype) for key in others}
        if not self._bullets:
            live = min(self.assets.longest or self.periods, self.periods)
            keys = (*Balances._fields, *["prepaid"] * self._own_speeds)
            return zeros | {key: jnp.zeros(live, dtype) for key in keys}
        rows = (self._bases,) if self._bases > 1 else ()
        zeros |= {key: jnp.zeros((*rows, length), dtype) for key in self._earning()}
        return zeros | {key: jnp.zeros(length, dtype) for key in ("stopped", "repaid")}

    @property
    def books_stops(self) -> bool:
        """Whether the sum "stopped" holds each period's balances that stop, or their count."""
        return self.alike or self._bullets

    def paying(self, sums: Sums, entry: Entry, spans: Spans) -> Sums:
        sums = dict(sums)
        if entry.scheduled is not None:
            dates = 1 + lax.iota(entry.par.dtype, len(entry.scheduled.opening))
            share = sum(
                jnp.where(period > dates, weight, 0 * entry.par) for period, weight in spans
            )
            scheduled, moved = entry.scheduled, self.calendar.moved
            if moved is not None and entry.floating is not None:
                own = (
                    moved[0]
                    if entry.basis is None
                    else lax.dynamic_index_in_dim(moved, entry.basis, 0, False)
                )
                scheduled = scheduled._replace(
                    interest=scheduled.interest + entry.floating * own[: len(dates)]
                )
            paid = scheduled._asdict() | (
                {} if entry.prepaid is None else {"prepaid": entry.prepaid}
            )
            return sums | {key: sums[key] + share * x for key, x in paid.items()}
        lasting = 0 * entry.par
        for period, weight in spans:
            stopping = (
                weight if self.alike else jnp.where(period <= entry.last, weight, 0 * lasting)
            )
            lasting += weight - stopping
            amount = stopping if self.alike else stopping * entry.par
            sums["stopped"] = book(sums["stopped"], period - 1, amount)
            for key, amount in entry.earning.items():  # by the last period in which it is earned
                sums[key] = book(sums[key], period - 1, stopping * amount, entry.basis)
        if self.alike:
            return sums
        sums["repaid"] = book(sums["repaid"], entry.last - 1, lasting * entry.par)
        for key, amount in entry.earning.items():
            whole = lasting * amount
            if entry.accrued is not None:
                sums[key] = book(
                    sums[key], entry.last - 1, (1 - entry.accrued) * whole, entry.basis
                )
                whole *= entry.accrued
            sums[key] = book(sums[key], entry.last, whole, entry.basis)
        return sums

    def flows(self, sums: Sums, defaulted: Array, recoverable: Array) -> Flows:
        (opening, interest, closing), (before, left) = self._paying_balances(sums), self.unprepaid
        prepaid = (before - left) * closing
        if self._own_speeds:
            prepaid = jnp.pad(sums["prepaid"], (0, self.periods - len(sums["prepaid"])))
        paying = Balances(before * opening, before * interest, left * closing)
        return of_paying(paying, defaulted, recoverable, prepaid)

    def _paying_balances(self, sums: Sums) -> Balances:
        """Summing from the end leaves an exact 0 once nothing pays."""

        def from_then_on(amounts: Array) -> Array:
            return lax.cumsum(amounts, amounts.ndim - 1, reverse=True)

        if self.alike:
            count = from_then_on(sums["stopped"][1:])
            opening, interest, closing = schedule(self.assets, self.calendar)
            if self.calendar.moved is not None:
                interest += floating_years(self.assets, self.calendar) * self.calendar.moved
            return Balances(count * opening[0], count * interest[0], count * closing[0])
        if not self._bullets:
            spare = self.periods - len(sums["opening"])
            return Balances(*(jnp.pad(sums[key], (0, spare)) for key in Balances._fields))
        repaid, calendar = sums["repaid"][:-1], self.calendar
        opening = from_then_on(repaid + sums["stopped"][1:])
        annual = jnp.atleast_2d(from_then_on(sums["annual"][..., 1:]))
        if self.assets.floating.any():
            floating = from_then_on(sums["floating"][..., 1:]) if "floating" in sums else opening
            annual += jnp.atleast_2d(floating) * calendar.paid_rate
        return Balances(opening, (annual * calendar.accrual).sum(0), opening - repaid)
