"""The keys of a cash deal that do not go together."""

import numpy as np

from sfsim.deals import notes as note_tools
from sfsim.deals.cash import closing, dating, formulas, refinancing, waterfall_checks
from sfsim.deals.cash.notes import Note
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.schema.section import FieldError
from sfsim.errors import nearest
from sfsim.ratings.idealized import CCC


def check(deal: CashTerms) -> None:
    deal.pool.require("coupon", "coupon or margin")
    if deal.pool.tape or deal.has_balances or deal.principal_cash is not None:
        deal.pool.require("par", "par")
    reserved = (
        "deal",
        "pool",
        "event_of_default",
        "auction_call",
        *["defeasance"] * bool(deal.covenant),
    )
    note_tools.check_notes(
        deal.notes, (*reserved, *["refinancing"] * bool(deal.refinancing)), False
    )
    if not deal.has_balances:
        if deal.notes[-1].notional is not None:
            why = "with sizes, the last note takes the remainder; list this one earlier"
            raise FieldError(f"notes.{deal.notes[-1].name}.notional", why)
        note_tools.check_notes(deal.funded_notes, ())
    for key in ("rate", "earnings", "released"):
        if deal.stated(f"accounts.principal.{key}") is not None:
            raise FieldError(f"accounts.principal.{key}", "this cash is paid out on the first date")
    for at, note in enumerate(deal.notes):
        _check_note(deal, at, note)
    _check_reinvestment(deal)
    _check_sales(deal)
    others = {
        "reinvestment.until": getattr(deal.reinvestment, "until", None),
        "optional_call.non_call_until": getattr(deal.optional_call, "non_call_until", None),
        "refinancing.date": deal.stated("refinancing.date"),
    }
    dating.check(deal.schedule, others)
    debt = deal.note_names()[: deal.debt_count]
    for key in ("event_of_default", "interest_diversion", "covenant"):
        if (name := getattr(getattr(deal, key), "note", None)) and name not in debt:
            advice = nearest(name, debt)
            raise FieldError(f"{key}.note", f"no note with a coupon is named {name!r}; {advice}")
    if deal.fees.incentive and deal.notes[-1].bears_interest:
        raise FieldError("fees.incentive", "needs equity: a last note without a coupon")
    if deal.notes[-1].bears_interest and (term := closing.first_key(deal)):
        raise FieldError(term, "needs equity, a last note without a coupon, to pay what is lacking")
    for key in ("turbo", "interest_diversion", "covenant", *deal.calls()):
        if getattr(deal, key) and not deal.debt_count:
            raise FieldError(key, "needs a note with a coupon")
    if deal.event_of_default and all(map(deal.is_deferrable, range(len(deal.notes)))):
        raise FieldError("event_of_default", "needs a note whose interest is not deferrable")
    refinancing.check(deal)
    waterfall_checks.check(deal)
    formulas.check(deal)


def _check_reinvestment(deal: CashTerms) -> None:
    buying = deal.reinvestment
    if buying is None:
        if deal.interest_diversion:
            raise FieldError("interest_diversion", "needs reinvestment, since it buys loans")
        return
    if deal.defaults.deferral:
        raise FieldError(
            "reinvestment", "does not go with defaults.deferral: such pools are static"
        )
    risky = (buying.rating is not None and deal.by_name) or buying.hazard is not None
    known = deal.pool.given("recovery") is not None or deal.pool.recovery_model is not None
    if risky and buying.recovery is None and not known:
        raise FieldError("reinvestment.recovery", "missing; the pool has none to go by")


def _check_sales(deal: CashTerms) -> None:
    unpriced = deal.liquidates() and getattr(deal.event_of_default, "discount", None) is None
    if unpriced and not deal.fire_sale:
        advice = 'goes together with remedy = "liquidate", unless the deal has a fire_sale'
        raise FieldError("event_of_default.discount", advice)
    if deal.covenant and not deal.fire_sale:
        raise FieldError("fire_sale", "missing; a covenant needs the discount of its sale")
    if deal.fire_sale and not (deal.covenant or unpriced):
        needs = "a covenant, or an event_of_default that liquidates with no discount of its own"
        raise FieldError("fire_sale", f"has no effect without {needs}")


def check_against_the_market(deal: CashTerms) -> None:
    if deal.fire_sale and deal.fire_sale.correlation is not None and not deal.has_spread_factor:
        raise FieldError("fire_sale.correlation", "is with market.spread, which is missing")
    if not deal.has_spread_factor or getattr(deal, "holds", None):  # notes have no hazards
        _check_ccc(deal)
    elif deal.haircuts.ccc and deal.haircuts.ccc.share is not None:
        raise FieldError("haircuts.ccc.share", "does not go with market.spread, which sets it")


def _check_ccc(deal: CashTerms) -> None:
    if (ccc := deal.haircuts.ccc) is None:
        return
    ratings = deal.pool.given("rating")
    if ccc.share is None and ratings is None:
        raise FieldError("haircuts.ccc.share", "missing; the pool has no ratings to go by")
    rated = np.isin(ratings or (), CCC).any()
    priced = rated and deal.pool.given("price") is not None
    if ccc.price is None and not priced and (rated or ccc.share is not None):
        raise FieldError("haircuts.ccc.price", "missing; the pool has no CCC prices to go by")


def _check_note(deal: CashTerms, at: int, note: Note) -> None:
    path, is_equity = f"notes.{note.name}", at >= deal.debt_count
    if deal.has_balances and note.balance is None and note.notional is None:
        hint = ". Give a residual class a token balance, such as 1" * is_equity
        raise FieldError(
            f"{path}.balance", "missing; if one note has a balance, all need one" + hint
        )
    if not note.bears_interest and not is_equity:
        raise FieldError(f"{path}.coupon", "missing; every note but the last has one, or a margin")
    if note.pari_passu and (at == 0 or is_equity):
        raise FieldError(f"{path}.pari_passu", "allowed: on a note with a coupon, below another")
    if note.pari_passu and note.deferrable not in (None, deal.is_deferrable(at)):
        raise FieldError(f"{path}.deferrable", "must be that of the note it ranks with")
    if note.accretes and not deal.is_deferrable(at):
        raise FieldError(f"{path}.accretes", "it ranks with a note that cannot defer")
    if is_equity and (note.tests or note.deferred):
        raise FieldError(path, "a note without a coupon has no triggers and no deferred interest")
