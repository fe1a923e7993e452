"""What became of each note over a path: what it lost, and how long it lasted."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sfsim_kernels.credit.flows import Flows
from sfsim_kernels.smoothing import dust
from sfsim_kernels.waterfall.books import positive
from sfsim_kernels.waterfall.simulate import History
from sfsim_kernels.waterfall.terms import Liabilities


class Outcome(NamedTuple):
    claim: Array  # at the start. For an interest-only note, its largest notional
    shortfall: Array  # what it is still owed at the end, or has lost by then
    loss: Array  # that, discounted at its coupon, over its claim
    price: Array  # its receipts, likewise
    writedown: Array  # the share of its principal that is never repaid
    repaid: Array  # the share that is
    years: Array  # the sum of those repayments, times their dates


def discounts(coupons: Array) -> Array:
    """The discount factor of each date, compounding at a rate for each period."""
    return jnp.exp(-jnp.cumsum(jnp.log1p(coupons)))


def _changes(first: Array, later: Array) -> Array:
    return later - jnp.concatenate([first[None], later[:-1]])


def _booked(history: History, note: int, *items: str) -> Array:
    lines = [x for line, x in history.ledger if line.payee == note and line.item in items]
    return sum(lines, 0 * history.balances.collateral)


def unpaid_principal(history: History, note: int) -> Array:
    """After each date, with what has been written down."""
    after = history.balances
    written_down = after.written_down.get(note)
    return after.principal[note] if written_down is None else after.principal[note] + written_down


def _repayment(terms: Liabilities, history: History, at: int) -> tuple[Array, Array, Array]:
    """`writedown`, `repaid` and `years`. As in a prospectus, only net falls in a balance count."""
    note, books, dates = terms.notes[at], history.books, terms.dates
    unpaid = books.principal[at] + books.written_down.get(at, 0.0)
    unpaid_or_none = jnp.where(unpaid <= dust(unpaid.dtype), 0.0, unpaid)
    if note.notional is None and not note.accretes:
        periods = books.life[at] - dates.length.sum() * unpaid
        years = periods * (1 / terms.per_year) / note.size
        return unpaid_or_none / note.size, (note.size - unpaid) / note.size, years
    if note.accretes:
        falls = positive(-_changes(note.size, unpaid_principal(history, at)))
    else:
        notional = history.readings.notionals[at]
        falls = positive(notional - jnp.pad(notional[1:], (0, 1)))
    whole = falls.sum() + unpaid + 1e-30
    return unpaid_or_none / whole, falls.sum() / whole, (falls * dates.years).sum() / whole


def outcome(terms: Liabilities, history: History, at: int) -> Outcome:
    """Unpaid interest accrues at the coupon, so a note's final claim gives its price."""
    note, books = terms.notes[at], history.books
    claim, tiny = note.size + note.deferred, dust(note.size.dtype)
    is_last, is_plain = at == len(terms.notes) - 1, not terms.has_path_coupon(at)
    factors = discounts(terms.dates.coupons[at] if is_plain else history.readings.coupons[at])
    shortfall, price = books.principal[at] + books.arrears[at], None
    if note.notional is not None:
        claim = history.readings.notionals[at].max() + 1e-30
        price = (history.readings.paid[at] * factors).sum() / claim
    if is_last and is_plain and note.notional is None:
        shortfall = lost = claim - books.receipts[0]
        price = books.receipts[1] / claim
    else:
        lost = shortfall * factors[-1]
        if at in books.written_down:  # from then on it earns nothing
            losses = _changes(0 * claim, history.balances.written_down[at])
            lost = lost + (losses * factors).sum()
        if is_last:
            lost = lost - (_booked(history, at, "residual") * factors).sum()
            price = 1 - lost / claim if price is None else price
        shortfall = lost / factors[-1] if is_last or at in books.written_down else shortfall
    loss = jnp.where(shortfall <= tiny, 0.0, lost / claim)
    loss = jnp.where(loss >= 1 - tiny, 1.0, loss)
    price = 1 - loss if price is None else price
    return Outcome(claim, shortfall, loss, price, *_repayment(terms, history, at))


def note_flows(terms: Liabilities, history: History, note: int) -> Flows:
    """A note as collateral, per unit of its size. What is unpaid at the end is lost."""
    balance, size = unpaid_principal(history, note), terms.notes[note].size
    performing = jnp.where(terms.dates.number < len(balance), balance, 0.0)
    return Flows(
        _booked(history, note, "interest", "deferred interest", "residual") / size,
        _booked(history, note, "principal") / size,
        (balance - performing) / size,
        0 * balance,
        performing / size,
    )
