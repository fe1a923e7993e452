"""The issuer within a security's name, as in "ALDER HLDGS TL B 1L"."""

import re

_FACILITY = re.compile(
    r"""(?:\s[-|\u2013\u2014:/]\s|[\s,(_]+(?:
        (?:(?:19|20)\d\d|\d+/\d\d|usd|eur|gbp|new|cov-?lite|initial|extended|closing\sdate)[\s)]+
    )*(?:
        (?:t/?l|tl[\s-]?[a-h]\d?|term[\s-](?:loans?|[a-h]\d?)|dd(?:tl)?|delayed\sdraw|rcf?|revolv\w+
        |[12]l|(?:first|second|1st|2nd)[\s-]lien|incremental|add-?on|refi(?:nancing)?|unitranche
        |facility|tranche|(?:senior|sr\.?)\s(?:secured|unsecured|sec|unsec|sub\w*|notes?|nts?|loan)
        |notes?|bonds?|debentures?|frn|float|144a|reg\s?s|b-?\d)\b
        |\d+\.\d+|\d+\s?%|\d+\s\d/\d|(?:\d+\s)?\d\d?/\d\d?/\d\d
    ))""",
    re.IGNORECASE | re.VERBOSE,
)
_LEGAL_FORM = re.compile(
    r"[\s,]+(?:inc|llc|l\.?p|ltd|limited|corp|corporation|plc|gmbh|[bn]\.?v|"
    r"s\.?[aà](?:[. ]*r\.?l)?)\b\.?",
    re.IGNORECASE,
)
_NO_ISSUER = re.compile(
    r"(?:\W|loans?|bonds?|notes?|term|senior|secured|corp(?:orate)?|asset|name|issuer|obligor|"
    r"first|second|lien|fixed|floating|rate|revolving|initial|incremental|credit|\d)*",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"\W*\d+")
_SERIAL = re.compile(r"\W*(?:[a-z]+ ){0,2}#?\d+", re.IGNORECASE)  # "Bond 12" names no facility


def issuer_in(name: str) -> str | None:
    """The words before those of a facility or a bond, if the name has both."""
    facility, form = _FACILITY.search(name), _LEGAL_FORM.search(name)
    ends = [facility.start()] if facility else []
    ends += [form.end()] if form and name[form.end() :].strip(" .,") else []
    if not ends or _NO_ISSUER.fullmatch(name[: min(ends)]):
        return None
    if (_NUMBER if form else _SERIAL).fullmatch(name[min(ends) :]):
        return None
    return name[: min(ends)].strip(" ,")


def without_legal_form(issuer: str) -> str:
    return _LEGAL_FORM.sub("", issuer)


def may_start_with_one(name: str) -> bool:
    words = name.split()
    return len(words) > 2 and not _NO_ISSUER.fullmatch(words[0])
