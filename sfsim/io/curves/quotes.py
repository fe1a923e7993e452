"""The numbers in a curve's columns, and the conventions that make a curve of them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sfsim.io.curves import words
from sfsim.io.curves.discounts import TIMES_A_YEAR, Curve, Kind
from sfsim.io.curves.table import CurveTable
from sfsim.io.rate_units import mixed_units_in, read_rates
from sfsim.tables import Column
from sfsim.tables.advice import setting

NAMES: dict[Kind, str] = {
    "forward": "forward rates",
    "yield": "par yields",
    "swap": "swap rates",
    "discount": "discount factors",
    "zero": "zero rates",
    "instantaneous": "instantaneous forward rates",
}


def choices(*kinds: Kind) -> str:
    return "; ".join(f"for {NAMES[kind]}, {setting('holds', kind)}" for kind in kinds)


def as_written(sheet: CurveTable, labels: Sequence[str]) -> NDArray:
    """[labels, rows], with no guess at their unit."""
    column = Column(sheet.unit_name("discount"), blanks=True)
    return np.array([sheet.table.bare(column, label)[0] for label in labels])


def read_quotes(sheet: CurveTable, labels: Sequence[str], kind: Kind) -> NDArray:
    """[labels, rows]"""
    sheet.take(*labels)
    if kind != "discount":
        return read_rates(sheet, labels, sheet.unit_name(kind))
    factors = as_written(sheet, labels)
    if 50 < np.nanmax(factors, initial=0) < 150:
        sheet.assume("its discount factors are prices of 100.")
        factors /= 100
    for at, row in np.argwhere((factors <= 0) | (factors > 1.5)):
        reason = f"got {factors[at, row]:g}; allowed: a discount factor, above 0 and up to about 1"
        raise sheet.table.error(row, labels[at], reason)
    return factors


def like_discount_factors(years: NDArray, numbers: NDArray) -> bool:
    """Whether numbers run from about 1, as a steady rate would make them."""
    kept = ~np.isnan(numbers) & (years > 0)
    years, numbers = years[kept], numbers[kept]
    if len(years) < 3 or numbers.min() <= 0 or numbers.max() > 1.1:
        return False
    zeros = -np.log(numbers) / years
    if (np.diff(numbers[np.argsort(years)]) < 0).all():
        return np.abs(zeros).max() < 0.25 and np.ptp(zeros) < 0.06
    return np.ptp(numbers) > 0 and years.min() <= 0.5 and np.abs(zeros).max() < 0.015


def refuse_discount_factors(sheet: CurveTable, years: NDArray, numbers: NDArray) -> None:
    """Under a header that does not settle it, they would pass for rates near 1%."""
    if like_discount_factors(years, numbers):
        raise sheet.error(
            "its numbers run from about 1, as discount factors do. Say what it holds: "
            + choices("discount", "forward", "yield", "zero")
        )


def _conventions(sheet: CurveTable, curve: Curve, said: str) -> Curve:
    remarks, options = sheet.remarks(), sheet.options
    compounding = options.compounding or words.compounding_in(said)
    compounding = compounding or words.compounding_in_remarks(remarks)
    day_count = options.day_count or words.day_count_in(f"{said}; {remarks}")
    kind, name = curve.kind, NAMES[curve.kind]
    if kind == "forward" and compounding == "continuous":
        kind, name = "instantaneous", NAMES["instantaneous"]
    if kind in ("forward", "discount"):
        if options.compounding or options.day_count:
            raise sheet.error(f"{name} are used as they stand, with no compounding or day_count")
        sheet.assume(
            f"it holds {name}" + ", each set at its period's start" * (kind == "forward") + "."
        )
        return curve
    if kind == "zero" and not compounding:
        sheet.warn(
            "its zero rates were taken to compound continuously. If they compound otherwise, say "
            f"how, as in {setting('compounding', 'annual')}"
        )
    if kind == "swap" and not compounding:
        if overnight := words.overnight_swap_in(f"{said}; {remarks}"):
            compounding, day_count = "annual", day_count or overnight
        else:
            sheet.warn(
                f"its swaps were taken to pay half-yearly, {day_count or '30/360'}. Those on SOFR "
                f"or €STR need {setting('compounding', 'annual', day_count='act/360')}"
            )
    is_par = kind in ("yield", "swap")
    compounding = compounding or ("semiannual" if is_par else "continuous")
    if is_par and compounding not in TIMES_A_YEAR:
        allowed = ", ".join(TIMES_A_YEAR)
        raise sheet.error(f"{name} cannot be {compounding}; allowed for compounding: {allowed}")
    if kind == "instantaneous" and compounding != "continuous":
        raise sheet.error(f"{name} cannot be {compounding}; allowed for compounding: continuous")
    sheet.assume(f"it holds {name}: {compounding}{f', {day_count}' if day_count else ''}.")
    return Curve(kind, curve.years, curve.values, compounding, day_count or "30/360")


def curve_of(sheet: CurveTable, kind: Kind, years: NDArray, values: NDArray, said: str) -> Curve:
    """`said` is the header of the quotes."""
    quoted = np.flatnonzero(~np.isnan(values))
    quoted = quoted[np.argsort(years[quoted], kind="stable")]
    if not quoted.size:
        raise sheet.error("needs at least one rate")
    if kind != "discount" and not sheet.options.units and (mixed := mixed_units_in(values[quoted])):
        sheet.warn(f"{mixed}. Write the unit in each cell.")
    return _conventions(sheet, Curve(kind, years[quoted], values[quoted]), said)
