"""Refusing a waterfall that would lose cash, or that ignores a part of the deal."""

from collections.abc import Iterator

from sfsim.deals.cash import waterfall
from sfsim.deals.cash.steps import KINDS, Step
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.schema.fields import Formula
from sfsim.deals.schema.named import labels
from sfsim.errors import FieldError, nearest

# The ledger's own payees.
_TAKEN = ("interest", "principal", "available", "enforcement", "cash", "collateral", "pool")


def own_steps(deal: CashTerms) -> Iterator[tuple[str, str, Step]]:
    """Each with its list and its path."""
    for account, steps in deal.waterfall.own_lists().items():
        for label, step in zip(labels([step.name for step in steps]), steps, strict=True):
            yield account, f"waterfall.{account}.{label}", step


def _check_keys(step: Step, path: str) -> None:
    kind = KINDS[step.pay]
    for key in dict.fromkeys(key for one in KINDS.values() for key in (*one.needs, *one.takes)):
        if key != "name" and getattr(step, key) is not None and key not in kind.needs + kind.takes:
            raise FieldError(f"{path}.{key}", f"does not go with pay = {step.pay!r}")
    for key in (key for key in kind.needs if key != "notes" and getattr(step, key) is None):
        raise FieldError(f"{path}.{key}", f"missing; pay = {step.pay!r} needs it")
    if step.pay == "residual" and (step.share, step.cap, step.after) != (None, None, None):
        raise FieldError(path, "a residual step takes all that is left, with no share, cap or date")
    for key in ("source", "share", "cap", "after") if step.pay == "writedown" else ():
        if getattr(step, key) is not None:
            raise FieldError(path, "a write-down moves no cash; it takes only when and limit")


def _check_notes(deal: CashTerms, step: Step, path: str) -> None:
    notes = {note.name: note for note in deal.notes}
    if "notes" in KINDS[step.pay].needs and not step.notes:
        raise FieldError(path, f"names no note; {nearest('', notes)}")
    written_down = {
        n for *_, one in own_steps(deal) if one.pay == "writedown" for n in one.notes or ()
    }
    for name in step.notes or ():
        if name not in notes:
            raise FieldError(path, f"no note is named {name!r}; {nearest(name, notes)}")
        if step.notes and step.notes.count(name) > 1:
            raise FieldError(path, f"{name!r} is named twice")
        if step.pay == "cure" and not notes[name].tests:
            raise FieldError(path, f"{name!r} has no oc_trigger or ic_trigger to cure")
        if step.pay == "reimburse" and name not in written_down:
            raise FieldError(path, f"no step writes {name!r} down")


def _check_accounts(deal: CashTerms, step: Step, account: str, path: str) -> None:
    """The interest list is paid first, so it alone can still use the principal proceeds."""
    accounts = [*deal.account_names(), *["principal"] * (account == "interest")]
    for key, name, known in (("from", step.source, accounts), ("to", step.to, [*accounts, "cash"])):
        if name == "principal" and name not in known:
            raise FieldError(
                f"{path}.{key}", "only the interest list can name the principal proceeds"
            )
        if name is not None and name not in known:
            raise FieldError(
                f"{path}.{key}", f"no account is named {name!r}; {nearest(name, known)}"
            )
    if step.pay == "transfer" and step.to == (step.source or "cash"):
        raise FieldError(f"{path}.to", "is where the cash already is; from names another account")
    if step.source and step.draw_reserve:
        raise FieldError(f"{path}.from", "does not go with draw_reserve; use two steps")


def _check_step(deal: CashTerms, step: Step, account: str, path: str) -> None:
    kind = KINDS[step.pay]
    _check_keys(step, path)
    _check_notes(deal, step, f"{path}.notes")
    _check_accounts(deal, step, account, path)
    if not waterfall.serves(deal, step):
        raise FieldError(path, f"needs {kind.section}, which this deal lacks")
    if step.draw_reserve and not deal.reserve:
        raise FieldError(path, "needs reserve, which this deal lacks; from names an account")
    if account in kind.not_in:
        allowed = next(name for name in ("interest", "principal") if name not in kind.not_in)
        raise FieldError(path, f"only the {allowed} waterfall can {step.pay}, or one of all cash")


def _check_list(deal: CashTerms, account: str, steps: tuple[Step, ...]) -> None:
    path = f"waterfall.{account}"
    ends = [at for at, step in enumerate(steps) if step.pay == "residual" and step.takes_all]
    if ends != [len(steps) - 1]:
        why = "one with when, limit or from may come before it"
        raise FieldError(path, f'must end with its one {{ pay = "residual" }}; {why}')
    if deal.fees.incentive and all(step.pay != "incentive_fee" for step in steps):
        raise FieldError(path, 'needs { pay = "incentive_fee" } before it pays equity')
    names = [step.name for step in steps if step.name and step.pay != "fee"]
    names += {step.name for step in steps if step.name and step.pay == "fee"}
    if len(set(names)) < len(names):
        raise FieldError(path, "two steps have one name; names must differ, but for those of a fee")


def _check_fees(deal: CashTerms) -> None:
    """Several steps may pay one fee, which falls due once a date."""
    fees = [(path, step) for _, path, step in own_steps(deal) if step.pay == "fee"]
    built_in = [kind.to for kind in KINDS.values() if kind.runs == "fee"]
    for path, step in fees:
        amounts = [
            one.amount for _, one in fees if one.name == step.name and one.amount is not None
        ]
        if not amounts:
            raise FieldError(f"{path}.amount", f"missing; no step says what {step.name!r} costs")
        if step.amount is not None and step.amount != amounts[0]:
            first = amounts[0].text if isinstance(amounts[0], Formula) else amounts[0]
            why = "a fee falls due once a date, so leave it out here, or choose another name"
            raise FieldError(f"{path}.amount", f"{step.name!r} already costs {first!r}; {why}")
        if step.name in (*_TAKEN, *built_in, *deal.note_names(), *deal.account_names()):
            raise FieldError(f"{path}.name", "a note, an account or a built-in fee has this name")
    for name in (name for name in deal.accounts or () if name != "principal"):
        if name in (*_TAKEN, *built_in, *deal.note_names(), *["reserve"] * bool(deal.reserve)):
            raise FieldError(f"accounts.{name}", "a note or another part of the deal has this name")


def _check_all_is_used(deal: CashTerms) -> None:
    own, lists = deal.waterfall.own_lists(), waterfall.lists(deal)
    unused = {
        "turbo": deal.turbo and own.keys() & {"interest", "available"},
        "waterfall.principal_order": deal.waterfall.principal_order
        and own.keys() & {"principal", "available"},
        "waterfall.enforcement": "enforcement" in own and "enforcement" not in lists,
    }
    for path in (path for path, idle in unused.items() if idle):
        raise FieldError(path, "has no effect with the waterfall that this deal uses")
    steps = [step for name, some in lists.items() if name != "enforcement" for step in some]
    for pay, kind in KINDS.items():
        wanted = kind.section and pay != "reserve" and deal.stated(kind.section)
        if wanted and all(step.pay != pay for step in steps):
            raise FieldError(
                "waterfall", f"the deal has {kind.section}, but no step has pay = {pay!r}"
            )
    for note in deal.notes:
        takes_the_rest = "available" in own and not note.bears_interest
        needs = {
            "principal": note.notional is None and not takes_the_rest,
            "interest": note.bears_interest and not note.accretes and note.coupon != 0,
            "cure": note.tests,
        }
        for pay in (pay for pay, needed in needs.items() if needed):
            if not any(step.pay == pay and note.name in (step.notes or ()) for step in steps):
                hint = "; a Z class has accretes = true" * (pay == "interest")
                raise FieldError(
                    "waterfall", f"no step with pay = {pay!r} names {note.name!r}{hint}"
                )


def check(deal: CashTerms) -> None:
    own = deal.waterfall.own_lists()
    for name in (name for name in ("interest", "principal") if {name, "available"} <= own.keys()):
        raise FieldError(f"waterfall.{name}", "does not go with available, which pays all the cash")
    for account, path, step in own_steps(deal):
        _check_step(deal, step, account, path)
    for account, steps in own.items():
        _check_list(deal, account, steps)
    _check_fees(deal)
    _check_all_is_used(deal)
