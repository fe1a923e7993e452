"""A user's own rating scale."""

from typing import Any

import numpy as np

from sfsim.errors import InputError
from sfsim.files import warn
from sfsim.io.market_table import listed
from sfsim.ratings.scale import Scale
from sfsim.tables import Column, TableOptions, read_table, source_of, tenor_columns

_RATING = Column("rating", "text", ("ratings", "grade", "symbol"))
_LOSS = Column("loss", "share")


def load_scale(path: Any, options: TableOptions | None = None) -> Scale:
    """Ratings from best to worst, with the expected loss each allows in a column for each year.

    `path` is a table's file, a DataFrame, or a mapping of columns.
    """
    table = read_table(source_of("scale", path), [_RATING], options, groups=[_LOSS.name])
    years = tenor_columns(table, bare=True)
    if not years:
        raise InputError(
            f"{table.path}: no column of expected losses; head them by year: y1, 1 or 1Y"
        )
    if unread := [label for label in table.others if label not in years.values()]:
        warn(f"{table.path.name}: {listed(unread)} names no year, and was not read.")
    losses = np.column_stack([table.read(_LOSS, label) for label in years.values()])
    try:
        return Scale(table["rating"], list(years), losses)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
