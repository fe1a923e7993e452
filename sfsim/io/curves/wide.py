"""Curves with a column for each tenor, and a row for each day."""

import re
from typing import NamedTuple

import numpy as np

from sfsim.io.curves import quotes, words
from sfsim.io.curves.discounts import Curve, Kind
from sfsim.io.curves.table import KINDS, CurveTable
from sfsim.io.market_table import listed
from sfsim.tables.advice import hint

_BARE = re.compile(r"\d*[.,]?\d+")
_FILLER = re.compile(r"\b(?:rates?|at|quoted|mid)\b|\W")
_TREASURYS = re.compile(r"[\d.]+ (?:Mo|Month|Yr)\W*")


class Strip(NamedTuple):
    """The columns of one curve."""

    years: dict[str, float]  # by header
    said: str  # what their headers say beside the tenor
    kind: Kind | None


def _strips(sheet: CurveTable) -> list[Strip]:
    tenors = {label: tenor for label in sheet.spare() if (tenor := words.tenor_in(label))}
    bare = [label for label in sheet.spare() if _BARE.fullmatch(label)]
    if len(bare) > 1 or (bare and tenors):
        numbers = np.array([float(label.replace(",", ".")) for label in bare])
        years = sheet.in_years(numbers, sheet.table.grid.headers[0])
        tenors |= {label: (float(x), "") for label, x in zip(bare, years, strict=True)}
    strips: dict[str, Strip] = {}
    for label, (term, said) in tenors.items():
        if not words.is_no_curve(said):
            kind = words.kind_in(said)
            name = _FILLER.sub("", said.replace("treasury yield", "treasury"))
            strips.setdefault(name, Strip({}, said, kind)).years[label] = term
    return list(strips.values())


def strip_of(sheet: CurveTable) -> Strip | None:
    """The columns that make the curve, if the table has this layout."""
    # "3M Term SOFR" is one rate on several days, and no curve's tenor.
    strips = [
        one
        for one in _strips(sheet)
        if not one.said
        or (
            len(one.years) > 1
            and (max(one.years.values()) > 1 or one.kind not in (None, "forward"))
        )
    ]
    if not strips:
        return None
    wanted = sheet.options.holds
    strips.sort(key=lambda x: (x.kind != wanted, bool(x.said), KINDS.index(x.kind or "yield")))
    if not wanted and (fitted := [one for one in strips if one.said == "zero continuous"]):
        strips.insert(0, fitted[0])  # a central bank's other series are worked out from this one
    best = strips[0]
    alike = [one for one in strips if one.kind == best.kind and bool(one.said) == bool(best.said)]
    if len(alike := list({one.said: one for one in alike}.values())) > 1:
        every = [label for one in alike for label in one.years]
        choices = (
            f"for {one.said!r}, {sheet.to_ignore([x for x in every if x not in one.years])}"
            for one in alike[:4]
        )
        raise sheet.error(f"holds {len(alike)} curves. Leave out the others: {'; '.join(choices)}")
    others = {label for one in strips if one.kind and one.kind != best.kind for label in one.years}
    unknown = [
        label
        for label in sheet.spare()
        if sheet.has_numbers(label)
        and label not in (*best.years, *others)
        and not words.BY_PRODUCT.fullmatch(label)
    ]
    if unknown:
        raise sheet.error(
            f"{listed(unknown)} is no tenor of the curve in {listed(best.years)}. Head it like "
            f"those, or leave it out with {sheet.to_ignore(unknown)}"
        )
    by_years: dict[float, str] = {}
    for label, years in best.years.items():
        if not 0 <= years <= 100:
            raise sheet.error(f"column {label!r}: allowed: a tenor of up to 100 years")
        if (first := by_years.setdefault(years, label)) != label:
            raise sheet.error(f"the columns {first!r} and {label!r} are the same tenor; keep one")
    return best._replace(years={label: years for years, label in sorted(by_years.items())})


def stated_kind(sheet: CurveTable, strip: Strip) -> Kind | None:
    return sheet.options.holds or strip.kind or words.kind_in_remarks(sheet.remarks())


def read_wide(sheet: CurveTable, strip: Strip, dated: str | None) -> Curve:
    labels, years = list(strip.years), np.array(list(strip.years.values()))
    numbers = quotes.as_written(sheet, labels)
    rows = np.flatnonzero(~np.isnan(numbers).all(0))
    if dated:
        dates = sheet.dates(dated)
        rows = rows[dates[rows] == sheet.latest(dates[rows])]
        sheet.take(*labels)
        if not (numbers[:, rows] == numbers[:, rows[:1]]).all(where=~np.isnan(numbers[:, rows])):
            sheet.refuse_repeats(np.zeros(len(rows)), rows, dated)
    elif len(rows) != 1:
        raise sheet.error(f"holds {len(rows)} curves, so it needs a date column")
    if not (kind := stated_kind(sheet, strip)):
        quotes.refuse_discount_factors(sheet, years, numbers[:, rows[0]])
        if strip.said:
            raise sheet.error(f"what is {strip.said!r}? {quotes.choices(*KINDS[1:5], 'forward')}")
        if len(labels) == 1 and len(sheet) > 1:
            sheet.warn(
                f"one day's {labels[0]!r} was taken for a flat curve. If the column holds forward "
                f"rates by date, say so with {hint('columns', 'forward', labels[0])}"
            )
        elif not all(map(_TREASURYS.fullmatch, labels)):
            others = quotes.choices("zero", "swap", "forward")
            sheet.warn(
                f"it was taken to hold par yields, as the US Treasury's does. Else: {others}"
            )
    kind = kind or "yield"
    values = quotes.read_quotes(sheet, labels, kind)[:, rows[0]]
    if blank := [label for label, x in zip(labels, values, strict=True) if np.isnan(x)]:
        sheet.warn(f"that day's curve has no {listed(blank)}.")
    return quotes.curve_of(sheet, kind, years, values, strip.said)
