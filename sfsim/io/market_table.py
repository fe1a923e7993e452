"""A table of market data while it is being read: which columns were used, and which were not."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sfsim import limits
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError, nearest
from sfsim.tables import Column, Source, Table, TableOptions
from sfsim.tables.advice import hint, setting
from sfsim.tables.cells import NO_VALUE, key, text
from sfsim.tables.columns import Header, mapped
from sfsim.tables.dates import day_of
from sfsim.tables.durations import duration_of
from sfsim.tables.layout import Grid
from sfsim.tables.numbers import is_number
from sfsim.tables.options import UNITS
from sfsim.tables.sources import read_grid
from sfsim.tables.unit_rows import under_units

_MOST_LISTED = 6
_REMARKS = re.compile(r"(comment|note|remark|source|description|event|ticker)s?")


@dataclass(frozen=True)
class MarketOptions(TableOptions):
    where: Mapping[str, Any] = field(default_factory=dict)  # header: the value of the rows to keep
    ignore: Sequence[str] = ()  # headers

    _UNITS: ClassVar[tuple[str, ...]] = (*UNITS, "days", "weeks", "months", "years")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.where, Mapping) or not all(map(_is_text, self.where)):
            raise InputError(f'where: got {self.where!r}; allowed: {{ Scenario = "Adverse" }}')
        if isinstance(self.ignore, str):
            object.__setattr__(self, "ignore", [self.ignore])
        if not isinstance(self.ignore, list | tuple) or not all(map(_is_text, self.ignore)):
            raise InputError(f'ignore: got {self.ignore!r}; allowed: ["HEADER", ...]')


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _numbers_the_rows(header: str, cells: list[str]) -> bool:
    """As pandas and spreadsheets do."""
    is_nameless = re.fullmatch(r"column1|unnamed0|id|no|row|", key(header))
    counts = (list(map(str, range(first, first + len(cells)))) for first in (0, 1))
    return bool(is_nameless) and cells in counts


def listed(labels: Iterable[str | int]) -> str:
    names = list(map(repr, labels))
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def spellings(*names: str) -> frozenset[str]:
    return frozenset(map(key, names))


class MarketTable:
    """`roles` holds the spellings of each name that `columns` may have.

    Rows that hold one of the words in `shared` belong to every series that `where` can choose.
    """

    def __init__(
        self,
        path: Source,
        options: MarketOptions,
        roles: Mapping[str, Collection[str]],
        reading: Reading,
        shared: Collection[str] = (),
    ) -> None:
        self.path, self.options, self.roles, self.reading = path, options, roles, reading
        for name in (name for name in options.columns if name not in roles):
            advice = nearest(name, roles)
            raise InputError(f"{path}: columns.{name}: not a column that is read; {advice}")
        wanted = set(map(key, options.columns.values())).union(*roles.values()) - {""}
        grid = read_grid(path, options, lambda one: bool(one.spellings() & wanted), limits.ROWS)
        grid = replace(grid, headers=[h or f"column {at}" for at, h in enumerate(grid.headers, 1)])
        if rest := under_units(grid, ("ratio", "time")):
            self.assume(f"row {grid.rows[0]} gives the units.")
            grid = rest
        grid = self._without_remarks(grid)
        self._headers = [Header.parse(header) for header in grid.headers]
        for header, value in options.where.items():
            cells = list(map(text, grid.columns[self._place(f"where.{header}", header)]))
            if key(str(value)) not in map(key, cells):
                advice = nearest(str(value), dict.fromkeys(cells))
                raise InputError(f"{path}: where.{header}: no row has {value!r}; {advice}")
            chosen = {key(str(value)), *shared}
            grid = grid.only([at for at, cell in enumerate(cells) if key(cell) in chosen])
        self.table = Table(path, grid, (), replace(options, columns={}), False, list(roles))
        self.mapped = {
            name: self._headers[self._place(f"columns.{name}", header)].label
            for name, header in options.columns.items()
            if header
        }
        ignored = {self._place("ignore", header) for header in options.ignore}
        self._cells: dict[str, list[str]] = {}
        for at, one in enumerate(self._headers):
            cells = [cell for cell in map(text, grid.columns[at]) if cell.lower() not in NO_VALUE]
            if at in ignored or _numbers_the_rows(one.text, cells):
                continue
            if cells or at in grid.errors:
                self._cells[one.label] = cells
            elif one.spellings() & wanted or duration_of(one.label):
                self.warn(f"the column {one.label!r} is empty.")
        self._taken = set(self.mapped.values())

    def _without_remarks(self, grid: Grid) -> Grid:
        """Such as "32 pillars" under a curve, or "Refresh" above the Bank of England's."""
        kept = []
        for at, row in enumerate(zip(*grid.columns, strict=True)):
            filled = [cell for cell in row if cell != ""]
            is_sparse = 2 * len(set(filled)) <= len(row)
            if is_sparse and not any(is_number(x) or day_of(text(x)[:40]) for x in filled):
                tell = self.warn if len(filled) > 1 else self.assume
                tell(f"row {grid.rows[at]} holds no number, and was skipped.")
            else:
                kept.append(at)
        return grid.only(kept)

    def _place(self, option: str, header: str) -> int:
        try:
            return mapped(self._headers, option, header)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def __len__(self) -> int:
        return len(self.table)

    def header(self, label: str) -> Header:
        return next(header for header in self._headers if header.label == label)

    def cells(self, label: str) -> list[str]:
        """Those that are not blank."""
        return self._cells.get(label, [])

    def spare(self) -> list[str]:
        return [label for label in self._cells if label not in self._taken]

    def take(self, *labels: str) -> None:
        self._taken.update(labels)

    def has_numbers(self, label: str) -> bool:
        cells = self.cells(label)[-200:]
        return 2 * sum(map(is_number, cells)) >= len(cells)

    def has_dates(self, label: str) -> bool:
        cells = self.cells(label)[:200]
        return 2 * sum(bool(day_of(cell[:40])) for cell in cells) > len(cells)

    def spelt(self, role: str) -> list[str]:
        """The columns headed as a role is, unless the user has named its own."""
        if role in self.options.columns:
            return [self.mapped[role]] if role in self.mapped else []
        headers = ((label, self.header(label)) for label in self.spare())
        return [
            label
            for label, header in headers
            if key(header.text) in self.roles[role]
            or (key(header.stem) in self.roles[role] and (header.mark or not header.note))
        ]

    def one(self, role: str, labels: Sequence[str]) -> str | None:
        """Take the only one of these columns, if there is any."""
        if len(labels) > 1:
            choices = " or ".join(hint("columns", role, label) for label in labels[:_MOST_LISTED])
            raise self.error(f"{listed(labels)} could each be the {role}; choose with {choices}")
        self.take(*labels)
        return next(iter(labels), None)

    def dates(self, label: str) -> NDArray:
        return self.table.read(Column("date", "date"), label)

    def remarks(self) -> str:
        """What the titles, and the columns of a few words, say of the whole table."""
        worded = (set(self.cells(label)) for label in self.spare() if not self.has_numbers(label))
        few = (cell for cells in worded if len(cells) <= 4 for cell in sorted(cells))
        return "; ".join([*filter(None, self.table.grid.titles), *few])

    def refuse_repeats(self, points: NDArray, rows: NDArray, label: str) -> None:
        """`points` are the times of these rows. If they repeat, there may be several series."""
        order = np.argsort(points, kind="stable")
        twice = np.flatnonzero(np.diff(points[order]) == 0)
        for other in self.spare() if twice.size else ():
            cells = self.table.cells(other)
            names = [text(cells[row]) for row in rows]
            series = list(filter(None, dict.fromkeys(names)))
            apart = len(set(zip(names, points.tolist(), strict=True))) == len(rows)
            if apart and len(series) < len(rows) and not self.has_numbers(other):
                choices = (setting("where", {other: name}) for name in series[:_MOST_LISTED])
                raise self.error(
                    f"column {other!r} tells {len(series):,} series apart; choose one with "
                    + " or ".join(choices)
                )
        for at in twice:
            reason = "appears twice; allowed: one row for each"
            raise self.table.error(int(rows[order[at + 1]]), label, reason)

    def to_ignore(self, labels: Sequence[str]) -> str:
        return setting("ignore", [*self.options.ignore, *labels])

    def warn_of_the_unread(self) -> None:
        """Remarks, and a column with one word throughout, hold no data."""
        unread = [
            label
            for label in self.spare()
            if self.has_numbers(label)
            or (len(set(self.cells(label))) > 1 and not _REMARKS.fullmatch(key(label)))
        ]
        if unread:
            used = [label for label in self._cells if label in self._taken]
            self.warn(f"only {listed(used)} were read, and not {listed(unread)}.")

    def error(self, reason: str) -> InputError:
        return InputError(f"{self.path}: {reason}")

    def assume(self, note: str) -> None:
        if (note := f"{self.path.name}: {note}") not in self.reading.assumed:
            self.reading.assumed.append(note)

    def warn(self, note: str) -> None:
        self.reading.warnings.append(f"{self.path.name}: {note}")


def words_of(header: str) -> str:
    """In lower case, with ZeroRate and zero_rate as two words."""
    return re.sub(r"[_\s-]+|(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header).lower()
