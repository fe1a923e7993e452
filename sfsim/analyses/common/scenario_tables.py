"""Scenario tables: a row for each scenario, a column for each input."""

import difflib
from pathlib import Path
from typing import Any

import numpy as np

from sfsim import limits
from sfsim.deals.model import DealModel
from sfsim.errors import InputError
from sfsim.files import warn
from sfsim.model.inputs import Input, inputs_of
from sfsim.model.interface import Model
from sfsim.tables import Column, Source, Table, TableOptions, read_table
from sfsim.tables.cells import NO_VALUE, key, text
from sfsim.tables.numbers import is_number
from sfsim.tables.unit_rows import under_units

LABEL = "scenario"  # the key that names a scenario, and is no input of the deal
_LABEL = Column(LABEL, "text", ("name", "case", "label"), required=False, blanks=True)


def _column(path: str, number: Input) -> Column:
    """A header that is close to a path may be another path. The deal refuses it if it is not."""
    is_share = abs(number.range.high) <= 2
    largest = number.range.high if is_share else None
    kind: Any = "share" if is_share else "number"
    return Column(
        path, kind, (), False, True, -np.inf, np.inf, plausible=largest, near_misses=False
    )


def _with_units_from_the_first_row(table: Table) -> Table:
    """A row under the headers that holds only units, or dashes in their place, is no scenario."""
    rest = under_units(table.grid, ("ratio",)) if isinstance(table.path, Path) else None
    if rest is None:
        return table
    if LABEL in table and table[LABEL][0] and not key(table[LABEL][0]).startswith("unit"):
        return table
    warn(f"{table.path.name}: row {table.rows[0]} was taken for a row of units, and no scenario.")
    return table.on(rest)


def _is_a_remark(table: Table, header: str, model: Model, paths: list[str]) -> bool:
    """Words, under a header that is neither a key of the deal nor a slip for one."""
    keys = type(model.deal).model_fields if isinstance(model, DealModel) else ()
    is_key = header.strip().lower().partition(".")[0] in keys
    near = difflib.get_close_matches(header.lower(), paths, n=1, cutoff=0.85)
    cells = [cell for cell in table.cells(header) if text(cell).lower() not in NO_VALUE]
    return not is_key and not near and not (cells and all(map(is_number, cells)))


def _other(table: Table, header: str) -> list[Any]:
    """Such as an input that the deal does not have yet, or the name of a copula."""
    cells = table.cells(header)
    if any(map(is_number, cells)):
        return table.read(Column(header, blanks=True)).tolist()
    words = table.read(Column(header, "text", blanks=True))
    return [{"true": True, "false": False}.get(word.lower(), word or np.nan) for word in words]


def read_scenarios(
    source: Source, model: Model, options: TableOptions | None = None
) -> list[dict[str, Any]]:
    """Headers are dotted paths, and one may be `scenario`. A blank is NaN."""
    known = inputs_of(model)
    declared = [_LABEL, *(_column(path, number) for path, number in known.items())]
    table = read_table(source, declared, options, limit=limits.CELLS, unread=True)
    table = _with_units_from_the_first_row(table)
    headers = {path: path for path in known if path in table}
    columns = {path: table[path].tolist() for path in headers}
    for place, header in enumerate(table.grid.headers):
        if not key(header) and any(cell != "" for cell in table.grid.columns[place]):
            warn(f"{table.path.name}: column {place + 1} has no name, and was left out.")
    for header in filter(key, table.others):
        if _is_a_remark(table, header, model, list(known)):
            warn(f"{table.path.name}: the column {header!r} is no input, and was left out.")
            continue
        # Only the name of a note can have capitals.
        path = header.strip() if header.startswith("notes.") else header.strip().lower()
        headers[path], columns[path] = header, _other(table, header)
    if not columns:
        raise InputError(f"{table.path}: no column is an input, such as {next(iter(known), '')}")
    for header in headers.values():  # elsewhere this is a blank, but here it would hide a stress
        for row in (at for at, cell in enumerate(table.cells(header)) if cell == "#N/A"):
            raise table.error(
                row, header, "got #N/A; allowed: a value, or a blank for the deal's own"
            )
    names = [{LABEL: name} for name in table[LABEL]] if LABEL in table else [{}] * len(table)
    return [name | {path: x[row] for path, x in columns.items()} for row, name in enumerate(names)]
