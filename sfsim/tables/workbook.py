"""Excel workbooks."""

import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from sfsim.errors import InputError, nearest
from sfsim.tables import workbook_cells
from sfsim.tables.advice import setting
from sfsim.tables.cells import Cell, key
from sfsim.tables.columns import Wanted
from sfsim.tables.layout import SAMPLE, Grid, find_header, to_grid


def _cells(rows: list[list[Any]]) -> list[list[Cell]]:
    return [[v if type(v) is float else str(v).strip() for v in row] for row in rows]


def _choose(book: Any, sheet: str | None, wanted: Wanted) -> tuple[str, Any]:
    """The named sheet, or the only visible one that looks like the table."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    if sheet is not None:
        names = [name for name in book.sheet_names if name == sheet] or [
            name for name in book.sheet_names if key(name) == key(sheet)
        ]
        if len(names) != 1:
            raise InputError(f"sheet: none is named {sheet!r}; {nearest(sheet, book.sheet_names)}")
        return names[0], book.get_sheet_by_name(names[0])
    sheets = {
        about.name: book.get_sheet_by_name(about.name)
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
    }
    named = {
        name: find_header(_cells(worksheet.to_python(nrows=SAMPLE)), wanted)[1][0]
        for name, worksheet in sheets.items()
        if worksheet.height
    }
    if not named:
        raise InputError("is empty; a table needs a header and rows")
    likely = [name for name, count in named.items() if count >= min(2, max(named.values()))]
    if len(likely) > 1:
        raise InputError(
            f"the sheets {', '.join(map(repr, likely))} could each be the table; "
            f"choose with {' or '.join(setting('sheet', name) for name in likely[:6])}"
        )
    return likely[0], sheets[likely[0]]


def read_workbook(path: Path, sheet: str | None, wanted: Wanted) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            name, worksheet = _choose(book, sheet, wanted)
            rows = _cells(worksheet.to_python(skip_empty_area=False)) if worksheet.height else [[]]
        errors = workbook_cells.errors(path, name)
    except (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, KeyError) as error:
        raise InputError(f"cannot be read as an xlsx workbook: {error}") from None
    for row, place in errors:  # so that a row of nothing else is not dropped as empty
        if 0 < row <= len(rows) and place < len(rows[row - 1]):
            rows[row - 1][place] = "#N/A"
    top = find_header(rows, wanted)[0]
    grid = to_grid(rows, range(1, len(rows) + 1), top)
    grid.percent_rows = partial(workbook_cells.percent_rows, path, name)
    for (row, place), value in errors.items():
        reason = f"the cell {name}!{workbook_cells.letters(place)}{row} holds {value}"
        if row == top + 1:
            raise InputError(f"{reason}, in place of a header")
        grid.errors.setdefault(place, {})[row] = f"{reason}; mend it, or clear it"
    return grid
