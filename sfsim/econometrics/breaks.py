"""Break points by least squares: Bai and Perron (2003)."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special

from sfsim.econometrics.sample import Study, check_share, complete_rows, numbers, periods
from sfsim.errors import InputError

MOST_ROWS = 20_000  # the search is quadratic in the rows
MOST_BREAKS = 50


@dataclass(frozen=True, kw_only=True, eq=False)
class BreaksResult(Study):
    """A break is the last observation of a segment. Observations count from 1."""

    breaks: pd.DataFrame  # observation, time, low, high
    segments: pd.DataFrame  # first, last, observations, level (at first), slope (an observation)
    models: pd.DataFrame  # the best fit for each count: breaks, after, rss, bic
    min_segment: int


def _partitions(y: NDArray, trend: bool, shortest: int, most: int) -> list[list[int]]:
    """The best edges for each number of breaks, by dynamic programming."""
    count = len(y)
    t = np.arange(count)
    y = y - _fit(y, trend)[2]  # no segment's residuals change, and running sums cancel less
    sums, squares, moments = (np.r_[0, np.cumsum(part)] for part in (y, y * y, t * y))
    best = np.full((most + 1, count + 1), np.inf)
    previous = np.zeros(best.shape, int)
    for end in range(shortest, count + 1):
        starts = slice(end - shortest + 1)
        length, total = (end - t[starts]).astype(float), sums[end] - sums[starts]
        cost = squares[end] - squares[starts] - total**2 / length
        if trend:
            tilt = moments[end] - moments[starts] - total * (t[starts] + end - 1) / 2
            cost -= 12 * tilt**2 / (length * (length**2 - 1))
        options = best[:-1, starts] + cost
        best[0, end], best[1:, end] = cost[0], options.min(axis=1)
        previous[1:, end] = options.argmin(axis=1)
    partitions = []
    for breaks in range(most + 1):
        edges = [count]
        for row in range(breaks, -1, -1):
            edges.insert(0, int(previous[row, edges[0]]))
        partitions.append(edges)
    return partitions


def _fit(y: NDArray, trend: bool) -> tuple[float, float, NDArray]:
    """The level at the first observation, the slope and the fitted values."""
    t = np.arange(len(y)) - (len(y) - 1) / 2
    slope = float(t @ (y - y.mean()) / (t @ t)) if trend else 0.0
    fitted = y.mean() + slope * t
    return float(fitted[0]), slope, fitted


def _rss(y: NDArray, trend: bool) -> float:
    return float(np.sum((y - _fit(y, trend)[2]) ** 2))


def _reach(shift: float, near: float, far: float, tail: float) -> float:
    """How far an estimated break strays to one side, with chance `tail`: Bai (1997).

    `near` is the variance on that side, and `far` on the other.
    """
    r = near / far

    def excess(x: float) -> float:
        root, factor = math.sqrt(x), (1 + 2 * r) / (r * (1 + r))
        return (
            (x / 2 - 2 + (1 + 2 * r) * factor) * special.ndtr(-root / 2)
            - math.exp(-x / 8) * root / math.sqrt(2 * math.pi)
            - math.exp(-x / 8) * factor * special.erfcx((0.5 + r) * root / math.sqrt(2)) / 2
            - tail
        )

    if r / (1 + r) <= tail * (1 + 1e-6):  # the whole chance of straying to this side
        return 0.0
    return optimize.brentq(excess, 0, 2000) * near / shift**2


def _interval(before: NDArray, after: NDArray, level: float) -> tuple[float, float]:
    """How many observations earlier and later the true shift in the mean may lie."""
    shift, tail = after.mean() - before.mean(), (1 - level) / 2
    if abs(shift) < 1e-100:
        return math.inf, math.inf
    first, second = (max(part.var(), 1e-12 * shift**2) for part in (before, after))
    return _reach(shift, second, first, tail), _reach(shift, first, second, tail)


def _shortest(min_segment: Any, count: int, terms: int) -> int:
    if isinstance(min_segment, Real) and 0 < float(min_segment) <= count:
        size = float(min_segment)
        rows = math.floor(size * count + 1e-9) if size < 1 else size
        if rows == int(rows) and terms < rows <= count // 2:
            return int(rows)
    raise InputError(
        f"min_segment: got {min_segment!r} of {count} rows; allowed: a share or a number of rows "
        f"that comes to at least {terms + 1} rows and at most half of them"
    )


def _whole(name: str, value: Any, most: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) <= most:
        raise InputError(f"{name}: got {value!r}; allowed: a whole number from 0 to {most}")
    return int(value)


def find_breaks(
    data: pd.DataFrame,
    value: str,
    *,
    time: str | None = None,
    trend: bool = False,
    min_segment: float = 0.15,
    max_breaks: int = 5,
    breaks: int | None = None,
    level: float = 0.95,
) -> BreaksResult:
    """The dates at which a series' constant, or its constant and trend, change.

    The fit is the global least-squares one. BIC picks the number of breaks unless `breaks` is
    given. `min_segment` is a share of the rows, or a number of them. Rows count as equally spaced.
    BIC and the intervals assume errors without serial correlation; with a trend there are no
    intervals, since their law needs regressors that are stable within a segment.
    """
    level = check_share("level", level)
    rows, warnings = complete_rows(data, [value] if time is None else [value, time])
    y, count, terms = numbers(rows, value), len(rows), 2 if trend else 1
    if count > MOST_ROWS:
        raise InputError(f"got {count:,} rows; the limit is {MOST_ROWS:,}")
    times: list[Any] = list(range(1, count + 1))
    if time is not None:
        places, times = periods(rows, time)
        if len(times) < count:
            twice = times[np.bincount(places).argmax()]
            raise InputError(f"column {time!r}: {twice} is repeated; allowed: one row a period")
        y = y[np.argsort(places)]
    if np.ptp(y) == 0:
        raise InputError(f"column {value!r}: every value is {y[0]:g}, so it has no breaks")
    shortest = _shortest(min_segment, count, terms)
    room = min(count // shortest - 1, MOST_BREAKS)
    most = min(_whole("max_breaks", max_breaks, MOST_BREAKS), room)
    if breaks is not None:
        most = max(most, _whole("breaks", breaks, room))

    edges = _partitions(y, trend, shortest, most)
    rss = np.array([sum(_rss(part, trend) for part in np.split(y, at[1:-1])) for at in edges])
    variance = np.maximum(rss / count, 1e-20 * y.var())  # so that exact fits tie
    parameters = (terms + 1) * np.arange(1, most + 2)  # the dates and the variance count too
    bic = count * (np.log(2 * np.pi * variance) + 1) + parameters * np.log(count)
    chosen = edges[int(bic.argmin()) if breaks is None else breaks]
    if breaks is None and 0 < bic.argmin() == most < room:
        warnings.append(f"BIC chose the most breaks allowed, {most}; raise max_breaks to see more")

    parts = np.split(y, chosen[1:-1])
    residuals = np.concatenate([part - _fit(part, trend)[2] for part in parts])
    if residuals.var() > 1e-20 * y.var():
        memory = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
        if memory > max(0.3, 2 / math.sqrt(count)):
            warnings.append(
                f"residuals have an autocorrelation of {memory:.2f}, so BIC tends to find too "
                "many breaks; difference a cumulative series"
            )
    dated = []
    for at, before, after in zip(chosen[1:-1], parts, parts[1:], strict=False):
        low = high = None
        if not trend:
            earlier, later = _interval(before, after, level)
            low = times[at - 1 - math.ceil(min(earlier, at - 1))]
            high = times[at - 1 + math.ceil(min(later, count - at))]
        dated.append((at, times[at - 1], low, high))
    segments = [
        (times[start], times[start + len(part) - 1], len(part), *_fit(part, trend)[:2])
        for start, part in zip(chosen, parts, strict=False)
    ]
    dates = [[times[edge - 1] for edge in at[1:-1]] for at in edges]
    return BreaksResult(
        breaks=pd.DataFrame(dated, columns=["observation", "time", "low", "high"]),
        segments=pd.DataFrame(
            segments, columns=["first", "last", "observations", "level", "slope"]
        ),
        models=pd.DataFrame({"breaks": range(most + 1), "after": dates, "rss": rss, "bic": bic}),
        min_segment=shortest,
        observations=count,
        warnings=warnings,
    )
