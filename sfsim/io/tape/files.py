"""A tape's cells: from any table, the XML of Form ABS-EE, or an agency's file with no header."""

import csv
import io
from pathlib import Path
from xml.etree import ElementTree

from sfsim import limits
from sfsim.errors import InputError
from sfsim.files import note_read, read_text
from sfsim.io.tape.layouts import agencies
from sfsim.tables.cells import Cell
from sfsim.tables.columns import Wanted
from sfsim.tables.layout import Grid, to_grid, too_many
from sfsim.tables.options import TableOptions
from sfsim.tables.sources import Source, read_grid


def _opening(path: Source) -> str:
    try:
        if isinstance(path, Path) and path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(4096).replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    except OSError:
        pass  # the table's reader says what is wrong
    return ""


def _asset_data(content: str) -> Grid:
    """A row for each asset. An element that repeats, such as a property, keeps its first value."""
    if "<!DOCTYPE" in content:
        raise InputError("declares a document type, which no asset data file does")
    # EDGAR's text of a filing wraps the exhibit in tags of its own.
    start = content.rfind("<", 0, content.find("assetData") + 1)
    end = content.rfind("assetData>") + len("assetData>")
    assets: list[dict[str, Cell]] = []
    try:
        body = io.StringIO(content[start : end if end > start + 20 else None])
        for _, element in ElementTree.iterparse(body):
            if element.tag.rpartition("}")[2] == "assets":
                assets.append({})
                for leaf in (leaf for leaf in element.iter() if not len(leaf)):
                    assets[-1].setdefault(leaf.tag.rpartition("}")[2], (leaf.text or "").strip())
                element.clear()
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    if not assets:
        raise InputError("has no <assets> element")
    names = list(dict.fromkeys(name for asset in assets for name in asset))
    columns = [[asset.get(name, "") for asset in assets] for name in names]
    return Grid(names, columns, list(range(1, len(assets) + 1)), 0, ",")


def _under(headers: list[str], content: str, delimiter: str) -> Grid:
    reader = csv.reader(io.StringIO(content), delimiter=delimiter)
    try:
        rows = [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}") from None
    grid = to_grid([headers, *rows], range(len(rows) + 1), 0)
    grid.delimiter = "," if delimiter == "|" else delimiter  # the agencies write 4.125 for a rate
    return grid


def _missing_header(line: str) -> tuple[list[str], str] | None:
    for delimiter in "|,;\t":
        row = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
        if headers := agencies.headers_for(row):
            return headers, delimiter
    return None


def read_cells(path: Source, options: TableOptions, wanted: Wanted) -> Grid:
    opening = _opening(path)
    is_xml = opening.startswith("<") and "assetData" in opening
    missing = _missing_header(opening.splitlines()[0]) if opening and not is_xml else None
    if not isinstance(path, Path) or not (is_xml or missing):
        return read_grid(path, options, wanted, limits.ASSETS)
    note_read([path])
    content = read_text(path, options.encoding)
    try:
        grid = _under(missing[0], content, missing[1]) if missing else _asset_data(content)
        if len(grid.rows) > limits.ASSETS:
            raise too_many(limits.ASSETS)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return grid
