"""Terminal tables for those who hold the notes."""

from typing import Any

from sfsim.analyses.common.numbers import with_error
from sfsim.engine.estimate import Estimate
from sfsim.holders.guarantee import GuaranteeResult
from sfsim.holders.impairment import ImpairmentResult
from sfsim.report.terminal import print_table

_MOST_ROWS = 200


def _cell(value: Any) -> str:
    one = Estimate(value, 0.0) if isinstance(value, float) else value
    if not isinstance(one, Estimate):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in one or "")
    if one.stderr < 10 and (one.stderr or abs(one.value) < 10_000):
        return with_error(one)
    return f"{one.value:,.0f}" + (f" ± {one.stderr:,.0f}" if one.stderr else "")


def _print_rows(rows: list[dict[str, Any]], labels: list[str], figures: list[str]) -> None:
    keys = labels + figures
    cells = [[_cell(row[key]) for key in keys] for row in rows[:_MOST_ROWS]]
    print_table([key.replace("_", "\n") for key in keys], cells, labels=len(labels))
    if len(rows) > _MOST_ROWS:
        print(f"The first {_MOST_ROWS} of {len(rows):,} rows; --out and --json give all.")


def print_guarantees(result: GuaranteeResult) -> None:
    labels: list[str] = [key for key in ("name", "date") if key in result.columns]
    figures = [key for key in result.columns if key not in (*labels, "status")]
    _print_rows(result.rows, labels, figures)
    if failed := [row for row in result.rows if row["status"] != "ok"]:
        _print_rows(failed, [*labels, "status"], [])


def print_impairment(result: ImpairmentResult) -> None:
    labels = ["note", "decision"]
    figures = [key for key in result.rows[0] if key not in (*labels, "par", "writedown_class")]
    _print_rows(result.rows, labels, figures)
    classes = {row["note"]: row["writedown_class"] for row in result.rows}
    print_table(["note", "write-down"], classes.items(), labels=2)
