"""A cash deal's priority of payments, and all that it names, in plain words."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sfsim.deals.cash import waterfall
from sfsim.deals.cash.steps import KINDS, Step
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.deal import Clauses
from sfsim.deals.schema.fields import Formula

_TITLES = {
    "available": "On each date, from all collections",
    "interest": "On each date, from interest proceeds",
    "principal": "On each date, from principal proceeds",
    "enforcement": "After an event of default or a sale of the pool, from all cash",
}
_ACCOUNTS = {"principal": "the principal proceeds", "cash": "this list's cash"}
_SHOWN = 6  # entries of a list


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def _value(value: Any) -> str:
    if isinstance(value, Formula):
        return value.text
    if not np.ndim(value):
        return f"{value:,.12g}"
    entries = [_value(x) for x in value]
    shown = entries if len(entries) <= _SHOWN else [*entries[: _SHOWN - 2], "...", entries[-1]]
    return f"{', '.join(shown)}, by period; the last of these {len(entries)} runs on"


def _rate(value: Any) -> str:
    return value.text if isinstance(value, Formula) else _percent(value)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _account(name: str | None) -> str:
    return _ACCOUNTS.get(name or "", f"the {name} account")


def _notes(deal: CashTerms, step: Step) -> str:
    """In the order in which they are paid."""
    names = list(step.notes or ())
    if step.pay == "cure" or len(names) < 2:
        return _listed(names) if names else ""
    ranks = {deal.notes[at].name: group[0] for group in deal.classes() for at in group}
    groups: list[list[str]] = []
    for name in names:
        together = groups and (step.order == "pro-rata" or ranks[name] == ranks[groups[-1][0]])
        groups[-1:] = [[*groups[-1], name]] if together else [*groups[-1:], [name]]
    ordered = groups[::-1] if step.order == "reverse" else groups
    return ", then ".join(_listed(group) + " pro rata" * (len(group) > 1) for group in ordered)


def _limits(deal: CashTerms, step: Step) -> Iterator[str]:
    if step.share is not None:
        yield f"{_percent(step.share)} of the cash"
    if step.cap is not None:
        yield f"{_percent(step.cap)} of the starting pool"
    if step.limit is not None:
        yield _value(step.limit)
    cap = (
        deal.stated(f"{KINDS[step.pay].section}.cap") if "capped" in KINDS[step.pay].takes else None
    )
    if cap is not None and step.capped is not False:
        yield f"its cap of {_percent(cap)} of the starting pool a year"


def _clause(deal: CashTerms, step: Step) -> str:
    words = {"name": step.name, "notes": _notes(deal, step), "last": deal.notes[-1].name}
    words["to"] = _account(step.to)

    def filled(match: re.Match[str]) -> str:
        return str(words[match[1]]) if match[1] in words else _percent(deal.stated(match[1]))

    conditions = [f"if {step.when.text}"] if step.when else []
    conditions += [] if step.after is None else [f"from year {step.after:g} on"]
    parts = [*conditions, *[f"from {_account(step.source)}"] * bool(step.source)]
    parts.append(re.sub(r"\{([\w.]+)\}", filled, KINDS[step.pay].words))
    if step.amount is not None:
        parts[-1] += f" {'of' if step.pay == 'fee' else 'by'} {_value(step.amount)}"
    if step.pay == "fee":
        parts.append("with its arrears" if step.amount is not None else "as far as it is unpaid")
    if limits := list(_limits(deal, step)):
        parts.append(f"up to {'the least of ' * (len(limits) > 1)}{_listed(limits)}")
    parts += ["drawing on the reserve if cash is short"] * bool(step.draw_reserve)
    text = ", ".join(parts)
    label = f" ({step.name})" if step.name and step.pay != "fee" else ""
    return f"{text[0].upper()}{text[1:]}{label}."


def _events(deal: CashTerms) -> Iterator[str]:
    for name, trigger in (deal.triggers or {}).items():
        how = f"is on while {trigger.when.text}"
        how = how if trigger.cures else f"goes on for good once {trigger.when.text}"
        yield f"The trigger {name} {how}."
    for note in deal.notes:
        tests = [
            f"an {x.upper()} ratio of {_percent(getattr(note, x + '_trigger'))}" for x in note.tests
        ]
        yield from [f"The tests of {note.name} ask for {_listed(tests)}."] if tests else ()
    if plan := deal.refinancing:
        margins = _listed([f"{_rate(margin)} on {name}" for name, margin in plan.margins.items()])
        conditions = ["equity gains by it"] * (plan.exercise == "if-equity-gains")
        conditions += ["the notes are covered", *([plan.when.text] if plan.when else [])]
        start, cost = plan.date or f"year {plan.after:g}", _percent(plan.cost)
        yield (
            f"From {start}, once {_listed(conditions)}, the margins become {margins}, "
            f"at a cost of {cost}{', and the deal is reset' * plan.is_reset}."
        )
    if default := deal.event_of_default:
        causes = ["interest that cannot be deferred is missed"]
        causes += (
            [] if default.oc_trigger is None else [f"OC is under {_percent(default.oc_trigger)}"]
        )
        causes += [default.when.text] if default.when else []
        remedy = "the pool is sold" if deal.liquidates() else "the notes are accelerated"
        yield f"It is an event of default, and {remedy}, if {', or '.join(causes)}."
    for name, call in deal.calls().items():
        if name == "clean_up_call":
            start = f"Once the pool is under {_percent(call.factor)} of its start"
        else:
            start = f"From {getattr(call, 'non_call_until', None) or f'year {call.after:g}'}"
        start += f", if {when.text}" if (when := getattr(call, "when", None)) else ""
        proviso = " if that repays the notes" * (deal.stated(f"{name}.must_repay") is not False)
        yield f"{start}, the pool is sold{proviso} ({name})."
    if deal.covenant:
        cover = _percent(deal.covenant.leverage_trigger)
        yield f"The pool is sold if its value covers the tested notes by under {cover}."


def _definitions(deal: CashTerms) -> Iterator[str]:
    for table in ("terms", "formulas"):
        yield from (f"{table}.{k} is {_value(x)}." for k, x in (getattr(deal, table) or {}).items())
    for name in deal.account_names():
        account = (deal.accounts or {}).get(name) or deal.reserve
        assert account is not None
        start = account.balance * (deal.pool.total_par if account is deal.reserve else 1)
        earns = f", earns {_percent(account.rate)}" if account.rate else ""
        end = (
            "never released"
            if getattr(account, "released", None) is False
            else "released at the end"
        )
        yield f"The {name} account starts at {_value(start)}{earns}, and is {end}."
    for note in deal.notes:
        if isinstance(note.coupon, Formula):
            yield f"The coupon of {note.name} is {note.coupon.text}."
        if note.notional is not None:
            yield f"{note.name} earns interest on a notional of {_value(note.notional)}."
        if note.accretes:
            yield f"Interest that {note.name} is not paid is added to its principal."


def clauses(deal: CashTerms) -> list[Clauses]:
    lists = waterfall.lists(deal).items()
    parts = [
        Clauses("After collections, before any payment", list(_events(deal))),
        *(Clauses(_TITLES[name], [_clause(deal, step) for step in steps]) for name, steps in lists),
        Clauses("Definitions", list(_definitions(deal))),
    ]
    return [part for part in parts if part.clauses]
