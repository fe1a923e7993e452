"""CDS quotes in any of their layouts, as the hazards of a deal's pool."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io.market_table import MarketOptions, MarketTable, spellings, words_of
from sfsim.io.tape import understand
from sfsim.io.tape.options import TapeOptions, Use
from sfsim.tables import Column, Source, source_of, tenor_columns
from sfsim.tables.cells import key, text
from sfsim.tables.numbers import is_number

_ROLES = {
    "date": spellings("date", "as of", "as of date", "trade date", "quote date"),
    "name": spellings(
        *("name", "ticker", "issuer", "obligor", "entity", "reference entity", "company"),
        *("short name", "entity name", "issuer name", "red code", "credit"),
    ),
    "tenor": spellings("tenor"),
    "spread": spellings("spread", "cds", "cds spread", "par spread", "mid", "quote"),
    "recovery": spellings("recovery", "recovery rate", "rr"),
    "upfront": spellings("upfront"),
}
_TENOR = Column("tenor", "years", above=0, high=100)
_NO_YIELD = 25  # a bare number above this is in basis points


def opened(path: Path, options: MarketOptions, more: Mapping[str, Collection[str]]) -> MarketTable:
    """With the columns that tell how the table is laid out. A tape reads the others."""
    roles = _ROLES | dict(more)
    own = {name: header for name, header in options.columns.items() if name in roles}
    units = {name: unit for name, unit in options.units.items() if name == "tenor"}
    return MarketTable(path, replace(options, columns=own, units=units), roles, Reading())


def _count(sheet: MarketTable, role: str) -> int:
    return max((len(set(sheet.cells(label))) for label in sheet.spelt(role)), default=0)


def holds_quotes(sheet: MarketTable, is_dated: bool, options: MarketOptions) -> bool:
    """Dated quotes differ from a history by their names, their recoveries or their headers."""
    in_columns = tenor_columns(sheet.table)
    tenors = max(len(in_columns), _count(sheet, "tenor"))
    if sheet.spelt("upfront") or (not is_dated and (in_columns or "tenor" in options.columns)):
        return True
    if not is_dated:
        return tenors > 1  # a history may name its one tenor in every row
    names, has_recovery = _count(sheet, "name"), bool(sheet.spelt("recovery"))
    if names > 1 or (names and _count(sheet, "date") == 1):
        return True
    if tenors < 2 or (in_columns and "spread" in options.columns):
        return False
    said = " ".join([*in_columns.values(), *sheet.table.grid.titles]).lower()
    last = [sheet.cells(label)[-1] for label in in_columns.values() if sheet.cells(label)]
    sizes = [re.sub(r"[.,].*|bps?", "", cell) for cell in last if is_number(cell)]
    in_bp = any(size.isdecimal() and int(size) > _NO_YIELD for size in sizes)
    return (
        has_recovery or not in_columns or "cds" in said or "spread" in said or bool(names and in_bp)
    )


def _as_cells(sheet: MarketTable, label: str) -> list[Any]:
    """With their unit in each, since they will lose their header."""
    values, bare = sheet.table.bare(Column("spread", blanks=True, plausible=0), label)
    return [
        x if no_unit or np.isnan(x) else f"{1e4 * x}bp"
        for x, no_unit in zip(values, bare, strict=True)
    ]


def _quotes_in_rows(sheet: MarketTable) -> list[tuple[list[str], list[Any]]]:
    """For each column of spreads: whose each row's is, and those spreads."""
    if named := sheet.one("name", sheet.spelt("name")):
        numeric = list(filter(sheet.has_numbers, sheet.spare()))
        if not (label := sheet.one("spread", sheet.spelt("spread") or numeric)):
            raise sheet.error("has no column of spreads")
        return [(list(map(text, sheet.table.cells(named))), _as_cells(sheet, label))]
    labels = list(filter(sheet.has_numbers, sheet.spare()))
    if not labels:
        raise sheet.error("has no column of spreads")
    for label in labels:
        if re.fullmatch(
            r"(par|zero|swap|spot|forward|discount)?(rate|yield|factor)?s?",
            words_of(label).replace(" ", ""),
        ):
            raise sheet.error(
                f"{label!r} is a curve of rates, and no name's CDS. A deal takes it as forward; "
                "market.rate is fitted to a history, with a row for each date"
            )
    sheet.take(*labels)
    return [([label] * len(sheet), _as_cells(sheet, label)) for label in labels]


def _as_a_tape(path: Path, options: MarketOptions, reading: Reading) -> tuple[Source, TapeOptions]:
    """A tape has a row for each name, and a column for each tenor."""
    sheet = opened(path, options, {})
    sheet.reading, in_columns = reading, tenor_columns(sheet.table)
    dated, recovery = (sheet.one(role, sheet.spelt(role)) for role in ("date", "recovery"))
    is_worded = not all(map(sheet.has_numbers, sheet.spare())) or "name" in sheet.mapped
    if in_columns and dated and not is_worded and not sheet.spelt("name"):
        quotes = [
            ([path.stem] * len(sheet), _as_cells(sheet, label), np.full(len(sheet), years))
            for years, label in in_columns.items()
        ]
        sheet.take(*in_columns.values())
    elif not in_columns and (tenor := sheet.one("tenor", sheet.spelt("tenor"))):
        if sheet.spelt("upfront"):
            raise sheet.error("an upfront needs a row for each name, and not for each tenor")
        tenors = sheet.table.read(_TENOR, tenor)
        quotes = [(names, cells, tenors) for names, cells in _quotes_in_rows(sheet)]
    else:
        columns = {"as_of" if name == "date" else name: x for name, x in options.columns.items()}
        if options.ignore:
            raise sheet.error("ignore: quotes with a row for each name are read as a tape, whole")
        shared = {name: value for name, value in vars(options).items() if name != "ignore"}
        return path, replace(TapeOptions(**shared), columns=columns)

    days = sheet.dates(dated).astype(str) if dated else [""] * len(sheet)
    recoveries = _as_cells(sheet, recovery) if recovery else None
    records: dict[tuple[str, str], dict[str, Any]] = {}
    spelt: dict[str, str] = {}
    for names, cells, years in quotes:
        for at, (name, day) in enumerate(zip(names, days, strict=True)):
            start = {"name": spelt.setdefault(key(name), name)} | ({"as of": day} if day else {})
            record = records.setdefault((key(name), day), start)
            if (header := f"{years[at]:g}Y") in record:
                raise sheet.table.error(
                    at, None, "a tenor appears twice; allowed: one row for each"
                )
            record |= {header: cells[at]} | ({"recovery": recoveries[at]} if recoveries else {})
    sheet.warn_of_the_unread()
    headers = dict.fromkeys(header for record in records.values() for header in record)
    table = {header: [record.get(header) for record in records.values()] for header in headers}
    units = {name: unit for name, unit in options.units.items() if name != "tenor"}
    return source_of(str(path), table), TapeOptions(units=units)


def hazards_from_quotes(
    path: Path, options: MarketOptions, deal: Any, reading: Reading
) -> dict[str, Any]:
    """Values that put the quotes' hazard curves into a credit deal."""
    pool = getattr(deal, "pool", None)
    if pool is None:
        raise InputError(f"{path}: CDS quotes calibrate a deal with a pool, and not a {deal.kind}")
    source, as_a_tape = _as_a_tape(path, options, reading)
    use = Use(deal.rate, deal.rate, pool.recovery, deal.start_date, day_count=pool.day_count)
    understood = understand(source, as_a_tape, use)
    if "hazard" not in (quoted := understood.tape):
        raise InputError(f"{path}: has no CDS quotes; head them by tenor, such as 5Y")
    reading.add(understood.reading, is_member=True)
    curve = [field for field in ("hazard", "hazard_years", "hazard_shape") if field in quoted]
    if pool.tape is None and len(quoted["name"]) == 1:
        rates = [quoted["hazard"][0] * x for x in quoted.get("hazard_shape", [[1.0]])[0]]
        values = {"pool.hazard": rates, "pool.hazard_years": quoted.get("hazard_years")}
        return values | ({"pool.recovery": quoted["recovery"][0]} if "recovery" in quoted else {})
    if pool.tape is None:
        line = ["names", "hazard", "hazard_years", *(["recovery"] if "recovery" in quoted else [])]
        return {f"pool.{field}": None for field in line} | {"pool.tape": quoted}
    rows = {name: at for at, name in enumerate(quoted["name"])}
    for name in (name for name in pool.tape.name if name not in rows):
        raise InputError(f"{path}: has no quotes for {name!r}, which is on the deal's tape")
    own = pool.recovery if pool.tape.recovery is None else pool.tape.recovery
    theirs = [quoted["recovery"][rows[n]] for n in pool.tape.name] if "recovery" in quoted else None
    if theirs and own is not None and not np.allclose(theirs, own):
        reading.warnings.append(
            f"{path.name}: the hazards go with its recoveries, but the deal keeps its own, so it "
            "does not reprice the quotes."
        )
    tape = {field: column for field, column in pool.tape.to_dict().items() if "hazard" not in field}
    for field in curve:
        tape[field] = (
            quoted[field]
            if field == "hazard_years"
            else [quoted[field][rows[n]] for n in pool.tape.name]
        )
    return {"pool.hazard": None, "pool.hazard_years": None, "pool.tape": tape}
