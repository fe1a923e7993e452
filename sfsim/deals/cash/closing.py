"""What a cash deal pays for at closing, and who pays it."""

from collections.abc import Iterator
from typing import Any

from sfsim.deals.cash.terms import CashTerms
from sfsim.model.abilities import Rule

_DUST = 1e-9  # of the pool


def first_key(deal: CashTerms) -> str | None:
    """The path of its first closing term, if it has any."""
    priced = (f"notes.{n.name}.issue_price" for n in deal.notes if n.issue_price is not None)
    return "closing" if deal.closing else next(priced, None)


def _uses(deal: CashTerms) -> dict[str, Any]:
    par, terms = deal.pool.total_par, deal.closing
    amounts = {
        "pool": par * terms.pool_price if terms else par,
        "closing costs": terms and par * terms.costs,
        "reserve": deal.reserve and par * deal.reserve.balance,
        "accounts": deal.account_cash if set(deal.accounts or ()) - {"principal"} else None,
        "principal cash": deal.principal_cash,
    }
    return {use: amount for use, amount in amounts.items() if amount is not None}


def premium(deal: CashTerms) -> Any:
    """What equity pays over its par, as a share of the pool; None with no closing terms."""
    if not first_key(deal):
        return None
    terms, par = deal.closing, deal.pool.total_par
    lacking = terms.pool_price - 1 + terms.costs if terms else 0.0
    if deal.reserve:
        lacking += deal.reserve.balance
    lacking += deal.account_cash / par
    if deal.has_balances:
        lacking += (deal.assets - sum(note.balance for note in deal.funded_notes)) / par
    for note in (note for note in deal.notes if note.issue_price is not None):
        lacking += (1 - note.issue_price) * (note.balance / par if deal.has_balances else note.size)
    return lacking


def _sources(deal: CashTerms) -> dict[str, Any]:
    prices = issue_prices(deal)
    return {name: deal.par_of(name) * prices.get(name, 1.0) for name in deal.note_names()}


def issue_prices(deal: CashTerms) -> dict[str, Any]:
    """Of the debt that states one, and of equity; none if the deal has no closing terms."""
    if (over := premium(deal)) is None:
        return {}
    equity = deal.notes[-1].name
    stated = {note.name: note.issue_price for note in deal.notes if note.issue_price is not None}
    return stated | {equity: 1 + over * deal.pool.total_par / deal.par_of(equity)}


def rules(deal: CashTerms) -> Iterator[Rule]:
    if key := first_key(deal):
        equity = deal.notes[-1].name
        paid = deal.par_of(equity) / deal.pool.total_par + premium(deal)
        allowed = (
            f"terms that leave {equity!r} more than 0 to pay, as a share of the pool; "
            "here the debt alone raises all that the deal spends"
        )
        yield Rule(key, paid - _DUST, paid, allowed)


def sources_and_uses(deal: CashTerms) -> dict[str, dict[str, float]]:
    """Without closing terms the notes are at par, and any difference has a line of its own."""
    sources, uses = _sources(deal), _uses(deal)
    lacking = sum(uses.values()) - sum(sources.values())
    if abs(lacking) > _DUST * deal.pool.total_par:
        side, label = (sources, "paid by no note") if lacking > 0 else (uses, "backed by no asset")
        side[label] = abs(lacking)
    return {
        "sources": {name: float(amount) for name, amount in sources.items()},
        "uses": {name: float(amount) for name, amount in uses.items()},
    }
