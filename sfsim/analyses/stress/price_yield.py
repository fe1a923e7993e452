"""A note's yields at several prices, in several scenarios."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfsim.analyses.common.by_note import Table, shown, side_by_side
from sfsim.analyses.common.cases import in_case
from sfsim.analyses.common.numbers import number
from sfsim.analyses.common.result import metric_estimates, percent_warnings, provenance
from sfsim.analyses.common.scenarios import combinations, on_a_default_curve
from sfsim.analyses.stress.cells import Cell
from sfsim.analyses.stress.grid import GridResult
from sfsim.deals.deal import Deal, as_deal
from sfsim.deals.notes import MARKET_PRICE
from sfsim.engine.options import Method, Precision, Progress, Settings, select
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.engine.tally import Tally, summarize
from sfsim.errors import InputError, WrongType, by_name
from sfsim.model.metrics import OF_MEAN_FLOWS, OF_NOTES, notes_with

PRICE = "price"
_STEPS = (-0.04, -0.02, 0.0, 0.02, 0.04)
_MULTIPLES = {
    "defaults.scale": (0.5, 1, 2),
    "prepayments.cpr": (0.5, 1, 1.5),
    "prepayments.psa": (0.5, 1, 1.5),
    "prepayments.abs": (0.5, 1, 1.5),
}


@dataclass(frozen=True, kw_only=True)
class PriceYieldResult(GridResult):
    """A grid whose last input is the note's clean `price`."""

    note: str

    def findings(self) -> dict[str, Any]:
        return {"note": self.note} | super().findings()

    def tables(self) -> list[Table]:
        """A row for each scenario, and a column for each price."""
        inputs = [path for path in self.cells[0].parameters if path != PRICE]
        count = len(dict.fromkeys(cell.parameters[PRICE] for cell in self.cells))
        firsts = self.cells[::count]
        bare = Table(inputs, [[number(x.parameters[path]) for path in inputs] for x in firsts])

        def column(kind: str, at: int) -> list[str]:
            name = f"{self.note}.{kind}"
            return [shown(name, cell.metrics[name]) for cell in self.cells[at::count]]

        prices = [f"{100 * cell.parameters[PRICE]:g}" for cell in self.cells[:count]]
        kinds = {"yield": "yield", "discount_margin": "DM"}
        parts = [
            {
                f"{title} at {x}, {OF_NOTES[kind].unit}": column(kind, at)
                for at, x in enumerate(prices)
            }
            for kind, title in kinds.items()
        ]
        parts.append(
            {
                f"duration at {prices[count // 2]}": column("duration", count // 2),
                OF_NOTES["wal"].column: column("wal", 0),
                OF_NOTES["writedown"].column: column("writedown", 0),
            }
        )
        return [table for part in parts for table in side_by_side(bare, part, width=160)]


def _usual_scenarios(deal: Deal) -> dict[str, list[float]]:
    levels = dict(deal.parameters())
    if levels.get("defaults.cdr") == 0 and "reinvestment.hazard" not in levels:
        levels.pop("defaults.scale", None)  # there is nothing to scale
    return {
        path: [
            x for by in multiples if (x := round(levels[path] * by, 10)) <= 1 or "cpr" not in path
        ]
        for path, multiples in _MULTIPLES.items()
        if levels.get(path)
    }


def _repriced(tally: Tally, change: float) -> Tally:
    """The note's cash does not depend on its price, so no path is run again."""
    assert tally.cash is not None
    quotes = tally.cash.quotes.copy()
    quotes[..., 0] += change * tally.sums[0, 0].sum()
    return replace(tally, cash=tally.cash._replace(quotes=quotes))


def price_yield(
    deal: Deal,
    note: str,
    prices: Iterable[float] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    precision: Precision = "float32",
    device: str | None = None,
    progress: Progress | None = None,
) -> PriceYieldResult:
    """A note's yield, discount margin and duration at each price, in each combination of `vary`.

    By default the prices lie around its own price, and the scenarios around the deal's own
    default and prepayment rates. Varying "defaults.cdr" puts any deal on one certain path.
    """
    deal = in_case(deal, case)
    runner = Runner(Settings(paths, seed, method, precision=precision, device=device))
    report = Settings(progress=progress).progress or (lambda share: None)
    notes = notes_with("yield", as_deal(deal).metrics())
    if not notes:
        raise InputError("kind: only the notes of cash, synthetic and portfolio deals have yields")
    if not isinstance(note, str) or len(chosen := select("note", note, notes)) != 1:
        raise WrongType("note", note, "the name of one note")
    [note], price_path = chosen, f"{deal.path_of(chosen[0])}.market_price"
    vary = {} if vary is None else by_name("vary", vary)
    points = combinations(vary or _usual_scenarios(deal) or {"rate": [deal.parameters()["rate"]]})
    if price_path in points[0]:
        raise InputError(f"{price_path}: give these as the prices, and not among the scenarios")
    own = deal.yield_prices().get(note, 1.0)
    prices = [round(own * (1 + step), 4) for step in _STEPS] if prices is None else prices
    if isinstance(prices, str) or not np.iterable(prices):
        raise WrongType("prices", prices, "a list of numbers, with 1 for par")
    if not (prices := list({MARKET_PRICE.number("prices", price): None for price in prices})):
        raise InputError("prices: got none; give at least one")
    deal, warnings = on_a_default_curve(deal, points[0])
    metrics, cells = tuple(f"{note}.{kind}" for kind in (*OF_MEAN_FLOWS, "wal", "writedown")), []
    scenarios = [deal.with_values(point) for point in points]
    models = [scenario.to_model() for scenario in scenarios]
    if not (exact := all([runner.settings.is_exact(model) for model in models])):  # noqa: C419
        runner.settings.method = "monte-carlo"
    for done, (point, model) in enumerate(zip(points, models, strict=True), 1):
        tally = next(runner.tallies(request := Request(model, metrics)))
        own = scenarios[done - 1].yield_prices().get(note, 1.0)
        for price in prices:
            [estimates] = metric_estimates(
                runner, request, summarize(_repriced(tally, price - own))
            )
            cells.append(Cell(point | {PRICE: price}, estimates))
        report(done / len(points))
    warnings += percent_warnings(models[0], [cell.parameters for cell in cells])
    common = provenance(deal, runner, request, exact)
    return PriceYieldResult(note=note, cells=cells, warnings=warnings, **common)
