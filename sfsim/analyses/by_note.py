"""A deal's metrics as people read them: a row for each note, in percent and basis points."""

import html
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from sfsim.analyses.numbers import with_error
from sfsim.engine.estimate import Estimate

_WIDTH = 100  # characters; more columns go to another table
_SCALES = {"%": 100, "bp": 10_000}
_LEAST = 0.001  # of either unit; JSON and files have what is less
_OF_NOTES = {
    "expected_loss": ("expected loss", "bp"),
    "loss_probability": ("chance of loss", "%"),
    "writedown": ("write-down", "bp"),
    "wal": ("average life", "years"),
    "fair_spread": ("fair spread", "bp"),
    "price": ("price", "%"),
    "upfront": ("upfront", "%"),
    "present_value": ("present value", "%"),
    "yield": ("yield", "%"),
    "discount_margin": ("discount margin", "bp"),
    "duration": ("duration", "years"),
    "accrued_interest": ("accrued interest", "%"),
    "loss_quantile": ("loss quantile", "%"),
    "expected_shortfall": ("expected shortfall", "%"),
    "missed_payment_probability": ("chance of a missed payment", "%"),
    "late_payment_probability": ("chance of a late payment", "%"),
    "oc_ratio": ("OC ratio", "%"),
    "oc_cushion": ("OC cushion", "%"),
    "oc_failure_probability": ("chance OC fails", "%"),
    "ic_failure_probability": ("chance IC fails", "%"),
    "risk_weight": ("risk weight", "%"),
}
# Of the other metrics, by their endings.
_SHARES = (
    *("probability", "cumulative_default", "cumulative_loss", "cost_of_funds", "equity_value"),
    *("purchases", "defeased_share", "cap_value", "swap_termination", ".capital", "pool_capital"),
)


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]

    @property
    def width(self) -> int:
        return sum(
            max(map(len, column)) + 3 for column in zip(self.header, *self.rows, strict=True)
        )

    def to_html(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(line("td", row) for row in self.rows)
        return f"<table>{line('th', self.header)}{body}</table>"


def in_unit(unit: str, one: Estimate) -> str:
    scale = _SCALES.get(unit, 1)
    if unit in _SCALES and 0 < scale * one.value < _LEAST:
        return f"< {_LEAST}"
    bound = None if one.upper_bound is None else scale * one.upper_bound
    # An error beyond the sixth digit would only bring more digits.
    error = one.stderr if one.stderr > 2e-6 * abs(one.value) or bound else 0.0
    return with_error(Estimate(scale * one.value, scale * error, bound, one.note))


def title_of(kind: str) -> str:
    """Of a note's metric, by its last word."""
    return _OF_NOTES.get(kind, ("",))[0]


def unit_of(metric: str) -> str:
    """That in which a deal's metric is shown."""
    return _OF_NOTES.get(metric.rpartition(".")[2], ("", "%" * metric.endswith(_SHARES)))[1]


def beyond_total_loss(metric: str, one: Estimate) -> str | None:
    """Compounded several times a year, a yield can pass -100%, where it says nothing more."""
    is_rate = metric.endswith((".yield", ".discount_margin"))
    return f"below -{_SCALES[unit_of(metric)]:,}" if is_rate and one.value < -1 else None


def shown(metric: str, one: Estimate) -> str:
    return beyond_total_loss(metric, one) or in_unit(unit_of(metric), one)


def side_by_side(
    bare: Table, columns: Mapping[str, list[str]], width: int = _WIDTH
) -> Iterator[Table]:
    """Each begins with the columns of `bare`."""
    table = bare

    def widened(start: Table, title: str) -> Table:
        rows = zip(start.rows, columns[title], strict=True)
        return Table([*start.header, title], [[*row, cell] for row, cell in rows])

    def filled(whole: Table) -> Table:
        return Table(whole.header, [row for row in whole.rows if any(row[len(bare.header) :])])

    for title in columns:
        if table is not bare and widened(table, title).width > width:
            yield filled(table)
            table = bare
        table = widened(table, title)
    yield from [filled(table)] if columns else []


def tables(
    metrics: Mapping[str, Estimate],
    ratings: Mapping[str, str],
    is_deal: bool = True,
    label: Callable[[str], str] = str,
    width: int = _WIDTH,
) -> list[Table]:
    """A user's own model has metrics of unknown units, so they are listed as they are."""
    parts = {name: name.rpartition(".")[::2] for name in metrics} if is_deal else {}
    of_notes = {
        name: note
        for name, (note, kind) in parts.items()
        if kind in _OF_NOTES and (kind != "wal" or not f".{note}".endswith(".pool"))
    }
    notes = list(dict.fromkeys([*of_notes.values(), *ratings]))
    columns = {"rating": [ratings.get(note, "") for note in notes]} if ratings else {}
    for kind, (title, unit) in _OF_NOTES.items():
        names = [f"{note}.{kind}" for note in notes]
        if any(name in of_notes for name in names):
            cells = [shown(name, metrics[name]) if name in of_notes else "" for name in names]
            columns[f"{title}, {unit}"] = cells
    units = {
        name: "%" if is_deal and name.endswith(_SHARES) else ""
        for name in metrics
        if name not in of_notes
    }
    others = [
        [f"{label(name)}, {unit}" if unit else label(name), in_unit(unit, metrics[name])]
        for name, unit in units.items()
    ]
    return [
        *side_by_side(Table(["note"], [[note] for note in notes]), columns, width),
        *([Table(["metric", "value"], others)] if others else []),
    ]
