"""Numbers as people read them."""

import math
from typing import Any

from sfsim.engine.estimate import Estimate


def number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"


def digits(value: float, count: int = 3, most_places: int = 99) -> str:
    """To so many significant digits, with no exponent."""
    places = max(count - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{value:,.{min(places, most_places)}f}"


def with_error(one: Estimate) -> str:
    """An estimate, to the second digit of its standard error."""
    if not math.isfinite(one.value):
        return f"n/a ({one.note})"
    if one.upper_bound is not None:
        return f"< {one.upper_bound:.2g}"
    if one.stderr <= 1e-9 * abs(one.value):  # rounding, not sampling
        return number(one.value)
    places = 1 - math.floor(math.log10(one.stderr))
    if 0 <= places <= 9:
        return f"{one.value:.{places}f} ± {one.stderr:.{places}f}"
    if -12 < places < 0:
        return f"{round(one.value, places):,.0f} ± {round(one.stderr, places):,.0f}"
    return f"{one.value:.6g} ± {one.stderr:.2g}"
