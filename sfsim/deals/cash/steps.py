"""A step as a deal file writes it, and what each kind of step is."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field, StrictBool

from sfsim.deals.schema.fields import CURRENCY, DATE, SHARE, Condition, Name, Real
from sfsim.deals.schema.section import Section
from sfsim_kernels.waterfall.terms import Order


class Kind(NamedTuple):
    """It is one of the kernel's `STEPS`, or a definition that `runs` one within a `limit`.

    In a definition amounts are shares of the pool, and a path is that input of the deal.
    """

    words: str  # for its clause
    needs: tuple[str, ...] = ()  # keys of the step
    takes: tuple[str, ...] = ()  # further ones, besides those of every step
    section: str | None = None  # that the deal must have
    not_in: tuple[str, ...] = ()  # lists
    runs: str | None = None
    to: str | None = None
    limit: str | None = None


def _fee(name: str, words: str, section: str, *takes: str, limit: str | None = None) -> Kind:
    return Kind(words, (), takes, section, runs="fee", to=name, limit=limit)


def _of_notes(words: str, *takes: str) -> Kind:
    return Kind(words, ("notes",), ("order", *takes))


KINDS = {
    "fee": Kind("pay the fee {name}", ("name",), ("amount",)),
    "interest": _of_notes("pay interest to {notes}", "draw_reserve"),
    "deferred": _of_notes("pay deferred interest to {notes}"),
    "principal": _of_notes("pay principal to {notes}"),
    "cure": Kind("repay the notes from the top until the tests of {notes} pass", ("notes",)),
    "transfer": Kind("move cash to {to}", ("to",)),
    "reinvest": Kind(
        "buy loans, while the deal reinvests", (), (), "reinvestment", ("interest", "enforcement")
    ),
    "writedown": Kind("write down {notes}", ("notes", "amount"), ("order",)),
    "reimburse": _of_notes("repay what was written down to {notes}"),
    "residual": Kind("pay what is left to {last}"),
    "senior_fee": _fee("senior_fee", "pay the senior fee", "fees.senior", "capped", "draw_reserve"),
    "junior_fee": _fee("junior_fee", "pay the junior fee", "fees.junior", "capped", "draw_reserve"),
    "swap": _fee("swap", "pay what is due on the swap", "swap", "draw_reserve"),
    "refinancing_cost": _fee("refinancing", "pay the cost of any refinancing", "refinancing"),
    "incentive_fee": _fee(
        "incentive_fee",
        "pay the manager {fees.incentive.share} of what {last} would get above its hurdle",
        "fees.incentive",
        limit="0 if joins_principal else fees.incentive.share * (cash - fees.incentive.lacking)",
    ),
    "reserve": Kind(
        "fill the reserve to {reserve.target} of the starting pool",
        section="reserve",
        runs="transfer",
        to="reserve",
        limit="reserve.target - accounts.reserve.balance",
    ),
    "divert": Kind(
        "while the deal reinvests, buy the loans that an OC ratio of {interest_diversion.trigger} "
        "lacks, with at most {interest_diversion.share} of the cash",
        section="interest_diversion",
        not_in=("principal", "enforcement"),
        runs="reinvest",
        limit="min(interest_diversion.share * cash, reinvestment.price_in_tests"
        " * (interest_diversion.trigger * note.cumulative_balance - pool.adjusted_balance))",
    ),
}


class Step(Section):
    pay: Literal[tuple(KINDS)]  # type: ignore[valid-type]
    name: Name | None = None
    notes: tuple[Name, ...] | None = None
    order: Order | None = None
    capped: StrictBool | None = None
    draw_reserve: StrictBool | None = None
    share: Annotated[Real, SHARE] = None  # of the cash that reaches the step
    cap: Annotated[Real, SHARE] = None  # a period
    after: Annotated[Real, DATE] = None
    when: Condition = None
    limit: Annotated[Real, CURRENCY] = None
    source: Name | None = Field(None, alias="from")
    amount: Annotated[Real, CURRENCY] = None
    to: Name | None = None

    @property
    def takes_all(self) -> bool:
        return self.when is None and self.limit is None and self.source is None


class Waterfall(Section):
    """A list that is left out is the standard one, unless `available` takes its place."""

    principal_order: Literal["sequential", "pro-rata"] | None = None
    interest: tuple[Step, ...] | None = None
    principal: tuple[Step, ...] | None = None
    enforcement: tuple[Step, ...] | None = None
    interest_before_cure: StrictBool | None = None  # where principal pays a cure
    available: tuple[Step, ...] | None = None

    def own_lists(self) -> dict[str, tuple[Step, ...]]:
        names = ("available", "interest", "principal", "enforcement")
        return {name: steps for name in names if (steps := getattr(self, name)) is not None}
