"""Each asset's rating, recovery and price, and its hazard from whichever source it has."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.analyses.cds import bootstrap
from sfsim.errors import InputError
from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate, words_of
from sfsim.io.tape.options import blank_hint, word_hint
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.io.tape.values import Ratio
from sfsim.ratings.idealized import HAZARD_YEARS, HAZARDS
from sfsim.ratings.screening import Accounts, screen
from sfsim.ratings.symbols import parse_rating
from sfsim.tables.cells import NO_VALUE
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
_RECOVERY = Ratio(Column("recovery", "share", high=1), (0.015, 1))
_PRICE = Ratio(Column("price", "share", high=10, plausible=2), (0.2, 1.5))
_HAZARD = Ratio(Column("hazard", "rate", low=0, high=20, plausible=1), (0.01, 0.4))
_SPREAD = Ratio(Column("spread", "rate", low=0, high=10), (0.002, 0.15))
_UPFRONT = Ratio(Column("upfront", "share", low=-1, high=1), (0.02, 0.7))
_QUOTE = Column("spread", "rate", low=0)
_NO_RATING = NO_VALUE | {"wd", "withdrawn", "unr", "u", "private", "pending", "tbd", "tba", "0"}
_NO_RATING |= {"no rating", "not available", "not applicable", "unknown"}

Curves = tuple[NDArray, NDArray, NDArray]  # rows; ends of the flat pieces; hazards [rows, pieces]


def read_ratings(sheet: Sheet, name: str) -> NDArray | None:
    def read(one: Candidate) -> NDArray:
        words, symbols, reasons = sheet.texts(one.place, _NO_RATING), {"": ""}, {}
        own = sheet.options.words.get(name, {})
        for word in set(words) - {""}:
            try:
                symbols[word] = parse_rating(
                    own.get(word, word).partition("/C")[0].removesuffix("-PD")
                )
            except InputError as error:
                reasons[word] = str(error)
        for strange in [word for word in dict.fromkeys(words) if word in reasons][:1]:
            advice = word_hint(name, sorted(reasons)[:8], "RATING")
            reason = f'{reasons[strange]}; mend it, or give its rating, or "" for none: {advice}'
            unread = np.isin(words, list(reasons))
            problem = sheet.fault(np.flatnonzero(unread), one, reason)
            # A few slips must not cost a new deal all its ratings.
            if sheet.use.today and one.plain and unread.mean() <= values.MOST_MADE_UP:
                sheet.ask(problem)
            raise problem
        if not own and {"C", "D"} <= set(words) <= {"", *"ABCD"}:
            reason = "A to D are a lender's own grades, and no agency's; give the rating of each: "
            advice = word_hint(name, sorted(set(words) - {""}), "RATING")
            raise sheet.fault([], one, reason + advice)
        return np.array([symbols[word] for word in words], object)

    found = values.first_filled(sheet, name, sheet.candidates(name), read)
    if name not in sheet.options.blanks:
        return found
    try:
        blank = parse_rating(str(sheet.options.blanks[name]))
    except InputError as error:
        raise InputError(f"{sheet.path}: blanks.{name}: {error}") from None
    return (
        np.full(len(sheet), blank, object) if found is None else np.where(found == "", blank, found)
    )


def has_accounts(sheet: Sheet) -> bool:
    return all(map(sheet.has_header, Accounts._fields))


def screened(sheet: Sheet, ratings: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The rows with banks' accounts, those of them that fail the screen, and all rows' ratings."""
    present = {name: found[0] for name in Accounts._fields if (found := sheet.candidates(name))}
    if not present:
        return np.zeros(len(sheet), bool), np.zeros(len(sheet), bool), ratings
    if missing := [name for name in Accounts._fields if not sheet.has_header(name)]:
        raise Unreadable(
            f"screening banks also needs {', '.join(missing)}; add them, or leave the others out, "
            f"as in {hint('columns', next(iter(present)), '')}"
        )
    columns = {}
    for name in Accounts._fields:
        one, low = sheet.has_header(name), None if name == "tangible_common_equity" else 0
        assert one is not None
        columns[one] = values.read_plain(sheet, one, Column(name, "amount", low=low))
    accounts = Accounts(*columns.values())
    banks = np.asarray(~np.isnan(accounts).all(0))
    for one, column in columns.items():
        sheet.refuse(banks & np.isnan(column), one, "is blank; fill all five, or none")
    estimated = read_ratings(sheet, "estimated_rating")
    failed, capped = screen(
        accounts, list(ratings), [""] * len(sheet) if estimated is None else list(estimated)
    )
    return banks, failed & banks, np.where(banks, np.array(capped, object), ratings)


def read_recoveries(sheet: Sheet, par: NDArray, failed: NDArray) -> NDArray | None:
    def read(one: Candidate) -> NDArray:
        found = values.read_ratio(sheet, one, _RECOVERY)[0]
        return 1 - found if one.holds == "loss" else found

    several, own = sheet.candidates("recovery"), sheet.use.recovery
    found = values.first_filled(sheet, "recovery", several, read)
    if found is None:
        advice = "so the tape needs a recovery column in place of pool.recovery"
        sheet.refuse(failed, None, f"fails the screen and recovers nothing, {advice}")
        stated = values.stated_blank(sheet, "recovery", _RECOVERY.column)
        if stated is None and "recovery" in sheet.use.needs:
            near = "".join(
                f", or if {title!r} is one, read it with {hint('columns', 'recovery', title)}"
                for title in sheet.near_misses("recovery")[:1]
            )
            raise Unreadable(f"the tape has no recovery column; set pool.recovery{near}")
        return None if stated is None else np.full(len(sheet), stated)
    found = np.where(failed, 0.0, found)
    if own is not None and np.isnan(found).any():
        sheet.spent.add("recovery")  # it fills the blanks, and has no other use
        if "recovery" not in sheet.options.blanks:
            return np.where(np.isnan(found), own, found)
    asking = "the recovery is blank; fill it, or set pool.recovery"
    return values.fill(sheet, _RECOVERY.column, found, np.ones(len(sheet), bool), par, asking)


def read_prices(sheet: Sheet, par: NDArray, ratings: NDArray) -> Any:
    def read(one: Candidate) -> NDArray:
        return values.read_ratio(sheet, one, _PRICE)[0]

    found = values.first_filled(sheet, "price", sheet.candidates("price"), read)
    if found is None:
        return None
    blank = np.isnan(found)
    if "price" not in sheet.options.blanks:  # a loan is likelier to trade as others of its rating
        for rating in set(ratings[np.isnan(found)]) - {""}:
            alike = (ratings == rating) & ~np.isnan(found)
            if alike.any():
                found[(ratings == rating) & np.isnan(found)] = np.average(
                    found[alike], weights=par[alike]
                )
    matter = np.full(len(sheet), "price" in sheet.use.fields)
    if (rows := np.flatnonzero(matter & blank & ~np.isnan(found))).size:
        sheet.warn(f"no price in {sheet.where(rows)}; the mean of the same rating stands in.")
    return values.fill(sheet, _PRICE.column, found, matter, par, "has no price; fill it").tolist()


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
    found = values.best(
        sheet, "upfront", several, lambda one: values.read_ratio(sheet, one, _UPFRONT)[0]
    )
    assert found is not None
    sheet.refuse(~np.isnan(found) & np.isnan(spreads), several[0], "needs its running spread")
    return np.nan_to_num(found)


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
    found = []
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
        found.append((spreads[:, None], upfronts, [_SPREAD_YEARS]))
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
        return found
    _warn_of_unread_tenors(sheet)
    return [*found, (np.column_stack(columns), 0 * upfronts, list(tenors))]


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
    average = pieces @ np.diff(knots, prepend=0) / knots[-1]
    level = np.where(np.ptp(pieces, axis=1) == 0, pieces[:, 0], average)  # flat stays exact
    if not bent:
        return {"hazard": level.tolist()}
    shape = np.divide(pieces, level[:, None], out=np.ones_like(pieces), where=level[:, None] > 0)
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
        found = values.read_ratio(sheet, one, _HAZARD)[0]
        if one.holds != "probability":
            return found
        sheet.refuse(found >= 1, one, "a performing loan's default probability must be under 1")
        return -np.log1p(-found)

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
        curves.append((rows, HAZARD_YEARS, np.array([HAZARDS[rating] for rating in ratings[rows]])))
    return _on_shared_knots(np.nan_to_num(flat), curves)
