"""Market data for calibration: a history of one spread or of yield curves, or quotes."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sfsim.analyses.tranche_quotes import ENDS
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io.forwards import in_fractions
from sfsim.io.tape import read_tape
from sfsim.tables import Column, Source, Table, TableOptions, read_table, source_of, tenor_columns
from sfsim.tables.cells import key as spelling

_DATE = Column("date", "date", ("observation_date", "day", "month", "as_of"), required=False)
_SPREAD = Column("spread", "rate", ("oas", "credit_spread", "value"), required=False, blanks=True)
_TENOR = Column("tenor", "years", required=False, above=0, high=100, near_misses=False)
_YIELD = Column("yield", "number", required=False, blanks=True)


def _spotted(column: Column) -> Column:
    """To see whether a table has it. Its cells may mean something else, so they stay text."""
    return Column(column.name, "text", column.synonyms, False, blanks=True, near_misses=False)


def kind_of(path: Path, options: TableOptions) -> Literal["tranches", "cds", "curves", "spreads"]:
    """CDS quotes have a column or a row for each tenor. Curves have such columns, and dates."""
    ends = {end.name: _spotted(end) for end in ENDS}
    table = read_table(
        path, [_DATE, *ends.values(), _spotted(_TENOR)], options.of_the_file(), lenient=True
    )
    if all(name in table or name in options.columns for name in ends):
        return "tranches"
    tenors = tenor_columns(table)
    if "date" not in table and "date" not in options.columns:
        # A history may name its one tenor in every row.
        in_rows = "tenor" in table and len(set(table.cells("tenor"))) > 1
        has_upfront = "upfront" in (*map(spelling, table.others), *options.columns)
        return (
            "cds" if tenors or in_rows or has_upfront or "tenor" in options.columns else "spreads"
        )
    named = "spread" in options.columns or _SPREAD.spellings() & set(map(spelling, table.others))
    return "curves" if len(tenors) > 1 and not named else "spreads"


def _evenly(table: Table, quoted: np.ndarray) -> tuple[np.ndarray, float | None]:
    """The quoted rows, oldest first, and how many fall in a year if they are dated."""
    rows = np.flatnonzero(quoted)
    if "date" not in table or len(rows) < 2:
        return rows, None
    rows = rows[np.argsort(table["date"][rows], kind="stable")]
    dates, path = table["date"][rows], table.path
    gaps = np.diff(dates).astype(float)
    if not gaps.all():
        raise InputError(f"{path}: {dates[gaps.argmin()]} appears twice; allowed: one row a date")
    if gaps.max() > max(10, 3 * np.median(gaps)):
        after = dates[gaps.argmax()]
        raise InputError(
            f"{path}: {gaps.max():.0f} days are missing after {after}; allowed: even steps"
        )
    return rows, 365.25 / gaps.mean()


def read_curve_history(
    path: Path, options: TableOptions
) -> tuple[np.ndarray, list[float], float | None]:
    """The par yields, [dates, tenors]; the tenors; and how many curves fall in a year."""
    table = read_table(path, [_DATE, _YIELD], options)
    labels = tenor_columns(table)
    yields = in_fractions(table, list(labels.values()), _YIELD, Reading()).T
    rows, per_year = _evenly(table, np.isfinite(yields).any(1))
    return yields[rows], list(labels), per_year


def read_spread_history(
    path: Path, options: TableOptions, any_unit: bool = False
) -> tuple[np.ndarray, float | None]:
    """The spreads, oldest first and without blanks, and how many fall in a year if dated."""
    column = replace(_SPREAD, kind="number") if any_unit else _SPREAD
    table = read_table(path, [_DATE, column], options)
    if "spread" not in table and len(table.others) != 1:
        raise InputError(
            f"{path}: which column is the spread? Say so, as in --column spread=HEADER"
        )
    spreads = table["spread"] if "spread" in table else table.read(column, next(iter(table.others)))
    rows, per_year = _evenly(table, np.isfinite(spreads))
    return spreads[rows], per_year


def _with_tenors_in_columns(path: Path, options: TableOptions) -> tuple[Source, TableOptions]:
    """A table with a row for each tenor, and a column for each name, is turned on its side."""
    own = {key: x for key, x in options.columns.items() if key == "tenor"}
    table = read_table(path, [_spotted(_TENOR)], replace(options.of_the_file(), columns=own))
    if "tenor" not in table or tenor_columns(table):
        return path, options
    if len(set(tenors := table.read(_TENOR).tolist())) < len(tenors):
        raise InputError(f"{path}: a tenor appears twice; allowed: one row for each")
    if "upfront" in map(spelling, table.others):
        raise InputError(f"{path}: an upfront needs a row for each name, and not for each tenor")
    columns: dict[str, list[Any]] = {"name": list(table.others)} | {f"{t:g}Y": [] for t in tenors}
    for label in table.others:
        for tenor, value, is_bare in zip(tenors, *table.bare(_YIELD, label), strict=True):
            columns[f"{tenor:g}Y"].append(
                value if is_bare or np.isnan(value) else f"{1e4 * value}bp"
            )
    return source_of(str(path), columns), TableOptions(units=options.units)


def hazards_from_quotes(path: Path, options: TableOptions, deal: Any) -> dict[str, Any]:
    """Values that put the quotes' hazard curves into a credit deal."""
    pool = getattr(deal, "pool", None)
    if pool is None:
        raise InputError(f"{path}: CDS quotes calibrate a deal with a pool, and not a {deal.kind}")
    quoted = read_tape(
        *_with_tenors_in_columns(path, options),
        rate=deal.rate,
        recovery=pool.recovery,
        start=deal.start_date,
        day_count=pool.day_count,
    )
    curve = [key for key in ("hazard", "hazard_years", "hazard_shape") if key in quoted]
    if pool.tape is None and len(quoted["name"]) == 1:
        rates = [quoted["hazard"][0] * x for x in quoted.get("hazard_shape", [[1.0]])[0]]
        values = {"pool.hazard": rates, "pool.hazard_years": quoted.get("hazard_years")}
        return values | ({"pool.recovery": quoted["recovery"][0]} if "recovery" in quoted else {})
    if pool.tape is None:
        line = ["names", "hazard", "hazard_years", *(["recovery"] if "recovery" in quoted else [])]
        return {f"pool.{key}": None for key in line} | {"pool.tape": quoted}
    rows = {name: at for at, name in enumerate(quoted["name"])}
    for name in (name for name in pool.tape.name if name not in rows):
        raise InputError(f"{path}: has no quotes for {name!r}, which is on the deal's tape")
    tape = {key: column for key, column in pool.tape.to_dict().items() if "hazard" not in key}
    for key in curve:
        tape[key] = (
            quoted[key] if key == "hazard_years" else [quoted[key][rows[n]] for n in pool.tape.name]
        )
    return {"pool.hazard": None, "pool.hazard_years": None, "pool.tape": tape}
