"""One field's values, from the columns that may hold it."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sfsim.errors import InputError
from sfsim.io.tape.headers import PLAIN, Candidate, listed
from sfsim.io.tape.options import blank_hint, word_hint
from sfsim.io.tape.sheet import Sheet, Unreadable, count
from sfsim.model.ranges import to_number
from sfsim.tables.cells import NO_VALUE, Cell, key
from sfsim.tables.columns import Column
from sfsim.tables.options import UNITS, hint
from sfsim.tables.table import out_of_range

MOST_MADE_UP = 0.2  # of par: with more blanks than this, a careful reader would ask
_WITH_ITS_CODE = re.compile(r".*\(([A-Z\d]{4})\)")  # as ESMA lists them: "French (FRXX)"
# ESMA's types of rate that may be either fixed or floating are among these.
_SAYS_NOTHING = NO_VALUE | {"other", "othr", "mode", "obls", "swic"}


class Ratio(NamedTuple):
    """A field of rates or shares, with the range in which its median usually lies."""

    column: Column
    usual: tuple[float, float]
    most: float | None = None  # that is believable, if less than the column allows


def _unit_of(sizes: NDArray, ratio: Ratio, neighbours: str) -> str | None:
    """The one unit under which a column of bare numbers is believable."""
    low, high = ratio.usual
    middle, most = np.median(sizes), ratio.most or ratio.column.high or 1
    fitting = [u for u, n in UNITS.items() if low <= middle / n <= high and sizes.max() / n <= most]
    if sizes.max() <= ratio.column.largest_bare():  # unless the numbers beside them say otherwise
        return neighbours if neighbours in fitting else "fraction"
    if not fitting and neighbours and low / 4 <= middle / UNITS[neighbours] <= 2 * high:
        return neighbours
    return fitting[0] if len(fitting) == 1 else neighbours if neighbours in fitting else None


def which_unit(name: str, number: float, units: Sequence[str]) -> str:
    """A question that lists each reading, and favours none."""
    each = (f"{hint('units', name, unit)} for {100 * number / UNITS[unit]:g}%" for unit in units)
    return (
        f"is {number:g} a fraction, percent or bp? Write the unit in the cell or the header, or "
        f"give that of the whole column: {', or '.join(each)}"
    )


def read_ratio(
    sheet: Sheet,
    one: Candidate,
    ratio: Ratio,
    neighbours: str = "",
    cells: list[Cell] | None = None,
) -> tuple[NDArray, str]:
    """Fractions, NaN where blank, and the unit of the bare numbers. `neighbours` is theirs."""
    column, name = ratio.column, ratio.column.name
    numbers = sheet.numbers(name, one, column, cells)
    values, unit = numbers.values, ""
    bare = np.flatnonzero(numbers.bare & (np.abs(values) > 0))
    if bare.size:
        sizes = np.abs(values[bare])
        judged = _unit_of(sizes, ratio, neighbours)
        # A few numbers that are a hundred times too small, or too large, are in another unit.
        middle = np.median(sizes)
        odd = (sizes < middle / 40) & (sizes < column.largest_bare()) & (judged != "fraction")
        if judged is None or odd.mean() > 0.05:
            at, most = bare[odd.argmax() if judged else sizes.argmax()], column.high or 1
            possible = [unit for unit, n in UNITS.items() if sizes.max() / n <= most]
            raise sheet.fault([at], one, which_unit(name, values[at], possible or ["bp"]))
        values[bare] /= UNITS[unit := judged]
        if unit != "fraction":
            sheet.assume(f"{sheet.title(one)!r} is in {unit}, to judge by its numbers.")
        if odd.any():
            sheet.warn(
                f"{sheet.title(one)!r} is in {unit}, but is very small in {sheet.where(bare[odd])}."
            )
    sheet.refuse_bad(name, one, out_of_range(values, column) | numbers.bad)
    return values, unit


def read_plain(sheet: Sheet, one: Candidate, column: Column) -> NDArray:
    """Numbers whose unit needs no judging."""
    numbers = sheet.numbers(column.name, one, column)
    sheet.refuse_bad(column.name, one, out_of_range(numbers.values, column) | numbers.bad)
    sheet.take(column.name, one)
    return numbers.values


def is_blank(values: NDArray) -> NDArray:
    return values == "" if values.dtype == object else np.isnan(values)


def first_filled(
    sheet: Sheet, name: str, several: Sequence[Candidate], read: Callable[[Candidate], NDArray]
) -> NDArray | None:
    """Each row's value in the first of these columns that has one."""
    merged: NDArray | None = None
    for one in several:
        if merged is not None and not is_blank(merged).any():
            break
        try:
            values = read(one)
        except Unreadable as problem:
            if one.plain or (merged is None and one is several[-1]):
                raise
            sheet.warn(f"a column for {name} was left out, for {problem.reason}.")
            continue
        gaps = np.ones(len(sheet), bool) if merged is None else is_blank(merged)
        filled = gaps & ~is_blank(values)
        if filled.any():
            if merged is not None:
                sheet.assume(f"The {name} is from {sheet.title(one)!r} in {count(filled.sum())}.")
            sheet.take(name, one)
            merged = values if merged is None else np.where(gaps, values, merged)
    return merged


def best(
    sheet: Sheet, name: str, several: Sequence[Candidate], read: Callable[[Candidate], NDArray]
) -> NDArray | None:
    """From the best column. Equally good ones must agree, and fill each other's blanks."""
    if not sheet.is_mapped(name):
        several = [one for one in several if one.rank == several[0].rank]
        several = [one for one in several if one.plain] or several
    columns = {one: read(one) for one in several}
    for one in () if sheet.is_mapped(name) else several[1:]:
        pair = np.stack([columns[several[0]], columns[one]])
        if (np.abs(pair[0] - pair[1]) > 1e-6 * np.abs(pair[0])).any():
            each = ", or ".join(hint("columns", name, sheet.title(other)) for other in several)
            reason = f"the columns {sheet.titles(several)} could each be {name}, and they differ"
            raise Unreadable(f"{reason}; choose with {each}")
    return first_filled(sheet, name, several, columns.__getitem__)


def stated_blank(sheet: Sheet, name: str, column: Column) -> float | None:
    """The number that the options give a blank."""
    if name not in sheet.options.blanks:
        return None
    number = to_number(given := sheet.options.blanks[name])
    if number is None or (wrong := out_of_range(np.array([number]), column)):
        reason = f"got {given!r}; allowed: a number" if number is None else wrong[0]
        raise InputError(f"{sheet.path}: blanks.{name}: {reason}")
    return number


def fill(
    sheet: Sheet, column: Column, values: NDArray, matter: NDArray, par: NDArray, asking: str
) -> NDArray:
    """Blanks take the options' value, or the mean if few of those that `matter` are blank."""
    name, blank = column.name, np.isnan(values)
    stated, lacking = stated_blank(sheet, name, column), blank & matter
    if stated is not None or not blank.any():
        return np.where(blank, stated or 0.0, values)
    known = ~blank & matter if (~blank & matter).any() else ~blank
    mean = float(np.average(values[known], weights=par[known])) if known.any() else np.nan
    if lacking.any() and (np.isnan(mean) or par[lacking].sum() > MOST_MADE_UP * par.sum()):
        near = "".join(f"; {title!r} was not read" for title in sheet.near_misses(name)[:1])
        sheet.refuse(lacking, None, f"{asking}, or say what a blank is: {blank_hint(name)}{near}")
    if lacking.any():
        sheet.warn(
            f"no {name} in {sheet.where(np.flatnonzero(lacking))}; the others' mean, {mean:.4g}, "
            f"stands in, unless blanks.{name} gives another."
        )
    return np.where(blank, np.nan_to_num(mean), values)


def spellings(**meanings: str) -> dict[str, str]:
    return {key(w): name for name, words in meanings.items() for w in (name, *listed(words))}


def _meaning(word: str, known: Mapping[str, str], guess: Callable[[str], str | None]) -> str | None:
    code = _WITH_ITS_CODE.fullmatch(word)
    for spelling in (word, code[1]) if code else (word,):
        if meaning := known.get(key(spelling)):
            return meaning
        if spelling.lower() in _SAYS_NOTHING:
            return ""
    return guess(word)


def _allowed(known: Mapping[str, str]) -> str:
    return ", ".join(filter(None, dict.fromkeys(known.values())))


def meanings(
    sheet: Sheet,
    name: str,
    one: Candidate,
    vocabulary: Mapping[str, str],
    guess: Callable[[str], str | None] = lambda word: None,
) -> NDArray | None:
    """What each cell means, "" if blank; None for a column that seems to hold something else."""
    words, known = sheet.texts(one.place), sheet.words(name, vocabulary)
    meant = {word: _meaning(word, known, guess) for word in dict.fromkeys(words)}
    by_row = np.array([meant[word] for word in words], object)
    unknown = np.array([meaning is None for meaning in by_row])
    if not unknown.any():
        others = [w for w in meant if w and not meant[w] and w.lower() not in NO_VALUE]
        if others and (by_row != "").any():
            sheet.warn(f"{others[0]!r} in {sheet.title(one)!r} was taken as a blank.")
        return by_row
    is_sure = one.plain or (
        sheet.is_standard(one) and key(sheet.meaning(one)) in PLAIN.get(name, ())
    )
    if not is_sure and unknown.sum() >= 0.5 * (words != "").sum():
        return None
    strange = [word for word in meant if meant[word] is None]
    reason = (
        f"got {strange[0]!r}; allowed: {_allowed(known)}; or say which of those each word means: "
    )
    raise sheet.fault(np.flatnonzero(unknown), one, reason + word_hint(name, strange[:8]))


def tell_of_strange_words(
    sheet: Sheet, name: str, one: Candidate, vocabulary: Mapping[str, str], ask: bool
) -> None:
    """Of a column that `meanings` has left out."""
    words, known = dict.fromkeys(sheet.texts(one.place)), sheet.words(name, vocabulary)
    strange = [word for word in words if word and key(word) not in known]
    advice = word_hint(name, strange[:8])
    if ask:
        reason = (
            f"{strange[0]!r} is no {name} that is known; allowed: {_allowed(known)}. Say which of "
            f"those each word means: {advice}, or leave the column out with "
        )
        raise sheet.fault([], one, reason + hint("columns", name, ""))
    sheet.warn(
        f"{sheet.title(one)!r} holds words that are no {name}, and was left out. To read it, say "
        f"what they mean: {advice}"
    )


def stated_word(sheet: Sheet, name: str, allowed: Sequence[str]) -> str:
    """The word that the options give a blank, or ""."""
    blank = sheet.options.blanks.get(name, "")
    if blank and blank not in allowed:
        raise InputError(f"blanks.{name}: got {blank!r}; allowed: {', '.join(allowed)}")
    return blank


def choice(
    sheet: Sheet, name: str, read: Callable[[Candidate], NDArray | None], allowed: Sequence[str]
) -> NDArray | None:
    """A field of a few words, from the first column that holds them."""
    for one in sheet.candidates(name):
        if (chosen := read(one)) is not None and (chosen != "").any():
            sheet.take(name, one)
            return np.where(chosen == "", stated_word(sheet, name, allowed), chosen)
    return None
