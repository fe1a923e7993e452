"""A standard layout, as a translation into the plain headers and words that any tape may use."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from sfsim.tables.cells import key


class Term(NamedTuple):
    header: str  # in plain words; "" for a column that only looks like a field
    codes: Mapping[str, str] = {}  # by key, without leading zeros


@dataclass(frozen=True)
class Layout:
    name: str
    terms: Mapping[str, Term]  # by the key of the file's own header
    level_pay: bool = False  # unless a row says otherwise
    dates: str | None = None
    caveat: str = ""
    masks_balances: bool = False  # in a loan's first months


def codes(**meanings: str) -> dict[str, str]:
    """From each meaning's codes, with spaces between them."""
    return {key(code): word for word, several in meanings.items() for code in several.split()}


def terms(*entries: tuple[str, str] | tuple[str, str, Mapping[str, str]]) -> dict[str, Term]:
    """From entries of: the layout's headers, with commas between them; a plain header; codes."""
    return {key(own): Term(*entry[1:]) for entry in entries for own in entry[0].split(", ")}


def has_any(headers: Iterable[str], telling: str) -> bool:
    return not set(map(key, telling.split(", "))).isdisjoint(map(key, headers))
