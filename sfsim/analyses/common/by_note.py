"""A deal's metrics as people read them: a row for each note, in percent and basis points."""

import html
import math
from collections.abc import Callable, Container, Iterator, Mapping
from typing import NamedTuple

from sfsim.analyses.common.numbers import digits, with_error
from sfsim.engine.estimate import Estimate
from sfsim.model.metrics import OF_NOTES, SCALES, declared, owner_of, split_case

WIDTH = 100  # characters; more columns go to another table
_LEAST = 0.001  # of either unit; JSON and files have what is less


def width_of(cell: str) -> int:
    return max(map(len, cell.split("\n")))


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]

    @property
    def width(self) -> int:
        columns = zip(self.header, *self.rows, strict=True)
        return sum(max(map(width_of, column)) + 3 for column in columns) - 3

    def to_html(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table>{line('th', self.header)}{body}</table>"


def in_unit(unit: str, one: Estimate) -> str:
    scale = SCALES.get(unit, 1)
    if unit in SCALES and 0 < scale * one.value < _LEAST:
        return f"< {_LEAST}"
    bound = None if one.upper_bound is None else scale * one.upper_bound
    # An error beyond the sixth digit would only bring more digits.
    error = one.stderr if one.stderr > 2e-6 * abs(one.value) or bound else 0.0
    return with_error(Estimate(scale * one.value, scale * error, bound, one.note))


def unit_of(metric: str) -> str:
    """That in which a deal's metric is shown."""
    return kind.unit if (kind := declared(metric)) else ""


def beyond_total_loss(metric: str, one: Estimate) -> str | None:
    """Compounded several times a year, a yield can pass -100%, where it says nothing more."""
    kind = declared(metric)
    return f"below -{SCALES[kind.unit]:,}" if kind and kind.is_return and one.value < -1 else None


def in_case(title: str, case: str) -> str:
    return f"{title} ({case} case)" if case else title


def shown(metric: str, one: Estimate) -> str:
    return beyond_total_loss(metric, one) or in_unit(unit_of(metric), one)


def bare(metric: str, one: Estimate, within_error: bool = False) -> str:
    """In the metric's unit, without its error. A loss too small to matter is only bounded.

    `within_error` drops the decimals that lie beyond the first digit of the error.
    """
    unit, kind = unit_of(metric), declared(metric)
    scale = SCALES.get(unit, 1)
    if not math.isfinite(value := scale * one.value):
        return "n/a"
    if one.upper_bound is not None:
        return f"< {digits(scale * one.upper_bound, 1)}"
    is_noisy = within_error and 0 < one.stderr < math.inf
    most = max(-math.floor(math.log10(scale * one.stderr)), 0) if is_noisy else 99
    if kind and kind.is_return:
        return beyond_total_loss(metric, one) or f"{value:z,.{min(2 * (unit == '%'), most)}f}"
    if unit in ("years", "%") and not (kind and kind.is_probability):
        return f"{value:z.{min(1 + (unit == '%'), most)}f}"
    return f"< {_LEAST}" if 0 < value < _LEAST else digits(value, 2 + (abs(value) >= 10), most)


def with_unit(metric: str, one: Estimate, within_error: bool = False) -> str:
    unit = unit_of(metric)
    return bare(metric, one, within_error) + (unit if unit in ("", "%") else f" {unit}")


def side_by_side(
    labels: Table, columns: Mapping[str, list[str]], width: int = WIDTH
) -> Iterator[Table]:
    """Each begins with the columns of `labels`."""
    table = labels

    def widened(start: Table, title: str) -> Table:
        rows = zip(start.rows, columns[title], strict=True)
        return Table([*start.header, title], [[*row, cell] for row, cell in rows])

    def filled(whole: Table) -> Table:
        return Table(whole.header, [row for row in whole.rows if any(row[len(labels.header) :])])

    for title in columns:
        if table is not labels and widened(table, title).width > width:
            yield filled(table)
            table = labels
        table = widened(table, title)
    yield from [filled(table)] if columns else []


def note_columns(
    metrics: Mapping[str, Estimate], cases: Container[str] = ()
) -> dict[tuple[str, str], dict[str, str]]:
    """The notes' metrics by kind and case, in the order of a table's columns, and then by note."""
    columns: dict[tuple[str, str], dict[str, str]] = {}
    for name in metrics:
        case, plain = split_case(name, cases)
        if (kind := declared(plain)) and kind.is_of_a_note:
            columns.setdefault((kind.name, case), {})[owner_of(plain)] = name
    kinds = list(OF_NOTES)
    return dict(sorted(columns.items(), key=lambda item: (kinds.index(item[0][0]), item[0][1])))


def rating_columns(
    ratings: Mapping[str, str], cases: Container[str] = ()
) -> dict[str, dict[str, str]]:
    """By title, then by note."""
    columns: dict[str, dict[str, str]] = {}
    for name, rating in ratings.items():
        case, note = split_case(name, cases)
        columns.setdefault(in_case("rating", case), {})[note] = rating
    return dict(sorted(columns.items()))


def tables(
    metrics: Mapping[str, Estimate],
    ratings: Mapping[str, str],
    is_deal: bool = True,
    label: Callable[[str], str] = str,
    width: int = WIDTH,
    cases: Container[str] = (),
) -> list[Table]:
    """A user's own model has metrics of unknown units, so they are listed as they are."""
    of_notes = note_columns(metrics, cases) if is_deal else {}
    owners = {name: note for names in of_notes.values() for note, name in names.items()}
    columns = rating_columns(ratings, cases)
    rated = [note for column in columns.values() for note in column]
    notes = list(dict.fromkeys([*(owners[name] for name in metrics if name in owners), *rated]))
    for (kind, case), names in of_notes.items():
        title = f"{in_case(OF_NOTES[kind].title, case)}, {OF_NOTES[kind].unit}"
        columns[title] = {note: shown(name, metrics[name]) for note, name in names.items()}
    cells = {title: [column.get(note, "") for note in notes] for title, column in columns.items()}
    units = {name: unit_of(name) if is_deal else "" for name in metrics if name not in owners}
    others = [
        [f"{label(name)}, {unit}" if unit else label(name), in_unit(unit, metrics[name])]
        for name, unit in units.items()
    ]
    return [
        *side_by_side(Table(["note"], [[note] for note in notes]), cells, width),
        *([Table(["metric", "value"], others)] if others else []),
    ]
