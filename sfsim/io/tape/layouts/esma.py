"""ESMA's templates of underlying exposures: Regulation (EU) 2020/1224, Annexes 2 to 9."""
# ruff: noqa: E501

import re
from collections.abc import Sequence

from sfsim.io.tape.layouts.layout import Layout, Term, has_any
from sfsim.tables.cells import key

_ANNEXES = ("RREL", "CREL", "CRPL", "AUTL", "CMRL", "CCDL", "LESL", "ESTL")
# ESMA's name; a plain header; the field's number in each annex, or 0.
_FIELDS = (
    ("Unique Identifier",                       "deal id",            1,   1,  1,  1,  1,  1,  1,  1),
    ("Original Underlying Exposure Identifier", "asset id",           2,   4,  2,  2,  2,  2,  2,  2),
    ("New Underlying Exposure Identifier",      "loan id",            3,   5,  3,  3,  3,  3,  3,  3),
    ("Original Obligor Identifier",             "debtor",             4,   2,  4,  4,  4,  4,  4,  4),
    ("New Obligor Identifier",                  "obligor id",         5,   3,  5,  5,  5,  5,  5,  5),
    ("Data Cut-Off Date",                       "as of",              6,   6,  6,  6,  6,  6,  6,  6),
    ("Geographic Region - Obligor",             "obligor region",    11,  12, 10, 10, 10,  9, 10, 11),
    ("NACE Industry Code",                      "industry code",      0,   0, 14,  0,  0,  0, 15, 16),
    ("Origination Date",                        "origination date",  23,  15, 33, 24, 21, 19, 22, 24),
    ("Maturity Date",                           "maturity date",     24,  18, 34, 25, 22,  0, 23, 25),
    ("Original Term",                       "original term months",  25,  19,  0, 26, 23,  0, 24,  0),
    ("Currency Denomination",                   "currency",          28,  22, 37, 28, 26, 21, 26, 26),
    ("Original Principal Balance",              "original balance",  29,  24, 38, 29, 27,  0, 27, 27),
    ("Current Principal Balance",               "current balance",   30,  23, 39, 30, 28, 22, 28, 28),
    ("Amortisation Type",                       "amortization",      35,  87, 46, 32, 32,  0, 31, 31),
    ("Scheduled Principal Payment Frequency",   "payment frequency", 37,  90, 48, 34, 34,  0, 33, 33),
    ("Payment Due",                             "payment due",       39, 105, 50, 37, 36,  0, 35, 35),
    ("Balloon Amount",                          "balloon amount",    41,   0, 51, 38,  0,  0,  0, 37),
    ("Interest Rate Type",                      "rate type",         42, 109, 52,  0,  0,  0,  0,  0),
    ("Current Interest Rate",                   "current rate",      43, 110, 53, 40, 37, 29, 36, 39),
    ("Current Interest Rate Margin",            "margin",            46, 113, 56, 43, 40,  0, 39, 42),
    ("Interest Rate Floor",                     "life floor",        49, 119, 59, 46, 43,  0, 42, 44),
    ("Day Count Convention",                    "day count",          0, 122,  0,  0,  0,  0,  0,  0),
    ("Number Of Days In Arrears",               "days past due",     68, 130, 78, 69, 54,  0, 56, 54),
    ("Account Status",                          "status",            69, 136, 79, 70, 55, 37, 57, 55),
    ("Default Date",                            "default date",      72, 133, 82, 73, 58,  0, 60, 58),
    ("Redemption Date",                         "",                   0,   0,  0,  0,  0,  0,  0,  0),
)  # fmt: skip
_BY_NAME = {key(name): Term(plain) for name, plain, *_ in _FIELDS}
_BY_CODE = {
    (annex, number): Term(plain)
    for _, plain, *numbers in _FIELDS
    for annex, number in zip(_ANNEXES, numbers, strict=True)
    if number
}
_CODE = re.compile(rf"(?<![A-Z])({'|'.join(_ANNEXES)})[ _-]?(\d+)(_\d|.?CURRENCY$|.?CCY$)?")
_TELLING = (
    "Original Underlying Exposure Identifier, New Underlying Exposure Identifier, "
    "Data Cut-Off Date, Geographic Region - Obligor"
)
# The five reasons for giving no data, perhaps with their words. The fourth names the day on which
# it will come. The ECB's older templates have seven, written as in "ND,5".
NO_DATA = re.compile(
    r"ND[ ,_-]?[1-5](?: ?[-:(][ a-z]{8}.*)?|ND, ?[67]|ND[ ,_-]?4[ ,_:(-]+[\d/.-]+\)?|no data",
    re.IGNORECASE,
)


def term_of(header: str) -> Term | None:
    """For a header with a field's code, alone or beside its name."""
    code = _CODE.search(header.upper())
    if code is None:
        return None
    return Term("") if code[3] else _BY_CODE.get((code[1], int(code[2])), Term(""))


def recognize(headers: Sequence[str]) -> Layout | None:
    coded = {key(header): term for header in headers if (term := term_of(header))}
    return Layout("ESMA", _BY_NAME | coded) if coded or has_any(headers, _TELLING) else None
