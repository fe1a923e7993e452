"""Whether a cash deal's notes pay for what it holds. Sizes always do; balances need not."""

from collections.abc import Iterator

import numpy as np

from sfsim.deals.cash import closing
from sfsim.deals.cash.terms import CashTerms

_SLIGHT = 0.005  # of the pool


def _issued(deal: CashTerms) -> float:
    return float(sum(deal.par_of(name) for name in deal.note_names()))


def gap(deal: CashTerms) -> float:
    """What it holds, its reserve included, less its notes, as a share of the pool."""
    if closing.first_key(deal) and deal.notes[-1].market_price is None:
        return 0.0  # equity's price takes up any difference
    reserve = deal.reserve.balance if deal.reserve else 0.0
    return float((deal.assets + deal.account_cash - _issued(deal)) / deal.pool.total_par + reserve)


def remainders(deal: CashTerms) -> dict[str, dict[str, float]]:
    if not deal.has_balances:
        return {}
    *above, last = (f"notes.{note.name}.balance" for note in deal.funded_notes)
    return {last: dict.fromkeys(above, -1.0) | {"accounts.principal.balance": 1.0}}


def _cost(deal: CashTerms) -> float:
    """Of its cash and its performing loans, at the tape's prices if they are under par."""
    pool = deal.pool
    price = 1.0 if pool.given("price") is None else np.minimum(pool.given("price"), 1)
    performing = pool.total_par * (1 - pool.share_with("defaulted", "deferring"))
    loans = performing * np.sum(pool.performing_weights() * price)
    return float(loans + (deal.principal_cash or 0))


def implausible(deal: CashTerms) -> Iterator[str]:
    if not deal.has_balances:
        return
    issued, last = _issued(deal), deal.notes[-1]
    free = _cost(deal) - issued - sum(note.deferred or 0 for note in deal.notes)
    if not 0.2 < issued / deal.assets < 5:
        yield (
            f"The notes add up to {issued:,.10g} and the pool to {deal.assets:,.10g}. "
            "Check that they are in the same unit."
        )
    elif closing.first_key(deal):
        price = closing.issue_prices(deal)[last.name]
        if not 0.5 <= price <= 2:
            yield (
                f"For sources to equal uses, {last.name} pays {price:.0%} of its balance. "
                "Check the balances and the closing terms."
            )
    elif free > _SLIGHT * deal.assets and last.market_price is None:
        yield (
            f"The notes' balances add up to {issued:,.10g}, and do not pay for a pool of "
            f"{deal.assets:,.10g}. {last.name} gets the rest for nothing, which flatters its yield "
            f"and price. Check the balances, or give notes.{last.name}.market_price."
        )
