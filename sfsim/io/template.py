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
from sfsim.io.deal_file import from_document
from sfsim.io.tape import Understood, understand
from sfsim.io.tape.options import TapeOptions, Use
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
_CLO = """\
prepayments = { cpr = 0.2 }
notes = [  # senior first; sizes are shares of the pool, and the last takes the rest
    { name = "A", size = 0.62, margin = 0.013, floor = 0, day_count = "act/360" },
    { name = "B", size = 0.13, margin = 0.017, floor = 0, day_count = "act/360", deferrable = false, oc_trigger = 1.22, ic_trigger = 1.2 },
    { name = "C", size = 0.06, margin = 0.021, floor = 0, day_count = "act/360", oc_trigger = 1.15, ic_trigger = 1.1 },
    { name = "D", size = 0.06, margin = 0.031, floor = 0, day_count = "act/360", oc_trigger = 1.08, ic_trigger = 1.05 },
    { name = "E", size = 0.04, margin = 0.058, floor = 0, day_count = "act/360", oc_trigger = 1.04 },
    { name = "equity" },
]
fees = { senior = { rate = 0.002, fixed = 0.0003 }, junior = { rate = 0.003 } }  # a year
event_of_default = { oc_trigger = 1.025, note = "A" }
# The pool is static. For a managed deal, add:
# reinvestment = { years = 4 }
# interest_diversion = { trigger = 1.05 }
# optional_call = { after = 2, equity_price = 1.0 }
"""  # noqa: E501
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


def _read(tape: Path, options: TapeOptions, today: datetime.date) -> tuple[Understood, str]:
    """The tape, with hazards if it gives any, or else with the reason why it gives none."""
    deal = {"kind": "cash", "rate": _RATE, "pool": {"day_count": "act/360"}}
    use = dataclasses.replace(Use.of(deal, False), today=today)
    found = understand(tape, options, use)
    if len(set(found.tape.get("obligor", found.tape["name"]))) > limits.NAMES:
        return found, f"it has more than {limits.NAMES:,} obligors"
    if "hazard" in found.tape:
        return found, ""
    try:  # a deal that needs hazards lets a low rating stand in for a few blanks
        by_name = dataclasses.replace(use, fields=use.fields | {"credit", "rating"})
        found = understand(tape, options, by_name)
    except Problems as problems:
        return found, problems.lines[0].removeprefix(str(tape)).lstrip(":, ")
    return found, "" if "hazard" in found.tape else "it has no ratings, hazards or CDS spreads"


def _defaults(pool: Pool, on_a_curve: bool) -> list[str]:
    if on_a_curve:
        return [
            "cdr = 0.02  # a year, for the whole pool",
            "volatility = 0.15  # of that rate's probit, a year; without it, one certain scenario",
        ]
    lines = ['copula = "gaussian"  # obligors default one by one, as the tape rates them']
    if len(set(pool.given("sector") or ())) < 3:
        return [*lines, "correlation = 0.2"]
    lines += ['group_by = "sector"  # or "region"'] * (pool.given("region") is not None)
    return [*lines, "correlation = 0.3  # within an industry", "correlation_between = 0.15"]


def deal_around(tape: Path, given: dict[str, Any], folder: Path) -> tuple[str, list[str]]:
    """The text of a deal file in `folder`, and its warnings. `given` holds the tape's options."""
    options, today = TapeOptions.from_dict(given), datetime.date.today()
    found, unrated = _read(tape, options, today)
    pool = validate(Pool, {"tape": found.tape})
    figures, start = statistics(pool), found.as_of or today
    guessed = "" if options.as_of or start != today else ", taken as today: check it"

    floats, maturities = figures["floating_share"] > 0.5, pool.given("maturity")
    is_clo = floats and not pool.is_level_pay().any()
    longest = 7 if maturities is None else float(np.max(maturities))
    horizon = min(math.ceil(longest + 0.5), 100 if longest < 45 else 45)
    source = {"file": _name_from(folder, tape)} | options.given()
    source.pop("as_of", None)
    lines = [f"tape = {inline(source)}", "recovery_lag = 0.5  # years"]
    made_up = [f"a flat default rate of 2% a year stands in, since {unrated}"] * bool(unrated)
    if pool.given("recovery") is None:
        recovery = 0.6 if is_clo else 0.4
        lines.append(f"recovery = {recovery}  # a placeholder: none was read from the tape")
        made_up.append(f"no recovery was read, so {recovery:.0%} stands in")
    if maturities is None:
        made_up.append(f"no maturity was read, so every loan runs the deal's {horizon} years")
    if is_clo:
        lines.append('day_count = "act/360"  # unless the tape says otherwise')
    text = _OPENING.format(
        structure="CLO" if is_clo else "sequential deal",
        file=inline(tape.name),
        start=start,
        whence=guessed,
        horizon=horizon,
        per_year=12 if pool.is_level_pay().any() else 4,
        rate=_RATE,
    )
    text += _CLO if is_clo else _notes_of_an_abs(figures)
    text += "\n".join(["", "[pool]", *lines, "", "[defaults]", *_defaults(pool, bool(unrated)), ""])
    warnings = from_document(tomllib.loads(text), folder, {}).warnings()
    # The deal states its date and its recovery, so it cannot tell what was in doubt about them.
    warnings += [one for one in found.reading.warnings if one not in warnings]
    warnings += [f"{tape.name}: {one}." for one in made_up]
    if guessed and found.as_of:
        warnings.insert(0, f"{tape.name} has no date, so {today} stands in; --as-of gives another.")
    return text, warnings
