"""Whether a market's bare rates and spreads are fractions, percent or basis points."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sfsim.io.market_table import MarketTable
from sfsim.tables import Column
from sfsim.tables.advice import hint
from sfsim.tables.options import UNITS

# How many times smaller and larger than the numbers with a unit the others may be. Rates fall
# far in a crisis, and most people write percent, so that reading is the last to be ruled out.
_NEAR = {"fraction": (6, 3), "percent": (60, 60), "bp": (6, 6)}
# As fractions, the rates of the main currencies have stayed between these.
_LOWEST, _HIGHEST = -0.02, 0.25
_SELDOM, _STEEP = 0.07, 0.06  # a level, and a range, that are likelier to be tenths of a percent
_NOT_PERCENT = 50


def _read(sheet: MarketTable, labels: Sequence[str], name: str) -> tuple[NDArray, NDArray]:
    """[labels, rows]: the numbers, and those whose unit matters and is not stated."""
    column = Column(name, blanks=True, plausible=0)  # so a workbook's percent format counts
    by_label = [sheet.table.bare(column, label) for label in labels]
    values, bare = (np.array(part) for part in zip(*by_label, strict=True))
    for at, row in np.argwhere(np.isinf(values)):
        raise sheet.table.error(row, labels[at], "allowed: a finite number")
    return values, bare & (np.nan_to_num(values) != 0)


def _like_the_rest(
    sheet: MarketTable, values: NDArray, bare: NDArray, name: str, highest: float
) -> int | None:
    """How many bare numbers make one, if other cells state their units."""
    stated = np.abs(values[~bare & (np.nan_to_num(values) != 0)])
    if not stated.size:
        return None
    sizes = np.abs(values[bare])
    middle = np.median(sizes)
    possible = [unit for unit, over in UNITS.items() if sizes.max() / over <= highest] or ["bp"]
    near = [
        unit
        for unit in possible
        if stated.min() / _NEAR[unit][0] <= middle / UNITS[unit] <= stated.max() * _NEAR[unit][1]
        or (unit == "percent" and _HIGHEST < middle < 100 * _HIGHEST)
    ]
    example = f"{values[bare][0]:g}"
    if len(near) != 1:
        choices = " or ".join(hint("units", name, unit) for unit in near or possible)
        raise sheet.error(
            f"some cells of {name} have a unit and others, such as {example}, have none; write it "
            f"in each, or give theirs with {choices}"
        )
    sheet.warn(
        f"some cells of {name} have a unit. The others, such as {example}, were read as "
        f"{near[0]}, which makes them of a size."
    )
    return UNITS[near[0]]


def _by_their_size(sheet: MarketTable, numbers: NDArray, name: str) -> int:
    most, least = np.abs(numbers).max(), numbers.min()
    if most > _NOT_PERCENT:
        if np.median(np.abs(numbers)) < most / 10:
            raise sheet.error(f"{most:g} is not in the unit of the other rates; write each one's")
        choices = " or ".join(hint("units", name, unit) for unit in ("bp", "percent"))
        raise sheet.error(f"is {most:g} in bp or percent? Say which, with {choices}")
    if most > _HIGHEST or least < _LOWEST:
        if most > 100 * _HIGHEST:
            advice = hint("units", name, "bp")
            sheet.warn(f"its rates were read as percent, up to {most:g}%. If they are bp: {advice}")
        else:
            sheet.assume("it is in percent, to judge by its numbers.")
        return 100
    if most > _SELDOM or np.ptp(numbers) > _STEEP:
        sheet.warn(
            f"its rates were read as fractions, so {most:g} is {most:.1%}. If "
            f"they are in percent, say so with {hint('units', name, 'percent')}"
        )
    return 1


def read_rates(sheet: MarketTable, labels: Sequence[str], name: str) -> NDArray:
    """Fractions, [labels, rows]. `name` is that under which `units` knows them."""
    values, bare = _read(sheet, labels, name)
    if bare.any():
        over = _like_the_rest(sheet, values, bare, name, _HIGHEST)
        values[bare] /= over or _by_their_size(sheet, values[bare], name)
    return values


def read_spreads(sheet: MarketTable, label: str, name: str) -> tuple[NDArray, NDArray]:
    """In one unit, which is unknown if no cell states one; and the rows that state none."""
    [values], [bare] = _read(sheet, [label], name)
    if bare.any():
        values[bare] /= _like_the_rest(sheet, values, bare, name, 1) or 1
    return values, bare


def mixed_units_in(rates: NDArray) -> str | None:
    """Two neighbours among these fractions, of which one looks a hundred times too small."""
    pairs = np.sort(np.abs([rates[:-1], rates[1:]]), axis=0)
    mixed = (pairs[1] > 0.015) & (pairs[1] > 65 * pairs[0]) & (pairs[1] < 150 * pairs[0])
    for at in np.flatnonzero(mixed):
        return (
            f"{100 * rates[at]:.4g}% is followed by {100 * rates[at + 1]:.4g}%, as if fractions "
            "were mixed with percent"
        )
    return None
