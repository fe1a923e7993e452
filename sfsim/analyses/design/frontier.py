"""The best design at each value of a swept input."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from sfsim.analyses.common import funding
from sfsim.analyses.common.cases import in_case, with_values_in
from sfsim.analyses.common.result import Result
from sfsim.analyses.common.scenarios import combinations
from sfsim.analyses.design.conclusion import OptimizeResult
from sfsim.analyses.design.optimize import optimize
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


def swept(
    deal: Deal | Model,
    sweep: Mapping[str, Iterable[Any]],
    over: Collection[str],
    case: str | None,
    design: Callable[[Any, Progress], OptimizeResult],
    progress: Progress | None,
) -> tuple[list[tuple[dict[str, Any], OptimizeResult]], dict[str, Any]]:
    """The design at each combination of the values, and the common fields of their result."""
    model, sweep = model_of(in_case(deal, case)), by_name("sweep", sweep)
    for path in set(sweep) & set(over):
        raise InputError(f"{path}: is both chosen and swept; allowed: one or the other")
    variants = [(at, with_values_in(deal, case, at)) for at in combinations(sweep)]
    points = list[tuple[dict[str, Any], OptimizeResult]]()

    def report(share: float) -> None:
        if progress:
            progress((len(points) + share) / len(variants))

    for at, variant in variants:
        points.append((at, design(variant, report)))
        report(0)
    optima = [optimum for _, optimum in points]
    common = {field.name: getattr(optima[0], field.name) for field in fields(Result)}
    common["seconds"] = {key: sum(o.seconds[key] for o in optima) for key in common["seconds"]}
    everywhere = [text for text in optima[0].warnings if all(text in o.warnings for o in optima)]
    own = [f"At {at}: {text}" for at, o in points for text in o.warnings if text not in everywhere]
    warnings = everywhere + own + funding.cell_warnings(model, [at for at, _ in points])
    return points, common | {"deal": deal, "warnings": warnings}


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
    case: str | None = None,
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
    over, constraints = (
        by_name("over", {} if over is None else over),
        listed("subject_to", subject_to),
    )
    problem: dict[str, Any] = vars(settings) | {"stress": stress, "scale": scale, "case": case}
    problem |= {"maximize": maximize, "minimize": minimize, "subject_to": constraints, "over": over}

    def best(variant: Deal | Model, report: Progress) -> OptimizeResult:
        problem["progress"] = report
        return optimize(variant, **problem)

    points, common = swept(deal, sweep, over, case, best, progress)
    return FrontierResult(objective=maximize or minimize or "", points=points, **common)
