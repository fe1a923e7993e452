"""Results as tables on disk."""

import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sfsim.analyses.common.result import Result, record_of
from sfsim.deals.deal import Deal
from sfsim.errors import WrongType
from sfsim.files import as_path, check_target, note_read, noting, replacing
from sfsim.holders.guarantee import GuaranteeResult
from sfsim.io.deal_file import write_deal
from sfsim.io.workbooks import write_workbook

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".parquet", ".xlsx")


def _as_text(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless a quote comes first."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + value if is_formula else value


def record_for(result: Result | GuaranteeResult) -> dict[str, Any]:
    """All that is needed to repeat a result. `sfsim.load` takes its deal as it stands."""
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    deal = {"deal": record_of(result.deal)} if isinstance(result, Result) else {}
    return result.provenance() | {"libraries": libraries} | deal


def check_table(path: Path) -> None:
    """Refuse a table's file, or the record beside it, before the work is done."""
    check_target(path, SUFFIXES)
    if path.suffix.lower() == ".csv":
        check_target(path.with_name(f"{path.name}.json"))


def save(result: Result | GuaranteeResult | Deal, file: str | os.PathLike[str]) -> None:
    """Write a deal as TOML, or a result's table, with what is needed to repeat it.

    No table that it was made from is replaced. A deal's own file is, and keeps its comments.
    """
    path, deal = as_path("file", file), getattr(result, "deal", result)
    if not isinstance(result, Result | GuaranteeResult | Deal):
        raise WrongType("result", result, "a deal, or what a verb such as sfsim.grid returns")
    with noting():
        note_read(deal.reading.files if isinstance(deal, Deal) else ())
        note_read(getattr(result, "sources", ()))
        if isinstance(result, Deal):
            return write_deal(result, path)
        frame, record = result.to_frame(), record_for(result)
        for key in ("method", "paths", "seed", "version", "format"):
            if key in record:
                frame[key] = record[key]
        write_frame(frame, path, record)


def write_frame(frame: "pd.DataFrame", path: Path, record: dict[str, Any]) -> None:
    """Write a table whole or not at all. `record` goes inside it, or beside a CSV file."""
    check_table(path)
    with replacing(path) as draft:
        if path.suffix.lower() == ".csv":
            frame.map(_as_text).rename(columns=_as_text).to_csv(draft, index=False)
            with replacing(path.with_name(f"{path.name}.json")) as beside:
                beside.write_text(json.dumps(record), encoding="utf-8")
        elif path.suffix.lower() == ".xlsx":
            write_workbook(frame, draft, record)
        else:
            frame.attrs = {"sfsim": record}
            frame.to_parquet(draft, index=False)
