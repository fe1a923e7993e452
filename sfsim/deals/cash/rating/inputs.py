"""What a rating is worked out from: the deal's covenants, or else its tape's figures."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sfsim.deals.cash.covenants import Rating
from sfsim.deals.cash.terms import CashTerms
from sfsim.deals.collateral.defaults import Defaults
from sfsim.deals.collateral.pool import Pool
from sfsim.deals.collateral.statistics import mean, statistics
from sfsim.deals.collateral.tape import Tape
from sfsim.errors import InputError
from sfsim.ratings import break_even
from sfsim.ratings.binomial import SENIOR_SECURED_RECOVERY
from sfsim.ratings.idealized import RATINGS
from sfsim.ratings.methods import BINOMIAL, Method

_COVENANTS = {
    "warf": "ratings",
    "diversity": "industries",
    "life": "bullet maturities",
    "recovery": "recoveries",
}
# What no scenario of a rating looks at.
_OF_THE_DEAL = (
    *("prepayments", "market", "regulation", "cases", "fire_sale", "event_of_default"),
    *("optional_call", "clean_up_call", "auction_call", "refinancing"),
)
_OF_THE_POOL = ("hazard", "hazard_years", "recovery", "recovery_scale", "recovery_model")
_OF_THE_TAPE = ("hazard", "hazard_years", "hazard_shape", "recovery", "units")


class TapeFigures(NamedTuple):
    """What the break-even method takes from the loans themselves. None is what they do not give."""

    spwarf_over_warf: float | None = None
    dispersion: float | None = None
    obligor_diversity: float | None = None
    industry_diversity: float | None = None
    life: float | None = None
    recovery: float | None = None  # S&P's own, for AAA
    obligor_losses: tuple[float, ...] | None = None  # shares of the pool, by the category sought


def _weights(tape: Tape) -> np.ndarray:
    return tape.performing_weights() * (np.array(tape.status or "performing") == "performing")


def _statistics(tape: Tape) -> dict[str, Any]:
    """Of the tape alone, since the pool's own numbers may be traced."""
    return statistics(Pool.model_construct(tape=tape))


def _life(pool: Pool, tape: Tape) -> float | None:
    """Loans that amortize are repaid long before they mature."""
    return None if pool.amortizes().any() else mean(tape.maturity, _weights(tape))


def _of_the_tape(deal: CashTerms) -> dict[str, float | None]:
    if (tape := deal.pool.tape) is None:
        return dict.fromkeys(_COVENANTS)
    figures, weights = _statistics(tape), _weights(tape)
    recovery = figures.get("moodys_recovery") or figures.get("sp_recovery")
    if recovery is None and (usual := mean(tape.recovery, weights)) is not None:
        recovery = min(usual, SENIOR_SECURED_RECOVERY)
    diversity = figures["diversity"] and max(figures["diversity"], 1.0)
    life = _life(deal.pool, tape)
    return {"warf": figures["warf"], "diversity": diversity, "life": life, "recovery": recovery}


def covenants(deal: CashTerms) -> dict[str, float]:
    """The four that are rated. One that neither the deal nor its tape gives is refused."""
    stated = {key: getattr(deal.rating, key, None) for key in _COVENANTS}
    lacking = any(value is None for value in stated.values())
    own = _of_the_tape(deal) if lacking else {}
    rated: dict[str, Any] = {key: own[key] if x is None else x for key, x in stated.items()}
    if missing := [key for key, value in rated.items() if value is None]:
        columns = " or ".join(_COVENANTS[key] for key in missing)
        why = f"the tape has no {columns}" if deal.pool.tape else "the pool has no tape"
        keys = ", ".join(f"rating.{key}" for key in missing)
        raise InputError(f"{keys}: missing, and {why} to go by; the rating methods need it")
    return rated


def cautions(deal: CashTerms, method: Method) -> Iterator[str]:
    """What a reader of its ratings should know."""
    rated, end, tape = covenants(deal), float(deal.schedule.times[-1]), deal.pool.tape
    figures = _statistics(tape) if tape else {}
    from_an_agency = figures.get("moodys_recovery") or figures.get("sp_recovery")
    if getattr(deal.rating, "recovery", None) is None and not from_an_agency:
        yield (
            f"The tape has no agency's recoveries, and its own are taken for means, so Aaa is "
            f"rated at a recovery of {rated['recovery']:.1%}. rating.recovery gives the covenant."
        )
    borrowed = not figures.get("moodys_recovery") and figures.get("sp_recovery")
    if method == BINOMIAL and borrowed and rated["recovery"] <= borrowed:
        yield (
            f"The binomial method is run at a recovery of {rated['recovery']:.1%}, which is S&P's "
            "or less. Moody's are often 8 points higher; rating.recovery can give them."
        )
    if getattr(deal.rating, "life", None) is None and deal.reinvestment:
        yield (
            f"The deal reinvests, but is rated at today's life of {rated['life']:.1f} years. "
            "rating.life gives the covenant, which is often 8 to 9 years in a new deal."
        )
    if rated["life"] > end:
        yield f"The life of {rated['life']:.3g} years is rated, but the deal ends in {end:.3g}."
    if tape and tape.rating and getattr(deal.rating, "warf", None) is None:
        unrated = mean(np.array(tape.rating) == "", _weights(tape)) or 0
        if unrated > 0.005:
            yield f"{unrated:.1%} of the pool has no rating, and is left out of its WARF."
    if deal.liquidates():
        yield "The binomial and break-even methods leave out a sale after an event of default."


def _effective_number(groups: Any, weights: np.ndarray) -> float:
    shares = np.bincount(np.unique(groups, return_inverse=True)[1], weights) / weights.sum()
    return float(1 / np.square(shares).sum())


def _obligor_losses(tape: Tape, par: np.ndarray) -> tuple[float, ...]:
    """An obligor has its lowest rating, and one without any counts as CCC."""
    of_assets, lowest = tape.obligors()[1], len(break_even.LARGEST_OBLIGORS) - 1
    known = dict(zip(RATINGS, break_even.CATEGORIES.tolist(), strict=True))
    of_loans = [known.get(rating, lowest) for rating in tape.rating or [""] * len(par)]
    held, categories = np.bincount(of_assets, par), np.zeros(of_assets.max() + 1, int)
    np.maximum.at(categories, of_assets, np.where(par > 0, of_loans, 0))
    lost = [
        [np.sort(held[categories >= row])[::-1][:count].sum() for count in counts]
        for row, counts in enumerate(break_even.LARGEST_OBLIGORS)
    ]
    return tuple((np.max(lost, 0) * (1 - break_even.LARGEST_OBLIGOR_RECOVERY)).tolist())


def tape_figures(deal: CashTerms) -> TapeFigures:
    if (tape := deal.pool.tape) is None or not (weights := _weights(tape)).any():
        return TapeFigures()
    figures = _statistics(tape)
    factors = np.array([break_even.FACTORS.get(rating, 0.0) for rating in tape.rating or [""]])
    spwarf = mean(factors, weights * (factors > 0))
    return TapeFigures(
        spwarf_over_warf=spwarf and spwarf / figures["warf"],
        dispersion=spwarf and mean(np.abs(factors - spwarf), weights * (factors > 0)),
        obligor_diversity=_effective_number(tape.obligors()[1], weights),
        industry_diversity=_effective_number(tape.sector, weights) if tape.sector else None,
        life=_life(deal.pool, tape),
        recovery=figures.get("sp_recovery"),
        obligor_losses=_obligor_losses(tape, weights * (1 - deal.delinquent_share())),
    )


def as_rated(deal: CashTerms, method: Method) -> CashTerms:
    """With its covenants, and without what the method ignores, so that cases share a program.

    It is not checked.
    """
    if deal.covenant:
        why = f"the {method} method rates cash flows, and not a sale at a market-value trigger"
        raise InputError(f'covenant: {why}; use rating.method = "simulated"')
    if not deal.debt_count:
        raise InputError("notes: none has a coupon, so none can be rated")
    other = {"break_even": None} if method == BINOMIAL else {"binomial": None}
    rating = (deal.rating or Rating()).model_copy(update=covenants(deal) | other | {"method": None})
    pool = deal.pool.model_copy(update=dict.fromkeys(_OF_THE_POOL))
    if tape := pool.tape:
        pool = pool.model_copy(update={"tape": tape.model_copy(update=dict.fromkeys(_OF_THE_TAPE))})
    if pool.margin_shift is None:
        pool = pool.model_copy(update={"margin_shift": 0.0})
    buying = deal.reinvestment and deal.reinvestment.model_copy(
        update=dict.fromkeys(("rating", "hazard", "recovery", "margin"))
    )
    return deal.model_copy(
        update=dict.fromkeys(_OF_THE_DEAL)
        | {"rating": rating, "pool": pool, "reinvestment": buying}
        | {"defaults": Defaults.model_construct(scale=None)}
        | {"notes": tuple(note.model_copy(update={"target_rating": None}) for note in deal.notes)}
    )
