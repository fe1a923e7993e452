"""How a deal's outcomes are spread over its paths: each note's loss, and equity's return."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sfsim.analyses.common.by_note import Table, beyond_total_loss, in_unit, side_by_side, unit_of
from sfsim.analyses.common.cases import in_one_case
from sfsim.analyses.common.listing import listings, of_one_path, outcomes
from sfsim.analyses.common.result import Result, provenance
from sfsim.deals.deal import Deal
from sfsim.engine.estimate import Estimate, estimate
from sfsim.engine.options import Precision, Progress, Settings
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.model.interface import Model, model_of

_PROBABILITIES = (0.001, 0.005, *(at / 100 for at in range(1, 100)), 0.995, 0.999, 0.9999)
_SHOWN = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999)
_FEWEST_BEYOND = 10  # paths, for a quantile to be given
_MOST_NUMBERS = 10**8


@dataclass(frozen=True, kw_only=True)
class DistributionResult(Result):
    quantiles: dict[str, dict[float, Estimate]]  # by metric, then by the chance of no more

    def findings(self) -> dict[str, Any]:
        return {"quantiles": self.records()}

    def records(self) -> Any:
        return [
            {"metric": metric, "probability": chance} | one.to_dict()
            for metric, row in self.quantiles.items()
            for chance, one in row.items()
        ]

    def tables(self) -> list[Table]:
        columns = {}
        for metric, row in self.quantiles.items():
            unit = unit_of(metric).replace("bp", "%") if isinstance(self.deal, Deal) else ""
            title = metric.replace(".expected_loss", " loss") + (f", {unit}" if unit else "")
            columns[title] = [
                (unit and beyond_total_loss(metric, row[x])) or in_unit(unit, row[x])
                if x in row
                else ""
                for x in _SHOWN
            ]
        return list(side_by_side(Table(["quantile"], [[f"{100 * x:g}%"] for x in _SHOWN]), columns))


def quantiles(values: np.ndarray, chances: Iterable[float]) -> dict[float, Estimate]:
    """The errors are those of independent paths, from the values two deviations to either side."""
    ranked, by_chance = np.sort(values[~np.isnan(values)]), {}
    for chance in chances:
        if len(ranked) == 1 or len(ranked) * min(chance, 1 - chance) >= _FEWEST_BEYOND - 1e-6:
            reach = 2 * np.sqrt(chance * (1 - chance) / len(ranked)) * np.array([-1, 0, 1])
            places = np.ceil((chance + reach) * len(ranked) - 1e-6).clip(1, len(ranked)).astype(int)
            low, value, high = ranked[places - 1]
            by_chance[chance] = estimate(value, (high - low) / 4)
    return by_chance


def _usual(deal: Deal | Model) -> list[str] | None:
    if not isinstance(deal, Deal):
        return None
    returns = [f"{note}.yield" for note in deal.equity()]
    losses = (".expected_loss", "pool.cumulative_loss")
    return [name for name in deal.metrics() if name.endswith(losses) or name in returns]


def distribution(
    deal: Deal | Model,
    *,
    of: str | Iterable[str] | None = None,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    precision: Precision = "float32",
    device: str | None = None,
    progress: Progress | None = None,
) -> DistributionResult:
    """The quantiles of what single paths give for each metric, at every percent and in the tails.

    By default: each note's loss, the pool's, and equity's yield.
    """
    deal, of = in_one_case(deal, case, of)
    runner = Runner(Settings(paths, seed, precision=precision, device=device, progress=progress))
    model = model_of(deal)
    metrics = of_one_path(model, _usual(deal) if of is None else of)
    if model.traits().random and runner.settings.paths * len(metrics) > _MOST_NUMBERS:
        most = _MOST_NUMBERS // len(metrics)
        raise InputError(f"paths: the limit is {most:,} for {len(metrics)} metrics; name fewer")
    blocks = [
        [outcomes(name, block[name]) for name in metrics]
        for block in listings(runner, model, metrics)
    ]
    by_metric = {
        name: quantiles(np.concatenate(parts), _PROBABILITIES)
        for name, parts in zip(metrics, zip(*blocks, strict=True), strict=True)
    }
    common = provenance(deal, runner, Request(model, ()), runner.settings.is_exact(model))
    return DistributionResult(quantiles=by_metric, **common)
