"""A deal's priority of payments: its own lists of steps, or the standard ones."""

import itertools
from typing import Any

from sfsim.deals.cash.steps import KINDS, Step
from sfsim.deals.cash.terms import CashTerms


def _step(pay: str, notes: Any = None, **keys: Any) -> Step:
    """Unchecked, since the deal's numbers may be traced."""
    return Step.model_construct(pay=pay, notes=notes and tuple(notes), **keys)


def _when(condition: Any, *steps: Step) -> list[Step]:
    return list(steps) if condition else []


def _named_fees(deal: CashTerms) -> tuple[list[Step], list[Step]]:
    """For enforcement: those that come before any note in the deal's own lists, and the rest."""
    senior: dict[Any, bool] = {}
    for steps in deal.waterfall.own_lists().values():
        first = len(list(itertools.takewhile(lambda step: not step.notes, steps)))
        for at, step in enumerate(steps):
            if step.pay == "fee":
                senior.setdefault(step.name, at < first)
    fees = [(_step("fee", name=name), is_senior) for name, is_senior in senior.items()]
    return [fee for fee, first in fees if first], [fee for fee, first in fees if not first]


def _reimbursed(deal: CashTerms, notes: list[str]) -> list[str]:
    """Those of these notes whose write-downs the deal's own lists make good."""
    steps = itertools.chain(*deal.waterfall.own_lists().values())
    named = {name for step in steps if step.pay == "reimburse" for name in step.notes or ()}
    return [name for name in notes if name in named]


def _standard(deal: CashTerms, account: str) -> list[Step]:
    classes = deal.classes()
    names = [[deal.notes[at].name for at in group] for group in classes]
    debt = [note.name for note in deal.notes[: deal.debt_count]]
    senior, junior = deal.fees.senior, deal.fees.junior
    draws = account == "interest" and deal.reserve is not None
    steps = _when(senior, _step("senior_fee", draw_reserve=draws))
    steps += _when(deal.swap, _step("swap", draw_reserve=draws))
    junior_fees = _when(senior and senior.cap is not None, _step("senior_fee", capped=False))
    junior_fees += _when(junior, _step("junior_fee"))

    if account == "enforcement":
        named_senior, named_junior = _named_fees(deal)
        steps, junior_fees = [*steps, *named_senior], [*junior_fees, *named_junior]
    junior_fees += _when(deal.refinancing, _step("refinancing_cost"))
    incentive = _when(deal.fees.incentive, _step("incentive_fee"))

    def cure(group: list[int]) -> list[Step]:
        tested = [deal.notes[at].name for at in group if deal.notes[at].tests]
        return _when(tested and account != "enforcement", _step("cure", tested))

    def essential(group: list[int]) -> bool:
        return not deal.is_deferrable(group[0])

    if account == "interest":
        for group, members in zip(classes, names, strict=True):
            if members[0] in debt:
                steps += [_step("interest", members, draw_reserve=draws and essential(group))]
                steps += cure(group) + _when(not essential(group), _step("deferred", members))
        steps += _when(deal.interest_diversion, _step("divert"))
        steps += _when(deal.reserve, _step("reserve")) + junior_fees
        if turbo := deal.turbo:
            keys = {"order": turbo.order, "share": turbo.share, "after": turbo.after}
            steps += [_step("principal", debt, name="turbo", **keys)]
        return [*steps, *incentive, _step("residual")]

    for group, members in zip(classes, names, strict=True):
        steps += _when(essential(group), _step("interest", members))
    pro_rata = account == "principal" and deal.waterfall.principal_order == "pro-rata"
    if pro_rata or deal.reinvestment:  # otherwise principal goes to the senior notes anyway
        steps += [step for group in classes for step in cure(group)]
    steps += _when(deal.reinvestment and account == "principal", _step("reinvest"))
    if pro_rata:
        steps += [_step("principal", debt, order="pro-rata"), _step("interest", debt)]
    else:
        for group, members in zip(classes, names, strict=True):
            if members[0] in debt:
                steps += _when(not essential(group), _step("interest", members))
                steps += [_step("principal", members)]
                if account == "enforcement" and (lost := _reimbursed(deal, members)):
                    steps += [_step("reimburse", lost)]
    equity = _when(len(debt) < len(deal.notes), _step("principal", [deal.notes[-1].name]))
    return [*steps, *junior_fees, *incentive, *equity, _step("residual")]


def lists(deal: CashTerms) -> dict[str, list[Step]]:
    """Each one that the deal runs."""
    own = deal.waterfall.own_lists()
    names = ["available"] if "available" in own else ["interest", "principal"]
    names += ["enforcement"] * bool(deal.event_of_default or deal.sells())
    return {name: list(own[name]) if name in own else _standard(deal, name) for name in names}


def serves(deal: CashTerms, step: Step) -> bool:
    """Whether the deal has the section that the step is for. A rating leaves some out."""
    section = KINDS[step.pay].section
    return section is None or deal.stated(section) is not None
