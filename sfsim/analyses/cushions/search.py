"""Where a rating is lost: the last value of an input at which a cushion is 0 or more."""

from collections.abc import Callable

import numpy as np

# From the places of some searches, and a value for each, to their cushions.
Cushions = Callable[[np.ndarray, np.ndarray], np.ndarray]


def last_passing(
    cushions: Cushions, start: np.ndarray, step: float, ends: tuple[float, float], tolerance: float
) -> np.ndarray:
    """Each search's answer between the safest end and the other, or NaN if even that end fails.

    It goes from `start` in growing steps until the sign changes, and then closes in.
    """
    from scipy.optimize.elementwise import find_root  # slow to import

    known: dict[tuple[int, float], float] = {}

    def at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
        keys = list(zip(np.ravel(places).astype(int).tolist(), np.ravel(values), strict=True))
        if new := [key for key in keys if key not in known]:
            fresh = cushions(*map(np.array, zip(*new, strict=True)))
            known.update(zip(new, np.clip(np.nan_to_num(fresh, nan=-1e3), -1e3, 1e3), strict=True))
        # A cushion of exactly 0 passes, and may be so over a range.
        return np.reshape([known[key] or 1e-300 for key in keys], np.shape(values))

    (safe, far), places = ends, np.arange(len(start))
    near = np.clip(start, min(ends), max(ends))
    passes, other = at(near, places) > 0, near.copy()
    goal, steps = np.where(passes, far, safe), np.full(len(start), float(step))
    crossed = np.zeros(len(start), bool)
    while (going := ~crossed & (other != goal)).any():
        near[going] = other[going]
        other[going] = np.clip(goal, near - steps, near + steps)[going]
        crossed[going] = (at(other[going], places[going]) > 0) != passes[going]
        steps *= 3
    last = np.where(passes, far, np.nan)
    if crossed.any():
        bracket = np.sort([near[crossed], other[crossed]], 0)
        close = {"xatol": tolerance, "xrtol": 0.0, "fatol": 0.0}
        root = find_root(at, tuple(bracket), args=(places[crossed],), tolerances=close)
        last[crossed] = np.where(root.f_bracket[0] > 0, *root.bracket)
    return last
