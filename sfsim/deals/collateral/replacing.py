"""The values that clear a deal's own assumptions away, to make room for others."""

from collections.abc import Mapping
from typing import Any

from sfsim.deals.collateral.prepayments import SPEEDS
from sfsim.deals.deal import Deal

# Where each of a user's models goes, and the inputs whose place it takes.
_HAZARDS = [f"pool.{key}" for key in ("hazard", "hazard_years")]
_HAZARDS += [f"pool.tape.{key}" for key in ("hazard", "hazard_years", "hazard_shape")]
_PLACES = {
    "defaults": (
        "defaults.model",
        [f"defaults.{k}" for k in ("cdr", "sda", "history", "multiplier")] + _HAZARDS,
    ),
    "prepayments": ("prepayments.model", [f"prepayments.{key}" for key in SPEEDS]),
    "recovery": ("pool.recovery_model", ["pool.recovery", "pool.tape.recovery"]),
}
_DEFAULT_MODELS = {f"defaults.{key}" for key in ("cdr", "sda", "history", "copula")}
_MARKET_RISKS = (
    *("market", "prepayments.rate_sensitivity", "prepayments.base_rate"),
    *("fire_sale.mean_reversion", "fire_sale.volatility"),
)


def removing(deal: Deal, *paths: str) -> dict[str, Any]:
    """Those that it has."""
    return dict.fromkeys(path for path in paths if deal.stated(path) is not None)


def without_a_market(deal: Deal) -> dict[str, Any]:
    return removing(deal, *_MARKET_RISKS)


def without_defaults(deal: Deal, by_name: bool) -> dict[str, Any]:
    """For another model to take their place, whose names may default one by one."""
    paths = ["market.spread", "market.rate.correlation", "prepayments.spread_sensitivity"]
    replays_rates = (market := deal.stated("market")) and market.replays("rate")
    paths += ["market.scenario.spread" if replays_rates else "market.scenario"]
    paths += ["fire_sale.correlation"]
    if not by_name:
        paths += ["pool.hazard", "pool.hazard_years"]
        paths += ["reinvestment.rating", "reinvestment.hazard"]
    kept = {"table": table} if (table := deal.stated("defaults.table")) else {}
    return removing(deal, *paths) | {"defaults": kept}


def for_a_case(deal: Deal, case: Mapping[str, Any]) -> dict[str, Any]:
    """A case's model of defaults, its prepayments and its recovery replace the deal's."""
    stated, values = {path for path, x in case.items() if x is not None}, dict[str, Any]()
    named = {".".join(path.split(".")[:2]) for path in stated if not path[-1].isdigit()}
    if "defaults.copula" in stated and deal.stated("defaults.copula"):  # correlations carry over
        keys = vars(deal.stated("defaults"))
        values |= {f"defaults.{key}": None for key in keys if "degrees" in key}
    elif named & _DEFAULT_MODELS:
        values |= without_defaults(deal, by_name="defaults.copula" in stated)
    elif "market.spread" in named and not deal.stated("market.spread"):
        values |= {"defaults": without_defaults(deal, by_name=True)["defaults"]}
    if stated & {f"prepayments.{key}" for key in SPEEDS}:
        values |= removing(deal, *(f"prepayments.{key}" for key in (*SPEEDS, "model")))
    if "pool.recovery" in stated:
        others = ("pool.tape.recovery", "pool.recovery_model", "reinvestment.recovery")
        values |= removing(deal, *others)
        values |= dict.fromkeys(removing(deal, "pool.recovery_scale"), 1.0)
    return values


def for_own_models(deal: Deal, modules: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for role, module in modules.items():
        place, replaced = _PLACES[role]
        present = [path for path in replaced if deal.stated("pool.tape") or ".tape." not in path]
        values |= dict.fromkeys(present) | {place: module}
    return values
