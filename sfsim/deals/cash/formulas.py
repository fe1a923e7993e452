"""The formulas of a cash deal, and the names that they can read."""

from collections.abc import Iterator
from typing import Any

from sfsim.deals.cash import waterfall
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.cash.waterfall_checks import own_steps
from sfsim.deals.formulas.checking import Formulas, Kind, Use, Vocabulary, checked
from sfsim.deals.schema.fields import Formula
from sfsim.errors import FieldError, nearest
from sfsim_kernels.formulas.evaluation import decoded
from sfsim_kernels.waterfall import names
from sfsim_kernels.waterfall.formulas import EXCESSIVE

SENIOR_FEES = "the fees above the notes"
_PREFIXES = ("terms", "formulas", "triggers", "accounts", "fees")
_OF_THE_DATE = ("period", "years", "accrual", "days", "forward", "spread", "cash")
_OF_A_CLASS = ("cumulative_balance", "oc_ratio", "ic_ratio")


def interest_of(note: str) -> str:
    return f"the interest of {note}"


def places(deal: CashTerms) -> Iterator[tuple[str, Any, Kind | None, bool]]:
    """Each key that may hold a formula: its value, its kind, and whether it is in a step."""
    for name, formula in (deal.formulas or {}).items():
        yield f"formulas.{name}", formula, None, False
    for name, trigger in (deal.triggers or {}).items():
        yield f"triggers.{name}.when", trigger.when, "condition", False
    for note in deal.notes:
        yield f"notes.{note.name}.coupon", note.coupon, "number", False
        yield f"notes.{note.name}.notional", note.notional, "number", False
    for section in ("event_of_default", "optional_call", "refinancing"):
        yield f"{section}.when", deal.stated(f"{section}.when"), "condition", False
    for name, margin in (deal.stated("refinancing.margins") or {}).items():
        yield f"refinancing.margins.{name}", margin, "number", False
    for _, path, step in own_steps(deal):
        yield f"{path}.when", step.when, "condition", True
        yield f"{path}.limit", step.limit, "number", True
        yield f"{path}.amount", step.amount, "number", True


def uses(deal: CashTerms) -> tuple[Use, ...]:
    return tuple(
        Use(key, value.text, kind, in_a_step)
        for key, value, kind, in_a_step in places(deal)
        if isinstance(value, Formula)
    )


def _known(deal: CashTerms) -> dict[str, Kind]:
    numbers = [*_OF_THE_DATE, *names.POOL, "pool.original_balance"]
    numbers += [f"terms.{name}" for name in deal.terms or ()]
    numbers += [f"{note}.{figure}" for note in deal.note_names() for figure in names.NOTES]
    if deal.debt_count:
        numbers += [f"notes.{figure}" for figure in names.NOTES if figure not in _OF_A_CLASS]
    numbers += [f"accounts.{name}.balance" for name in deal.account_names()]
    usual = (step for account, _, step in own_steps(deal) if account != "enforcement")
    numbers += [f"fees.{x.name}.due" for x in usual if x.pay == "fee" and x.amount is not None]
    kinds: dict[str, Kind] = {f"triggers.{name}": "condition" for name in deal.triggers or ()}
    kinds["date"] = "date"
    kinds.update(dict.fromkeys(numbers, "number"))
    return kinds


def _lacking(deal: CashTerms) -> dict[str, str]:
    lacking = {} if deal.start_date else {"date": "needs start_date"}
    if not deal.reinvestment:
        same = "is for a deal that reinvests; use pool.cumulative_"
        lacking |= {f"deal.cumulative_{what}": same + what for what in ("default", "loss")}
    return lacking


def _needs(deal: CashTerms) -> dict[str, tuple[str, ...]]:
    needs: dict[str, tuple[str, ...]]
    needs = {f"triggers.{name}": (f"triggers.{name}.when",) for name in deal.triggers or ()}
    interest = {name: interest_of(name) for name in deal.note_names()}
    above: list[str] = []
    for group in deal.classes():
        members = [deal.notes[at].name for at in group]
        above += [interest[name] for name in members]
        for name in members:
            needs[interest[name]] = (f"notes.{name}.coupon", f"notes.{name}.notional")
            needs[f"{name}.interest_due"] = (interest[name],)
            needs[f"{name}.ic_ratio"] = (*above, SENIOR_FEES)
    needs.setdefault("notes.interest_due", tuple(above))
    senior, passed = [], {"enforcement"}
    for account, path, step in own_steps(deal):
        passed |= {account} if step.notes else set()
        if step.pay == "fee" and account not in passed:
            senior += [f"{path}.amount", f"{path}.when"]
    return needs | {SENIOR_FEES: tuple(senior)}


def of(deal: CashTerms) -> Formulas:
    parts = (_known(deal), _needs(deal), _lacking(deal))
    return checked(uses(deal), Vocabulary(deal.note_names(), *(tuple(x.items()) for x in parts)))  # type: ignore[arg-type]


def has_any(deal: CashTerms) -> bool:
    """Whether it goes beyond the built-in steps. A plain number may stand for a formula."""
    stated = (value for key, value, *_ in places(deal) if not key.endswith(".coupon"))
    coupons = (isinstance(note.coupon, Formula) for note in deal.notes)
    return any(coupons) or any(value is not None for value in stated)


def reported(deal: CashTerms) -> tuple[str, ...]:
    """The named formulas that have a figure outside a step."""
    if not deal.formulas:
        return ()
    parsed, keys = of(deal), {name: f"formulas.{name}" for name in deal.formulas}
    return tuple(
        name
        for name, key in keys.items()
        if "cash" not in parsed.reads(key) and parsed.kind(parsed.trees[key]) != "date"
    )


def check(deal: CashTerms) -> None:
    if not has_any(deal):
        return
    for name in (name for name in deal.note_names() if name.partition(".")[0] in _PREFIXES):
        raise FieldError("notes", f"in a deal with formulas, the name {name!r} is taken")
    of(deal)


def implausible(deal: CashTerms) -> Iterator[str]:
    """What has no effect. A misspelt `--set terms.NAME` would otherwise pass unseen."""
    if not (has_any(deal) or deal.terms or set(deal.account_names()) - {"reserve"}):
        return
    parsed = of(deal)
    read = parsed.names()
    late = ("pool.delinquency", "pool.delinquency_months", "pool.cash_flows.delinquent")
    if "pool.delinquency" in read and all(deal.stated(path) is None for path in late):
        yield "A formula reads pool.delinquency, which is 0 unless the pool states it."
    for table in ("terms", "formulas"):
        paths = [f"{table}.{name}" for name in getattr(deal, table) or ()]
        for path in (path for path in paths if path not in read):
            advice = nearest(path, read.intersection(paths)).partition("Known:")[0]
            yield f"No formula reads {path}, so it changes nothing. {advice.capitalize()}".strip()
    for _, path, step in own_steps(deal):
        both = {"cash", f"accounts.{step.source}.balance"}
        for key in (f"{path}.{part}" for part in ("when", "limit", "amount")):
            if key in parsed.trees and both <= parsed.reads(key):
                yield f"{key} reads both cash and the account that it pays from: they are the same."
    steps = [step for steps in waterfall.lists(deal).values() for step in steps]
    for name in deal.account_names():
        if name != "reserve" and all(name not in (step.source, step.to) for step in steps):
            yield f"No step pays into or from accounts.{name}."


def fault_message(deal: CashTerms, code: float) -> str:
    number, period = decoded(code)
    is_excessive, number = divmod(number, EXCESSIVE)
    key, text, *_ = uses(deal)[number]
    date = f" ({deal.schedule.payments[period - 1]})" if deal.start_date else ""
    where = f"in period {period}{date}" + " on some path" * deal.is_random()
    if is_excessive:
        return f"{key}: {text!r} is 100% or more {where}; shares are fractions: 5% is 0.05"
    what = "divides by zero" + ", or takes a power that has no value," * ("**" in text)
    return f"{key}: {text!r} {what} {where}; guard it, as in x / y if y > 0 else 0"
