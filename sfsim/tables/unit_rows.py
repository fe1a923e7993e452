"""A row under the headers that gives the columns' units."""

import re
from collections.abc import Collection
from dataclasses import replace

from sfsim.tables.cells import key, text
from sfsim.tables.columns import UNIT_NOTES, Header
from sfsim.tables.layout import Grid

_NO_UNIT = {"", "unit", "units", "x", "number", "ratio", "multiple", "date", "text", "tenor"}
_FILLER = re.compile(r"\bin\b|\bp\.?a\b\.?|per (?:year|annum)|[ymd]{2,4}(?:[-/.][ymd]{2,4}){2}")


def _unit(cell: str) -> str:
    words = _FILLER.sub("", cell.lower())
    return "%" if "%" in words and not key(words) else key(words)


def under_units(grid: Grid, measures: Collection[str]) -> Grid | None:
    """If the first row holds units, and no number: the rest, with those units in its headers."""
    if len(grid.rows) < 2:
        return None
    first = [text(cells[0]) for cells in grid.columns]
    units = list(map(_unit, first))
    is_plain = all(unit in UNIT_NOTES or unit in _NO_UNIT for unit in units)
    has_a_ratio = any(unit in UNIT_NOTES and UNIT_NOTES[unit].measure == "ratio" for unit in units)
    if not is_plain and not (has_a_ratio and not re.search(r"\d", "".join(first))):
        return None
    headers = [
        f"{header} ({unit})"
        if unit in UNIT_NOTES
        and UNIT_NOTES[unit].measure in measures
        and not Header.parse(header).mark
        else header
        for header, unit in zip(grid.headers, units, strict=True)
    ]
    return replace(grid.only(range(1, len(grid.rows))), headers=headers)
