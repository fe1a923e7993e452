"""The best design at each value of a swept input."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from sfsim.analyses import funding
from sfsim.analyses.optimize import OptimizeResult, optimize
from sfsim.analyses.result import Result, warnings_of
from sfsim.analyses.scenarios import combinations
from sfsim.deals.deal import Deal
from sfsim.engine.options import (
    Method,
    Precision,
    Progress,
    SamplingName,
    Settings,
    explained,
    listed,
)
from sfsim.errors import InputError, by_name
from sfsim.model.interface import Model, model_of
from sfsim.ratings.scale import MOODYS, Scale


@dataclass(frozen=True, kw_only=True)
class FrontierResult(Result):
    objective: str
    points: list[tuple[dict[str, Any], OptimizeResult]]  # the swept values, and their optimum

    @property
    def feasible(self) -> bool:
        """Whether any point is."""
        return any(optimum.feasible for _, optimum in self.points)

    def findings(self) -> dict[str, Any]:
        points = [{"parameters": swept} | optimum.findings() for swept, optimum in self.points]
        return {"frontier": points, "feasible": self.feasible}

    def records(self) -> Any:
        return [
            swept
            | optimum.design
            | {name: one.value for name, one in optimum.metrics.items() if name == self.objective}
            | {"feasible": optimum.feasible}
            for swept, optimum in self.points
        ]


@explained
def frontier(
    deal: Deal | Model,
    sweep: Mapping[str, Iterable[Any]],
    *,
    maximize: str | None = None,
    minimize: str | None = None,
    over: Mapping[str, Sequence[float]] | None = None,
    subject_to: str | Iterable[str] = (),
    stress: Mapping[str, Iterable[Any]] | None = None,
    scale: Scale = MOODYS,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
    sampling: SamplingName = "auto",
    device: str | None = None,
    progress: Progress | None = None,
) -> FrontierResult:
    """`optimize`, with the same arguments, at every combination of the values in `sweep`."""
    settings = Settings(paths, seed, method, steps, precision, sampling, device, progress)
    model_of(deal)  # refuses anything else
    sweep, over = by_name("sweep", sweep), by_name("over", {} if over is None else over)
    for path in set(sweep) & set(over):
        raise InputError(f"{path}: is both chosen and swept; allowed: one or the other")
    variants = [(swept, deal.with_values(swept)) for swept in combinations(sweep)]
    points, constraints = (
        list[tuple[dict[str, Any], OptimizeResult]](),
        listed("subject_to", subject_to),
    )

    def report(share: float) -> None:
        if progress:
            progress((len(points) + share) / len(variants))

    problem: dict[str, Any] = vars(settings) | {
        "progress": report,
        "stress": stress,
        "scale": scale,
    }
    problem |= {"maximize": maximize, "minimize": minimize, "subject_to": constraints}
    for swept, variant in variants:
        points.append((swept, optimize(variant, over=over, **problem)))
    optima = [optimum for _, optimum in points]
    common = {field.name: getattr(optima[0], field.name) for field in fields(Result)}
    common["deal"] = deal
    common["seconds"] = {key: sum(o.seconds[key] for o in optima) for key in common["seconds"]}
    everywhere = warnings_of(deal)
    common["warnings"] = [
        f"At {swept}: {text}"
        for swept, o in points
        for text in o.warnings
        if text not in everywhere
    ]
    common["warnings"] += funding.cell_warnings(model_of(deal), combinations(sweep))
    return FrontierResult(objective=maximize or minimize or "", points=points, **common)
