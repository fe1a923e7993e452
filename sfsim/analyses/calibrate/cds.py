"""Piecewise-flat hazard rates from CDS quotes, under the ISDA standard model."""

import datetime
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sfsim.deals import standard_dates
from sfsim.deals.standard_dates import DAYS_A_YEAR
from sfsim.errors import InputError

_SETTLEMENT_DAYS = 3
_HIGHEST = 1e4  # a hazard that means default within the hour
_SOLVED = 1e-14  # value of a repriced contract, per unit of notional
_SLACK = 1e-11  # more than earlier pieces' rounding can leave behind


class _Contract(NamedTuple):
    """In years from the end of the trade date."""

    edges: NDArray  # of its periods. What accrued before 0 is handed back to the buyer
    paid: NDArray  # each period's premium
    knot: float  # where its hazard ends: as in QuantLib, the day after its last payment
    accrual: float = DAYS_A_YEAR / 360  # in a year of time
    settled: float = 0.0  # that rebate, and any upfront
    lead: float = 0.0  # the standard model accrues half a day more on a default


def _contract(start: datetime.date | None, tenor: float, act_360: bool) -> _Contract:
    if start is None:
        edges = np.append(np.arange(0, tenor - 1e-9, 0.25), tenor)
        regular = _Contract(edges, edges[1:], tenor)
        return regular if act_360 else regular._replace(accrual=1.0)
    dates = np.array(standard_dates.coupons(start, standard_dates.maturity(start, tenor)), "M8[D]")
    working, today = np.busday_offset(dates, 0, "following"), np.datetime64(start)
    eves = working[:-1] - np.timedelta64(1, "D")  # a period ends the day before the next begins
    days = np.append(eves, dates[-1])
    days[0] = min(days[0], today)
    if days[1] == today:  # the next period begins with the protection
        days, working = days[1:], working[1:]
    settled = np.busday_offset(today, _SETTLEMENT_DAYS, "preceding")
    edges, paid, late = ((x - today).astype(float) / DAYS_A_YEAR for x in (days, working, settled))
    day = 1 / DAYS_A_YEAR
    return _Contract(edges, paid[1:], paid[-1] + day, settled=float(late), lead=day / 2)


def _extend(
    contract: _Contract, rate: float, state: NDArray, start: float, end: float, hazard: NDArray
) -> NDArray:
    """Carry three values from `start` to `end`: of 1 paid on default, of a premium of 1 a year,
    and of survival."""
    ends, due = contract.edges[1:], (contract.edges[1:] > start) & (contract.edges[1:] <= end)
    cuts = np.union1d([start, end], ends[due])
    begin, width = cuts[:-1], np.diff(cuts)
    behind = begin - contract.edges[np.searchsorted(ends, begin, "right")] + contract.lead
    decay = hazard[:, None] + rate
    x = decay * width
    # The means of exp(-x u) and u exp(-x u) over 0 < u < 1, by series where they would cancel.
    small = np.abs(x) < 1e-4
    safe = np.where(small, 1.0, x)
    level = np.where(small, 1 - x / 2 + x * x / 6, -np.expm1(-safe) / safe)
    ramp = np.where(small, 1 / 2 - x / 3 + x * x / 8, (level - np.exp(-safe)) / safe)
    density = hazard[:, None] * width * np.exp(-decay * (begin - start))
    amounts = np.diff(contract.edges) * np.exp(-rate * (contract.paid - ends))
    coupons = amounts[due] * np.exp(-decay * (ends[due] - start))
    premium = (density * (behind * level + width * ramp)).sum(1) + coupons.sum(1)
    protection, earlier, alive = state
    return np.array(
        [
            protection + alive * (density * level).sum(1),
            earlier + alive * contract.accrual * premium,
            alive * np.exp(-decay[:, 0] * (end - start)),
        ]
    )


def _value(
    extend: Callable[[NDArray], NDArray], quote: Sequence[NDArray], trial: NDArray
) -> NDArray:
    """What the contract is worth to the buyer of protection."""
    (protection, premium, _), (loss, spread, at_start) = extend(trial), quote
    return loss * protection - spread * premium - at_start


def _root(value: Callable[[NDArray], NDArray], guess: NDArray) -> NDArray:
    """Newton's method inside a bracket. A guess that already reprices its quote is kept."""
    low, high = np.zeros_like(guess), np.full_like(guess, _HIGHEST)
    for _ in range(100):
        error = value(guess)
        low, high = np.where(error < 0, guess, low), np.where(error > 0, guess, high)
        done = (np.abs(error) <= _SOLVED) | (high - low <= 1e-14 * (1 + low))
        if done.all():
            break
        bump = 1e-6 * (guess + 0.01)
        slope = np.maximum((value(guess + bump) - error) / bump, 1e-100)
        newton = guess - error / slope
        inside = (newton > low) & (newton < high)
        guess = np.where(done, guess, np.where(inside, newton, (low + high) / 2))
    return guess


def bootstrap(
    spreads: ArrayLike,
    tenors: ArrayLike,
    recoveries: ArrayLike,
    rate: float,
    *,
    start: datetime.date | None = None,
    act_360: bool = True,
    upfronts: ArrayLike = 0.0,
    names: Sequence[str] | None = None,
) -> tuple[NDArray, NDArray]:
    """The years in which the pieces end, and hazards [names, tenors] that reprice the quotes.

    `spreads` [names, tenors] are their running coupons, and `upfronts` their clean prices. Premiums
    are quarterly and act/360, with accrual on default; without a `start` their periods are regular
    from today, and may be 30/360. `rate` is continuously compounded. A missing quote is NaN: the
    hazard is flat across it, and runs on past a name's last quote. `names` are for error messages.
    """
    quotes, ends = np.asarray(spreads, float), np.asarray(tenors, float)
    if ends.ndim != 1 or not (np.isfinite(ends).all() and (np.diff(ends, prepend=0) > 0).all()):
        raise InputError(f"tenors: got {ends.tolist()}; allowed: positive and increasing years")
    if quotes.ndim != 2 or quotes.shape[1] != len(ends):
        raise InputError(f"spreads: got shape {quotes.shape}; allowed: (names, {len(ends)})")
    if np.shape(recoveries) not in ((), (len(quotes),)):
        raise InputError(f"recoveries: got shape {np.shape(recoveries)}; allowed: one a name")
    if not abs(rate) <= 1:
        raise InputError(f"rate: got {rate}; allowed: -1 to 1")
    losses = np.broadcast_to(1 - np.asarray(recoveries, float), len(quotes))

    def refuse(rows: NDArray, reason: str, column: int | None = None) -> None:
        if len(rows):
            row = rows[0]
            who = f"name {row + 1}" if names is None else names[row]
            if column is not None:
                reason = f"the {ends[column]:g}Y spread of {quotes[row, column] * 1e4:g}bp {reason}"
            raise InputError(f"{who}: {reason}")

    quoted = ~np.isnan(quotes)
    refuse(np.flatnonzero(~quoted.any(1)), "no CDS spread at any tenor")
    refuse(np.flatnonzero(~((losses > 0) & (losses <= 1))), "a spread needs 0 <= recovery < 1")

    contracts = [_contract(start, tenor, act_360) for tenor in ends.tolist()]
    knots = np.array([0.0, *(contract.knot for contract in contracts)])
    if any(contract.edges[-1] <= knot for contract, knot in zip(contracts, knots, strict=False)):
        raise InputError(f"tenors: got {ends.tolist()}; on {start}, two of them end together")
    hazards, upfronts = np.zeros_like(quotes), np.broadcast_to(upfronts, quotes.shape)
    solved = np.zeros(len(quotes), int)  # how many of each name's columns are known
    for column, contract in enumerate(contracts):
        wrong = (quotes[:, column] < 0) | np.isinf(quotes[:, column])
        refuse(np.flatnonzero(wrong), "is negative or infinite", column)
        for first in np.unique(solved[quoted[:, column]]):
            rows = np.flatnonzero(quoted[:, column] & (solved == first))
            spread, loss = quotes[rows, column], losses[rows]
            state = np.tile([[0.0], [0.0], [1.0]], len(rows))
            for known in range(first):
                state = _extend(
                    contract, rate, state, knots[known], knots[known + 1], hazards[rows, known]
                )
            at_start = upfronts[rows, column] + spread * contract.accrual * contract.edges[0]
            quote = (loss, spread, at_start * np.exp(-rate * contract.settled))
            extend = partial(_extend, contract, rate, state, knots[first], contract.edges[-1])
            value = partial(_value, extend, quote)
            too_low = value(np.zeros(len(rows))) > _SLACK
            refuse(rows[too_low], "needs a negative hazard after the shorter quotes", column)
            too_high = value(np.full(len(rows), _HIGHEST)) < -_SLACK
            refuse(rows[too_high], "is more than even certain default would justify", column)
            # Where survival is too small for a quote to matter, the last hazard runs on.
            guess = (
                hazards[rows, column]
                if first
                else np.minimum(contract.accrual * spread / loss, _HIGHEST)
            )
            hazards[rows, first:] = _root(value, guess)[:, None]
            solved[rows] = column + 1
    return knots[1:], hazards
