"""Lengths of time as people write them: ON, 1W, 3 Mth, 10 Yr*, 1Y6M, five-year."""

import re
import unicodedata

from sfsim.tables.numbers import Mark

DAYS, WEEKS = Mark("time", times=4, over=1461), Mark("time", times=28, over=1461)
_UNITS = {
    word: mark
    for words, mark in (
        ("d bd day days jour jours tag tage", DAYS),
        ("w wk wks week weeks semaine semaines woche wochen", WEEKS),
        (
            "m mo mos mon mth mths mnth month months mois monat monate mes meses",
            Mark("time", 1, 12),
        ),
        ("y yr yrs year years an ans j jahr jahre ano anos año años", Mark("time")),
    )
    for word in words.split()
}
_COUNTS = {
    **dict(zip(["one", "two", "three", "four", "five", "six"], range(1, 7), strict=True)),
    **{"seven": 7, "eight": 8, "nine": 9, "ten": 10, "twelve": 12, "fifteen": 15},
    **{"twenty": 20, "thirty": 30},
}
# The money market's shortest loans, by the day on which they end.
_NAMED = {
    word: days
    for words, days in (("spot today", 0), ("on overnight", 1), ("tn tomnext", 2), ("sn", 3))
    for word in words.split()
} | {"spotnext": 3, "sw": 7}
_UNIT = "|".join(sorted(_UNITS, key=len, reverse=True))
_PART = rf"(\d*[.,]?\d+|(?<![a-z])(?:{'|'.join(_COUNTS)})) ?({_UNIT})(?![^\W\d])\.?"
_SPAN = re.compile(rf"(?:{_PART} ?)+")
_UNIT_FIRST = re.compile(r"\b(y|yr|year|m|month) ?(\d+(?:[.,]\d+)?)\b")
_SHORTEST = re.compile(r"\b(?:o/n|t/n|s/n|overnight|tom[ /]next)\b")
_FOOTNOTE = re.compile(r"[*†‡¹²³⁴#^]+|\s*[(\[]\w[)\]]$")


def _plain(words: str) -> str:
    words = unicodedata.normalize("NFKC", _FOOTNOTE.sub("", words)).lower()
    words = re.sub(r"^p(?=(?:\d+[ymwd])+$)", "", words)  # as in ISO 8601's P3M
    return " ".join(re.sub(r"_|(?<=\w)[-\u2010-\u2013]", " ", words).split())


def _years(count: str, unit: str) -> float:
    mark = _UNITS[unit]
    return (_COUNTS.get(count) or float(count.replace(",", "."))) * mark.times / mark.over


def duration_in(words: str) -> tuple[float, str] | None:
    """The years of the one length of time among some words, and the other words."""
    words = _plain(words)
    if (days := _NAMED.get(re.sub(r"[/ .]", "", words))) is not None:
        return _years(str(days), "d"), ""
    if spans := list(_SPAN.finditer(words)):
        parts = re.findall(_PART, spans[0][0])
        sizes = [_years("1", unit) for _, unit in parts]
        if len(spans) > 1 or sizes != sorted(set(sizes), reverse=True):  # 5Y5Y is a forward
            return None
        match, years = spans[0], sum(_years(*part) for part in parts)
    elif first := _UNIT_FIRST.search(words):
        match, years = first, _years(first[2], first[1])
    elif named := _SHORTEST.search(words):
        match, years = named, _years(str(_NAMED[re.sub("[/ ]", "", named[0])]), "d")
    else:
        return None
    return years, f"{words[: match.start()].strip()} {words[match.end() :].strip()}".strip()


def duration_of(words: str) -> float | None:
    """In years, if the words are a length of time and nothing else."""
    duration = duration_in(words[:40])
    return duration[0] if duration and not duration[1] else None
