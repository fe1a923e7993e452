"""Banks' equity and debt, one bank and date to a row."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.errors import InputError
from sfsim.tables import Column, TableOptions, read_table, source_of

_EQUITY = ("market cap", "market capitalization", "market equity", "equity value")
_VOLATILITY = ("equity vol", "volatility", "vol", "sigma e")
_COLUMNS = (
    Column("name", "text", ("bank", "bank name", "ticker", "company", "firm", "id")),
    Column("equity", "amount", _EQUITY, above=0),
    Column("equity_volatility", "rate", _VOLATILITY, above=0, plausible=5),
    Column("debt", "amount", ("liabilities", "total liabilities", "total debt"), above=0),
    Column("rate", "rate", ("risk free rate", "risk free", "interest rate")),
    Column("horizon", "years", ("maturity",), required=False, blanks=True, above=0),
    Column("drift", "rate", ("asset drift",), required=False, blanks=True, plausible=1),
    Column("date", "text", ("as of", "as of date"), required=False, blanks=True),
)


def read_banks(
    path: str | os.PathLike[str], options: TableOptions | None = None, given: Collection[str] = ()
) -> tuple[dict[str, Any], dict[int, str]]:
    """The columns that the file has; and by row, why a cell could not be read.

    Those that are `given` otherwise need not be there.
    """
    columns = [replace(c, required=False) if c.name in given else c for c in _COLUMNS]
    table = read_table(source_of("banks", path), columns, options, lenient=True)
    return {c.name: table[c.name] for c in _COLUMNS if c.name in table}, table.problems


def in_doubt(columns: Mapping[str, NDArray]) -> dict[int, str]:
    """By row, a number that a file could not give without its unit. Many put all in doubt."""
    doubts: dict[int, str] = {}
    for column in (column for column in _COLUMNS if column.name in columns):
        values = np.nan_to_num(columns[column.name], posinf=0, neginf=0)
        large = np.flatnonzero(np.abs(values) > column.largest_bare()).tolist()
        questions = {
            row: f"{column.name}: is {values[row]:g} in percent? Give a fraction" for row in large
        }
        if large and 2 * len(large) >= np.count_nonzero(values):
            raise InputError(questions[large[0]])
        doubts |= questions
    return doubts
