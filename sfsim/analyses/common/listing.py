"""A model's outcomes, path by path."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sfsim.engine import yields
from sfsim.engine.options import select_metrics
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.model.interface import Model
from sfsim.model.metrics import is_tail
from sfsim.model.samples import Priced, Ratio, Samples


def of_one_path(model: Model, of: Any) -> tuple[str, ...]:
    """The metrics that one path has a value of."""
    metrics = tuple(name for name in select_metrics(model, of) if not is_tail(name))
    if not metrics:
        raise InputError("of: one path has no quantile or shortfall; ask for NOTE.expected_loss")
    return metrics


def listings(
    runner: Runner, model: Model, names: Sequence[str], skip: int = 0
) -> Iterator[Samples]:
    """Of the true law, a block at a time. A deal with nothing random has one path."""
    runner.settings.method = "monte-carlo" if model.traits().random else "auto"
    request = Request(model, model.metrics()[:1], skip=skip, listed=tuple(names))
    return runner.listings(request, runner.settings.progress)


def quotient(sample: Ratio) -> np.ndarray:
    """NaN where a path has no denominator."""
    above, below = (np.asarray(part, float) for part in sample)
    return np.divide(above, below, out=np.full(above.shape, np.nan), where=below != 0)


def outcomes(metric: str, sample: Any) -> np.ndarray:
    """Each path's own value of a metric. Its yield is that of its own cash."""
    last = metric.rpartition(".")[2]
    if isinstance(sample, Priced):
        quotes = np.vstack([sample.price, sample.index])
        cash = yields.Cash(*(np.asarray(x, float).T[:, None] for x in (sample.flows, quotes)))
        wanted = yields.YieldMetric(0, last, 0, sample.compounding(last))
        return yields.summarize([wanted], cash, np)[0][:, 0]
    if isinstance(sample, Ratio):
        return quotient(sample)
    return np.asarray(sample if sample.ndim == 1 else sample[int(last) - 1], float)
