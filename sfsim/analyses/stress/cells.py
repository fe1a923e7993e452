"""A grid's cells, and how they are sorted into groups that share a program."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sfsim.analyses.common.cases import in_case
from sfsim.analyses.common.result import plain
from sfsim.analyses.common.scenario_tables import LABEL
from sfsim.analyses.common.scenarios import CASE, Unchanged, case_in
from sfsim.analyses.differentiate.derivatives import Table
from sfsim.deals.deal import Deal
from sfsim.engine.estimate import Estimate
from sfsim.errors import InputError
from sfsim.model.abilities import why_not_exact
from sfsim.model.interface import Model
from sfsim.model.numbers import Numbers


class Cell(NamedTuple):
    parameters: dict[str, Any]
    metrics: dict[str, Estimate]  # empty if the cell failed
    greeks: Table | None = None
    error: str | None = None
    ratings: dict[str, str] | None = None  # by note, if any was asked for

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {"parameters": self.parameters, "metrics": plain(self.metrics)}
        if self.greeks is not None:
            document["greeks"] = {metric: plain(row) for metric, row in self.greeks.items()}
        if self.ratings is not None:
            document["ratings"] = self.ratings
        return document | ({"error": self.error} if self.error else {})

    def columns(self) -> dict[str, Estimate]:
        rows = (self.greeks or {}).items()
        return self.metrics | {f"d({m})/d({p})": one for m, row in rows for p, one in row.items()}

    def rating_columns(self) -> dict[str, str]:
        return {f"{note}.rating": rating for note, rating in (self.ratings or {}).items()}

    def joined(self, other: "Cell", prefix: str = "") -> "Cell":
        """With the other's findings too, under this prefix."""

        def both(own: Any, more: Any) -> Any:
            named = {prefix + name: value for name, value in (more or {}).items()}
            return None if own is None and more is None else (own or {}) | named

        return Cell(
            self.parameters,
            both(self.metrics, other.metrics),
            both(self.greeks, other.greeks),
            self.error or other.error,
            both(self.ratings, other.ratings),
        )


class Group(NamedTuple):
    """Cells of one case and one structure. `deal` is the first of them."""

    case: str | None
    deal: Deal | Model
    varied: list[str]
    places: list[int]
    values: np.ndarray  # [cells, varied]

    def rows(self) -> list[dict[str, float]]:
        return [dict(zip(self.varied, row, strict=True)) for row in self.values.tolist()]


def inputs_in(point: Mapping[str, Any], deal: Deal | Model) -> dict[str, Any]:
    others = (LABEL, CASE) if isinstance(deal, Deal) else (LABEL,)
    return {path: value for path, value in point.items() if path not in others}


def grouped(
    deal: Deal | Model, points: list[dict[str, Any]], usual: str | None, forced: str | None
) -> tuple[list[Group], dict[int, Cell]]:
    """Also returns the cells that are no valid deal.

    A cell is of the `forced` case, or else of its own, or else of the `usual` one.
    """
    groups: dict[Any, Group] = {}
    failed, known = {}, dict[Any, set[str]]()
    under = functools.cache(functools.partial(in_case, deal))
    for at, point in enumerate(points):
        case, values = forced or case_in(point, deal) or usual, inputs_in(point, deal)
        if forced:
            values = {path: x for path, x in values.items() if not isinstance(x, Unchanged)}
        of_cases = {path: x for path, x in values.items() if path.startswith("cases.")}
        start = under(case)
        try:
            if of_cases:
                start = in_case(deal.with_values(of_cases), case)
            variant = start.with_values({p: x for p, x in values.items() if p not in of_cases})
        except InputError as error:
            failed[at] = Cell(point, {}, error=str(error))
            continue
        model = variant.to_model() if isinstance(variant, Deal) else variant
        structure = Numbers.of(model).structure
        kind = (structure, *(path for path, x in values.items() if isinstance(x, float)))
        if kind not in known:
            known[kind] = set(model.parameters())
        # Whatever is not one input's number stays in the deal, so it must be equal within a group.
        fixed = [
            (path, None if isinstance(x, float) and path in known[kind] else repr(x))
            for path, x in values.items()
        ]
        form = (case, structure, why_not_exact(model), *fixed)
        varied = [path for path, text in fixed if text is None]
        groups.setdefault(form, Group(case, variant, varied, [], np.zeros(0))).places.append(at)
    if not groups:
        raise InputError(failed[0].error)

    def filled(one: Group) -> Group:
        rows = [[points[at][path] for path in one.varied] for at in one.places]
        return one._replace(values=np.array(rows, float))

    return list(map(filled, groups.values())), failed
