"""The Federal Reserve's stress-test scenarios: its table of domestic variables, by quarter."""

import re

import numpy as np
from numpy.typing import NDArray

from sfsim.io.market_table import MarketTable, spellings
from sfsim.io.rate_units import read_rates
from sfsim.tables.cells import key, text

ACTUAL = "actual"  # the scenario's name in the quarters that have passed
BILLS = spellings("3-month Treasury rate", "3-month Treasury yield")
_NAMES = spellings("Scenario Name", "Scenario")
_BBB, _TEN_YEARS = key("BBB corporate yield"), key("10-year Treasury yield")
_OTHERS = re.compile(
    r"(real|nominal)(gdp|disposableincome)growth|unemploymentrate|cpiinflationrate"
    r"|(5|10)yeartreasuryyield|bbbcorporateyield|(mortgage|prime)rate"
    r"|(dowjonestotalstockmarket|houseprice|commercialrealestateprice|marketvolatility)index.*"
)
# The mean of the BBB yield less the 10-year yield in the Fed's historic table, 1988 Q4 to 2024 Q4.
_USUAL_SPREAD = 0.0166
_HALF_A_QUARTER = 0.125


def _headed(sheet: MarketTable, *keys: str) -> str | None:
    return next((label for label in sheet.spare() if key(label) in keys), None)


def rate_column(sheet: MarketTable) -> str | None:
    return _headed(sheet, *BILLS)


def variables(sheet: MarketTable) -> list[str]:
    """The Fed's columns that have not been read."""
    return [label for label in sheet.spare() if _OTHERS.fullmatch(key(label))]


def recognizes(sheet: MarketTable) -> bool:
    """Anyone's scenario may have one such column, as that of unemployment."""
    recognized = variables(sheet)
    is_one_of_several = len(recognized) > 1 or bool(rate_column(sheet))
    return is_one_of_several and any("treasury" not in key(label) for label in recognized)


def has_spreads(sheet: MarketTable) -> bool:
    return bool(_headed(sheet, _BBB) and _headed(sheet, _TEN_YEARS))


def _spreads(sheet: MarketTable) -> NDArray:
    """The BBB yield over the 10-year Treasury's, which is how the Fed describes its scenarios."""
    labels = [str(_headed(sheet, name)) for name in (_BBB, _TEN_YEARS)]
    sheet.take(*labels)
    corporate, treasury = read_rates(sheet, labels, "spread")
    for row in np.flatnonzero(corporate <= treasury).tolist():
        raise sheet.table.error(row, labels[0], "allowed: above the 10-year Treasury yield")
    return corporate - treasury


def projected(sheet: MarketTable) -> NDArray:
    """Which rows are hypothetical."""
    if not (label := _headed(sheet, *_NAMES)):
        return np.ones(len(sheet), bool)
    return np.array([key(text(cell)) != ACTUAL for cell in sheet.table.cells(label)])


def spread_path(sheet: MarketTable, years: NDArray, base: float | None) -> tuple[NDArray, NDArray]:
    """Years and spreads. A scenario's first quarter is stressed, so the path starts before it.

    Each figure is a quarter's average, and stands in the middle of that quarter.
    """
    spreads = _spreads(sheet)
    actual, ahead = (
        np.flatnonzero(rows & ~np.isnan(spreads)) for rows in (~projected(sheet), projected(sheet))
    )
    if not ahead.size or years[ahead].min() > 0:
        return years, spreads  # the deal starts in history, which has its own level
    if base is not None:
        origin = "base_spread"
    elif actual.size:
        base, origin = spreads[actual[years[actual].argmax()]], "that of the last actual quarter"
    else:
        base = min(spreads[ahead[years[ahead].argmin()]], _USUAL_SPREAD)
        origin = (
            "the Fed's mean of 1988 to 2024" if base == _USUAL_SPREAD else "the first quarter's"
        )
        origin += (
            ", since the table lacks the quarter before the scenario. Put the last row of the "
            "Fed's historic table above its first, or give that row's spread as base_spread"
        )
    sheet.warn(f"the deal's hazards go with a BBB spread of {base:.2%}: {origin}.")
    later = ahead[years[ahead] > -_HALF_A_QUARTER]
    return np.append(0, years[later] + _HALF_A_QUARTER), np.append(base, spreads[later])


def tell_the_mapping(
    sheet: MarketTable, rate: str | None, spread: str | None, of_bbb: bool
) -> None:
    spread = "the BBB yield less the 10-year yield" if of_bbb else spread and repr(spread)
    replayed = [f"{rate!r} is the floating rate"] if rate else []
    replayed += [f"{spread} is the spread"] if spread else []
    idle = "" if spread else " No spread is replayed, so defaults are not stressed."
    if not spread and has_spreads(sheet) and "spread" not in sheet.options.columns:
        idle += " That takes market.spread."
    sheet.warn(f"{', and '.join(replayed)}. The Fed's other variables are not used.{idle}")
    sheet.take(*variables(sheet), *filter(None, [_headed(sheet, *_NAMES)]))
