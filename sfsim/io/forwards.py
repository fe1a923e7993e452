"""A deal's floating rates, from a curve's file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sfsim.deals.cash import dating
from sfsim.deals.collateral.calendar import DayCount
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io import supervisory
from sfsim.io.curves import long, wide
from sfsim.io.curves.discounts import Curve, floating_rates
from sfsim.io.curves.quotes import NAMES, choices
from sfsim.io.curves.table import KINDS, CurveOptions, CurveTable
from sfsim.tables import Source
from sfsim.tables.advice import hint

_LEAP = 0.05  # from one period's rate to the next


def _day_count(deal: Mapping[str, Any]) -> DayCount:
    """That of the first floating note, or else the pool's."""
    notes = deal["notes"] if isinstance(deal.get("notes"), list) else []
    legs = [note for note in notes if isinstance(note, dict) and "margin" in note]
    leg = next(iter(legs), deal.get("pool"))
    day_count = leg.get("day_count") if isinstance(leg, dict) else None
    return day_count if day_count in ("act/360", "act/365") else "30/360"


def _read_curve(sheet: CurveTable) -> Curve:
    is_named = any(kind in sheet.mapped for kind in KINDS)
    if not is_named and (bills := supervisory.rate_column(sheet)) and supervisory.recognizes(sheet):
        raise sheet.error(
            "is a supervisory scenario, and no curve. Give it as market.scenario, or take its bill "
            f"rate alone with {hint('columns', 'forward', bills)}"
        )
    tenor, dated = long.tenor_column(sheet), sheet.date_columns()
    sheet.take(*dated)
    if not tenor and not is_named and (strip := wide.strip_of(sheet)):
        return wide.read_wide(sheet, strip, sheet.one("date", dated))
    return long.read_long(sheet, tenor, dated)


def read_forwards(
    path: Source, options: CurveOptions, deal: Mapping[str, Any], reading: Reading
) -> list[float]:
    """The floating rate of each period. `deal` holds the deal's keys, not yet checked."""
    dates = dating.schedule_of(deal)
    sheet = CurveTable(path, options, options.as_of or dates.start, reading)
    curve = _read_curve(sheet)
    try:
        with np.errstate(over="ignore"):
            rates = floating_rates(curve, dates, _day_count(deal))
    except InputError as error:
        raise sheet.error(str(error)) from None
    if not (np.abs(rates) <= 1).all():
        worst = rates[np.abs(rates).argmax()]
        others = f". If it holds rates, say which: {choices('zero', 'forward', 'yield', 'swap')}"
        raise sheet.error(
            f"read as {NAMES[curve.kind]}, it gives a floating rate of {worst:.0%}"
            + others * (curve.kind == "discount" and not sheet.mapped)
        )
    if curve.kind != "forward" and (leaps := np.abs(np.diff(rates))).max(initial=0) > _LEAP:
        at = int(leaps.argmax())
        sheet.warn(
            f"read as {NAMES[curve.kind]}, it gives a floating rate that leaps from "
            f"{rates[at]:.1%} to {rates[at + 1]:.1%} in period {at + 2}. Check its quotes."
        )
    if dates.times[-1] > curve.years[-1] + 1.05:
        sheet.warn(
            f"it ends after {curve.years[-1]:.3g} years, and the deal after {dates.times[-1]:.3g}; "
            "its last rate runs on."
        )
    sheet.warn_of_the_unread()
    return rates.tolist()
