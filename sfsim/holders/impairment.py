"""Other-than-temporary impairment and write-down classes, as in Cordell, Hopkins and Huang (2011).

Their section VI.c gives the decision rule, and their Table 9 the classes.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from sfsim.analyses.common.cases import in_case
from sfsim.analyses.common.result import Result
from sfsim.analyses.value.run import RunResult, run
from sfsim.deals.deal import Deal, as_deal
from sfsim.engine.estimate import Estimate
from sfsim.engine.options import Method, Precision, Progress, SamplingName, Settings, explained
from sfsim.errors import InputError
from sfsim.holders.holdings import Holding, holdings_of
from sfsim.model.metrics import notes_with

_NONE = 1e-4  # a mean over random paths is seldom exactly 0
_FULL = 0.99  # where Table 9's partial write-downs end


@dataclass(frozen=True, kw_only=True)
class ImpairmentResult(Result):
    rows: list[dict[str, Any]]  # one a holding; what depends on the paths is an `Estimate`

    def findings(self) -> dict[str, Any]:
        rows = [
            {key: x.to_dict() if isinstance(x, Estimate) else x for key, x in row.items()}
            for row in self.rows
        ]
        return {"rows": rows}

    def records(self) -> Any:
        records: list[dict[str, Any]] = [{} for _ in self.rows]
        for record, row in zip(records, self.rows, strict=True):
            for key, x in row.items():
                is_estimate = isinstance(x, Estimate)
                record |= {key: x.value, f"{key}.stderr": x.stderr} if is_estimate else {key: x}
        return records


def priced_notes(deal: Deal) -> list[str]:
    notes = notes_with("writedown", as_deal(deal).metrics())
    if not notes:
        raise InputError("kind: only the notes of cash and synthetic deals have write-downs")
    return notes


def writedown_class(existing: float, forecast: float) -> str:
    """The row of Table 9, from the write-down with no further defaults and with those forecast."""
    if forecast > _FULL:
        if existing > _FULL:
            return "full with existing defaults"
        so_far = "partial" if existing > _NONE else "none"
        return f"{so_far} with existing defaults, full with forecast"
    if forecast > _NONE:
        return f"{'over' if forecast > 0.5 else 'up to'} 50% with forecast"
    return "none with forecast"


def _forecast(
    deal: Deal, notes: Iterable[str], settings: Settings
) -> tuple[RunResult, dict[str, str], dict[str, float]]:
    """The notes' prices, their classes, and the seconds that both runs took."""
    notes = list(dict.fromkeys(notes))
    of = [f"{note}.{metric}" for note in notes for metric in ("price", "writedown")]
    forecast = run(deal, of=of, **vars(settings))
    existing = run(deal.with_values({"defaults.scale": 0.0}), of=of, **vars(settings))
    for name, one in (*forecast.metrics.items(), *existing.metrics.items()):
        if not math.isfinite(one.value):
            raise InputError(f"{name}: {one.note}")
    classes = {
        note: writedown_class(*(r.metrics[f"{note}.writedown"].value for r in (existing, forecast)))
        for note in notes
    }
    return (
        forecast,
        classes,
        {key: x + existing.seconds[key] for key, x in forecast.seconds.items()},
    )


@explained
def writedown_classes(
    deal: Deal,
    *,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
    sampling: SamplingName = "auto",
    device: str | None = None,
    progress: Progress | None = None,
) -> dict[str, str]:
    """Each note's class in Table 9, from its write-down at `defaults.scale = 0` and as forecast."""
    deal = in_case(deal, case)
    settings = Settings(paths, seed, method, steps, precision, sampling, device, progress)
    return _forecast(deal, priced_notes(deal), settings)[1]


def decide(holding: Holding, price: Estimate) -> dict[str, Any]:
    """Split the fall in value, and say where each part is recognized. Losses are positive."""
    expected = Estimate(holding.par * price.value, holding.par * price.stderr)
    fall = max(holding.amortized_cost - holding.fair_value, 0.0)
    nothing = Estimate(0.0, 0.0)
    shortfall = max(holding.amortized_cost - expected.value, 0.0)
    credit = Estimate(shortfall, expected.stderr) if fall else nothing
    remainder = Estimate(fall - credit.value, credit.stderr)
    if not fall:
        decision, earnings, other = "not impaired", nothing, nothing
    elif holding.will_sell:
        decision, earnings, other = "written down to fair value", Estimate(fall, 0.0), nothing
    else:
        decision, earnings, other = "credit loss" if shortfall else "temporary", credit, remainder
    return {
        "note": holding.note,
        "par": holding.par,
        "amortized_cost": holding.amortized_cost,
        "fair_value": holding.fair_value,
        "present_value": expected,
        "credit_loss": credit,
        "remainder": remainder,
        "earnings": earnings,
        "other_comprehensive_income": other,
        "decision": decision,
    }


@explained
def impairment(
    deal: Deal,
    holdings: Any,
    *,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
    sampling: SamplingName = "auto",
    device: str | None = None,
    progress: Progress | None = None,
) -> ImpairmentResult:
    """The loss on each holding of the deal's notes: to earnings, and to other comprehensive income.

    `holdings` is a file, a DataFrame or a mapping, with the columns `note`, `par`,
    `amortized_cost`, `fair_value` or `price` (a share of par), and optionally `intends_to_sell`
    and `required_to_sell`.
    """
    deal = in_case(deal, case)
    settings = Settings(paths, seed, method, steps, precision, sampling, device, progress)
    held = holdings_of(holdings, priced_notes(deal))
    forecast, classes, seconds = _forecast(deal, (one.note for one in held), settings)
    rows = [
        decide(one, forecast.metrics[f"{one.note}.price"]) | {"writedown_class": classes[one.note]}
        for one in held
    ]
    common = {field.name: getattr(forecast, field.name) for field in fields(Result)}
    common["seconds"] = seconds
    return ImpairmentResult(rows=rows, **common)
