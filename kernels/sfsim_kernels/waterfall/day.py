"""The state of one payment date. Each step takes it, and returns the next."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.smoothing import dust
from sfsim_kernels.waterfall.books import Books, greater, lesser, total
from sfsim_kernels.waterfall.terms import Dates, Liabilities, Order


class Line(NamedTuple):
    """A line of the ledger. The payee is a note's number or a name."""

    account: str
    step: str
    payee: int | str
    item: str


class Day(NamedTuple):
    terms: Liabilities
    date: Dates
    books: Books
    final: Array  # whether this is the last date
    owing: tuple[Array, ...]  # by note: all but this date's interest
    due: tuple[Array, ...]  # that interest
    allowance: dict[str, Array | None]  # what is left of each fee's cap
    bought: Array
    cash: Array  # in the account that is being paid out
    principal_cash: Array
    adjusted_collateral: Array
    net_interest: Array
    ccc_haircut: Array
    account: str = ""
    step: str = ""
    ledger: tuple[tuple[Line, Array], ...] = ()

    def booked(self, **changes: Any) -> "Day":
        return self._replace(books=self.books._replace(**changes))

    def owed(self, name: str, amount: Array) -> "Day":
        return self.booked(owed=self.books.owed | {name: amount})

    def recorded(self, line: Line, amount: Array) -> "Day":
        return self._replace(ledger=(*self.ledger, (line, amount)))

    def received(self, account: str, item: str, amount: Array) -> "Day":
        return self.recorded(Line("received", item, account, item), amount)

    def principal(self, note: int) -> Array:
        """Deferred interest is repaid first, so principal falls only once that is gone."""
        return lesser(self.books.principal[note], self.owing[note])

    def covered(self, note: int) -> list[int]:
        """The notes that rank with or above a note."""
        rank = self.terms.notes[note].rank
        return [at for at, other in enumerate(self.terms.notes) if other.rank <= rank]

    def groups(self, notes: Sequence[int], order: Order) -> list[list[int]]:
        """The notes that are paid together, in the order in which they are paid."""
        if order == "pro-rata":
            return [list(notes)]
        ranked = itertools.groupby(notes, lambda at: self.terms.notes[at].rank)
        groups = [list(group) for _, group in ranked]
        return groups[::-1] if order == "reverse" else groups

    def balance(self, notes: Iterable[int]) -> Array:
        return total([self.owing[at] for at in notes])

    def interest_on(self, notes: Iterable[int]) -> Array:
        return total([self.owing[at] * self.date.coupons[at] for at in notes])

    def collateral(self) -> Array:
        """The numerator of an OC test: it counts principal cash that is not yet paid out."""
        in_hand = self.cash if self.account == "principal" else self.principal_cash
        return self.adjusted_collateral + in_hand


def with_entry(entries: tuple[Array, ...], at: int, value: Array) -> tuple[Array, ...]:
    return (*entries[:at], value, *entries[at + 1 :])


def open_day(terms: Liabilities, books: Books, date: Dates) -> Day:
    opening = zip(books.life, books.principal, strict=True)
    books = books._replace(life=tuple(so_far + now * date.length for so_far, now in opening))
    if books.hurdle is not None and date.hurdle is not None:
        books = books._replace(hurdle=books.hurdle * date.hurdle)
    final, zero = date.number == len(terms.dates.number), jnp.zeros_like(books.collateral)
    owing, due = [], []
    for at, note in enumerate(terms.notes):
        principal, arrears = books.principal[at], books.arrears[at]
        claim = principal + arrears if at < terms.debt_count else principal
        # A missed payment on a note that cannot defer stays due, and is never capitalized.
        owing.append(claim if note.deferrable else principal)
        due.append(claim * date.coupons[at] + (0.0 if note.deferrable else arrears))
    allowance = {
        name: None if fee.cap is None else fee.cap * date.accrued
        for name, fee in terms.fees.items()
    }
    return Day(
        *(terms, date, books, final, tuple(owing), tuple(due), allowance),
        *(zero, zero, zero, zero, zero, zero),
    )


def close_day(day: Day) -> Day:
    principal = tuple(day.principal(at) for at in range(len(day.owing)))
    arrears = tuple((day.owing[at] - left) + day.due[at] for at, left in enumerate(principal))
    missed = {at: greater(most, day.due[at]) for at, most in day.books.missed.items()}
    return day.booked(principal=principal, arrears=arrears, missed=missed)


def paid_to(day: Day, opening: Books, note: int) -> Array:
    """All its cash of the day. Rounding counts as none, since a low yield would magnify it."""
    if note == len(day.owing) - 1:
        paid = total([amount for line, amount in day.ledger if line.payee == note])
        return jnp.where(paid > dust(paid.dtype) * day.terms.notes[note].size, paid, 0.0)
    claim = opening.principal[note] + opening.arrears[note]
    # The fall in its claim is less work than the sum of its payments.
    paid = (claim - day.owing[note]) + (claim * day.date.coupons[note] - day.due[note])
    return jnp.where(paid > dust(paid.dtype) * claim, paid, 0.0)
