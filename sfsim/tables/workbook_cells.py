"""What a workbook's own XML says of its cells, and Calamine drops: formats and errors."""

import functools
import html
import re
import zipfile
from collections.abc import Set
from pathlib import Path
from xml.etree import ElementTree

_CELL = re.compile(
    rb"<(?:\w+:)?c(?=[\s>/])([^>]*?)(?:/>|>(.*?)</(?:\w+:)?c>)|<(?:\w+:)?row\b([^>]*)>", re.S
)
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_ERROR = re.compile(rb"""\bt=["']e["']""")
_TEXT = re.compile(rb"""\bt=["'](?:str|inlineStr)["']""")
_ADDRESS = re.compile(rb"""\br=["']([A-Z]*)(\d+)["']""")


def letters(place: int) -> str:
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _place(column: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, column, 0) - 1


def _content(archive: zipfile.ZipFile, sheet: str) -> bytes:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(s for s in book.iterfind("{*}sheets/{*}sheet") if s.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def percent_rows(path: Path, sheet: str, place: int) -> Set[int]:
    """A cell shown as 5% stores 0.05, whatever its header says."""
    with zipfile.ZipFile(path) as archive:
        if "xl/styles.xml" not in archive.namelist():
            return set()
        styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
        formats = {"9", "10"} | {  # the two built in
            custom.attrib["numFmtId"]
            for custom in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in re.sub(r'"[^"]*"|\\.', "", custom.get("formatCode", ""))
        }
        percent = [
            str(index)
            for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
            if style.get("numFmtId") in formats
        ]
        if not percent:
            return set()
        content = _content(archive, sheet)
    pattern = rf' r="{letters(place)}(\d+)"[^>]*? s="(?:{"|".join(percent)})"'
    return set(map(int, re.findall(pattern.encode(), content)))


def errors(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """By row number and column place: error values, and formulas that were never calculated."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        content = _content(archive, sheet)
    signs = (b't="e"', b"t='e'", b"<f>", b"<f ", b":f>")
    by_cell, row, place = {}, 0, -1
    for cell in _CELL.finditer(content) if any(sign in content for sign in signs) else ():
        attributes, body, of_row = cell[1], cell[2] or b"", cell[3]
        address = _ADDRESS.search(attributes if of_row is None else of_row)
        if of_row is not None:  # addresses may be left out, and then count on
            row, place = int(address[2]) if address else row + 1, -1
            continue
        row, place = (int(address[2]), _place(address[1])) if address else (row, place + 1)
        if _ERROR.search(attributes):
            value = _VALUE.search(body)
            by_cell[row, place] = (
                html.unescape(value[1].decode(errors="replace")) if value else "#N/A"
            )
        elif _FORMULA.search(body) and not _VALUE.search(body) and not _TEXT.search(attributes):
            by_cell[row, place] = "a formula that has not been calculated"
    return by_cell
