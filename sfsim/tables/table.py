"""From cells to the values of declared columns."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim import limits
from sfsim.errors import InputError, WrongType, nearest
from sfsim.ratings.symbols import parse_rating
from sfsim.tables.advice import hint
from sfsim.tables.cells import NO_TEXT, NO_VALUE, Ambiguous, Cell, key, text
from sfsim.tables.columns import MEASURES, UNIT_NOTES, Column, Header, match
from sfsim.tables.dates import parse_dates
from sfsim.tables.durations import duration_of
from sfsim.tables.layout import Grid
from sfsim.tables.numbers import Mark, Numbers, decimal_marks, parse_numbers
from sfsim.tables.options import UNITS, TableOptions
from sfsim.tables.sources import Source, read_grid, source_of

_FAR_LARGER = 20  # times, for a bare number to be in another unit than those beside it
LEAST_DATE = 20_000  # as a number: a spreadsheet's serial for 1954


def _scale(numbers: Numbers, mark: Mark) -> None:
    numbers.values[numbers.bare] *= mark.times
    numbers.values[numbers.bare] /= mark.over
    numbers.bare[:] = False


def _texts(cells: list[Cell], column: Column) -> tuple[list[str], dict[int, str]]:
    blank = NO_TEXT if column.blanks else ("", ".", "n/a", "#n/a")  # NR is also a ticker
    return ["" if word.lower() in blank else word for word in map(text, cells)], {}


def _ratings(cells: list[Cell]) -> tuple[list[str], dict[int, str]]:
    symbols, reasons = {}, {}
    for cell in set(cells):
        if text(cell).lower() not in NO_VALUE:
            try:
                symbols[cell] = parse_rating(text(cell))
            except InputError as error:
                reasons[cell] = str(error)
    bad = {index: reasons[cell] for index, cell in enumerate(cells) if cell in reasons}
    return [symbols.get(cell, "") for cell in cells], bad


def out_of_range(values: NDArray, column: Column) -> dict[int, str]:
    share = column.kind == "share"
    low = 0.0 if share and column.low is None else column.low
    high = 1.0 if share and column.high is None else column.high
    wrong, rules = np.isinf(values), []
    for bound, fails, words in (
        (column.above, np.less_equal, "more than"),
        (low, np.less, "at least"),
        (high, np.greater, "at most"),
    ):
        if bound is not None:
            wrong |= fails(values, bound)
            rules.append(f"{words} {bound:g}")
    allowed = " and ".join(rules) or "a finite number"
    return {int(i): f"got {values[i]:.10g}; allowed: {allowed}" for i in np.flatnonzero(wrong)}


class Table:
    """Values by declared name: `table["par"]`, if `"par" in table`.

    `rows` holds each row's number in the file. `others` lists the undeclared headers, less any
    unit, for `read`. In lenient mode `problems` maps a row's index to why its cells are blank.
    """

    def __init__(
        self,
        path: Source,
        grid: Grid,
        columns: Sequence[Column],
        options: TableOptions,
        lenient: bool,
        groups: Sequence[str],
    ) -> None:
        self.path, self.rows = path, grid.rows
        self.problems: dict[int, str] = {}
        self.grid, self._options, self._lenient = grid, options, lenient
        self._headers = [Header.parse(header) for header in grid.headers]
        try:
            self._places = match(self._headers, columns, options)
            self._check_units(columns, groups)
        except InputError as error:
            row = f", row {grid.header_row}" if grid.header_row else ""
            raise InputError(f"{path}{row}: {error}") from None
        if not self.rows:
            raise InputError(f"{path}: has a header but no rows")
        self.others = tuple(
            header.label
            for place, header in enumerate(self._headers)
            if header.text and place not in self._places.values()
        )
        self._wordy = {self._places.get(c.name) for c in columns if c.kind not in MEASURES}
        self._report(grid.overlong, None)
        self._columns, self._groups = {c.name: c for c in columns}, groups
        self._values: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self.read(self._columns[name])
        return self._values[name]

    def cells(self, name: str) -> list[Cell]:
        return self.grid.columns[self._place(name)]

    def on(self, grid: Grid) -> "Table":
        """The same columns and options, over other cells."""
        columns = list(self._columns.values())
        return Table(self.path, grid, columns, self._options, self._lenient, self._groups)

    def header(self, name: str) -> str:
        """What the file calls a declared column, or one of `others`."""
        return self._headers[self._place(name)].text

    def error(self, index: int, name: str | None, reason: str) -> InputError:
        """An error that points at a cell, or at a whole row."""
        column = "" if name is None else f", column {self.header(name)!r}"
        return InputError(f"{self.path}, row {self.rows[index]}{column}: {reason}")

    def read(self, column: Column, label: str | None = None) -> Any:
        """The values under `label` (by default the column's name): one of `others`, or declared."""
        label = column.name if label is None else label
        place = self._place(label)
        cells = self.grid.columns[place]
        if self.grid.overlong and column.kind != "text":  # such rows' cells may have slipped
            cells = ["" if i in self.grid.overlong else cell for i, cell in enumerate(cells)]
        values: Any
        try:
            if column.kind in MEASURES:
                values, bad = self._numbers(cells, column, place)
                blank = np.isnan(values)
            elif column.kind == "date":
                values, bad = parse_dates(cells, self._options.dates)
                blank = np.isnat(values)
            else:
                values, bad = _ratings(cells) if column.kind == "rating" else _texts(cells, column)
                blank = np.array([not value for value in values])
        except Ambiguous as doubt:
            raise self.error(doubt.index, label, doubt.reason) from None
        bad |= self.grid.errors_in(place, self.rows)
        if not column.blanks:
            for index in map(int, np.flatnonzero(blank)):
                if index not in self.grid.overlong:
                    got = repr(cells[index]) if cells[index] else "a blank"
                    bad.setdefault(index, f"got {got}; {column.name} is needed in every row")
        self._report(bad, label)
        return values

    def bare(self, column: Column, label: str) -> tuple[NDArray, NDArray]:
        """Numbers, and which of them have no stated unit, for a caller that judges it."""
        place = self._place(label)
        cells = self.grid.columns[place]
        try:
            numbers = self.marked(cells, self.rows, column, place, self._unit(column, place))
        except Ambiguous as doubt:
            raise self.error(doubt.index, label, doubt.reason) from None
        self._report(numbers.bad | self.grid.errors_in(place, self.rows), label)
        return numbers.values, numbers.bare

    def _unit(self, column: Column, place: int) -> str:
        return self._headers[place].unit_in(self._options.units, column.name)

    def _place(self, name: str) -> int:
        if name in self._places:
            return self._places[name]
        places = [
            place
            for place, header in enumerate(self._headers)
            if header.label == name and place not in self._places.values()
        ]
        if not places:
            raise InputError(f"{self.path}: no column {name!r}; {nearest(name, self.others)}")
        if len(places) > 1:
            raise InputError(f"{self.path}: {len(places)} columns are headed {name!r}; keep one")
        return places[0]

    def _check_units(self, columns: Sequence[Column], groups: Sequence[str]) -> None:
        known = [c.name for c in columns if MEASURES.get(c.kind) == "ratio"] + list(groups)
        unitless = {self._places.get(c.name) for c in columns if MEASURES.get(c.kind) != "ratio"}
        headers = [h for place, h in enumerate(self._headers) if place not in unitless and h.text]
        keys = set(map(key, known)).union(*(header.spellings() for header in headers))
        for name in self._options.units:
            if key(name) not in keys:
                advice = nearest(name, dict.fromkeys(known + [header.label for header in headers]))
                raise InputError(f"units.{name}: not a column of rates or shares; {advice}")

    def _report(self, bad: dict[int, str], label: str | None) -> None:
        if bad and not self._lenient:
            raise self.error(min(bad), label, bad[min(bad)])
        for index, reason in bad.items():
            reason = reason if label is None else f"{self.header(label)}: {reason}"
            earlier = self.problems.get(index)
            self.problems[index] = f"{earlier}; {reason}" if earlier else reason

    def _decimal_elsewhere(self, column: Column, place: int) -> str | None:
        """The decimal mark that the table's other numbers show."""
        columns = self.grid.columns
        numeric = (cells for other, cells in enumerate(columns) if other not in self._wordy)
        marks = set().union(*map(decimal_marks, numeric))
        if marks:
            return marks.pop() if len(marks) == 1 else None
        # Between commas 1.234 is a plain decimal, unless it is money.
        plain = self.grid.delimiter == "," and not any("," in text(c) for c in columns[place])
        return "." if plain and column.kind != "amount" else None

    def marked(
        self, cells: list[Cell], rows: list[int], column: Column, place: int, unit: str
    ) -> Numbers:
        """Numbers after the unit of the cell, or else this one, or else the header's.

        Those with none stay `bare`. `rows` are the cells' numbers in the file.
        """
        measure = MEASURES[column.kind]
        elsewhere = partial(self._decimal_elsewhere, column, place)
        numbers = parse_numbers(cells, measure, self._options.decimal, elsewhere)
        marks = (UNIT_NOTES.get(unit), self._headers[place].mark)
        mark = next((mark for mark in marks if mark and mark.measure == measure), None)
        if measure == "ratio":
            in_doubt = (np.abs(numbers.values[numbers.bare]) > column.largest_bare()).any()
            if (mark or column.unit or in_doubt) and (shown := self.grid.percent_rows(place)):
                stored = [isinstance(cell, float) for cell in cells]
                numbers.bare &= ~(np.isin(rows, list(shown)) & stored)
        if mark:
            if measure == "time":  # 20310315 is a date under any header
                numbers.bare &= ~(numbers.values > LEAST_DATE)
            _scale(numbers, mark)
        if measure == "time":
            spelt = {cell: duration_of(text(cell)) for cell in {cells[at] for at in numbers.bad}}
            for at in [at for at in numbers.bad if spelt[cells[at]] is not None]:
                numbers.values[at], numbers.bare[at] = spelt[cells[at]], False
                del numbers.bad[at]
        return numbers

    def _numbers(
        self, cells: list[Cell], column: Column, place: int
    ) -> tuple[NDArray, dict[int, str]]:
        measure = MEASURES[column.kind]
        numbers = self.marked(cells, self.rows, column, place, self._unit(column, place))
        if (
            measure == "ratio"
            and numbers.bare.any()
            and (mark := self._convention(numbers, column))
        ):
            _scale(numbers, mark)
        if measure == "time":
            self._years_until(numbers, cells)
        bad = out_of_range(numbers.values, column) | numbers.bad
        numbers.values[list(bad)] = np.nan
        return numbers.values, bad

    def _convention(self, numbers: Numbers, column: Column) -> Mark | None:
        """The unit of bare numbers where nothing states it."""
        sizes = np.where(numbers.bare, np.abs(numbers.values), 0)

        def doubt(index: int, units: list[str]) -> str:
            advice = " or ".join(hint("units", column.name, unit) for unit in units)
            return (
                f"is {numbers.values[index]:g} a fraction, percent or bp? Write the unit in the "
                f"cell or the header, or say which, as in {advice}"
            )

        if column.unit:
            if 0 < sizes.max() < 1 and column.unit != "fraction":
                index = int(np.flatnonzero(sizes)[0])
                raise Ambiguous(index, doubt(index, ["fraction", "percent"]))
            return Mark("ratio", over=UNITS[column.unit])
        largest, most = column.largest_bare(), sizes.max()
        stated = np.nanmax(np.abs(numbers.values[~numbers.bare]), initial=0)
        likely = [unit for unit, over in UNITS.items() if most / over <= largest] or ["bp"]
        if stated:  # the unit that puts them nearest to the others comes first
            largest = min(largest, _FAR_LARGER * stated)
            likely.sort(key=lambda unit: abs(np.log((most or stated) / UNITS[unit] / stated)))
        large = np.flatnonzero(sizes > largest).tolist()
        # A few large numbers are those rows' problem; many put the whole column in doubt.
        if large and (not self._lenient or 2 * len(large) >= np.count_nonzero(sizes)):
            raise Ambiguous(large[0], doubt(large[0], likely))
        numbers.bad |= {index: doubt(index, likely) for index in large}
        return None

    def _years_until(self, numbers: Numbers, cells: list[Cell]) -> None:
        """Read the cells that are not numbers as dates."""
        for index in np.flatnonzero(numbers.values > LEAST_DATE).tolist():  # 20310315, or a serial
            numbers.bad[index] = f"{text(cells[index])!r} is neither years nor a date"
        if not numbers.bad:
            return
        rest = [cell if index in numbers.bad else "" for index, cell in enumerate(cells)]
        dates, _ = parse_dates(rest, self._options.dates)
        dated = np.flatnonzero(~np.isnat(dates)).tolist()
        if dated and self._options.as_of is None:
            raise Ambiguous(
                dated[0],
                f"{text(cells[dated[0]])!r} is a date; give years from now, or the day to count "
                "from, as in as_of = 2024-03-31",
            )
        days = dates[dated] - np.datetime64(self._options.as_of, "D")
        numbers.values[dated] = days.astype(float) / 365.25
        for index in dated:
            del numbers.bad[index]


def read_table(
    path: str | Source,
    columns: Sequence[Column] = (),
    options: TableOptions | None = None,
    *,
    lenient: bool = False,
    limit: int = limits.ROWS,
    groups: Sequence[str] = (),
    unread: bool = False,
) -> Table:
    """Read CSV, TSV, xlsx or Parquet.

    With `lenient`, a bad cell is left blank and explained in `problems`; doubt about a whole
    column is still an error. `groups` are further names that `options.units` may use: those of
    columns that the caller will pass to `Table.read` for several headers. An `unread` table
    parses a column only when it is asked for.
    """
    path, options = source_of("table", path), TableOptions() if options is None else options
    if not isinstance(options, TableOptions):
        raise WrongType("options", options, "TableOptions")
    wanted = set(map(key, options.columns.values())).union(*(c.spellings() for c in columns)) - {""}
    grid = read_grid(path, options, lambda header: bool(header.spellings() & wanted), limit)
    table = Table(path, grid, columns, options, lenient, groups)
    for column in (column for column in columns if column.name in table and not unread):
        table[column.name]
    return table
