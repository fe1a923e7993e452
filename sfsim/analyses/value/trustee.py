"""What a trustee reports on each date: coverage tests, the pool's flows, and each note's cash."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sfsim import limits
from sfsim.analyses.common.by_note import Table, side_by_side
from sfsim.analyses.common.cases import in_one_case
from sfsim.analyses.common.listing import listings, quotient
from sfsim.analyses.common.result import Result, provenance
from sfsim.deals.deal import Deal, as_deal
from sfsim.engine.options import Progress, Settings, select, whole
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.model.abilities import Paying
from sfsim.model.ranges import Range
from sfsim.model.samples import Ratio, Samples, Series

_MOST_KEPT = 3 * 10**7  # numbers, for the bands
_OF_A_TEST = ("ratio", "cushion", "failure")


@dataclass(frozen=True, kw_only=True)
class TrusteeResult(Result):
    """In currency, but for the tests. A test has no ratio once its notes are repaid."""

    path: int | None
    band: float
    rows: list[dict[str, Any]]  # period, time, date, item, value, stderr, low, high

    def findings(self) -> dict[str, Any]:
        return {"path": self.path, "band": self.band, "rows": self.rows}

    def records(self) -> Any:
        return self.rows

    def tables(self) -> list[Table]:
        dates = {row["period"]: row["date"] or f"{row['time']:.4g} y" for row in self.rows}
        largest: dict[str, float] = {}  # amounts share a format, and each formula has its own
        for row in self.rows:
            unit = _unit(row["item"])
            largest[unit] = max(largest.get(unit, 0), abs(row["value"] or 0))
        formats = {
            k: ",.0f" if x > 1e4 else ",.2f" if x > 20 else ".4f" for k, x in largest.items()
        }
        cells: dict[str, dict[int, str]] = {}
        for row in (row for row in self.rows if row["value"] is not None):
            amounts = formats[_unit(row["item"])]
            is_trigger = row["item"].split(".")[-2] == "triggers"
            is_test = is_trigger or row["item"].endswith(_OF_A_TEST)
            value, low, high = (
                "" if x is None else f"{100 * x:z.2f}" if is_test else format(x, f"z{amounts}")
                for x in (row["value"], row["low"], row["high"])
            )
            is_plain = low == high or is_trigger or row["item"].endswith("failure")
            column = cells.setdefault(row["item"] + ", %" * is_test, dict.fromkeys(dates, ""))
            column[row["period"]] = value if is_plain else f"{value} ({low} to {high})"
        columns = {title: list(column.values()) for title, column in cells.items()}
        return list(side_by_side(Table(["date"], [[date] for date in dates.values()]), columns))


def _unit(item: str) -> str:
    return item if item.split(".")[-2] == "formulas" else "currency"


class Summary(NamedTuple):
    """Of one item, by date."""

    value: np.ndarray
    stderr: np.ndarray  # as if paths were independent
    low: np.ndarray
    high: np.ndarray
    applies: np.ndarray  # on this share of the paths


class Column:
    """One item's ratio of means on each date, summed block by block, and its first paths."""

    def __init__(self, kept: int) -> None:
        self._sums: Any = 0.0
        self._first: list[np.ndarray] = []
        self._room = kept

    def add(self, sample: Any) -> None:
        is_ratio = isinstance(sample, Ratio)
        above = np.asarray(sample.numerator if is_ratio else sample, float)
        ones = np.broadcast_to(1.0, above.shape)
        below = np.asarray(sample.denominator, float) if is_ratio else ones
        pairs = itertools.combinations_with_replacement((above, below, ones), 2)
        self._sums += np.array([np.einsum("dp,dp->d", *pair) for pair in pairs])
        if self._room > 0:
            self._first.append((quotient(sample) if is_ratio else above)[..., : self._room])
            self._room -= above.shape[-1]

    def summary(self, band: float) -> Summary:
        squares, products, above, below_squares, below, paths = self._sums
        with np.errstate(invalid="ignore"):  # on some dates no path has a value
            value = above / below
            scatter = squares - 2 * value * products + value**2 * below_squares
            scatter = np.where(scatter > 1e-12 * squares, scatter, 0 * value)
            error = np.sqrt(scatter * paths / np.maximum(paths - 1, 1)) / below
        ranked = np.sort(np.hstack(self._first))  # with NaN last
        known = np.isfinite(ranked).sum(-1, keepdims=True)
        places = np.round(np.maximum(known - 1, 0) * np.array([1 - band, 1 + band]) / 2)
        low, high = np.take_along_axis(ranked, places.astype(int), -1).T
        return Summary(value, error, low, high, known[:, 0] / ranked.shape[-1])


def _items(series: Series) -> list[str]:
    return [series.name] if series.trigger is None else [f"{series.name}_{x}" for x in _OF_A_TEST]


def _samples(series: Series, sample: Any) -> Iterator[Any]:
    if series.trigger is None:
        yield series.scale * np.asarray(sample, float)
        return
    above, below = np.asarray(sample, float)
    room: Any = above - series.trigger * below
    # A cure leaves a test on its trigger, give or take rounding.
    yield from (sample, Ratio(room, below), (room < -1e-5 * below).astype(float))


def columns(
    series: list[Series], blocks: Iterable[Samples], kept: int, band: float, items: Iterable[str]
) -> dict[str, Summary]:
    """The bands are of the first `kept` paths."""
    by_item = {item: Column(kept) for item in items}
    for block in blocks:
        for one in series:
            for item, sample in zip(_items(one), _samples(one, block[one.sample]), strict=True):
                if item in by_item:
                    by_item[item].add(sample)
    return {item: column.summary(band) for item, column in by_item.items()}


def _row(date: dict[str, Any], item: str, numbers: Iterable[float]) -> dict[str, Any]:
    figures = zip(("value", "stderr", "low", "high"), numbers, strict=True)
    return date | {"item": item} | {key: x + 0.0 if np.isfinite(x) else None for key, x in figures}


def trustee(
    deal: Deal,
    *,
    of: str | Iterable[str] | None = None,
    path: int | None = None,
    band: float = 0.9,
    case: str | None = None,
    paths: int = 10_000,
    seed: int = 0,
    device: str | None = None,
    progress: Progress | None = None,
) -> TrusteeResult:
    """Each date's expected figures, with the range that holds the share `band` of the paths.

    With `path`, those of that one path, as `cashflows` numbers them. `of` picks some items.
    """
    deal, of = in_one_case(deal, case, of)
    model = as_deal(deal).to_model()
    if not isinstance(model, Paying):
        raise InputError("kind: only cash, synthetic and portfolio deals have a trustee's report")
    band = Range(0, 1, above=True, below=True).number("band", band)
    runner = Runner(Settings(paths, seed, device=device, progress=progress))
    if path is not None:
        path = whole("path", path, 0, limits.PATHS - 1)
        runner.settings.paths, runner.settings.precision = path + 1, "float64"
    dates, series = model.payment_dates(), model.trustee_series()
    items = select("item", of, (item for one in series for item in _items(one)))
    wanted, metrics = set(items), model.metrics()
    series = [one for one in series if wanted.intersection(_items(one))]
    today = [item for item in items if item in metrics]  # OC ratios and cushions
    names = [*(one.sample for one in series), *today]
    blocks, closing = listings(runner, model, names, path or 0), dict[str, Any]()

    def noting(block: Samples) -> Samples:
        closing.update({item: block[item] for item in today})
        return block

    kept = max(_MOST_KEPT // (len(items) * len(dates)), 200)
    summaries = columns(series, map(noting, blocks), kept, band, items)
    calendar = [
        {"period": period, "time": time, "date": date and date.isoformat()}
        for period, (time, date) in enumerate(dates)
    ]
    rows = [
        _row(calendar[0], item, [x := float(one[0]), 0.0, x, x]) for item, one in closing.items()
    ]
    rows += [
        _row(date, item, [float(x[at]) for x in summaries[item][:4]])
        for at, date in enumerate(calendar[1:])
        for item in items
    ]
    common = provenance(deal, runner, Request(model, ()), runner.settings.is_exact(model))
    common["paths"] = common["paths"] if path is None else min(common["paths"], 1)
    return TrusteeResult(path=path, band=band, rows=rows, **common)
