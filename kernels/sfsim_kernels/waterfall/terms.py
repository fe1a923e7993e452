"""A cash deal's liabilities, as the waterfall reads them. Notes are numbered from the senior."""

from typing import Literal

import equinox as eqx
from jax import Array

Pay = Literal[
    "senior_fee", "junior_fee", "swap", "interest", "deferred", "principal", "cure",
    "reserve", "reinvest", "divert", "incentive_fee", "residual",
]  # fmt: skip
Order = Literal["sequential", "reverse", "pro-rata"]


class Step(eqx.Module):
    pay: Pay = eqx.field(static=True)
    label: str = eqx.field(static=True)
    notes: tuple[int, ...] = eqx.field(static=True, default=())
    order: Order = eqx.field(static=True, default="sequential")
    capped: bool = eqx.field(static=True, default=True)
    draw_reserve: bool = eqx.field(static=True, default=False)
    share: Array | None = None  # of the cash that reaches the step
    cap: Array | None = None  # a period
    after: Array | None = None  # the first period in which the step applies


class NoteTerms(eqx.Module):
    size: Array
    deferred: Array
    rank: int = eqx.field(static=True)  # notes of one rank are pari passu
    deferrable: bool = eqx.field(static=True)
    oc_trigger: Array | None
    ic_trigger: Array | None


class Fee(eqx.Module):
    """Each for one period."""

    rate: Array  # on the collateral
    fixed: Array
    cap: Array | None
    arrears: Array
    # Whether the fixed part also runs while only recoveries are awaited.
    to_the_end: bool = eqx.field(static=True)


class Reserve(eqx.Module):
    balance: Array
    target: Array
    growth: Array  # a period
    pays_out: bool = eqx.field(static=True)  # whether its earnings are interest proceeds


class Default(eqx.Module):
    oc_trigger: Array | None
    covered: tuple[int, ...] = eqx.field(static=True)  # the notes in the ratio
    discount: Array | None  # of its own; without one, that of a fire sale
    sells: bool = eqx.field(static=True)  # or the notes are only accelerated


class Call(eqx.Module):
    """A sale of the pool, on an open date, that repays every note and fee."""

    name: str = eqx.field(static=True)
    discount: Array
    surplus: Array | None = None  # the least that must be left for the last note
    factor: Array | None = None  # the most collateral that may be left
    needs_collateral: bool = eqx.field(static=True, default=True)


class Covenant(eqx.Module):
    """The pool is sold once its value falls to a multiple of some notes."""

    trigger: Array
    covered: tuple[int, ...] = eqx.field(static=True)


class ExcessCCC(eqx.Module):
    """Where the market fills the bucket."""

    limit: Array
    price: Array | None  # None for the bucket's own


class Diversion(eqx.Module):
    note: int = eqx.field(static=True)  # the test covers it and those above
    trigger: Array
    share: Array


class Incentive(eqx.Module):
    share: Array
    outlay: Array  # what the last note must get back, with the hurdle's return on it


class Dates(eqx.Module):
    """One entry a period."""

    number: Array  # from 1
    length: Array  # from today or the date before, in regular periods
    accrued: Array  # the same, from the payment before
    coupons: tuple[Array, ...]  # each note's interest on a balance of 1
    swap: Array | None  # net, from the deal to the counterparty
    swap_value: Array | None  # what the deal would pay to end it, after that
    cap: Array | None  # what the deal's cap pays
    fire_sale: Array | None  # the discount
    price: Array | None  # of the loans that are bought
    reinvesting: Array | None  # 1 or 0
    callable: dict[str, Array]  # 1 or 0, for each call
    par_credit: Array | None  # the share of performing par that OC tests count
    hurdle: Array | None  # the period's growth at the incentive fee's hurdle
    discounts: tuple[Array, ...]  # factors at which to value the last note's receipts


class Liabilities(eqx.Module):
    notes: tuple[NoteTerms, ...]
    debt_count: int = eqx.field(static=True)  # every note but a last one without a coupon
    interest: tuple[Step, ...]
    principal: tuple[Step, ...]
    enforcement: tuple[Step, ...]
    dates: Dates
    fees: dict[str, Fee]  # "senior_fee" and "junior_fee"
    reserve: Reserve | None
    principal_cash: Array | None  # on hand at the start
    recovery_lag: int = eqx.field(static=True)  # periods
    defaulted: tuple[Array, Array]  # at the start: par, and what it will recover
    defaulted_credit: Array | None  # share of par that OC tests count; None for the recovery
    deferring_credit: Array
    ccc: ExcessCCC | None
    stated_price: Array  # the performing loans' mean
    covenant: Covenant | None
    default: Default | None
    calls: tuple[Call, ...]  # in the order in which they are tried
    diversion: Diversion | None
    incentive: Incentive | None
    interest_before_cure: bool = eqx.field(static=True)
