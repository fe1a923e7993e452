"""Size a deal's classes to their target ratings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sfsim.analyses.common import by_note
from sfsim.analyses.common.by_note import Table
from sfsim.analyses.common.numbers import number
from sfsim.analyses.common.overview import design_tables
from sfsim.analyses.cushions.asked import methods_in
from sfsim.analyses.design.conclusion import OptimizeResult
from sfsim.analyses.design.constraints import Names
from sfsim.analyses.design.frontier import FrontierResult, swept
from sfsim.analyses.design.problem import names_for
from sfsim.analyses.design.sizer import Brief, Sizer
from sfsim.analyses.design.worth import EQUITY_SIZE
from sfsim.deals.deal import Deal, as_deal
from sfsim.engine.options import (
    Method,
    Precision,
    Progress,
    SamplingName,
    Settings,
    explained,
    listed,
)
from sfsim.engine.runner import Runner
from sfsim.errors import InputError, WrongType, by_name
from sfsim.model.metrics import OF_NOTES
from sfsim.ratings.scale import MOODYS, Scale, as_scale

# How each input's worth is shown: a usual move, and its size.
_MOVES = {
    "rating.warf": ("100 more of WARF", 100),
    "pool.margin_shift": ("10 bp more of margin", 1e-3),
    "rating.recovery": ("a point more of recovery", 0.01),
}
_WARF = "highest_warf"


@dataclass(frozen=True, kw_only=True)
class SizeResult(OptimizeResult):
    binds: dict[str, str]  # by note, what holds its size
    worth: dict[str, dict[str, float]]  # by input, the derivatives of equity's yield and size
    highest_warf: float | None  # in a sweep: at which the deal's own sizes keep their targets
    equity_metric: str | None
    objective: str | None

    def findings(self) -> dict[str, Any]:
        sizing = {"sizes": self.valued.sizes(), "binds": self.binds, "worth": self.worth}
        sizing |= {"sources_and_uses": self.valued.sources_and_uses(), _WARF: self.highest_warf}
        return super().findings() | sizing

    def _of_notes(self) -> Table:
        deal, levels = self.valued, self.valued.parameters()
        triggers = {note: levels.get(f"notes.{note}.oc_trigger") for note in deal.note_names()}
        losses = {
            note: name for note in triggers if (name := f"{note}.loss_probability") in self.metrics
        }
        columns = {
            "rating": self.ratings,
            "size, %": {note: f"{100 * x:.2f}" for note, x in deal.sizes().items()},
            "OC trigger, %": {note: f"{100 * x:.2f}" for note, x in triggers.items() if x},
            OF_NOTES["loss_probability"].column: {
                note: by_note.bare(name, self.metrics[name], within_error=True)
                for note, name in losses.items()
                if self.paths and note not in deal.equity()
            },
            "bound by": self.binds,
        }
        shown = {title: cells for title, cells in columns.items() if cells}
        rows = [[note, *(cells.get(note, "") for cells in shown.values())] for note in triggers]
        return Table(["note", *shown], rows)

    def _of_worth(self) -> Table:
        names = list(next(iter(self.worth.values())))
        rows = [
            [_MOVES[path][0], *(f"{1e4 * _MOVES[path][1] * row[name]:+z.0f}" for name in names)]
            for path, row in self.worth.items()
        ]
        titles = ["equity's size, bp" if x == EQUITY_SIZE else "equity's yield, bp" for x in names]
        return Table(["once sized again", *titles], rows)

    def tables(self) -> list[Table]:
        own = {
            path: x
            for path, x in self.design.items()
            if not path.startswith(("notes.", "interest_d"))
        }
        asked = [
            one
            for one in self.constraints
            if one.constraint.partition(".rating>=")[0] not in self.binds
        ]
        more = [table for table in design_tables(own, asked, self.feasible) if table.rows]
        return [self._of_notes(), *more, *([self._of_worth()] if self.worth else [])]

    def remarks(self) -> list[str]:
        named = [
            name
            for name in self.metrics
            if ":" in name or name in (self.equity_metric, self.objective)
        ]
        remarks = [f"{name}: {by_note.with_unit(name, self.metrics[name], True)}" for name in named]
        if self.valued.equity() and not self.equity_metric and self.worth:
            remarks.append(
                "With a `pricing` case on one certain path, equity's yield is shown too."
            )
        if self.valued.issue_prices() and (funds := self.valued.sources_and_uses()):
            total, (equity, paid) = sum(funds["uses"].values()), list(funds["sources"].items())[-1]
            digits = 0 if total >= 1e5 else 4
            remarks.append(
                f"Sources and uses are each {total:,.{digits}f}, "
                f"of which {equity} pays {paid:,.{digits}f}."
            )
        return remarks


@dataclass(frozen=True, kw_only=True)
class SweepResult(FrontierResult):
    def records(self) -> Any:
        limits = ({_WARF: getattr(optimum, _WARF)} for _, optimum in self.points)
        return [row | limit for row, limit in zip(super().records(), limits, strict=True)]

    def _matrix(self) -> list[Table]:
        """The WARF's own axis does not change its limit."""
        paths = [path for path in self.points[0][0] if path != "rating.warf"]
        limits = {
            tuple(number(at[p]) for p in paths): getattr(one, _WARF) for at, one in self.points
        }
        if not paths or not any(limits.values()):
            return []
        shown = {key: f"{int(x):,}" if x else "none" for key, x in limits.items()}
        if len(paths) != 2:
            return [Table([*paths, "highest WARF"], [[*key, x] for key, x in shown.items()])]
        down, along = (list(dict.fromkeys(key[at] for key in shown)) for at in (0, 1))
        rows = [[row, *(shown[row, column] for column in along)] for row in down]
        return [Table([f"highest WARF, by {paths[0]} and {paths[1]}", *along], rows)]

    def tables(self) -> list[Table]:
        rows = []
        for at, one in self.points:
            sizes = [f"{100 * x:.2f}" for x in one.valued.sizes().values()]
            named = (pair for pair in one.metrics.items() if pair[0] == self.objective)
            goal = [by_note.bare(*pair, within_error=True) for pair in named]
            rows.append([*map(number, at.values()), *sizes, *goal, "" if one.feasible else "fails"])
        notes = [f"{note}, %" for note in one.valued.sizes()]
        titles = [f"{self.objective}, {by_note.unit_of(self.objective)}".rstrip(", ")] * len(goal)
        return [Table([*at, *notes, *titles, ""], rows), *self._matrix()]

    def remarks(self) -> list[str]:
        limit = "The highest WARF is that at which the deal keeps every target with its own sizes."
        return [limit] if self._matrix() else []


@explained
def size(
    deal: Deal,
    *,
    by: str | Iterable[str] | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    over: Mapping[str, Sequence[float]] | None = None,
    subject_to: str | Iterable[str] = (),
    stress: Mapping[str, Iterable[Any]] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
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
) -> Any:
    """Each class as large as its `target_rating` allows, from the top down, with its OC trigger.

    `by` names one rating method or several, all of which must hold; by default it is the deal's.
    With an objective, constraints or further inputs, as in `optimize`, it goes on from those sizes
    to the best that keep the ratings. With `sweep`, the result has a design for each combination.
    """
    if maximize is not None and minimize is not None:
        raise InputError("objective: give at most one of maximize and minimize")
    if not isinstance(name := minimize if maximize is None else maximize, str | None):
        raise WrongType("objective", name, "the name of one input or metric")
    settings = Settings(paths, seed, method, steps, precision, sampling, device, progress)
    over, texts = by_name("over", {} if over is None else over), listed("subject_to", subject_to)
    methods, scale = methods_in(by), as_scale(scale)

    def sized(variant: Deal, runner: Runner) -> SizeResult:
        names, bounds = (
            names_for(variant, case, over) if over else (Names(variant, case), np.zeros((2, 0)))
        )
        objective = (name, -1 if maximize else 1) if name else None
        own = methods or [names.deal().rating_method()]
        sizer = Sizer(
            runner, names, Brief(own, objective, tuple(over), bounds, texts, stress, scale)
        )
        result, *more = sizer.sized(in_a_sweep=bool(sweep))
        common = {field.name: getattr(result, field.name) for field in fields(result)}
        common["seconds"] = runner.seconds
        details: dict[str, Any] = dict(zip(("binds", "worth", _WARF), more, strict=True))
        return SizeResult(equity_metric=sizer.equity_metric, objective=name, **common, **details)

    if not sweep:
        return sized(as_deal(deal), Runner(settings))

    def at(variant: Any, report: Progress) -> SizeResult:
        return sized(variant, Runner(settings))

    points, common = swept(as_deal(deal), sweep, over, case, at, progress)
    goal = name or getattr(points[0][1], "equity_metric") or ""  # noqa: B009
    return SweepResult(objective=goal, points=points, **common)
