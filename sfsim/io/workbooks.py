"""Writing xlsx."""

import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sfsim.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_575, 16_384, 32_000


def write_workbook(frame: "pd.DataFrame", path: Path, record: dict[str, Any]) -> None:
    """Text stays text, never a formula or a link. A second sheet holds `record`."""
    import pandas as pd

    if len(frame) > _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
        raise InputError(
            f"the table is larger than a sheet's limit of {_MOST_ROWS:,} rows; use .csv"
        )
    texts = {key: json.dumps(value) for key, value in record.items()}
    about = [
        (key, text[start : start + _MOST_CHARACTERS])  # a long value runs on over several rows
        for key, text in texts.items()
        for start in range(0, len(text), _MOST_CHARACTERS)
    ]
    # In memory, since XlsxWriter leaves its temporary files behind when a disk is full.
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    packed = io.BytesIO()
    with pd.ExcelWriter(packed, engine="xlsxwriter", engine_kwargs={"options": options}) as book:
        for name, table in (
            ("result", frame),
            ("about", pd.DataFrame(about, columns=["key", "JSON"])),
        ):
            sheet = book.book.add_worksheet(name)
            sheet.add_write_handler(
                str, lambda sheet, *cell: sheet.write_string(*cell)
            )  # also "{=...}"
            table.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.set_column(0, max(table.shape[1] - 1, 0), 22)
    path.write_bytes(packed.getvalue())
