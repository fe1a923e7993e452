"""Each asset's mean recovery, and the agencies' recoveries, which are stresses for AAA."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.io.tape import values
from sfsim.io.tape.headers import STRESSES, Candidate, agency_of, may_be, words_of
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.io.tape.values import Ratio
from sfsim.ratings.historical import FIRST_LIEN_RECOVERY
from sfsim.ratings.recovery_ratings import recovery_at_aaa
from sfsim.tables.cells import NO_VALUE
from sfsim.tables.columns import Column
from sfsim.tables.options import hint

_RECOVERY = Ratio(Column("recovery", "share", high=1), (0.015, 1))
HISTORY = "the mean price of defaulted first-lien loans from 1983 to 2023, by Moody's"


def _read_means(sheet: Sheet, par: NDArray, failed: NDArray) -> NDArray | None:
    def read(one: Candidate) -> NDArray:
        recoveries = values.read_ratio(sheet, one, _RECOVERY)[0]
        return 1 - recoveries if one.holds == "loss" else recoveries

    several, own = sheet.candidates("recovery"), sheet.use.recovery
    recoveries = values.first_filled(sheet, "recovery", several, read)
    if recoveries is None:
        advice = "so the tape needs a recovery column in place of pool.recovery"
        sheet.refuse(failed, None, f"fails the screen and recovers nothing, {advice}")
        stated = values.stated_blank(sheet, "recovery", _RECOVERY.column)
        if stated is None and "recovery" in sheet.use.needs and not _stress_titles(sheet):
            near = "".join(
                f", or if {title!r} is one, read it with {hint('columns', 'recovery', title)}"
                for title in sheet.near_misses("recovery")[:1]
            )
            raise Unreadable(f"the tape has no recovery column; set pool.recovery{near}")
        return None if stated is None else np.full(len(sheet), stated)
    recoveries = np.where(failed, 0.0, recoveries)
    if own is not None and np.isnan(recoveries).any():
        sheet.pool["recovery"] = None  # it fills the blanks, and has no other use
        if "recovery" not in sheet.options.blanks:
            return np.where(np.isnan(recoveries), own, recoveries)
    asking = "the recovery is blank; fill it, or set pool.recovery"
    return values.fill(sheet, _RECOVERY.column, recoveries, np.ones(len(sheet), bool), par, asking)


def _stress_titles(sheet: Sheet) -> list[str]:
    """The agencies' columns that are kept from being the mean, whether or not they are read."""
    places = {one.place for name in STRESSES for one in sheet.candidates(name)}
    for at, header in enumerate(sheet.headers if sheet.use.is_rated else ()):
        is_recovery = may_be("recovery", header.text) or "rr" in words_of(header.text).split()
        if is_recovery and agency_of(header.text) and not sheet.blank(at).all():
            places.add(at)
    return [sheet.headers[at].text for at in sorted(places)]


def _from_recovery_ratings(sheet: Sheet, one: Candidate) -> NDArray | None:
    """None for a column of rates. Its cells decide, since "RR" may stand for either."""
    words = sheet.texts(one.place, NO_VALUE)
    rates = {word: recovery_at_aaa(word) for word in set(words) - {""}}
    unknown = np.isin(words, [word for word, rate in rates.items() if rate is None])
    if not rates or unknown.sum() > 0.5 * (words != "").sum():
        return None
    if unknown.any():
        allowed = "allowed: 1+ or 1 to 6, alone or as in 2(70) and 3H"
        sheet.refuse(unknown, one, f"got {words[unknown][0]!r}; {allowed}")
    sheet.assume(f"{sheet.title(one)!r} holds recovery ratings, which give S&P's rates for AAA.")
    return np.array([rates.get(word, np.nan) for word in words], float)


def _read_stress(sheet: Sheet, name: str, par: NDArray, performing: NDArray) -> NDArray | None:
    ratio = Ratio(Column(name, "share", high=1), (0.1, 1))

    def read(one: Candidate) -> NDArray:
        rates = _from_recovery_ratings(sheet, one) if name == "sp_recovery" else None
        return values.read_ratio(sheet, one, ratio)[0] if rates is None else rates

    try:
        rates = values.first_filled(sheet, name, sheet.candidates(name), read)
    except Unreadable as problem:
        if sheet.is_mapped(name):
            raise
        sheet.warn(f"a column for {name} was left out, for {problem.reason}.")
        return None
    stated = values.stated_blank(sheet, name, ratio.column)
    if rates is None:
        return None if stated is None else np.full(len(sheet), stated)
    blank = np.isnan(rates)
    if stated is None:
        known = ~blank & performing if (~blank & performing).any() else ~blank
        stated = float(np.average(rates[known], weights=par[known]))
        if (rows := np.flatnonzero(blank & performing)).size:
            tell = sheet.warn if par[rows].sum() > 0.05 * par.sum() else sheet.assume
            tell(
                f"no {name} in {sheet.where(rows)}; the others' mean, {stated:.1%}, stands in, "
                f"unless blanks.{name} gives another."
            )
    return np.where(blank, stated, rates)


def _warn_until_set(sheet: Sheet, path: str, note: str) -> None:
    sheet.warn(note)
    sheet.reading.of_tables[path] = sheet.reading.warnings[-1:]


def _let_history_stand_in(sheet: Sheet, titles: list[str]) -> None:
    sheet.pool["recovery"] = FIRST_LIEN_RECOVERY
    sheet.use = dataclasses.replace(sheet.use, recovery=FIRST_LIEN_RECOVERY)
    _warn_until_set(
        sheet,
        "pool.recovery",
        f"{titles[0]!r} is an agency's figure for ratings, and no mean. So the mean recovery is "
        f"{FIRST_LIEN_RECOVERY:.0%}, {HISTORY}, unless pool.recovery gives another.",
    )


def _warn_of_a_stress_as_the_mean(sheet: Sheet, mean: float) -> None:
    titles = sheet.titles_of("recovery")
    if not (stresses := [title for title in titles if agency_of(title)]):
        return
    partly = " in part" * (stresses != titles)
    if partly or sheet.is_mapped("recovery"):
        advice = 'set columns.recovery to another header or to "", and give pool.recovery'
    else:
        advice = "set pool.recovery"
    if sheet.use.holds_cash and not (sheet.use.is_rated or sheet.is_mapped("recovery")):
        advice += ", or add a `rating` table, which keeps that column for ratings"
    _warn_until_set(
        sheet,
        "pool.tape.recovery",
        f"the mean recovery, {mean:.1%}, comes{partly} from {' and '.join(map(repr, stresses))}. "
        "An agency's figure is a stress for its ratings, and no mean: first-lien loans have "
        f"recovered {FIRST_LIEN_RECOVERY:.0%}. To change it, {advice}.",
    )


def read_recoveries(
    sheet: Sheet, par: NDArray, failed: NDArray, performing: NDArray
) -> dict[str, Any]:
    columns: dict[str, NDArray | None] = {}
    with sheet.field("recovery"):
        means = columns["recovery"] = _read_means(sheet, par, failed)
        if means is not None and "recovery" in sheet.use.fields:
            weights = par * performing if performing.any() else par
            _warn_of_a_stress_as_the_mean(sheet, float(np.average(means, weights=weights)))
        is_stated = means is not None or sheet.use.has & {"recovery", "recovery_model"}
        if not is_stated and (titles := _stress_titles(sheet)):
            _let_history_stand_in(sheet, titles)
    for name in STRESSES:
        with sheet.field(name, needed=True):
            columns[name] = _read_stress(sheet, name, par, performing)
    return {name: column.tolist() for name, column in columns.items() if column is not None}
