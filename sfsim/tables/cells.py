"""Single cells, before their column's kind is known."""

import unicodedata

# A float is a number that a workbook or Parquet file stored as one: its spelling is not in doubt.
Cell = str | float

# "NA" is not here: as text it is North America, or a ticker.
NO_TEXT = frozenset({"", ".", "-", "--", "\u2013", "\u2014", "nr", "n/a", "#n/a", "n.a.", "null"})
NO_VALUE = NO_TEXT | {"na", "nan", "none", "n.r.", "n/r", "wr", "not rated", "unrated", "nd"}

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))


class Ambiguous(Exception):
    """A cell that can be read in two ways, which puts its whole column in doubt."""

    def __init__(self, index: int, reason: str) -> None:
        self.index, self.reason = index, reason


def text(cell: Cell) -> str:
    """A cell as it looks, with single plain spaces."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return " ".join(cell.split())


def key(words: str) -> str:
    """Words without case, spacing or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", words).casefold()))
