"""Named columns of any table, as a DataFrame for a study."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sfsim.tables import Column, Table, TableOptions, read_table
from sfsim.tables.dates import quarter_of


def period(word: str) -> str:
    """A quarter, however it is written, as 2007Q3. Other text stays as it is."""
    quarter = quarter_of(word)
    return f"{quarter[0]}Q{quarter[1]}" if quarter else word


def _times(table: Table, name: str) -> Any:
    words = [period(word) for word in table[name]]
    if all(re.fullmatch(r"(\d{4}(Q[1-4]|-\d\d))?", word) for word in words):
        return [word or None for word in words]
    counted = all(re.fullmatch(r"[-+]?\d*([.,]\d+)?", word) for word in words)
    return table.read(Column(name, "number" if counted else "date", blanks=True))


def read_panel(
    path: str | Path,
    numbers: Sequence[str],
    labels: Sequence[str] = (),
    time: str | None = None,
    options: TableOptions | None = None,
) -> pd.DataFrame:
    """A blank is a missing value. `time` holds numbers, quarters, months or dates."""
    texts = [*labels] if time is None else [*labels, time]
    columns = {name: Column(name, "text", blanks=True) for name in texts}
    columns |= {name: Column(name, blanks=True) for name in numbers}
    table = read_table(path, list(columns.values()), options)
    values = {name: table[name] for name in numbers}
    if time is not None and time not in values:
        values[time] = _times(table, time)
    words = {name: [word or None for word in table[name]] for name in labels if name not in values}
    return pd.DataFrame(values | words)
