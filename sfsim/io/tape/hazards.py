"""Each asset's hazard: as stated, or from its CDS spreads or its rating."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.analyses.calibrate.cds import bootstrap
from sfsim.deals.collateral.rating_tables import hazards_by_rating, levels_and_shapes
from sfsim.errors import InputError
from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate, words_of
from sfsim.io.tape.options import blank_hint
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.io.tape.values import Ratio
from sfsim.ratings.idealized import HAZARD_YEARS, HAZARDS
from sfsim.tables.columns import Column
from sfsim.tables.durations import duration_in
from sfsim.tables.numbers import is_number
from sfsim.tables.options import hint
from sfsim.tables.tenors import tenor_columns

_SPREAD_YEARS = 5.0  # the tenor of a spread that names none
UNDATED = (
    "CDS spreads accrue as the deal's own periods do, 30/360. The standard contract's hazards are "
    "1.4% higher: for those, give a start_date."
)
_UNRATED = "Caa2"
_GIVE_A_RATING = "say what a blank is: " + blank_hint("rating", '"RATING"')
_HAZARD = Ratio(Column("hazard", "rate", low=0, high=20, plausible=1), (0.01, 0.4))
_SPREAD = Ratio(Column("spread", "rate", low=0, high=10), (0.002, 0.15))
_UPFRONT = Ratio(Column("upfront", "share", low=-1, high=1), (0.02, 0.7))
_QUOTE = Column("spread", "rate", low=0)

Curves = tuple[NDArray, NDArray, NDArray]  # rows; ends of the flat pieces; hazards [rows, pieces]


def _upfronts(sheet: Sheet, spreads: NDArray | None) -> NDArray:
    """A loan's upfront fee is no quote, so the column counts only beside CDS spreads."""
    several = sheet.candidates("upfront")
    if several and spreads is None and tenor_columns(sheet.table):
        raise Unreadable("an upfront goes with one column of running spreads, and not with tenors")
    if spreads is not None and not several and not sheet.is_mapped("upfront"):
        for title in (sheet.headers[at].text for at in sheet.spare()):
            if "upfront" in words_of(title).replace(" ", ""):
                sheet.warn(
                    f"{title!r} was not read, so the spreads count as par spreads. If it holds "
                    f"their upfronts, say so with {hint('columns', 'upfront', title)}"
                )
    if spreads is None or not several:
        return np.zeros(len(sheet))
    upfronts = values.best(
        sheet, "upfront", several, lambda one: values.read_ratio(sheet, one, _UPFRONT)[0]
    )
    assert upfronts is not None
    sheet.refuse(~np.isnan(upfronts) & np.isnan(spreads), several[0], "needs its running spread")
    return np.nan_to_num(upfronts)


def _warn_of_unread_tenors(sheet: Sheet) -> None:
    """A curve would lose a quote whose header is not quite like the others."""
    read = tenor_columns(sheet.table)
    for place in sheet.unknown():
        title = sheet.headers[place].text
        tenor = duration_in(title)
        is_new = tenor and tenor[0] >= 0.5 and tenor[0] not in read
        if is_new and any(map(is_number, sheet.cells(place))):
            sheet.warn(f"{title!r} was not read. If it holds CDS spreads, head it like the others.")


def _check_one_row_a_name(sheet: Sheet, tape: dict[str, Any]) -> None:
    """With no amounts, the rows of one name are its quotes of several kinds, and no positions."""
    if "par" in tape or "obligor" not in tape or "credit" not in sheet.use.fields:
        return
    name, rows = Counter(tape["obligor"]).most_common(1)[0]
    tenors = [
        title for title in sheet.titles_of("maturity") if words_of(title) in ("tenor", "term")
    ]
    if tenors and not sheet.is_mapped("maturity"):
        pairs = zip(tape["obligor"], tape["maturity"], strict=True)
        if len(set(pairs)) == len(sheet) >= 2 * len(set(tape["obligor"])):
            raise Unreadable(
                f"column {tenors[0]!r}: each name has a row for each tenor. If those are its "
                "curve, `sfsim calibrate FILE --deal DEAL --out NEW` reads them into a deal that "
                "has no tape yet; if each row is a position, say so with "
                + hint("columns", "maturity", tenors[0])
            )
    if not tenors:
        sheet.warn(
            f"{name!r} is quoted in {rows:,} rows, and each counts as an asset. If they are of "
            "several tiers, currencies or days, `where` keeps one."
        )


def _quotes(sheet: Sheet) -> list[tuple[NDArray, NDArray, list[float]]]:
    """CDS spreads, [rows, tenors], with each row's upfront, and those tenors."""
    by_tenor = []
    several = sheet.candidates("spread", overridden_by="hazard")
    are_margins = False
    if not several and not any(sheet.candidates(name) for name in ("hazard", "rating")):
        # With no other word on credit, loans' margins stand in for their CDS spreads.
        spare = sheet.has_header("spread")
        if spare and "credit" in sheet.use.needs and not tenor_columns(sheet.table):
            several, are_margins = [spare], True
            sheet.warn(
                f"it has no ratings or hazards, so {sheet.title(spare)!r} also sets the hazards."
            )
    spreads = values.best(
        sheet, "spread", several, lambda one: values.read_ratio(sheet, one, _SPREAD)[0]
    )
    try:
        tenors = tenor_columns(sheet.table)
    except InputError as error:
        raise Unreadable(str(error).removeprefix(str(sheet.path)).lstrip(":, ")) from None
    upfronts, columns = _upfronts(sheet, None if are_margins else spreads), []
    if spreads is not None:
        by_tenor.append((spreads[:, None], upfronts, [_SPREAD_YEARS]))
    for label in tenors.values():
        one = Candidate(0, [header.label for header in sheet.headers].index(label))
        numbers = sheet.numbers("spread", one, _QUOTE)
        sizes = np.where(numbers.bare, np.nan_to_num(numbers.values), 0)
        if 0 < sizes.max() < 1:
            reason = values.which_unit("spread", sizes.max(), ("fraction", "percent"))
            raise sheet.fault([int(sizes.argmax())], one, reason)
        sheet.refuse_bad("spread", one, numbers.bad)
        sheet.take("spread", one)
        columns.append(np.where(numbers.bare, numbers.values / 10_000, numbers.values))
    if not columns:
        return by_tenor
    _warn_of_unread_tenors(sheet)
    return [*by_tenor, (np.column_stack(columns), 0 * upfronts, list(tenors))]


def _from_spreads(
    sheet: Sheet,
    quotes: NDArray,
    upfronts: NDArray,
    tenors: list[float],
    recoveries: NDArray,
    names: list[str],
) -> Curves:
    quoted = ~np.isnan(quotes)
    rows, used = np.flatnonzero(quoted.any(1)), quoted.any(0)
    lacking = quoted.any(1) & np.isnan(recoveries)
    sheet.refuse(lacking, None, "a CDS spread needs a recovery column, or pool.recovery")
    labels, ends = [f"row {sheet.row(row)}, {names[row]!r}" for row in rows], np.array(tenors)[used]
    act_360 = bool(sheet.use.start) or sheet.use.day_count == "act/360"
    try:
        ends, hazards = bootstrap(
            *(quotes[rows][:, used], ends, recoveries[rows], sheet.use.rate),
            start=sheet.use.start,
            act_360=act_360,
            upfronts=upfronts[rows, None],
            names=labels,
        )
    except InputError as error:
        raise Unreadable(str(error)) from None
    sheet.reading.has_standard_quotes |= act_360 or bool(upfronts.any())
    if not act_360 and "credit" in sheet.use.fields and UNDATED not in sheet.reading.warnings:
        sheet.assume(UNDATED)
        sheet.reading.warnings.append(UNDATED)
    return rows, ends, hazards


def _on_shared_knots(flat: NDArray, curves: list[Curves]) -> dict[str, list[Any]]:
    bent = [ends for _, ends, hazards in curves if np.ptp(hazards, axis=1).any()]
    knots = np.unique(np.concatenate(bent)).astype(float) if bent else np.ones(1)
    pieces = np.repeat(flat[:, None], len(knots), axis=1)
    for rows, ends, hazards in curves:
        pieces[rows] = hazards[:, np.searchsorted(ends, knots).clip(max=len(ends) - 1)]
    level, shape = levels_and_shapes(pieces, knots)
    if not bent:
        return {"hazard": level.tolist()}
    return {
        "hazard": level.tolist(),
        "hazard_years": knots.tolist(),
        "hazard_shape": shape.tolist(),
    }


def _rate_the_rest(sheet: Sheet, tape: dict[str, Any], ratings: NDArray, lacking: NDArray) -> None:
    """A performing asset with no credit takes its obligor's rating, or else a low one."""
    obligors, par = (
        tape.get("obligor", tape["name"]),
        np.array(tape.get("par", np.ones(len(sheet)))),
    )
    known = {who: r for who, r in zip(obligors, ratings, strict=True) if r in HAZARDS}
    ratings[lacking] = [known.get(obligors[at], "") for at in np.flatnonzero(lacking)]
    lacking = lacking & (ratings == "")
    if "credit" not in sheet.use.fields or par[lacking].sum() > values.MOST_MADE_UP * par.sum():
        reason = "a performing name needs a hazard, a CDS spread or a rating"
        sheet.refuse(lacking, None, f"{reason}; fill it, or {_GIVE_A_RATING}")
    if lacking.any():
        ratings[lacking] = _UNRATED
        sheet.warn(
            f"no rating in {sheet.where(np.flatnonzero(lacking))}; {_UNRATED} stands in, unless "
            "blanks.rating gives another."
        )


def _tell_of_idle_ratings(sheet: Sheet) -> None:
    """A column headed only "Spread" may hold no CDS quotes, nor a bank's PD an agency's view."""
    sheet.assume("Where a row has a hazard or CDS spreads, its rating does not set its hazard.")
    for name, loose in (("spread", ""), ("hazard", "probability")):
        for one in sheet.candidates(name) if "credit" in sheet.use.fields else ():
            is_read = one.place in sheet.used.get(name, ())
            if is_read and one.holds == loose and not sheet.is_mapped(name):
                sheet.warn(
                    f"{sheet.title(one)!r} sets the hazards, in place of the ratings. Confirm that "
                    f"with {hint('columns', name, sheet.title(one))}, or use the ratings with "
                    + hint("columns", name, "")
                )


def read_hazards(
    sheet: Sheet, tape: dict[str, Any], ratings: NDArray, banks: NDArray, performing: NDArray
) -> dict[str, list[Any]]:
    """Each row's first source counts: a hazard, CDS spreads, a rating, a default probability."""

    def read(one: Candidate) -> NDArray:
        annual = values.read_ratio(sheet, one, _HAZARD)[0]
        if one.holds != "probability":
            return annual
        sheet.refuse(annual >= 1, one, "a performing loan's default probability must be under 1")
        return -np.log1p(-annual)

    several = sheet.candidates("hazard")
    rated = ratings != ""
    if "hazard" in sheet.use.has and not any(one.plain for one in sheet.candidates("rating")):
        rated &= banks
    if not sheet.is_mapped("hazard") and (rated | ~performing).all():
        several = [one for one in several if not one.holds]
    flat = values.first_filled(sheet, "hazard", several, read)
    if quotes := _quotes(sheet):
        _check_one_row_a_name(sheet, tape)
    if flat is None and not quotes and not rated.any():
        if "credit" in sheet.use.needs or (
            sheet.has_header("rating") and "hazard" not in sheet.use.has
        ):
            sheet.refuse(
                performing,
                None,
                "a performing name needs a source of credit, and the tape has no hazard, spread or "
                f"rating; set pool.hazard, or {_GIVE_A_RATING}",
            )
        return {}
    flat = np.full(len(sheet), np.nan) if flat is None else flat
    settled, curves = ~np.isnan(flat), []
    sheet.refuse(banks & settled, None, "has both hazard and accounts to screen; keep one")
    own = np.nan if sheet.use.recovery is None else sheet.use.recovery
    recoveries = np.broadcast_to(tape.get("recovery", own), len(sheet))
    for spreads, upfronts, tenors in quotes:
        spreads = np.where(settled[:, None], np.nan, spreads)
        quoted = ~np.isnan(spreads).all(1)
        sheet.refuse(banks & quoted, None, "has both spread and accounts to screen; keep one")
        if quoted.any():
            curves.append(_from_spreads(sheet, spreads, upfronts, tenors, recoveries, tape["name"]))
        settled |= quoted
    if (settled & rated).any():
        _tell_of_idle_ratings(sheet)
    _rate_the_rest(sheet, tape, ratings, performing & ~settled & ~rated)
    rows = np.flatnonzero(~settled & np.isin(ratings, list(HAZARDS)))
    if rows.size:
        implied = hazards_by_rating(sheet.use.table)
        curves.append((rows, HAZARD_YEARS, np.array([implied[rating] for rating in ratings[rows]])))
    return _on_shared_knots(np.nan_to_num(flat), curves)
