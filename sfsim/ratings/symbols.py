"""The agencies' rating symbols."""

import re

from sfsim.errors import InputError

# fmt: off
_MOODYS = ("Aaa", "Aa1", "Aa2", "Aa3", "A1", "A2", "A3", "Baa1", "Baa2", "Baa3",
           "Ba1", "Ba2", "Ba3", "B1", "B2", "B3", "Caa1", "Caa2", "Caa3")
_LETTERS = ("AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-",
            "BB+", "BB", "BB-", "B+", "B", "B-", "CCC+", "CCC", "CCC-")
# fmt: on
EQUIVALENTS = dict(zip(_MOODYS, _LETTERS, strict=True))  # S&P and Fitch, best first

_SYMBOLS = (
    {rating.upper(): rating for rating in _MOODYS}
    | {letters: rating for rating, letters in EQUIVALENTS.items()}
    | {"CA": "Ca", "CC": "Ca", "C": "C", "D": "D", "SD": "D", "RD": "D"}
)
_DECORATED = re.compile(
    r"(?:\(P\))?([A-DRS]{1,3}?[123+-]?)"
    r"(?:SF|U|\([^()]*\)|/?\*[+-]?|/?(?:(?:CREDIT)?WATCH|CW|RW|NEG|POS|STABLE)[A-Z]*)*+"
)
_PLAIN = str.maketrans("\u2212\u2013\u2014\u2011", "----")


def parse_rating(text: str) -> str:
    """The Moody's symbol (Aaa to Caa3, Ca, C or D) for a Moody's, S&P or Fitch rating."""
    squeezed = "".join(text.translate(_PLAIN).upper().split())
    # Brackets are otherwise a remark, but the sign in "BBB (-)" is a notch.
    match = _DECORATED.fullmatch(re.sub(r"(?<=[ABC])\(([+-])\)", r"\1", squeezed))
    if not match or match[1] not in _SYMBOLS or re.search(r"\((HIGH|LOW|H|L)\)", squeezed):
        raise InputError(
            f"{text!r} is not a rating; allowed: Aaa to C (Moody's) or AAA to D (S&P, Fitch)"
        )
    return _SYMBOLS[match[1]]
