"""A commented deal with a standard structure, written around a user's tape."""

import dataclasses
import datetime
import math
import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from sfsim import limits
from sfsim.deals.collateral.pool import Pool
from sfsim.deals.collateral.statistics import statistics
from sfsim.deals.schema.document import validate
from sfsim.errors import Problems
from sfsim.io import clo_template
from sfsim.io.deal_file import from_document
from sfsim.io.tape import Understood, understand
from sfsim.io.tape.headers import agency_of
from sfsim.io.tape.options import TapeOptions, Use
from sfsim.io.tape.recoveries import HISTORY
from sfsim.ratings.historical import FIRST_LIEN_RECOVERY, SPECULATIVE_DEFAULT_RATE
from sfsim.tables.advice import inline

_RATE = 0.04
_OPENING = """\
# A standard {structure} around the tape {file}.
# The pool is the tape's. Every other number is a placeholder: put in the deal's own.
# `sfsim check` shows how the tape was read; docs/deal-files.md explains each key.
format = 1
kind = "cash"
start_date = {start}  # the valuation date{whence}
horizon = {horizon}  # years to the legal maturity, past the last loan's
payments_per_year = {per_year}
rate = {rate}  # discounts, and sets the floating rate unless `forward` does
"""
_ABS = """\
prepayments = {{ cpr = 0.1 }}
notes = [  # senior first; sizes are shares of the pool, and the last takes the rest
    {{ name = "A", size = 0.75, {0}, oc_trigger = 1.2 }},
    {{ name = "B", size = 0.1, {1}, oc_trigger = 1.1 }},
    {{ name = "C", size = 0.07, {2}, oc_trigger = 1.04 }},
    {{ name = "equity" }},
]
fees = {{ senior = {{ rate = 0.0025 }} }}  # a year
clean_up_call = {{ factor = 0.1 }}
"""


def _name_from(folder: Path, tape: Path) -> str:
    if tape.is_absolute() and not tape.resolve().is_relative_to(folder.resolve()):
        return str(tape)
    try:
        return Path(os.path.relpath(tape.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(tape.resolve())


def _notes_of_an_abs(figures: dict[str, Any]) -> str:
    """Notes that float if the pool does, and that its interest can pay."""
    if figures["floating_share"] > 0.5:
        terms = [f"margin = {figures['average_margin'] * x:.4f}" for x in (0.3, 0.5, 0.8)]
    else:
        earned = figures["average_coupon"]
        coupons = (
            min(earned * x, _RATE + over) for x, over in ((0.7, 0.01), (0.8, 0.02), (0.9, 0.04))
        )
        terms = [f"coupon = {coupon:.4f}" for coupon in coupons]
    return _ABS.format(*terms)


def _read(tape: Path, options: TapeOptions, use: Use) -> tuple[Understood, str]:
    """The tape, with hazards if it gives any, or else with the reason why it gives none."""
    understood = understand(tape, options, use)
    if len(set(understood.tape.get("obligor", understood.tape["name"]))) > limits.NAMES:
        return understood, f"it has more than {limits.NAMES:,} obligors"
    if "hazard" in understood.tape:
        return understood, ""
    try:  # a deal that needs hazards lets a low rating stand in for a few blanks
        by_name = dataclasses.replace(use, fields=use.fields | {"credit", "rating"})
        understood = understand(tape, options, by_name)
    except Problems as problems:
        return understood, problems.lines[0].removeprefix(str(tape)).lstrip(":, ")
    return (
        understood,
        "" if "hazard" in understood.tape else "it has no ratings, hazards or CDS spreads",
    )


def _is_a_clo(pool: Pool) -> bool:
    return (statistics(pool)["floating_share"] or 0) > 0.5 and not pool.amortizes().any()


def _understood(
    tape: Path, options: TapeOptions, today: datetime.date
) -> tuple[Understood, str, Pool]:
    """Only a CLO gets a `rating` table, and that decides how the agencies' columns are read."""
    deal = {"kind": "cash", "rate": _RATE, "pool": {"day_count": "act/360"}}
    use = dataclasses.replace(Use.of(deal, False), today=today)
    understood, unrated = _read(tape, options, dataclasses.replace(use, is_rated=True))
    pool = validate(Pool, {"tape": understood.tape})
    headers = [*understood.reading.ignored, *map(str, understood.reading.columns.values())]
    if _is_a_clo(pool) or not any(map(agency_of, headers)):
        return understood, unrated, pool
    understood, unrated = _read(tape, options, use)
    return understood, unrated, validate(Pool, {"tape": understood.tape})


def _defaults(pool: Pool, cdr: float | None, is_clo: bool) -> list[str]:
    if cdr:
        return [
            f"cdr = {cdr}  # a year, for the whole pool",
            "volatility = 0.15  # of that rate's probit, a year; without it, one certain scenario",
        ]
    lines = ['copula = "gaussian"  # obligors default one by one, as the tape rates them']
    lines += ['table = "historical"  # as often as companies so rated have'] * is_clo
    overall, within, between = (0.1, 0.15, 0.09) if is_clo else (0.2, 0.3, 0.15)
    if len(set(pool.given("sector") or ())) < 3:
        return [*lines, f"correlation = {overall}"]
    lines += ['group_by = "sector"  # or "region"'] * (pool.given("region") is not None)
    lines.append(f"correlation = {within}  # within an industry")
    return [*lines, f"correlation_between = {between}"]


def deal_around(tape: Path, given: dict[str, Any], folder: Path) -> tuple[str, list[str]]:
    """The text of a deal file in `folder`, and its warnings. `given` holds the tape's options."""
    options, today = TapeOptions.from_dict(given), datetime.date.today()
    understood, unrated, pool = _understood(tape, options, today)
    figures, start = statistics(pool), understood.as_of or today
    guessed = "" if options.as_of or start != today else ", taken as today: check it"

    is_clo, maturities = _is_a_clo(pool), pool.given("maturity")
    longest = 7 if maturities is None else float(np.max(maturities))
    horizon = min(math.ceil(longest + 0.5), 100 if longest < 45 else 45)
    source = {"file": _name_from(folder, tape)} | options.given()
    source.pop("as_of", None)
    lines = [f"tape = {inline(source)}", "recovery_lag = 0.5  # years"]
    cdr = (SPECULATIVE_DEFAULT_RATE if is_clo else 0.02) if unrated else None
    made_up = (
        [f"a flat default rate of {100 * cdr:g}% a year stands in, since {unrated}"] if cdr else []
    )
    if (recovery := figures["average_recovery"]) is None:
        recovery = FIRST_LIEN_RECOVERY if is_clo else 0.4
        whence = HISTORY if is_clo else "a placeholder: none was read from the tape"
        lines.append(f"recovery = {recovery}  # {whence}")
        made_up += [f"no recovery was read, so {recovery:.0%} stands in"] * (not understood.pool)
    if is_clo:
        horizon = max(horizon, clo_template.horizon(figures))
        lines.append('day_count = "act/360"  # unless the tape says otherwise')
        lines.append("margin_shift = 0  # added to every floating margin")
        made_up += clo_template.made_up(figures)
    if maturities is None:
        made_up.append(f"no maturity was read, so every loan runs the deal's {horizon} years")
    text = _OPENING.format(
        structure="managed CLO" if is_clo else "sequential deal",
        file=inline(tape.name),
        start=start,
        whence=guessed,
        horizon=horizon,
        per_year=12 if pool.amortizes().any() else 4,
        rate=_RATE,
    )
    text += clo_template.terms(figures, recovery, not cdr) if is_clo else _notes_of_an_abs(figures)
    text += "\n".join(["", "[pool]", *lines, "", "[defaults]", *_defaults(pool, cdr, is_clo), ""])
    warnings = from_document(tomllib.loads(text), folder, {}).warnings()
    # The deal states its date and its recovery, so it cannot tell what was in doubt about them.
    warnings += [one for one in understood.reading.warnings if one not in warnings]
    warnings += [f"{tape.name}: {one}." for one in made_up]
    if guessed and understood.as_of:
        warnings.insert(0, f"{tape.name} has no date, so {today} stands in; --as-of gives another.")
    return text, warnings
