"""S&P's recovery ratings, and the recovery that each stands for in a AAA stress."""

import re

# S&P's CLO criteria of 2019, as an indenture quotes them (markettransfer.info, "S&P Recovery Rate
# Tables"): by recovery rating and its point estimate, in percent, the lowest estimate first.
_AT_AAA = {
    "1+": {100: 75.0},
    "1": {90: 65.0, 95: 70.0},
    "2": {70: 50.0, 75: 55.0, 80: 60.0, 85: 62.5},
    "3": {50: 30.0, 55: 35.0, 60: 40.0, 65: 45.0},
    "4": {30: 20.0, 35: 23.5, 40: 27.0, 45: 28.5},
    "5": {10: 5.0, 15: 10.0, 20: 15.0, 25: 17.5},
    "6": {0: 2.0, 5: 3.5},
}
_SYMBOL = re.compile(r"(1\+|[1-6])(?:\.0)?(?:\(?(?:([HL])|(?<=[(+])(\d+)%?)\)?)?")


def recovery_at_aaa(symbol: str) -> float | None:
    """Of a rating such as 1, 2(70) or 3H; None for any other text.

    One with no estimate takes the bottom of its range, and H the bottom of the upper half.
    """
    if not (match := _SYMBOL.fullmatch("".join(symbol.upper().split()))):
        return None
    by_estimate = _AT_AAA[match[1]]
    estimates = list(by_estimate)
    estimate = int(match[3]) if match[3] else estimates[len(estimates) // 2 * (match[2] == "H")]
    return by_estimate[estimate] / 100 if estimate in by_estimate else None
