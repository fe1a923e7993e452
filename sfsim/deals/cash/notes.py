"""A cash deal's notes."""

from typing import Annotated, Self

import jax.numpy as jnp
from jax import Array
from pydantic import StrictBool, model_validator

from sfsim.deals import notes
from sfsim.deals.cash.provisions import ISSUE_PRICE
from sfsim.deals.collateral.calendar import DayCount
from sfsim.deals.schema.fields import RATE, OrFormula, Real
from sfsim.deals.schema.section import FieldError
from sfsim.model.ranges import Range
from sfsim.model.samples import narrow


class Note(notes.TradedNote):
    balance: Annotated[Real, Range(0, 1e18, above=True)] = None  # in currency, in place of a size
    deferred: Annotated[Real, Range(0, 1e18)] = None  # unpaid interest, in the same unit
    coupon: Annotated[Real, OrFormula(0, 1, below=True)] = None
    margin: Annotated[Real, RATE] = None
    day_count: DayCount = "30/360"
    pari_passu: StrictBool = False  # with the note above
    deferrable: StrictBool | None = None
    oc_trigger: Annotated[Real, Range(1, 20, above=True)] = None
    ic_trigger: Annotated[Real, Range(0, 20, above=True)] = None
    floor: Annotated[Real, RATE] = None  # on the floating rate, before the margin
    issue_price: Annotated[Real, ISSUE_PRICE] = None
    notional: Annotated[Real, OrFormula(0, 1e18, above=True)] = None  # of an interest-only class
    accretes: StrictBool | None = None  # a Z class: unpaid interest becomes principal

    @model_validator(mode="after")
    def _check(self) -> Self:
        for first, second in (("size", "balance"), ("coupon", "margin")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise FieldError(second, f"give a {first} or a {second}, not both")
        if self.floor is not None and self.margin is None:
            raise FieldError("floor", "only a floating note has one; give it a margin")
        if self.issue_price is not None and not self.bears_interest:
            why = "equity's follows from the rest, since it pays whatever makes sources equal uses"
            raise FieldError(
                "issue_price", f"{why}; for a yield at another price, give market_price"
            )
        for key in ("notional", "accretes"):
            if getattr(self, key) and not self.bears_interest:
                raise FieldError(key, "needs a coupon or a margin")
        if self.accretes and self.deferrable is False:
            raise FieldError("accretes", "does not go with deferrable = false")
        for key in ("size", "balance", "accretes", "issue_price", "target_rating", "oc_trigger"):
            if self.notional is not None and getattr(self, key) is not None:
                raise FieldError(key, "does not go with a notional: such a class has no principal")
        return self

    @property
    def bears_interest(self) -> bool:
        return self.coupon is not None or self.margin is not None

    @property
    def tests(self) -> list[str]:
        return [test for test in ("oc", "ic") if getattr(self, f"{test}_trigger") is not None]

    def floored(self, index: Array) -> Array:
        return index if self.floor is None else jnp.maximum(index, narrow(self.floor, index.dtype))
