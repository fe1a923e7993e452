"""A pool's monthly record of defaults and prepayments."""

import numpy as np
from numpy.typing import NDArray

from sfsim.errors import InputError
from sfsim.files import warn
from sfsim.io.market_table import listed
from sfsim.tables import Column, Source, Table, TableOptions, read_table
from sfsim.tables.advice import hint

MONTHS = 19

# fmt: off
_COLUMNS = (
    Column("date", "text", ("month", "period", "as of", "as of date", "report date", "month end",
                            "observation date"), required=False),
    Column("cumulative", "share", ("cumulative default", "cumulative defaults", "cum default",
                                   "cum defaults", "cumulative default rate", "defaults",
                                   "defaults and deferrals", "cumulative defaults and deferrals")),
    Column("prepaid", "share", ("cumulative prepayment", "cumulative prepayments", "prepayments",
                                "cumulative prepaid", "cum prepayments"), required=False),
)
# fmt: on


def _oldest_first(table: Table) -> NDArray:
    if "date" not in table:
        return np.arange(len(table))
    written = table["date"]
    if all(word.isdecimal() and len(word) < 4 for word in written):  # months counted, not dated
        months = np.array(written, int)
    else:
        months = table.read(Column("date", "date")).astype("datetime64[M]").astype(int)
    order = np.argsort(months, kind="stable")
    steps = np.diff(months[order])
    for place in np.flatnonzero(steps != 1):
        before, after = order[place : place + 2]
        gap = f"{steps[place]} months after" if steps[place] else "in the same month as"
        raise table.error(
            after,
            "date",
            f"{written[after]!r} is {gap} {written[before]!r} (row {table.rows[before]}); "
            "allowed: one row for every month",
        )
    return order


def read_default_history(
    path: str | Source, options: TableOptions | None = None
) -> dict[str, list[float]]:
    """`cumulative` defaults and deferrals net of cures, and `prepaid` if the file has it.

    Both are running totals by month, oldest first, as shares of the original balance.
    """
    table = read_table(path, _COLUMNS, options)
    if len(table) < MONTHS:
        raise InputError(f"{path}: got {len(table)} months; allowed: at least {MONTHS}")
    order = _oldest_first(table)
    if table.others and "prepaid" not in table and not (options and "prepaid" in options.columns):
        advice = hint("columns", "prepaid", table.others[0] if len(table.others) == 1 else "HEADER")
        warn(
            f"{table.path.name}: {listed(table.others)} was not read, so nothing has prepaid. For "
            f"prepayments to date: {advice}"
        )
    history = {name: table[name][order] for name in ("cumulative", "prepaid") if name in table}
    if "prepaid" in history:
        prepaid = history["prepaid"]
        for place in np.flatnonzero(np.diff(prepaid) < -1e-12):
            raise table.error(
                order[place + 1],
                "prepaid",
                f"falls from {prepaid[place]:g} to {prepaid[place + 1]:g}; "
                "allowed: a running total, oldest first",
            )
        for place in np.flatnonzero(history["cumulative"] + prepaid > 1 + 1e-9):
            raise table.error(
                order[place],
                None,
                "defaults and prepayments add up to more than the original balance; "
                "if they are in percent, say so in the headers or with units (--unit)",
            )
    return {name: values.tolist() for name, values in history.items()}
