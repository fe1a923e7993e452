"""Numbers that are allowed, but were probably meant as percentages."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

# By the end of a path or a metric: the least value that is suspect. The first that fits counts.
_SUSPECT = {
    r"market\.spread\.volatility": np.inf,
    r"fees\.(senior|junior)\.(rate|fixed|cap)|margin_shift|refinancing\.cost": 0.05,
    r"equity_discount_rate|hurdle|yield|discount_margin|spread\.volatility|fair_spread": 0.5,
    r"margins\..*|rate|forward|margin|floor|fixed_rate|strike|required_spread|spread\.drift": 0.25,
    r"coupon|cost_of_funds": 0.3,
    r"(pool|reinvestment)\.hazard|cdr|cpr|discount|jumps\.size|(defaults|jumps)\.volatility": 1,
    r"price|market_price|equity_value": 5,
    r"psa|sda|defaults\.(scale|multiplier)": 25,
}
_ENDINGS = {re.compile(rf"(^|\.)({end})(\.\d+)?$"): least for end, least in _SUSPECT.items()}


def like_percent(values: Iterable[tuple[str, Any]]) -> Iterator[str]:
    """A warning for each such path. A path may come several times, and a value may be an array."""
    largest: dict[str, float] = {}
    for path, value in values:
        if isinstance(value, float | np.ndarray):
            top = value if isinstance(value, float) else float(value.max())
            largest[path] = max(top, largest.get(path, top))
    for path, value in largest.items():
        least = next((x for ending, x in _ENDINGS.items() if ending.search(path)), np.inf)
        if value >= least and not re.search(r"\.(tape|model|recovery_model)\.|\bterms\.", path):
            yield (
                f"{path} = {value:g} means {value:,.0%}. "
                f"If {value:g}% was meant, write {value / 100:g}."
            )
