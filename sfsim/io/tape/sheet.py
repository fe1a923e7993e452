"""A tape while it is being read: its columns by field, and all that there is to tell of it."""

import dataclasses
import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.schema.reading import Reading, Skipped
from sfsim.errors import InputError, nearest
from sfsim.io.tape import headers, layouts
from sfsim.io.tape.files import read_cells
from sfsim.io.tape.headers import FIELDS, STRESSES, Candidate
from sfsim.io.tape.layouts.esma import NO_DATA
from sfsim.io.tape.options import TapeOptions, Use, word_hint
from sfsim.tables.cells import NO_TEXT, NO_VALUE, Ambiguous, Cell, key, text
from sfsim.tables.columns import Column, Header, mapped
from sfsim.tables.numbers import Numbers
from sfsim.tables.options import UNITS, hint
from sfsim.tables.sources import Source
from sfsim.tables.table import Table

UNWANTED, ANOTHER_DATE = "not chosen by where", "of another date"
# A column may serve one of these as well as a field of the tape itself.
_SHARED = ("name", "obligor", "asset_class", "consumer", "cutoff_date", *STRESSES)


class Unreadable(Exception):
    """A column that cannot be read as it stands. `fix` is for options that are no guess."""

    def __init__(self, reason: str, fix: Mapping[str, Any] | None = None) -> None:
        self.reason, self.fix = reason, fix or {}


def count(number: int, noun: str = "row") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Sheet:
    def __init__(self, path: Source, options: TapeOptions, use: Use, file: str) -> None:
        self.path, self.options, self.use, self.file = path, options, use, file
        self.pool: dict[str, Any] = {}  # the pool's keys that it sets, or removes with None
        self.faults = 0  # the fields that could not be read
        wanted = {key(h) for name in options.columns for h in self._named(name)}
        self.grid = read_cells(
            path,
            options,
            lambda header: (
                headers.is_known(header)
                or layouts.is_known(header.text)
                or bool(header.spellings() & wanted)
            ),
        )
        # Its own options are the tape's to apply.
        plain = options.of_the_file()
        self.table = Table(path, dataclasses.replace(self.grid, overlong={}), (), plain, True, ())
        self.headers = [Header.parse(header) for header in self.grid.headers]
        self.kept = np.arange(len(self.grid.rows))
        self.reading = Reading(skipped=[Skipped(*one) for one in self.grid.skipped])
        self.as_of: datetime.date | None = options.as_of or use.cutoff or use.start
        self.cutoffs: NDArray | None = (
            None  # each row's, if its loans pay in whole months from then
        )
        self.layout = layouts.recognize(self.grid.headers)
        standard = self.layout.terms if self.layout else {}
        self._terms = {
            at: standard[key(h.text)]
            for at, h in enumerate(self.headers)
            if key(h.text) in standard
        }
        self.used: dict[str, list[int]] = {}
        self.problems: list[Unreadable] = []
        self._candidates = self._match()
        self._decoded: dict[int, list[Cell]] = {}
        if self.layout:
            self.assume(f"The tape is in the {self.layout.name} layout.")
            if self.layout.caveat:
                self.warn(self.layout.caveat)

    def __len__(self) -> int:
        return len(self.kept)

    # Columns

    def _named(self, name: str) -> list[str]:
        given = self.options.columns[name]
        return [header for header in ([given] if isinstance(given, str) else given) if header]

    def place_of(self, option: str, name: str, header: str) -> int:
        try:
            return mapped(self.headers, f"{option}.{name}", header)
        except InputError as error:
            raise InputError(f"{self.path}, row {self.grid.header_row}: {error}") from None

    def is_standard(self, one: Candidate) -> bool:
        return one.place in self._terms

    def meaning(self, one: Candidate) -> str:
        """The header, in plain words if it is a standard layout's."""
        return self._terms[one.place].header if self.is_standard(one) else self.title(one)

    def _is_barred(self, name: str, header: str) -> bool:
        """An agency's recovery is for ratings if the deal has them, and otherwise is the mean."""
        if not self.use.is_rated:
            return name in STRESSES
        return name == "recovery" and bool(headers.agency_of(header))

    def _candidate(self, name: str, place: int) -> Candidate | None:
        own = headers.candidate(name, self.headers[place], place)
        if name == "rating" and self.use.is_rated:
            own = headers.for_the_warf(self.headers[place].text, place) or own
        if place not in self._terms:
            return own
        standard = headers.candidate(name, Header.parse(self._terms[place].header), place)
        return standard and standard._replace(plain=bool(own and own.plain))

    def _match(self) -> dict[str, list[Candidate]]:
        for option in ("columns", "blanks", "words"):
            for name in (name for name in getattr(self.options, option) if name not in FIELDS):
                advice = nearest(name, FIELDS)
                raise InputError(
                    f"{self.path}: {option}.{name}: not a column that is read; {advice}"
                )
        known = {*map(key, FIELDS)}.union(*(header.spellings() for header in self.headers))
        for name in (name for name in self.options.units if key(name) not in known):
            advice = nearest(name, [*FIELDS, *self.grid.headers])
            raise InputError(f"{self.path}: units.{name}: not a column; {advice}")
        by_field: dict[str, list[Candidate]] = {}
        for name in self.options.columns:
            by_field[name] = []
            for rank, header in enumerate(self._named(name)):
                place = self.place_of("columns", name, header)
                title, known_as = self.headers[place].text, self._candidate(name, place)
                holds = known_as.holds if known_as else headers.holds_when_named(name, title)
                unit = known_as.unit if known_as else headers.unit_of(title)
                by_field[name].append(Candidate(rank, place, holds, True, unit))
        own = (name for name in by_field if name not in _SHARED or name in STRESSES)
        taken = {c.place for name in own for c in by_field[name]}
        for name in (name for name in FIELDS if name not in by_field):
            each = (self._candidate(name, at) for at in range(len(self.headers)))
            # A column that the user has made the mean recovery is still the agency's.
            lent = {c.place for c in by_field.get("recovery", ())} if name in STRESSES else set()
            free = (c for c in each if c and c.place not in taken - lent)
            by_field[name] = sorted(c for c in free if not self._is_barred(name, self.title(c)))
        return by_field

    def candidates(self, name: str, *, overridden_by: str | None = None) -> list[Candidate]:
        """Best first, without the columns that are empty or that serve another field."""
        serving = {p for f, places in self.used.items() if f != name for p in places}
        usable = [
            one
            for one in self._candidates[name]
            if (name in _SHARED or self.is_mapped(name) or one.place not in serving)
            and any(cell != "" for cell in self._column(one.place))
        ]
        if (overridden_by or name) not in self.use.has:
            return usable
        if usable and not any(one.plain for one in usable):
            self.warn(f"the deal's own {overridden_by or name} overrides {self.titles(usable)}.")
        return [one for one in usable if one.plain]

    def has_header(self, name: str) -> Candidate | None:
        """The best column for a field, even if it is empty or serves another."""
        return next(iter(self._candidates[name]), None)

    def is_plain(self, name: str) -> bool:
        return any(c.plain and c.place in self.used.get(name, ()) for c in self._candidates[name])

    def holds(self, name: str) -> str:
        """What the column that was read for a field holds, if not quite that field."""
        return next(
            (c.holds for c in self._candidates[name] if c.place in self.used.get(name, ())), ""
        )

    def is_mapped(self, name: str) -> bool:
        return name in self.options.columns

    def title(self, one: Candidate) -> str:
        return self.headers[one.place].text

    def titles(self, several: Iterable[Candidate]) -> str:
        return " and ".join(repr(self.title(one)) for one in several)

    def titles_of(self, name: str) -> list[str]:
        return [self.headers[place].text for place in self.used.get(name, ())]

    def take(self, name: str, *several: Candidate) -> None:
        places = self.used.setdefault(name, [])
        places += [one.place for one in several if one.place not in places]

    def taken(self, name: str) -> bool:
        return bool(self.used.get(name))

    def spare(self) -> list[int]:
        used = {place for places in self.used.values() for place in places}
        return [at for at, header in enumerate(self.headers) if header.text and at not in used]

    def unknown(self) -> list[int]:
        """The spare columns that stand for no field, and that no layout explains."""
        known = {one.place for several in self._candidates.values() for one in several}
        return [at for at in self.spare() if at not in known and at not in self._terms]

    def near_misses(self, name: str) -> list[str]:
        """The ignored headers that have one of a field's words."""
        titles = (self.headers[at].text for at in self.unknown() if not self.blank(at).all())
        return [x for x in titles if headers.may_be(name, x) and not self._is_barred(name, x)]

    # Cells, of the rows that are kept

    def _column(self, place: int) -> list[Cell]:
        """With a layout's codes in words, and blanks for the words that stand for none."""
        if place in self._decoded:
            return self._decoded[place]
        column = self.grid.columns[place]
        fields = [
            f for f, several in self._candidates.items() if any(c.place == place for c in several)
        ]
        fields = fields or ["spread"]  # as a column of one tenor is
        own = {key(w): m for f in fields for w, m in self.options.words.get(f, {}).items()}
        codes = self._terms[place].codes if place in self._terms else {}
        changed: dict[Cell, str] = {}
        for cell in set(column):
            if isinstance(cell, str) and NO_DATA.fullmatch(cell) and "name" not in fields:
                changed[cell] = ""
            elif own and key(text(cell)) in own:
                changed |= {} if own[key(text(cell))] else {cell: ""}
            elif codes and cell != "":
                code = key(text(cell).removesuffix(".0")).lstrip("0") or "0"
                changed |= {cell: codes[code]} if code in codes else {}
        self._decoded[place] = [changed.get(cell, cell) for cell in column] if changed else column
        return self._decoded[place]

    def cells(self, place: int) -> list[Cell]:
        column = self._column(place)
        return column if len(self) == len(column) else [column[at] for at in self.kept.tolist()]

    def texts(self, place: int, blank: frozenset[str] = NO_TEXT) -> NDArray:
        cells = self.cells(place)
        words = {cell: "" if text(cell).lower() in blank else text(cell) for cell in set(cells)}
        return np.array([words[cell] for cell in cells], object)

    def blank(self, place: int) -> NDArray:
        return self.texts(place, NO_VALUE) == ""

    def stated_unit(self, name: str, one: Candidate) -> str:
        """The unit that the options give this column."""
        return self.headers[one.place].unit_in(self.options.units, name)

    def numbers(
        self, name: str, one: Candidate, column: Column, cells: list[Cell] | None = None
    ) -> Numbers:
        """After any unit that a cell, an option or the header states."""
        unit = self.stated_unit(name, one)
        if name and unit and (unit in UNITS) != (column.kind in ("rate", "share")):
            raise InputError(f"{self.path}: units: {unit!r} is no unit of {self.title(one)!r}")
        if not unit and not self.headers[one.place].mark:
            unit = one.unit
        rows = [self.grid.rows[at] for at in self.kept.tolist()]
        with self.doubts(one):
            return self.table.marked(cells or self.cells(one.place), rows, column, one.place, unit)

    @contextmanager
    def doubts(self, one: Candidate) -> Iterator[None]:
        try:
            yield
        except Ambiguous as doubt:
            raise self.fault([doubt.index], one, doubt.reason) from None

    def words(self, name: str, spellings: Mapping[str, str]) -> dict[str, str]:
        """A field's vocabulary, by key, with the user's own words."""
        own, meanings = self.options.words.get(name, {}), dict.fromkeys(spellings.values())
        for word, meaning in own.items():
            if meaning and spellings.get(key(meaning), meaning) not in meanings:
                allowed = ", ".join(meanings)
                raise InputError(f"words.{name}.{word}: got {meaning!r}; allowed: {allowed}")
        meant = {key(w): m if m in meanings else spellings.get(key(m), m) for w, m in own.items()}
        return {**spellings, **meant}

    # Rows

    def row(self, index: int | np.integer) -> int:
        return self.grid.rows[self.kept[index]]

    def skip(self, rows: NDArray, reason: str) -> None:
        self.reading.skipped += [Skipped(self.row(at), reason) for at in np.flatnonzero(rows)]
        self.kept = self.kept[~rows]

    def where(self, rows: Sequence[int] | NDArray) -> str:
        """Rows by index, as the file numbers them."""
        numbers = [str(self.row(at)) for at in rows[:3]]
        more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        return f"row{'s' if len(rows) > 1 else ''} {', '.join(numbers)}{more}"

    # Telling

    def assume(self, note: str) -> None:
        self.reading.assumed.append(note)

    def warn(self, note: str) -> None:
        if (note := f"{self.path.name}: {note}") not in self.reading.warnings:
            self.reading.warnings.append(note)

    def fault(
        self,
        rows: Sequence[int] | NDArray,
        one: Candidate | None,
        reason: str,
        fix: Mapping[str, Any] | None = None,
    ) -> Unreadable:
        place = [f"row {self.row(rows[0])}"] if len(rows) else []
        place += [f"column {self.title(one)!r}"] if one else []
        others = f" (also {self.where(rows[1:])})" if len(rows) > 1 else ""
        return Unreadable(f"{', '.join(place)}: {reason}{others}" if place else reason, fix)

    def refuse(self, wrong: NDArray, one: Candidate | None, reason: str) -> None:
        if wrong.any():
            raise self.fault(np.flatnonzero(wrong), one, reason)

    def refuse_bad(self, name: str, one: Candidate, bad: Mapping[int, str]) -> None:
        """Leaving a column out is advised only if it seems to hold something else."""
        if not bad:
            return
        is_optional = name not in {*self.use.needs, "as_of"} and bool(self.has_header(name))
        advice, word = "; mend it", text(self.cells(one.place)[min(bad)])
        if len(bad) == (~self.blank(one.place)).sum() and is_optional:
            advice += f", or if the column holds no {name}: {hint('columns', name, '')}"
        elif not any(map(str.isdigit, word)):
            advice += f", or if it stands for a blank: {word_hint(name, [word], '')}"
        raise self.fault(sorted(bad), one, bad[min(bad)] + advice)

    def ask(self, problem: Unreadable) -> None:
        if problem.reason not in (one.reason for one in self.problems):
            self.problems.append(problem)

    @contextmanager
    def field(self, name: str, needed: bool | None = None) -> Iterator[None]:
        """A fault in a field is kept for the list of problems if the deal uses that field."""
        before = {field: list(places) for field, places in self.used.items()}
        try:
            yield
        except Unreadable as problem:
            self.faults += 1
            if name in self.use.fields if needed is None else needed:
                self.ask(problem)
            else:
                self.used = before
                self.assume(f"The deal uses no {name}, which was left out for {problem.reason}.")
