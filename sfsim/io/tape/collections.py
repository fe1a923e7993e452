"""The cut-off date from which each loan's payments count, and the servicer's part of them.

Real tapes state both for other ends, so neither is read unless the deal or its header asks for it.
"""

import datetime

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import dating, values
from sfsim.io.tape.sheet import Sheet
from sfsim.tables.columns import Column
from sfsim.tables.options import hint

_FEE = values.Ratio(Column("servicing_fee", "rate", low=0, high=0.2, plausible=0.05), (1e-4, 0.05))


def read_cutoffs(sheet: Sheet) -> list[datetime.date] | None:
    """The sheet keeps them too, since maturities count from them."""
    stated, is_mapped = sheet.use.cutoff, sheet.is_mapped("cutoff_date")
    if stated:
        sheet.cutoffs = np.full(len(sheet), stated, "datetime64[D]")
    for one in sheet.candidates("cutoff_date")[:1] if sheet.use.collects or is_mapped else ():
        title, differ = sheet.title(one), len(set(sheet.texts(one.place)) - {""}) > 1
        if not (is_mapped or (differ and (stated or title == "cutoff_date"))):
            if not stated and (differ or title == "cutoff_date"):
                sheet.warn(
                    "its loans pay on the deal's own dates. For whole months of collections from "
                    f"{title!r}: {hint('columns', 'cutoff_date', title)}"
                )
            continue
        days, bad = dating.dates(sheet, one)
        sheet.refuse_bad("cutoff_date", one, bad)
        days = days if sheet.cutoffs is None else np.where(np.isnat(days), sheet.cutoffs, days)
        sheet.refuse(np.isnat(days), one, "has no cut-off date; fill it, or give pool.cutoff_date")
        sheet.take("cutoff_date", one)
        sheet.cutoffs, sheet.as_of = days, sheet.options.as_of or days.max().item()
        return days.tolist()
    return None


def read_servicing_fees(sheet: Sheet, par: NDArray, paying: NDArray) -> list[float] | None:
    for one in sheet.candidates("servicing_fee")[:1] if sheet.use.holds_cash else ():
        title = sheet.title(one)
        if sheet.is_mapped("servicing_fee") or title == "servicing_fee":
            fees = values.read_ratio(sheet, one, _FEE)[0]
            sheet.take("servicing_fee", one)
            asking = "has no servicing fee; fill it"
            return values.fill(sheet, _FEE.column, fees, paying, par, asking).tolist()
        if not sheet.use.has_fees:
            advice = hint("columns", "servicing_fee", title)
            sheet.warn(f"the deal gets the gross interest. To take off {title!r}: {advice}")
    return None
