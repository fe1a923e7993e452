"""Warnings as a committee needs them: what was assumed, without the advice on how to change it."""

import re
from collections.abc import Sequence

from sfsim.deals.deal import Deal
from sfsim.report import words

_QUOTED = r"(?<!\w)'[^']*'(?!\w)|(?<!\w)\"[^\"]*\""
_KEY = re.compile(r"(?<![\w.])[a-z]+[._][\w.-]*\w")
_OPTION = re.compile(rf"{_KEY.pattern}|--[a-z]| = |`")
_ADVICE = re.compile(r"(?i)(if|unless|check|confirm|else|give|remove|say|set|to|write)\b")
_BREAK = re.compile(r"[.;] |, (?=unless )")
_ROWS = re.compile(r"\bin rows? (\d+(?:, \d+)*)(?: and ([\d,]+) more)?")
_ROOM = 420  # characters, for what the files left in doubt


def _without_advice(warning: str, names: Sequence[str]) -> str:
    """The user's own `names` are neither keys nor the ends of sentences."""
    own = [rf"(?<![\w.]){re.escape(name)}(?![\w-])" for name in sorted(names, key=len)[::-1]]
    masked = re.sub("|".join([_QUOTED, *own]), lambda match: "#" * len(match[0]), warning)
    breaks, end = list(_BREAK.finditer(masked)), len(warning)
    for this, following in zip(breaks, [*breaks[1:], None], strict=False):
        clause = masked[this.end() : following and following.start()]
        if _ADVICE.match(clause) or _OPTION.search(clause):
            end = this.start()
            break
    kept = warning[:end]
    for key in reversed(list(_KEY.finditer(masked[:end]))):
        said = words.of_input(key[0])
        said = said if ": " in said or not key.start() else words.lowered(said)
        kept = kept[: key.start()] + said + kept[key.end() :]
    return kept.replace(" = ", " of ").rstrip(".") + "."


def _rows_touched(warning: str) -> float:
    if not (match := _ROWS.search(warning)):
        return float("inf")
    return len(match[1].split(",")) + int((match[2] or "0").replace(",", ""))


def in_brief(deal: Deal, warnings: Sequence[str]) -> list[str]:
    """Every doubt about the deal, and then those about its files that reach furthest."""
    of_files = sorted(deal.reading.warnings, key=_rows_touched, reverse=True)
    names = [*(file.name for file in deal.reading.files), *deal.note_names()]
    kept, room = [_without_advice(x, names) for x in warnings if x not in of_files], _ROOM
    for warning in of_files:
        if room > 0:
            kept.append(_without_advice(warning, names))
            room -= len(kept[-1])
    return list(dict.fromkeys(kept))
