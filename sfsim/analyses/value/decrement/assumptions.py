"""What a decrement table assumes: its prepayment speeds, and its defaults."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sfsim.deals.deal import Deal
from sfsim.errors import InputError, WrongType
from sfsim.model.ranges import to_number

Percents = float | str | Iterable[float | str]
_MOST_SPEEDS = 100
_AROUND_ITS_OWN = (0, 0.5, 1, 1.5, 2)
_SENSITIVITIES = [
    f"prepayments.{key}" for key in ("rate_sensitivity", "base_rate", "spread_sensitivity")
]


class _Unit(NamedTuple):
    """Of a rate in percent."""

    doubtful: float  # up to here, a bare number is more likely the deal file's fraction
    most: float
    usual: tuple[float, ...]


_UNITS = {
    "psa": _Unit(10, 10_000, (0, 100, 200, 300, 500)),
    "abs": _Unit(0.05, 10, (0, 0.5, 1, 1.5, 2)),
    "cpr": _Unit(0.99, 100, (0, 10, 20, 30, 40)),
    "ppc": _Unit(5, 10_000, (0, 50, 100, 150, 200)),
    "cdr": _Unit(0.2, 100, (2,)),
}


class Speeds(NamedTuple):
    kind: str
    percents: list[float]


def _in_percent(name: str, given: Any) -> float:
    """A number of percent, or text with its unit, which is never doubted."""
    unit, number = _UNITS[name], to_number(given)
    if number is None:
        raise WrongType(name, given, f"percents, such as {unit.usual[-1]:g}")
    if isinstance(given, str):
        number = round(100 * number, 10)
    elif 0 < number <= unit.doubtful:
        raise InputError(
            f"{name}: got {number:g}, but this is in percent, unlike the deal file's key. "
            f"For {100 * number:g}% {name.upper()} write {100 * number:g}; "
            f"if {number:g}% is meant, write it with the sign: '{number:g}%'"
        )
    if not 0 <= number <= unit.most:
        raise InputError(f"{name}: got {number:g}; allowed: from 0 to {unit.most:,g}, in percent")
    return number + 0.0


def _own_curve(deal: Deal) -> tuple[str, Any] | None:
    """The kind and the value of the deal's own speed, if it states one."""
    stated = deal.to_document().get("prepayments") or {}
    kinds = (kind for kind in _UNITS if stated.get(kind) is not None)
    return next(((kind, np.asarray(stated[kind])) for kind in kinds), None)


def _is_a_table(deal: Deal) -> bool:
    return "cash_flows" in deal.to_document().get("pool", {})


def _usual_speeds(deal: Deal) -> Speeds:
    if (own := _own_curve(deal)) is None:
        is_modelled = "prepayments.model" in deal.modules() or _is_a_table(deal)
        return Speeds("ppc", [100.0]) if is_modelled else Speeds("cpr", [*_UNITS["cpr"].usual])
    kind, level = own
    if level.size > 1:
        return Speeds("ppc", [*_UNITS["ppc"].usual])
    percents = [round(100 * level.item() * multiple, 10) for multiple in _AROUND_ITS_OWN]
    allowed = [percent for percent in percents if percent <= _UNITS[kind].most]
    return Speeds(kind, allowed if level else [*_UNITS[kind].usual])


def speeds_of(deal: Deal, asked: Mapping[str, Percents | None]) -> Speeds:
    """Those of the one kind that is asked for, or else some around the deal's own."""
    kinds = [kind for kind, given in asked.items() if given is not None]
    if not kinds:
        return _usual_speeds(deal)
    if len(kinds) > 1:
        raise InputError(f"got {' and '.join(kinds)}; a table has speeds of one kind")
    [kind] = kinds
    given: Any = asked[kind]
    is_list = np.iterable(given) and not isinstance(given, str | Mapping)
    percents = list({_in_percent(kind, one): None for one in (given if is_list else [given])})
    if not 0 < len(percents) <= _MOST_SPEEDS:
        raise InputError(f"{kind}: got {len(percents):,} speeds; allowed: 1 to {_MOST_SPEEDS}")
    return Speeds(kind, percents)


def _replacing(deal: Deal, values: dict[str, Any]) -> Deal:
    """As in a case, where a model of defaults or of prepayments takes the place of the deal's."""
    return deal.with_values(deal.displaced_by(values) | values)


def at_speed(deal: Deal, kind: str, percent: float) -> Deal:
    if kind != "ppc":
        steady = dict.fromkeys(path for path in _SENSITIVITIES if path in deal.parameters())
        return _replacing(deal, steady | {f"prepayments.{kind}": percent / 100})
    if percent == 100:
        return deal
    if (own := _own_curve(deal)) is None:
        raise InputError("ppc: the deal has no prepayment curve to scale; give psa, abs or cpr")
    kind, level = own
    scaled = np.minimum(level * (percent / 100), _UNITS[kind].most / 100)
    return deal.with_values({f"prepayments.{kind}": scaled.tolist()})


def is_about_defaults(path: str) -> bool:
    """Whether one who sets this input must mean some loans to default."""
    names = ("defaults", "market.spread", "pool.hazard", "pool.recovery", "reinvestment.hazard")
    return path.startswith(names) or path.endswith(".hazard")


def on_one_path(
    deal: Deal, set_by_case: Iterable[str], defaults: bool | None, cdr: float | str | None
) -> tuple[Deal, list[str]]:
    """The deal with the defaults that are asked for, and sentences that say what was assumed."""
    if not isinstance(defaults, bool | None):
        raise WrongType("defaults", defaults, "True or False; cdr takes a rate")
    if cdr is not None and defaults is not None:
        raise InputError("got cdr and defaults; give a rate, or say whether the deal's own apply")
    is_the_cases = any(map(is_about_defaults, set_by_case))
    if _is_a_table(deal):
        if cdr is not None or defaults is False:
            raise InputError("pool.cash_flows: its defaults are the table's, and cannot be changed")
        assumed = ["Loans prepay and default as pool.cash_flows says."]
    elif defaults or (is_the_cases and defaults is None and cdr is None):
        assumed = [f"Loans default as the {'case' if is_the_cases else 'deal'} says."]
    else:
        percent = 0.0 if cdr is None else _in_percent("cdr", cdr)
        assumed = [f"Loans default at {percent:g}% CDR." if percent else "No loan defaults."]
        bought = dict.fromkeys({"reinvestment.hazard"} & deal.parameters().keys())
        deal = _replacing(deal, bought | {"defaults.cdr": percent / 100})
    if (certain := deal.on_one_path()) is None:
        raise InputError(
            "defaults: they are random, and the table follows one certain path. Give a cdr, or a "
            "case with a default curve"
        )
    if certain is not deal:
        assumed.append("The market does not move: rates follow the forward curve.")
    if "refinancing.probability" in deal.metrics():
        assumed.append("The deal is refinanced if and when its terms say so.")
    return certain, assumed
