"""Whether a checkpoint is of this very run, on whatever machine it was written.

A deal holds derived numbers, such as hazards, whose last digits differ between processors.
"""

import math
from typing import Any

_ROUNDING = 1e-10  # relative; a solver's root may be this far off
_ROUNDING_32 = 1e-6  # of a user's weights, which are often float32
_ROUNDING_6 = 2e-5  # of a user's model's results, which are kept to six digits
# A grid's hash changes with its last digit, so from format 3 its values stand beside it.
GRID, POINTS = "grid", "grid's values"


def is_alike(now: Any, then: Any, rounding: float = _ROUNDING) -> bool:
    """For two trees of JSON's types."""
    if isinstance(now, dict) and isinstance(then, dict):
        rounding = _ROUNDING_32 if now.keys() == {"class", "values"} else rounding
        same_keys = now.keys() == then.keys()
        return same_keys and all(is_alike(now[key], then[key], rounding) for key in now)
    if isinstance(now, list) and isinstance(then, list):
        pairs = zip(now, then, strict=False)
        return len(now) == len(then) and all(is_alike(*pair, rounding) for pair in pairs)
    if isinstance(now, float) and isinstance(then, float):
        close = math.isclose(now, then, rel_tol=rounding, abs_tol=1e-14)
        return close or (math.isnan(now) and math.isnan(then))
    return bool(now == then)


def differences(now: dict[str, Any], then: dict[str, Any]) -> list[str]:
    """The keys of an identity in which the stored one is another."""

    def agrees(key: str) -> bool:
        if key == GRID and POINTS in then:
            return is_alike(now[POINTS], then[POINTS])
        if key == "model" and key in then:
            ours, theirs = (list(map(float, one[key])) for one in (now, then))
            return is_alike(ours, theirs, _ROUNDING_6)
        return key in then and is_alike(now[key], then[key])

    return [key for key in now if key != POINTS and not agrees(key)]
