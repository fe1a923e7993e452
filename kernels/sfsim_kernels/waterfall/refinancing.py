"""A refinancing or a reset: some classes take new margins, once, at equity's cost."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.smoothing import dust
from sfsim_kernels.waterfall import events, formulas
from sfsim_kernels.waterfall.books import Refinanced, greater, lesser, positive, total
from sfsim_kernels.waterfall.coverage import oc_shortfall
from sfsim_kernels.waterfall.day import Day, with_entry
from sfsim_kernels.waterfall.names import PAR_BAND
from sfsim_kernels.waterfall.terms import Refinancing

COST = "refinancing"  # the fee's name
_MARGIN_BAND = 3e-4  # the half-width within which derivatives soften the gain, as a margin
_LEAP = 3 / 365  # years by which a span of whole months may fall short


def _new_coupon(day: Day, note: int, margin: Array) -> Array:
    dates = day.date.refinancing
    assert dates is not None
    return positive(dates.index[note] + margin) * dates.accruals[note]


def _without_calls(day: Day, barred: Array) -> Day:
    flags = {name: jnp.where(barred, 0.0, flag) for name, flag in day.date.callable.items()}
    return day._replace(date=replace(day.date, callable=flags))


def in_effect(day: Day) -> Day:
    """At a date's opening: with the coupons and the dates that follow from what has happened."""
    terms, state, dates = day.terms.refinancing, day.books.refinanced, day.date.refinancing
    assert terms is not None and state is not None and dates is not None
    done, coupons = state.done > 0, day.coupons
    for at, margin in state.margins.items():
        coupons = with_entry(
            coupons, at, jnp.where(done, _new_coupon(day, at, margin), coupons[at])
        )
    day = day._replace(coupons=coupons)
    barred = done & (day.date.years < state.years + terms.non_call - _LEAP)
    if dates.reinvesting is not None:
        reinvesting = jnp.where(done, dates.reinvesting, day.date.reinvesting)  # type: ignore[arg-type]
        day = day._replace(date=replace(day.date, reinvesting=reinvesting))
    if dates.matures is not None:
        day = day._replace(final=day.final | ((dates.matures > 0) & ~done))
    return _without_calls(day, barred | day.final)


def _annuity(rate: Array, years: Array) -> Array:
    rate = jnp.where(jnp.abs(rate) < 1e-4, 1e-4, rate)
    return -jnp.expm1(-rate * years) / rate


def _gain(
    day: Day, terms: Refinancing, state: Refinanced, margins: dict[int, Array]
) -> tuple[Array, Array]:
    """To equity, before the cost, if the pool goes on repaying and earning as it has so far.

    Also returns what a margin of 1 on the refinanced notes is worth.
    """
    now, rate, pool = day.date.years, terms.required_return, day.collateral() + 1e-9
    years = day.date.accrued * (1 / day.terms.per_year)
    speed, latest = state.repaid / (state.exposure + 1e-9) + 1e-6, positive(terms.run_off - now)
    fees = sum(fee.rate for fee in day.terms.fees.values()) * day.terms.per_year
    earned, extra = state.income / (state.exposure + 1e-9) - fees, _annuity(rate, terms.extension)
    debt, gain, annuities = range(day.terms.debt_count), [], []
    for group in day.groups(debt):
        middle = day.balance(range(group[-1] + 1)) - day.balance(group) / 2
        run_off = -jnp.log(greater(1 - middle / pool, 1e-3 + 0 * pool)) / speed
        life = lesser(positive(terms.reinvestment_end - now) + run_off, latest)
        for at in group:
            old = day.coupons[at] / years
            new = _new_coupon(day, at, margins[at]) / years if at in margins else old
            later = (earned - new) * jnp.exp(-rate * life) * extra
            annuity = day.balances[at] * _annuity(rate, life)
            gain.append((old - new) * annuity + day.balances[at] * later)
            annuities += [annuity] * (at in margins)
    stake = positive(pool - day.balance(debt))
    return total(gain) + stake * (earned - rate) * jnp.exp(-rate * life) * extra, total(annuities)


def _with_the_date(day: Day, state: Refinanced) -> Refinanced:
    pool, years = day.pool, day.date.accrued * (1 / day.terms.per_year)
    return state._replace(
        repaid=state.repaid + pool["principal"] + pool["recoveries"],
        income=state.income + pool["interest"] - pool["losses"],
        exposure=state.exposure + pool["opening_balance"] * years,
    )


def _is_sound(day: Day, terms: Refinancing, possible: Array) -> tuple[Day, Array]:
    """Nobody buys notes at par that are in arrears, or that fail their OC tests."""
    tiny, notes = dust(day.bought.dtype), day.covered(max(terms.margins))
    sound = possible & (total([day.books.arrears[at] for at in notes]) <= tiny)
    cushions = [
        -oc_shortfall(day, day.covered(at), trigger)
        for at in notes
        if (trigger := day.terms.notes[at].oc_trigger) is not None
    ]
    cushion = day.collateral() - day.balance(notes)
    for other in cushions:
        cushion = lesser(cushion, other)
    return formulas.above_zero(day, cushion, PAR_BAND + 0 * cushion, sound)


def consider(day: Day) -> Day:
    """Before the date's payments. Its cost falls due at once, and the margins change after it."""
    terms, state, dates = day.terms.refinancing, day.books.refinanced, day.date.refinancing
    assert terms is not None and state is not None and dates is not None
    state, balance = _with_the_date(day, state), day.balance(terms.margins)
    possible = (dates.open > 0) & (state.done == 0) & events.undecided(day.books) & day.running
    possible &= balance > dust(balance.dtype)
    if terms.when is not None:
        day, holds = formulas.condition(day, terms.when, possible, matters=possible)
        possible &= holds
    margins, cost = {}, terms.cost * balance
    for at, margin in terms.margins.items():
        day, margins[at] = formulas.rate(day, margin, possible)
    if terms.optional:
        gain, annuity = _gain(day, terms, state, margins)
        day, possible = formulas.above_zero(day, gain - cost, _MARGIN_BAND * annuity, possible)
    day, sound = _is_sound(day, terms, possible)
    state = state._replace(
        done=state.done + sound.astype(cost.dtype),
        years=jnp.where(sound, day.date.years, state.years),
        margins={at: jnp.where(sound, new, state.margins[at]) for at, new in margins.items()},
    )
    day = day.with_fee_due(COST, day.books.fees_due[COST] + jnp.where(sound, cost, 0.0))
    return _without_calls(day.booked(refinanced=state), sound)
