"""What each asset pays: its coupon or margin, its floor and its day count."""

import re
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.collateral.calendar import DayCount
from sfsim.deals.collateral.tape import NO_FLOOR
from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate
from sfsim.io.tape.sheet import Sheet, Unreadable, count
from sfsim.io.tape.values import Ratio
from sfsim.tables.cells import Cell
from sfsim.tables.columns import Column
from sfsim.tables.options import hint

_COUPON = Ratio(Column("coupon", "rate", low=0, high=1), (0.005, 0.4))
_MARGIN = Ratio(Column("margin", "rate", low=-0.2, high=1), (0.0025, 0.2))
_FLOOR = Ratio(Column("floor", "rate", low=-0.2, high=0.5, plausible=0.08), (0.001, 0.06), 0.24)
_OVER_AN_INDEX = re.compile(
    r"(?:\d+ ?m(?:onths?)?[ -]?)?(?:term |usd )?(?:[slep]|sf|t?sofr|libor|euribor|sonia|prime|base)"
    r"(?:[ -]?\d+ ?m)?(?: ?\([a-z]\))? ?\+ ?",
    re.IGNORECASE,
)
# The codes of four letters are ESMA's.
RATE_TYPES = values.spellings(
    fixed="fix, fxd, fx, fixed rate, frm, fixed coupon, zero coupon, step, fxrl, straight, "
    "fixed to maturity, fixed for life",
    floating="float, flt, fltg, frn, floater, floating rate, variable, var, variable rate, arm, "
    "adjustable, adjustable rate, tracker, flif, finx, capp, flfl, flca, disc",
    hybrid="flcf, fxpr, fixed to floating, fixed to float",
)
_NO_MARGIN = frozenset({"fixed", "fix", "fixed rate"})
_FLAGS = values.spellings(fixed="no, n, false, 0", floating="yes, y, true, 1")
_DAY_COUNTS = values.spellings(
    **{
        "act/360": "actual/360, a/360, a004",
        "30/360": "30e/360, 30u/360, 30/360 us, 30/360 isda, thirty/360, bond, bond basis, "
        "360/360, a011",
        "act/365": "actual/365, a/365, act/365f, actual/365 fixed, act/act, actual/actual, a/a, "
        "act/act isda, act/act icma, actual/actual isda, actual/actual icma, "
        "a005, a006, a008, a009, a010",
    }
)
# A column of floating coupons whose median is above this holds no margins.
_ALL_IN = 0.065
_NEAR_THE_INDEX = 0.02  # resets, floors and tenors leave a coupon's index within this of today's


def _day_count_of_a_variant(words: str) -> str | None:
    """Such as "30E/360 (ISDA)" or "Actual/365L", which differ from the plain ones by a day."""
    for day_count, pattern in (
        ("30/360", r"30 ?[eua]?\+? ?[/_-] ?360"),
        ("act/360", r"a(ct(ual)?)? ?[/_-] ?360"),
        ("act/365", r"a(ct(ual)?)? ?[/_-] ?(365|act)"),
    ):
        if re.match(rf"(is[dm]a |icma |us )?{pattern}(?!\d)", words.lower()):
            return day_count
    return None


def _type_in_full(words: str) -> str | None:
    """As ESMA spells them out, such as "Floating rate underlying exposure (for life)"."""
    if re.match(r"fixed\b.*\b(switch|resets?)\b", words := words.lower()):
        return "hybrid"
    match = re.match(r"(fixed|floating) rate (underlying exposure|loan)", words)
    return match[1] if match else None


def _types(sheet: Sheet) -> NDArray:
    def read(one: Candidate) -> NDArray | None:
        flags = _FLAGS if one.plain or one.holds == "flag" else {}
        return values.meanings(sheet, "floating", one, RATE_TYPES | flags, _type_in_full)

    types = values.choice(sheet, "floating", read, ("fixed", "floating"))
    if types is None:
        return np.full(len(sheet), "", object)
    if (rows := np.flatnonzero(types == "hybrid")).size:
        sheet.warn(f"a fixed rate will reset or float in {sheet.where(rows)}; it is kept as fixed.")
    return np.where(types == "hybrid", "fixed", types)


def _less_the_index(cells: list[Cell]) -> tuple[list[Cell], NDArray]:
    """The cells with S+350 as 350, and which of them were so written."""
    matches = {c: _OVER_AN_INDEX.match(c) for c in set(cells) if isinstance(c, str) and "+" in c}
    rest: dict[Cell, Cell] = {cell: cell[match.end() :] for cell, match in matches.items() if match}
    return [rest.get(cell, cell) for cell in cells], np.array(
        [cell in rest for cell in cells], bool
    )


class _Rates:
    """Reads columns of rates, each in the light of the last."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.unit = sheet, ""
        self.quoted = np.full(len(sheet), np.nan)  # margins that were written among the coupons

    def _read(self, one: Candidate, ratio: Ratio, cells: list[Cell] | None = None) -> NDArray:
        rates, unit = values.read_ratio(self.sheet, one, ratio, self.unit, cells)
        stated = self.sheet.stated_unit(ratio.column.name, one)
        self.unit = unit or stated or self.unit
        return rates

    def coupons(self, one: Candidate) -> NDArray:
        cells, over = _less_the_index(self.sheet.cells(one.place))
        fixed, floating = (
            [c if o == side else "" for c, o in zip(cells, over, strict=True)]
            for side in (False, True)
        )
        if over.any():
            self.quoted = values.read_ratio(self.sheet, one, _MARGIN, "", floating)[0]
        return self._read(one, _COUPON, fixed)

    def margins(self, one: Candidate) -> NDArray:
        cells = _less_the_index(self.sheet.cells(one.place))[0]
        cells = ["" if isinstance(c, str) and c.lower() in _NO_MARGIN else c for c in cells]
        return self._read(one, _MARGIN, cells)

    def floors(self, one: Candidate) -> NDArray:
        return self._read(one, _FLOOR)


def _spread_as_margin(
    sheet: Sheet, rates: _Rates, coupon: NDArray, types: NDArray
) -> NDArray | None:
    """A column headed only "Spread" holds loans' margins, or else CDS quotes or bonds' spreads."""
    several = [one for one in sheet.candidates("spread") if not one.holds]
    if not several or sheet.is_mapped("spread") or "coupon" in sheet.use.has:
        return None
    sure = np.isnan(coupon).all() or (types == "floating").any() or bool(sheet.candidates("floor"))
    if not sure and (types != "").all():
        return None
    try:
        spread = rates.margins(several[0])
    except Unreadable:
        if sure:
            raise
        return None
    index = (coupon - spread)[(spread > 0) & (types != "fixed")]
    index = index[~np.isnan(index)]
    if (types == "floating").any() and index.size and np.median(index) < -0.001:
        return None  # above the coupon, which is then the margin, as without this column
    one_index = index.size >= 3 and np.mean(np.abs(index - np.median(index)) < 0.004) >= 0.8
    alone = (np.isnan(coupon) & (spread > 0)).any()
    if sure or one_index or alone:
        sheet.take("margin", several[0])
        tell = sheet.assume if sure else sheet.warn
        tell(f"{sheet.title(several[0])!r} is taken as the margin of the floating loans.")
        return spread
    if "credit" not in sheet.use.fields or sheet.candidates("rating") or sheet.candidates("hazard"):
        sheet.warn(
            f"the coupons were taken as fixed. If they float, at {sheet.title(several[0])!r}: "
            f"{hint('columns', 'margin', sheet.title(several[0]))}"
        )
    return None


def _margins_beside_all_in(
    sheet: Sheet, rates: _Rates, coupon: NDArray, floating: NDArray
) -> NDArray | None:
    """A second column of coupons, below the all-in one wherever loans float, is their margins."""
    spare = [one for one in sheet.candidates("coupon") if one.place in sheet.spare()]
    for one in (one for one in spare[:1] if floating.any() and not one.holds):
        margin = rates.coupons(one)
        if sheet.holds("coupon") == "all-in" and (margin < coupon - 0.005)[floating].all():
            sheet.take("margin", one)
            sheet.warn(f"{sheet.title(one)!r} is taken as the margin of the floating loans.")
            return margin
    return None


def _coupons(sheet: Sheet, rates: _Rates, several: list[Candidate]) -> NDArray | None:
    """A fixed loan's coupon may be in a column of its own, or only in that of original rates."""
    best = values.best(sheet, "coupon", several, rates.coupons)
    rest = [one._replace(plain=False) for one in several if one.rank > several[0].rank]
    if best is None or sheet.is_mapped("coupon") or not rest:
        return best
    columns = [several[0], *rest]
    return values.first_filled(
        sheet, "coupon", columns, lambda one: best if one is columns[0] else rates.coupons(one)
    )


def _margins_in_coupons(sheet: Sheet, coupon: NDArray, floating: NDArray, holds: str) -> NDArray:
    """With no column of margins, a floating coupon is the margin unless it is plainly all-in."""
    paid, index = coupon[floating & ~np.isnan(coupon)], sheet.use.index
    if not paid.size or (holds != "all-in" and (np.median(paid) <= _ALL_IN or paid.min() <= index)):
        if paid.size and np.median(paid) > index + 0.01 and not sheet.is_mapped("coupon"):
            sheet.warn(
                f"it has no margins, so the floating coupons, of {np.median(paid):.2%} at the "
                "median, were taken as margins. If they are all-in, head their column so."
            )
        return coupon
    sheet.warn(
        f"it has no margins, and its floating coupons look all-in, so today's floating rate of "
        f"{index:.2%} was taken off them. If they are margins, map them, as in "
        f"{hint('columns', 'margin', 'HEADER')}"
    )
    return coupon - index


def _floors(sheet: Sheet, rates: _Rates, floating: NDArray, index: NDArray, margin: NDArray) -> Any:
    floor = values.best(sheet, "floor", sheet.candidates("floor"), rates.floors)
    if floor is None:
        return None
    # No index is under its own floor, so such a floor is on the whole rate.
    comparable = floating & (floor > 0) & (index > 0)
    if sheet.holds("floor") == "whole":
        floor = floor - margin
    elif comparable.any() and np.mean((floor > index + 0.001)[comparable]) > 0.5:
        sheet.warn("its floors are above the index, so they were taken as on the whole rate.")
        floor = floor - margin
    stated = values.stated_blank(sheet, "floor", _FLOOR.column)
    floor = np.where(np.isnan(floor), NO_FLOOR if stated is None else stated, floor.round(10))
    return np.where(floating, floor, NO_FLOOR).tolist()


def _day_counts(sheet: Sheet, paying: NDArray) -> Any:
    def read(one: Candidate) -> NDArray | None:
        sure = one._replace(plain=one.plain or one.rank == 0)
        return values.meanings(sheet, "day_count", sure, _DAY_COUNTS, _day_count_of_a_variant)

    day_counts = values.choice(sheet, "day_count", read, get_args(DayCount))
    if day_counts is None:
        return None
    blank, own = day_counts == "", sheet.use.day_count or "30/360"
    is_a_guess = not sheet.use.day_count and (day_counts[~blank] != own).any()
    if is_a_guess and "coupon" in sheet.use.fields and (blank & paying).any():
        sheet.warn(
            f"no day count in {sheet.where(np.flatnonzero(blank & paying))}; {own} stands in, "
            "unless pool.day_count gives another."
        )
    elif blank.any():
        sheet.assume(f"The day count is the pool's, {own}, in {count(blank.sum())}.")
    return np.where(blank, own, day_counts).tolist()


def read_rates(sheet: Sheet, par: NDArray, paying: NDArray) -> dict[str, Any]:
    """`coupon` is the margin where `floating`, as the deal holds it."""
    rates, nothing = _Rates(sheet), np.full(len(sheet), np.nan)
    needed, faults = "coupon" in sheet.use.fields, sheet.faults
    coupons = sheet.candidates("coupon")
    margins = sheet.candidates("margin", overridden_by="coupon")
    types, coupon, margin = np.full(len(sheet), "", object), nothing, None
    with sheet.field("coupon"):
        types = _types(sheet) if coupons or margins or sheet.candidates("spread") else types
    with sheet.field("coupon"):
        given = _coupons(sheet, rates, coupons)
        coupon = nothing if given is None else given
    with sheet.field("margin", needed):
        margin = values.best(sheet, "margin", margins, rates.margins)
        if margin is None and "coupon" in sheet.use.needs and not sheet.is_mapped("margin"):
            margin = _spread_as_margin(sheet, rates, coupon, types)
            if margin is None:
                margin = _margins_beside_all_in(sheet, rates, coupon, types == "floating")
    if not np.isnan(quoted := rates.quoted).all():
        sheet.take("margin", coupons[0])
        margin = quoted if margin is None else np.where(np.isnan(margin), quoted, margin)

    columns: dict[str, Any] = {}
    floating, index = np.full(len(sheet), "margin" in sheet.use.has), nothing
    if sheet.faults > faults:  # the floors may have problems to add to the list
        floating[:] = needed
    elif margin is not None or not np.isnan(coupon).all():
        with sheet.field("coupon"):
            holds = coupons[0].holds if coupons else ""
            floating, index, columns = _terms(sheet, coupon, margin, types, holds, par, paying)
    elif "coupon" in sheet.use.needs:
        near = [title for name in ("coupon", "margin") for title in sheet.near_misses(name)]
        sheet.ask(
            Unreadable(
                "the tape has no coupon or margin column"
                + "".join(f" that is known ({title!r} is not)" for title in near[:1])
                + f"; name a fixed rate's with {hint('columns', 'coupon', 'HEADER')} and a "
                f"margin's with {hint('columns', 'margin', 'HEADER')}, or set pool.coupon or "
                "pool.margin"
            )
        )
    if floating.any():
        with sheet.field("floor", needed):
            margins_paid = np.array(columns.get("coupon", 0))
            columns["floor"] = _floors(sheet, rates, floating, index, margins_paid)
    with sheet.field("day_count", needed):
        columns["day_count"] = _day_counts(sheet, paying)
    return {name: column for name, column in columns.items() if column is not None}


def _tell_of_all_in(sheet: Sheet, index: NDArray, untyped: NDArray) -> None:
    """Coupons that exceed their margins by today's floating rate bear out that they float."""
    if not (both := ~np.isnan(index)).any():
        return
    sheet.assume("A floating row's coupon is all-in, so only its margin is used.")
    # A coupon that repeats the margin says nothing, and one that is stated to float may be stale.
    odd = both & (np.abs(index) > 1e-6) & (np.abs(index - sheet.use.index) > _NEAR_THE_INDEX)
    odd &= untyped | (index < -0.01)
    if "coupon" in sheet.use.fields and odd.sum() > values.MOST_MADE_UP * both.sum():
        sheet.warn(
            f"the coupon is not the margin plus today's floating rate, {sheet.use.index:.2%}, in "
            f"{sheet.where(np.flatnonzero(odd))}. They were taken to float, and only their margins "
            f"are used. If all the coupons are fixed: {hint('columns', 'margin', '')}"
        )


def _terms(
    sheet: Sheet,
    coupon: NDArray,
    margin: NDArray | None,
    types: NDArray,
    holds: str,
    par: NDArray,
    paying: NDArray,
) -> tuple[NDArray, NDArray, dict[str, Any]]:
    """Which rows float, the index that each row's coupon implies, and the tape's columns."""
    if margin is None:
        floating, index = types == "floating", np.full(len(sheet), np.nan)
        margin = _margins_in_coupons(sheet, coupon, floating, holds)
    else:
        has_margin = ~np.isnan(margin) & ((margin != 0) | np.isnan(coupon))
        floating = np.where(types == "", has_margin, types == "floating")
        index = np.where(floating, coupon - margin, np.nan)
        _tell_of_all_in(sheet, index, types == "")
        implied = sheet.use.index if np.isnan(index).all() else np.nanmedian(index)
        if (rows := np.flatnonzero(floating & paying & np.isnan(margin) & ~np.isnan(coupon))).size:
            sheet.warn(
                f"no margin in {sheet.where(rows)}; the coupon less an index of {implied:.2%} "
                "stands in."
            )
        margin = np.where(np.isnan(margin), np.maximum(coupon - implied, 0), margin)
        if (flat := floating & (margin == 0) & (types == "") & paying).any():
            sheet.warn(
                f"the margin is 0, with no coupon, in {sheet.where(np.flatnonzero(flat))}. They "
                "pay the floating rate alone; if they are fixed, the tape lacks their coupons."
            )
    unpriced = np.isnan(coupon) & np.isnan(margin) & (types == "") & paying
    floating = floating | (unpriced & (par[floating].sum() > par[~floating & ~unpriced].sum()))
    asking = "needs a coupon if it is fixed, or a margin if it is floating"
    paid = np.zeros(len(sheet))
    for rows, ratio, column in ((floating, _MARGIN, margin), (~floating, _COUPON, coupon)):
        own = np.where(rows, column, np.nan)
        paid = np.where(
            rows, values.fill(sheet, ratio.column, own, rows & paying, par, asking), paid
        )
    paid = np.where(~paying & np.isnan(np.where(floating, margin, coupon)), 0.0, paid)
    return floating, index, {"coupon": paid.tolist(), "floating": floating.tolist()}
