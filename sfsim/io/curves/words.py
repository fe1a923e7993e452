"""What a header or a title says that a curve holds, and under which conventions."""

import re

from sfsim.deals.collateral.calendar import DayCount
from sfsim.io.curves.discounts import Kind
from sfsim.io.market_table import words_of
from sfsim.tables.durations import duration_in

# The first that fits counts: a zero-coupon yield is no par yield.
_KINDS: dict[Kind, str] = {
    "discount": r"disc(ount)? ?(factors?|function|curve)|\bdfs?\b|\bdiscounts?$|(zero|zcb).* price"
    r"|(\bpv|present value) factor",
    "instantaneous": r"instantaneous|\binst\b",
    "forward": r"forward|\bfwds?\b",
    "zero": r"zero|\bspots?\b|\bzcb?\b|\bzr\b|\bstrips? (yield|rate)",
    "swap": r"swap|\bois\b|\birs\b",
    "yield": r"\bpar\b|yield|\bytm\b|\bcmt\b|constant maturity|treasury|\bust\b",
}
_NO_CURVE = re.compile(
    r"spread|\bcds\b|\boas\b|\bvol|change|\bchg\b|shift|shock|basis\b(?! point)|margin|\breal\b"
    r"|inflation|futures?\b|\bfra\b|dividend|discount (rate|yield)|corporate"
)
INDEX = re.compile(r"sofr|libor|euribor|sonia|[e€]str|eonia|saron|tona|corra|bbsw|fed funds|index")
_COMPOUNDINGS = {
    "continuous": r"continuous|\bcont\b|\bcc\b|\bnacc\b",
    "semiannual": r"semi|half ?year|bond equivalent|\bbey\b|\bs[/.]a\b|\bnacs\b",
    "annual": r"\bannual(ly)?\b|\bann\W* comp|\bnaca\b",
    "quarterly": r"quarterly|\bnacq\b",
    "monthly": r"monthly|\bnacm\b",
    "simple": r"simple",
}
# Publishers' codes: a pattern with the count, its unit, and what the series is.
_CODES = [
    (re.compile(pattern, re.IGNORECASE), unit, meaning)
    for pattern, unit, meaning in (
        (r"DGS(\d+)", "y", "treasury par yield"),  # FRED
        (r"DGS(\d+)MO", "m", "treasury par yield"),
        (r"(?:H15/H15/)?RIFLGFC([MY]\d\d)_N\.\w+", "", "treasury par yield"),  # the Fed's H.15
        (r"BC_(\d+(?:MONTH|YEAR))", "", "treasury par yield"),  # the US Treasury's feed
        (r"SVENY(\d\d)", "y", "zero continuous"),  # Gürkaynak, Sack and Wright
        (r"SVENPY(\d\d)", "y", "par yield semiannual"),
        (r"SVENF(\d\d)", "y", "instantaneous"),
        (r"(?:.*SV_C_YM\.)?SR_((?:\d+[YM])+)\)?", "", "zero continuous"),  # the ECB
        (r"(?:.*SV_C_YM\.)?IF_((?:\d+[YM])+)\)?", "", "instantaneous"),
        (r"(?:.*SV_C_YM\.)?PY_((?:\d+[YM])+)\)?", "", "par yield"),
    )
]
# Beside those codes: the fitted curve's parameters, and its one-year forwards.
BY_PRODUCT = re.compile(r"(?:.*\.)?(?:BETA|TAU)\d\)?|SVEN1F\d\d", re.IGNORECASE)
_BANK_OF_ENGLAND = re.compile(r"^uk (nominal|ois) spot curve")


def is_no_curve(words: str) -> bool:
    return bool(_NO_CURVE.search(words_of(words).replace("investment basis", "")))


def kind_in(words: str) -> Kind | None:
    words = re.sub(r"\s*\(.*\)$", lambda note: note[0].replace("(", ";"), words_of(words))
    parts = (words.partition(";")[0].strip(), words)
    kinds = (kind for part in parts for kind, sign in _KINDS.items() if re.search(sign, part))
    return None if is_no_curve(words) else next(kinds, None)


def kind_in_remarks(remarks: str) -> Kind | None:
    """Any curve is called a yield curve, so that says nothing."""
    parts = re.split(r"[;,]| from ", words_of(remarks).replace("yield curve", ""))
    kinds = set(map(kind_in, parts)) - {None}
    kinds = kinds - {"yield"} or kinds
    return kinds.pop() if len(kinds) == 1 else None


def compounding_in(words: str) -> str | None:
    words = words_of(words)
    if _BANK_OF_ENGLAND.search(words):
        return "continuous"
    return next((name for name, sign in _COMPOUNDINGS.items() if re.search(sign, words)), None)


def compounding_in_remarks(remarks: str) -> str | None:
    """In a title, "monthly" and "annual" are likelier to say how often the curve was taken."""
    parts = [part.strip() for part in words_of(remarks).split(";")]
    sure = r"comp(ound|\b)|continuous|semi|^uk |^annual(ly)?$|^simple$"
    conventions = {compounding_in(part) for part in parts if re.search(sure, part)} - {None}
    return conventions.pop() if len(conventions) == 1 else None


def day_count_in(words: str) -> DayCount | None:
    match = re.search(r"\b(?:a|act|actual) ?/? ?(36[05])", words_of(words))
    return None if not match else "act/360" if match[1] == "360" else "act/365"


def overnight_swap_in(words: str) -> DayCount | None:
    """Swaps on an overnight index pay yearly, in the index's own day count."""
    words = words_of(words)
    if re.search(r"sonia|tona", words):
        return "act/365"
    return "act/360" if re.search(r"sofr|[e€]str|eonia|saron|fed funds|\bois\b", words) else None


def tenor_in(header: str) -> tuple[float, str] | None:
    """The years that a header or a cell names, and what else it says."""
    for pattern, unit, meaning in _CODES:
        if (code := pattern.fullmatch(header)) and (duration := duration_in(code[1] + unit)):
            return duration[0], meaning
    duration = duration_in(header[:200])
    return duration and (duration[0], re.sub(r"^[\W_]+|[^\w)]+$", "", duration[1]))
