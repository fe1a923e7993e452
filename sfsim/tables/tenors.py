"""Headers that name a length of time."""

import re

from sfsim.errors import InputError
from sfsim.tables.durations import duration_in
from sfsim.tables.table import Table

_BARE = re.compile(r"\d+(?:[.,]\d+)?")
_BESIDE = re.compile(r"(?:cds ?|spread ?|mid ?)*")
# On a tape, "30 days" and "Month 1" head a record of payments.
_NO_TENOR = re.compile(r"\d[ _-]?(?:d|w|days?|wks?|weeks?)\b|^m(?!id)|^\D*$", re.IGNORECASE)


def _years(label: str, bare: bool) -> float | None:
    if bare and _BARE.fullmatch(label):
        return float(label.replace(",", "."))
    duration = duration_in(re.sub(r"(?i)cds|spread", r" \g<0> ", label))
    return duration[0] if duration and _BESIDE.fullmatch(duration[1]) else None


def tenor_columns(table: Table, *, bare: bool = False) -> dict[float, str]:
    """The undeclared headers such as 5Y, y5 or 6M (with `bare`, also 5), by rising years."""
    labels: dict[float, str] = {}
    for label in table.others:
        if _NO_TENOR.search(label) or (years := _years(label, bare)) is None:
            continue
        if not 0 < years <= 100:
            raise InputError(f"{table.path}, column {label!r}: allowed: over 0, up to 100 years")
        if years in labels:
            raise InputError(
                f"{table.path}: the columns {labels[years]!r} and {label!r} are the same tenor; "
                "keep one"
            )
        labels[years] = label
    return dict(sorted(labels.items()))
