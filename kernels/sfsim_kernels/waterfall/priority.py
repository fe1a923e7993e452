"""A list of steps, paid in order. `when`, `limit`, `from` and a fee's `amount` act here."""

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.waterfall import cures, formulas
from sfsim_kernels.waterfall.books import lesser, positive, total
from sfsim_kernels.waterfall.day import Day
from sfsim_kernels.waterfall.steps import STEPS, offered
from sfsim_kernels.waterfall.terms import Step

_UNLIMITED = 1e30


def _needs_balances(day: Day, step: Step) -> bool:
    """Whether the cures so far must be shared out before this step."""
    assert day.paydown is not None
    blind = ("fee", "transfer", "cure", *("interest", "deferred") * (not day.paydown.with_interest))
    return step.pay not in blind or any(one.reads_notes for one in step.formulas())


def _charged(day: Day, step: Step, holds: Array | None) -> Day:
    """A fee falls due once a date, at the first of its steps that applies."""
    assert step.amount is not None
    in_force = day.in_force if day.account == "enforcement" else None
    before = day.charged.get(step.to)
    now = formulas.all_of(day.running, holds, in_force, None if before is None else ~before)
    day, amount = formulas.amount(day, step.amount, now)
    due = day.books.fees_due[step.to] + jnp.where(now, positive(amount), 0.0)
    day = day._replace(charged=day.charged | {step.to: now if before is None else before | now})
    return day.with_fee_due(step.to, due)


def _with_terms(day: Day, step: Step) -> Day:
    """With the most that the step may pay."""
    holds, limits = None, list[Array]()
    if step.when is not None:
        day, holds = formulas.condition(day, step.when, formulas.applies(day))
    if step.pay == "fee" and step.amount is not None:
        day = _charged(day, step, holds)
    for limit in step.limits:
        counts = None if limit.built_in else formulas.all_of(formulas.applies(day), holds)
        day, most = formulas.amount(
            day, limit, counts, offered(day, step) if limit.built_in else None
        )
        limits.append(most if not limits else lesser(limits[-1], most))
    # A list that is not in force has no cash, but an account may have.
    if day.in_force is not None and (
        step.source or (step.backstop and day.account == "enforcement")
    ):
        holds = formulas.all_of(holds, day.in_force)
    allowed = positive(limits[-1]) if limits else None
    if holds is not None:
        unlimited = jnp.full_like(day.bought, _UNLIMITED)
        allowed = jnp.where(holds, unlimited if allowed is None else allowed, 0.0)
    return day._replace(allowed=allowed)


def pay_out(day: Day, account: str, in_force: Array | None = None) -> Day:
    day = day._replace(account=account, in_force=in_force)
    for step in day.terms.lists[account]:
        if day.paydown and _needs_balances(day, step):
            day = cures.shared_out(day._replace(allowed=None))
        day = day._replace(step=step.label, source=step.source or account, allowed=None)
        day = STEPS[step.pay](_with_terms(day, step), step)
    return cures.shared_out(day)


def fees_to_come(day: Day, senior: bool = False) -> dict[str, Array]:
    """What each fee with an amount would charge, were its step reached now with all the cash.

    The `senior` ones come before any step that pays a note.
    """
    cash, fees = day.cash["interest"] + day.cash["principal"], dict[str, Array]()
    for account, steps in day.terms.lists.items():
        for step in steps if account != "enforcement" else ():
            if senior and step.notes:
                break
            if step.pay == "fee" and step.amount is not None and step.to not in fees:
                amount = positive(formulas.forecast(day, step.amount, cash))
                applies = None if step.when is None else formulas.forecast(day, step.when, cash)
                fees[step.to] = jnp.where(formulas.all_of(day.running, applies), amount, 0.0)
    return fees


def with_senior_fees(day: Day) -> Day:
    """IC tests are net of them."""
    fees = fees_to_come(day, senior=True)
    due = [x for name, amount in fees.items() for x in (amount, day.books.fees_due[name])]
    return day._replace(net_interest=positive(day.net_interest - total(due))) if due else day
