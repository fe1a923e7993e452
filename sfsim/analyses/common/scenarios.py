"""The cells of a grid, as a user gives them."""

import functools
import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from sfsim import limits
from sfsim.analyses.common.cases import in_case
from sfsim.analyses.common.scenario_tables import LABEL, read_scenarios
from sfsim.deals.deal import Deal
from sfsim.errors import InputError, WrongType, by_name
from sfsim.model.interface import Model, model_of
from sfsim.model.ranges import to_number
from sfsim.tables import source_of
from sfsim.tables.frames import InMemory, frame_of, is_frame, is_labelled, is_missing

Row = dict[str, Any]
D = TypeVar("D", bound=Deal | Model)
DEFAULT_RATE = "defaults.cdr"
CASE = "case"  # the key that gives a cell's case
_BOUGHT = "reinvestment.hazard"


class Unchanged(float):
    """The deal's own value, which stands in a blank."""


def on_a_default_curve(deal: D, varied: Iterable[str]) -> tuple[D, list[str]]:
    """A deal in which the default rate can be varied, if that is asked for, and a warning."""
    if DEFAULT_RATE not in varied or not isinstance(deal, Deal):
        return deal, []
    if any(path.startswith(DEFAULT_RATE) for path in deal.parameters()):
        if _BOUGHT not in deal.parameters() or _BOUGHT in varied:
            return deal, []
        covered: Any = deal.with_values({_BOUGHT: None})
        return covered, [f"{_BOUGHT} was set aside, so that each rate covers bought loans too."]
    certain: Any = deal.at_a_default_rate(0.0)
    warning = (
        "The deal's own defaults and market were set aside, for one certain path at each rate."
    )
    return (deal, []) if certain is None else (certain, [warning])


def _plain(value: Any) -> Any:
    number = None if isinstance(value, Unchanged) else to_number(value)
    return value if number is None else number


def _check_count(count: int) -> None:
    if count > limits.CELLS:
        raise InputError(f"grid: got {count:,} cells; the limit is {limits.CELLS:,}")


def _from_a_frame(frame: Any, model: Model) -> list[Row]:
    """Read as a file would be, but for names and for what no file can hold, such as lists."""
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"scenarios: two columns are headed {twice!r}")
    kept = [
        header
        for header, cells in frame.items()
        if header == LABEL or any(x is None or isinstance(x, list | tuple | dict) for x in cells)
    ]
    rows = frame[kept].to_dict("records") if kept else [{}] * len(frame)
    if len(frame) and len(kept) < frame.shape[1]:
        rest = InMemory("scenarios", frame.drop(columns=kept).reset_index(drop=True), whole=True)
        rows = [read | row for read, row in zip(read_scenarios(rest, model), rows, strict=True)]
    # A checkpoint knows a grid by its cells, in the order of their keys.
    return [{header: row[header] for header in frame if header in row} | row for row in rows]


def _rows_of(given: Any, model: Model) -> tuple[list[Row], Sequence[Any]]:
    """Also returns the rows' labels, if they have any."""
    if isinstance(given, str | os.PathLike):
        return read_scenarios(source_of("scenarios", given), model), ()
    if is_labelled(given):
        return [by_name("scenarios", given)], ()
    if isinstance(given, Mapping):
        if all(hasattr(row, "keys") for row in given.values()) and not _has_paths(given, model):
            return [by_name("scenarios", row) for row in given.values()], list(given)
        if not any(isinstance(x, Iterable) and not isinstance(x, str) for x in given.values()):
            return [by_name("scenarios", given)], ()
        given = frame_of("scenarios", given)
    if is_frame(given):
        is_named = given.index.name is not None or given.index.dtype.kind not in "iu"
        return _from_a_frame(given, model), list(given.index) if is_named else ()
    if not isinstance(given, Iterable):
        raise WrongType("scenarios", given, "a file, a DataFrame, a mapping, or dictionaries")
    rows = itertools.islice(given, limits.CELLS + 1)
    return [{CASE: row} if isinstance(row, str) else by_name("scenarios", row) for row in rows], ()


def _has_paths(given: Mapping[Any, Any], model: Model) -> bool:
    return not set(given).isdisjoint([LABEL, *model.parameters()])


def case_in(row: Mapping[str, Any], deal: Deal | Model) -> str | None:
    """The case that a cell names. A scenario that has a case's name is of that case."""
    if not isinstance(deal, Deal):
        return None
    name = row.get(CASE, row.get(LABEL))
    name = f"{name:g}" if isinstance(name, float | int) else name
    return name if CASE in row or (deal.cases and name in deal.case_names()) else None


def scenarios_of(given: Any, deal: Deal | Model, case: str | None) -> tuple[list[Row], list[Row]]:
    """Each scenario's values; and its name, where that is a label and not among them.

    A blank leaves the deal's own value.
    """
    if given is None:
        return [], []
    rows, labels = _rows_of(given, model_of(in_case(deal, case)))
    names = [{LABEL: str(label)} for label in labels]

    @functools.cache
    def own_in(case: str | None) -> dict[str, Any]:
        values = model_of(in_case(deal, case)).parameters().items()
        return {path: Unchanged(x) for path, x in values} | {LABEL: ""}

    def filled(row: Row, name: Row) -> Row:
        blanks = {path for path, x in row.items() if x is not None and is_missing(x)}
        stated = {path: x for path, x in row.items() if path not in blanks}
        own = own_in(case_in(name | stated, deal) or case)
        kept = {path: x for path, x in row.items() if path not in blanks or path in own}
        return kept | {path: own[path] for path in blanks if path in own}

    return list(map(filled, rows, names or itertools.repeat({}))), names


def combinations(
    vary: Mapping[str, Iterable[Any]] | None, rows: Sequence[Row] = ()
) -> list[dict[str, Any]]:
    """Each scenario with each combination of the varied values. The last input varies fastest."""
    axes = {}
    for path, values in by_name("vary", {} if vary is None else vary).items():
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        listed = listed and getattr(values, "ndim", 1) > 0
        axes[path] = (
            [_plain(v) for v in itertools.islice(values, limits.CELLS + 1)] if listed else []
        )
        if not axes[path]:
            raise InputError(f"{path}: got {values!r}; allowed: a list of one or more values")
    if not axes and not rows:
        raise InputError("grid: got no cells; vary an input, or give scenarios")
    for path in set(axes) & {path for row in rows for path in row}:
        raise InputError(f"{path}: is both varied and set by a scenario; allowed: one or the other")
    _check_count(math.prod(map(len, axes.values())) * max(len(rows), 1))
    return [
        {k: v if k == LABEL else _plain(v) for k, v in row.items()}
        | dict(zip(axes, point, strict=True))
        for row in rows or [{}]
        for point in itertools.product(*axes.values())
    ]
