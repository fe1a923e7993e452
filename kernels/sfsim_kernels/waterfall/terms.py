"""A cash deal's liabilities, as the waterfall reads them. Notes are numbered from the senior."""

from typing import Literal

import equinox as eqx
from jax import Array

from sfsim_kernels.formulas.tree import Node

Order = Literal["sequential", "reverse", "pro-rata"]


class Formula(eqx.Module):
    tree: Node = eqx.field(static=True)
    number: int = eqx.field(static=True, default=0)  # by which a division by zero is reported
    # A built-in step's definition has amounts as shares of the pool, and may speak of "note".
    built_in: bool = eqx.field(static=True, default=False)
    note: int | None = eqx.field(static=True, default=None)
    reads_notes: bool = eqx.field(static=True, default=False)
    inputs: dict[str, Array] = eqx.field(default_factory=dict)  # numbers that it alone names


class Trigger(eqx.Module):
    when: Formula
    cures: bool = eqx.field(static=True)


class Remembered(eqx.Module):
    """What `previous` recalls."""

    formula: Formula
    is_condition: bool = eqx.field(static=True)


class Language(eqx.Module):
    """What a deal's own formulas can name."""

    par: Array  # the starting pool, in currency
    deferring: Array  # at the start
    notes: tuple[str, ...] = eqx.field(static=True)
    constants: dict[str, Array]  # the terms that are one number
    formulas: dict[str, Formula]
    reported: tuple[str, ...] = eqx.field(static=True)  # those of them that the trustee shows
    triggers: dict[str, Trigger]
    remembered: tuple[Remembered, ...]
    # What is worked out before a date's first step, in order: a "coupon", "trigger" or the "fees".
    determined: tuple[tuple[str, int | str], ...] = eqx.field(static=True)
    comparisons: int = eqx.field(static=True)  # the most that one date can make
    random: frozenset[str] = eqx.field(static=True)  # of "pool", "notes", "forward", "spread"


class Step(eqx.Module):
    pay: str = eqx.field(static=True)  # a key of `steps.STEPS`
    label: str = eqx.field(static=True)
    notes: tuple[int, ...] = eqx.field(static=True, default=())
    order: Order = eqx.field(static=True, default="sequential")
    to: str = eqx.field(static=True, default="")  # a fee or an account
    source: str | None = eqx.field(static=True, default=None)  # an account, for the list's cash
    backstop: str | None = eqx.field(static=True, default=None)  # one that makes up what is short
    capped: bool = eqx.field(static=True, default=True)
    share: Array | None = None  # of the cash that reaches the step
    cap: Array | None = None  # a period
    after: Array | None = None  # the first period in which the step applies
    when: Formula | None = None
    limits: tuple[Formula, ...] = ()
    amount: Formula | None = None

    def formulas(self) -> list[Formula]:
        return [one for one in (self.when, *self.limits, self.amount) if one is not None]


class NoteTerms(eqx.Module):
    size: Array
    deferred: Array
    rank: int = eqx.field(static=True)  # notes of one rank are pari passu
    deferrable: bool = eqx.field(static=True)
    oc_trigger: Array | None
    ic_trigger: Array | None
    accretes: bool = eqx.field(static=True, default=False)  # unpaid interest becomes principal
    coupon: Formula | None = None  # a year. `Dates.coupons` then holds its accruals
    notional: Formula | None = None


class Fee(eqx.Module):
    """Each for one period."""

    rate: Array  # on the collateral
    fixed: Array
    cap: Array | None
    arrears: Array
    # Whether the fixed part also runs while only recoveries are awaited.
    to_the_end: bool = eqx.field(static=True)


class Account(eqx.Module):
    balance: Array
    growth: Array  # a period
    pays_out: bool = eqx.field(static=True)  # whether its earnings are interest proceeds
    released: bool = eqx.field(static=True)  # or else it is a facility, and not the deal's cash


class Default(eqx.Module):
    oc_trigger: Array | None
    covered: tuple[int, ...] = eqx.field(static=True)  # the notes in the ratio
    discount: Array | None  # of its own; without one, that of a fire sale
    sells: bool = eqx.field(static=True)  # or the notes are only accelerated
    when: Formula | None = None


class Call(eqx.Module):
    """A sale of the pool, on an open date, that as a rule must repay every note and fee."""

    name: str = eqx.field(static=True)
    discount: Array
    surplus: Array | None = None  # the least that must be left for the last note
    factor: Array | None = None  # the most collateral that may be left
    needs_collateral: bool = eqx.field(static=True, default=True)
    must_repay: bool = eqx.field(static=True, default=True)
    when: Formula | None = None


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


class Refinancing(eqx.Module):
    margins: dict[int, Formula]  # by note
    cost: Array  # over the balance that is refinanced
    when: Formula | None
    optional: bool = eqx.field(static=True)  # whether it waits until equity gains
    non_call: Array  # years, from then
    required_return: Array  # equity's, compounded continuously
    # In years from the start: the end of reinvestment, and when the pool is gone at the latest.
    reinvestment_end: Array
    run_off: Array
    extension: Array  # the years by which a reset puts off the notes' repayment


class RefinancingDates(eqx.Module):
    open: Array  # 1 or 0
    index: dict[int, Array]  # by note: the floating rate, after its floor
    accruals: dict[int, Array]
    reinvesting: Array | None  # after a reset
    matures: Array | None  # 1 on the last date of a deal that is not reset


class Dates(eqx.Module):
    """One entry a period."""

    number: Array  # from 1
    years: Array  # from today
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
    named: dict[str, Array]  # what formulas name: terms that go by period, and the market
    refinancing: RefinancingDates | None


class Liabilities(eqx.Module):
    notes: tuple[NoteTerms, ...]
    per_year: int = eqx.field(static=True)  # payments
    debt_count: int = eqx.field(static=True)  # every note but a last one without a coupon
    lists: dict[str, tuple[Step, ...]]  # "available", or "interest" and "principal"; "enforcement"
    dates: Dates
    fees: dict[str, Fee]  # "senior_fee" and "junior_fee"
    accounts: dict[str, Account]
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
    incentive_outlay: Array | None  # what the last note must get back, with the hurdle's return
    refinancing: Refinancing | None
    language: Language | None
    interest_before_cure: bool = eqx.field(static=True)
    # Whether each cure is paid to the notes at once, for a ledger. Otherwise they are added up.
    itemized: bool = eqx.field(static=True, default=False)
    differentiable: bool = eqx.field(static=True, default=True)

    def steps(self, pay: str) -> list[Step]:
        return [step for steps in self.lists.values() for step in steps if step.pay == pay]

    def own_accounts(self) -> list[str]:
        return [name for name, account in self.accounts.items() if account.released]

    def has_path_coupon(self, note: int) -> bool:
        """Whether the note's coupon depends on what has happened to the deal."""
        refinanced = self.refinancing is not None and note in self.refinancing.margins
        return refinanced or self.notes[note].coupon is not None
