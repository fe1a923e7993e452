"""What a caller declares, and which header answers to it."""

import difflib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from sfsim.errors import InputError, nearest
from sfsim.tables.advice import hint
from sfsim.tables.cells import key
from sfsim.tables.durations import DAYS, WEEKS
from sfsim.tables.numbers import CURRENCY, MARKS, Mark
from sfsim.tables.options import TableOptions

Kind = Literal["text", "number", "amount", "rate", "share", "years", "date", "rating"]

# What a unit in a cell or a header may measure, for each kind of number.
MEASURES = {
    "number": "ratio",
    "rate": "ratio",
    "share": "ratio",
    "amount": "size",
    "years": "time",
}


@dataclass(frozen=True)
class Column:
    """Numbers come as float arrays, dates as datetime64[D], text and ratings as lists of str.

    A blank is NaN, NaT or "". The range applies after units; a share's is 0 to 1 unless given.
    """

    name: str
    kind: Kind = "number"
    synonyms: tuple[str, ...] = ()
    required: bool = True
    blanks: bool = False
    low: float | None = None
    high: float | None = None
    above: float | None = None  # a lower bound that is itself excluded
    plausible: float | None = None  # the largest bare rate or share that is taken as a fraction
    unit: str | None = None  # what bare numbers are by convention, when nothing else says
    near_misses: bool = True  # whether to ask about a spare header that looks like its name

    def largest_bare(self) -> float:
        if self.plausible is not None:
            return self.plausible
        return {"rate": 0.25, "share": 1.0}.get(self.kind, math.inf)

    def spellings(self) -> set[str]:
        return {key(name) for name in (self.name, *self.synonyms)}


UNIT_NOTES = MARKS | {"days": DAYS, "weeks": WEEKS}
_BRACKETS = re.compile(r"(.+?) ?[(\[](.*)[)\]]")
_SUFFIX = re.compile(
    rf"(.+?)(?:[ _,]+(?:in[ _])?(percent|pct|bps?|years|yrs|months|{CURRENCY})|[ _,]*(?:in )?(%))",
    re.IGNORECASE,
)
_FILLER = re.compile(rf"{CURRENCY}|\b(?:in|of|per year|annual)\b|p\.a\.|[ ',\u2019]", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    text: str
    stem: str  # without the note
    note: str  # such as "%" or "$mm", less any currency
    mark: Mark | None  # the unit that the note names

    @classmethod
    def parse(cls, text: str) -> Self:
        if match := _BRACKETS.fullmatch(text) or _SUFFIX.fullmatch(text):
            note = _FILLER.sub("", match[match.lastindex or 0]).lower()
            if note == "m" and re.search(CURRENCY, text):  # alone, it may be months
                note = "mm"
            return cls(text, match[1], note, UNIT_NOTES.get(note))
        if text.startswith("%"):
            return cls(text, text[1:].strip(), "%", MARKS["%"])
        return cls(text, text, "", None)

    @property
    def label(self) -> str:
        """The header less a unit that any plain number is converted from."""
        return self.stem if self.mark and self.mark.measure == "ratio" else self.text

    def spellings(self) -> set[str]:
        return {key(self.text), key(self.stem)}

    def unit_in(self, units: Mapping[str, str], name: str) -> str:
        """The unit that the option `units` gives this header, or the column that it stands for."""
        by_key = {key(word): unit for word, unit in units.items()}
        spellings = map(key, (self.text, self.stem, name))
        return next((by_key[word] for word in spellings if word in by_key), "")

    def suits(self, column: Column) -> bool:
        """Whether the note is understood: an unknown one may change what the numbers mean."""
        if not self.note or column.kind not in MEASURES or key(self.text) in column.spellings():
            return True
        return self.mark is not None and self.mark.measure == MEASURES[column.kind]


Wanted = Callable[[Header], bool]  # whether a header is one that the caller looks for


def mapped(headers: Sequence[Header], option: str, wanted: str) -> int:
    """The place of the header that an option names."""
    for places in (
        [i for i, header in enumerate(headers) if header.text == wanted],
        [i for i, header in enumerate(headers) if key(header.text) == key(wanted)],
        [i for i, header in enumerate(headers) if key(header.stem) == key(wanted)],
    ):
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are headed {wanted!r}; rename all but one")
        if places:
            return places[0]
    known = nearest(wanted, [header.text for header in headers if header.text])
    raise InputError(f"{option}: no column is headed {wanted!r}; {known}")


def _matched(free: dict[int, Header], column: Column) -> int | None:
    name = column.name
    named = [i for i, header in free.items() if header.spellings() & column.spellings()]
    places = [i for i in named if free[i].suits(column)]
    if column.kind == "text":  # a name beside its ticker is no conflict
        places = [i for i in places if key(free[i].text) == key(name)] or places
    if len(places) > 1:
        texts = [free[i].text for i in places]
        advice = "choose with " + " or ".join(hint("columns", name, text) for text in texts)
        raise InputError(
            f"the columns {' and '.join(map(repr, texts))} could each be {name}; "
            + (advice if len(set(texts)) > 1 else "rename all but one")
        )
    if places:
        return places[0]
    if named:
        text = free[named[0]].text
        raise InputError(
            f"column {text!r}: its unit is not one that {name} takes; rename it, or read its "
            f"numbers as they stand with {hint('columns', name, text)}"
        )
    return None


def match(
    headers: Sequence[Header], columns: Sequence[Column], options: TableOptions
) -> dict[str, int]:
    """The place of each declared column that the table has."""
    names = [column.name for column in columns]
    places = {}
    for name, wanted in options.columns.items():
        if name not in names:
            raise InputError(f"columns.{name}: not a column that is read; {nearest(name, names)}")
        if wanted:
            places[name] = mapped(headers, f"columns.{name}", wanted)
    free = {i: header for i, header in enumerate(headers) if i not in places.values()}
    for column in columns:
        if column.name not in options.columns and (place := _matched(free, column)) is not None:
            places[column.name] = place
            del free[place]

    spare = {key(header.stem): header.text for header in free.values() if header.text}
    for column in columns:
        name = column.name
        if name in places or not (column.required or column.near_misses):
            continue
        if column.required:
            present = ", ".join(repr(header.text[:40]) for header in headers[:24] if header.text)
            raise InputError(
                f"no column for {name} among {present}; head one {name!r}, "
                f"or name it with {hint('columns', name, 'HEADER')}"
            )
        # A misspelt optional column would otherwise be dropped without a word.
        close = difflib.get_close_matches(key(name), spare, n=1, cutoff=0.85)
        if close and name not in options.columns:
            raise InputError(
                f"is the column {spare[close[0]]!r} meant as {name}? Use it with "
                f"{hint('columns', name, spare[close[0]])}, or leave it out with "
                f"{hint('columns', name, '')}"
            )
    return places
