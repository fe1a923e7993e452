"""Numbers as people write them.

A column has many cells but few shapes ("$9,999.99"), so each shape is worked out once.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sfsim.tables.advice import setting
from sfsim.tables.cells import NO_VALUE, Ambiguous, Cell, text


class Mark(NamedTuple):
    """A unit. Whole factors keep 5.1% as close to 0.051 as one division can."""

    measure: str
    times: int = 1
    over: int = 1


MARKS = {
    word: mark
    for words, mark in (
        ("fraction decimal", Mark("ratio")),
        ("% percent pct", Mark("ratio", over=100)),
        ("bp bps basispoints", Mark("ratio", over=10_000)),
        ("k 000 000s thousand thousands", Mark("size", times=10**3)),
        ("mm mn million millions", Mark("size", times=10**6)),
        ("bn billion billions", Mark("size", times=10**9)),
        ("y yr yrs year years", Mark("time")),
        ("mo mos month months", Mark("time", over=12)),
    )
    for word in words.split()
}
CURRENCY = r"(?:US|[ACR])?\$|[€£¥₹]|USD|EUR|GBP|JPY|CHF|CAD|AUD"

_SHAPE = str.maketrans("12345678\u2212\u2013\xa0\u202f\u2009\u2019", "99999999--   '")
_NUMBER = re.compile(
    rf"(?P<before>(?:{CURRENCY}|[-+( ])*)"
    r"(?P<span>(?P<digits>[.,]?[09](?:[09.,' ]*[09])?\.?)(?:e[-+]?[09]+)?)"
    rf"(?P<after>(?:{CURRENCY}|[) ])*)(?P<mark>%|[a-z]*)(?P<close> ?(?:{CURRENCY}|\)|-)?)",
    re.IGNORECASE,
)
# Groups of three, or the Indian 1,00,000.
_DIGITS = {
    ".": re.compile(r"(?:\d*|9\d{0,2}([,' ])\d{3}(?:\1\d{3})*|9\d?(?:,\d\d)+,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|9\d{0,2}([.' ])\d{3}(?:\1\d{3})*)(?:,\d*)?"),
}
_PLAIN = {
    point: str.maketrans(point + "\u2212\u2013", ".--", group + " '\xa0\u202f\u2009\u2019")
    for point, group in (".,", ",.")
}


class Form(NamedTuple):
    span: slice  # of the digits and the exponent
    sign: int
    mark: str
    currency: str
    points: str  # the decimal marks under which it is a number
    doubtful: bool  # whether they give different numbers


@lru_cache(maxsize=1 << 16)
def _form(shape: str) -> Form | None:
    match = _NUMBER.fullmatch(shape)
    if not match:
        return None
    digits, mark = match["digits"], match["mark"].lower()
    around = match["before"] + match["after"] + match["close"]
    minus = around.count("-") + around.count("(")
    points = "".join(point for point in ".," if _DIGITS[point].fullmatch(digits))
    if not points or minus > 1 or around.count("(") != around.count(")"):
        return None
    if mark not in MARKS and mark not in ("", "m"):
        return None
    separator = re.sub(r"[^.,]", "", digits)
    if len(points) == 2 and separator and (mark == "%" or match["span"] != digits):
        points = separator  # 5,125% is not five thousand percent
    currency = re.sub(r"[-+() ]", "", around).upper()
    doubtful = len(points) == 2 and bool(separator)
    return Form(slice(*match.span("span")), -1 if minus else 1, mark, currency, points, doubtful)


def _translate_all(words: list[str], table: Mapping[int, int | None]) -> list[str]:
    """One long string translates several times faster than many short ones."""
    parts = "\n".join(words).translate(table).split("\n")
    return parts if len(parts) == len(words) else [word.translate(table) for word in words]


def _shapes(cells: Sequence[Cell]) -> list[str | None]:
    """None stands for a stored number."""
    shapes = iter(_translate_all([cell for cell in cells if isinstance(cell, str)], _SHAPE))
    return [next(shapes) if isinstance(cell, str) else None for cell in cells]


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or _form(cell.translate(_SHAPE)) is not None


def decimal_marks(cells: Sequence[Cell]) -> set[str]:
    """The decimal marks that some cell proves."""
    forms = map(_form, filter(None, set(_shapes(cells))))
    return {form.points for form in forms if form and len(form.points) == 1}


class Recipe(NamedTuple):
    span: slice
    times: int
    over: int
    bare: bool


@dataclass
class Numbers:
    values: NDArray  # NaN if blank or bad
    bare: NDArray  # numbers without a unit of their own
    bad: dict[int, str]


_SIGNS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
_M = {"size": MARKS["mm"], "time": MARKS["months"]}


def parse_numbers(
    cells: Sequence[Cell], measure: str, decimal: str | None, elsewhere: Callable[[], str | None]
) -> Numbers:
    """`elsewhere` gives the rest of the table's decimal mark, if this column does not show one."""
    shapes = _shapes(cells)
    counts = Counter(shapes)
    forms = {shape: _form(shape) for shape in counts if shape is not None}
    proven: Counter[str] = Counter()
    for shape, count in counts.items():
        if shape and (form := forms[shape]) and len(form.points) == 1:
            proven[form.points] += count
    point = decimal or max(proven, key=proven.__getitem__, default=None)
    doubtful = next((shape for shape, form in forms.items() if form and form.doubtful), None)
    if doubtful and not decimal:
        point = None if len(proven) > 1 else point or elsewhere()
        if not point:
            index = shapes.index(doubtful)
            raise Ambiguous(
                index,
                f"{cells[index]!r} may hold a decimal mark or a thousands separator; "
                f"say which is the decimal mark, with {setting('decimal', '.')} or "
                + setting("decimal", ","),
            )
    point = point or "."

    recipes: dict[str | None, Recipe] = {}
    reasons: dict[str | None, str] = {}
    currency = ""
    for shape, form in forms.items():
        if form is None:
            if text(shape).lower() not in NO_VALUE:
                reasons[shape] = "is not a number"
            continue
        mark = (_M.get(measure) if form.mark == "m" else MARKS.get(form.mark)) or Mark("")
        sign = _SIGNS.get(form.currency, form.currency)
        currency = currency or sign
        if point not in form.points:
            reasons[shape] = f"is not a number where the decimal mark is {point!r} (--decimal)"
        elif form.mark and mark.measure != measure:
            reasons[shape] = "has a unit that this column does not take"
        elif sign and sign != currency:
            reasons[shape] = f"is not in {currency}, as the rows above are; use one currency"
        else:
            recipes[shape] = Recipe(form.span, form.sign * mark.times, mark.over, not form.mark)

    written = _translate_all(
        [
            cell[recipes[shape].span] if isinstance(cell, str) and shape in recipes else "nan"
            for cell, shape in zip(cells, shapes, strict=True)
        ],
        _PLAIN[point],
    )
    values = np.fromiter(map(float, written), float, len(cells))
    if None in counts:
        stored = [index for index, shape in enumerate(shapes) if shape is None]
        values[stored] = [cells[index] for index in stored]
    places = {shape: place for place, shape in enumerate(counts)}
    scales = [recipes[shape][1:] if shape in recipes else (1, 1, shape is None) for shape in counts]
    times, over, bare = (
        np.array(scales, float).reshape(-1, 3)[list(map(places.__getitem__, shapes))].T
    )
    bad = {
        index: f"{text(cells[index])[:60]!r} {reasons[shape]}"
        for index, shape in enumerate(shapes if reasons else ())
        if shape in reasons
    }
    return Numbers(values * times / over, bare > 0, bad)
