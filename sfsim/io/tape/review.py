"""The last look at a tape: what may have been missed, and all its problems at once."""

import difflib
from collections import Counter
from collections.abc import Mapping
from typing import Any

from sfsim.deals.schema.reading import Reading
from sfsim.errors import Problems
from sfsim.io.tape.headers import PLAIN, STRESSES
from sfsim.io.tape.sheet import ANOTHER_DATE, UNWANTED, Sheet, Unreadable, count
from sfsim.tables.advice import inline
from sfsim.tables.cells import key
from sfsim.tables.options import hint

_FILLED = ("rating", "recovery", "price", "maturity", "coupon", "margin", "age")  # by `blanks`


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    both = {k: _merged(first[k], v) for k, v in second.items() if isinstance(first.get(k), dict)}
    return {**first, **second, **both}


def _is_settled(sheet: Sheet, name: str) -> bool:
    return bool(sheet.has_header(name)) or sheet.is_mapped(name) or name in sheet.use.has


def _check_spellings(sheet: Sheet) -> None:
    """A misspelt column, or one in an unknown unit, would otherwise be dropped unseen."""
    spare = {key(sheet.headers[at].stem): sheet.headers[at] for at in sheet.spare()}
    for name in PLAIN:
        group = "credit" if name in ("hazard", "spread", "rating") else name
        group = "coupon" if name in ("margin", "floating") else group
        if group not in sheet.use.fields or _is_settled(sheet, name):
            continue
        close = [word for word in spare if word in PLAIN[name]]
        close += difflib.get_close_matches(key(name), spare, n=1, cutoff=0.85)
        if close:
            header = spare[close[0]]
            reason = (
                f"is the column {header.text!r} meant as {name}? Read it as it stands with "
                f"{hint('columns', name, header.text)}, or leave it out with "
                f"{hint('columns', name, '')}"
            )
            sheet.ask(Unreadable(reason, {} if header.note else {"columns": {name: header.text}}))


def _check_error_cells(sheet: Sheet) -> None:
    """They were read as blanks, which is right only where the user has said what one means."""
    if not sheet.grid.errors:
        return
    idle = {"rating", "price", "deferred_years", *STRESSES} - sheet.use.fields
    idle |= set() if sheet.use.group_by else {"sector", "region"}
    kept = [sheet.grid.rows[at] for at in sheet.kept.tolist()]
    for name, places in sheet.used.items():
        for place in places if name not in sheet.options.blanks else ():
            if not (bad := sheet.grid.errors_in(place, kept)):
                continue
            more = f" (and {len(bad) - 1:,} more)" if len(bad) > 1 else ""
            reason = f"column {sheet.headers[place].text!r}{more}: {bad[min(bad)]}"
            if name in idle:
                sheet.warn(f"{reason}.")
            else:
                fill = f", or say what stands in with blanks.{name}" if name in _FILLED else ""
                sheet.ask(Unreadable(reason + fill))


def _warn_of_near_misses(sheet: Sheet, has_ages: bool) -> None:
    """A field that is missing, while an ignored header has one of its words."""
    use = sheet.use
    matters = {
        "par": True,
        "maturity": "maturity" in use.fields,
        "status": True,
        "age": "age" in use.fields and not has_ages and "age_months" not in use.has,
        "margin": "coupon" in use.needs,
        "floor": "coupon" in use.fields and sheet.taken("margin"),
        "recovery": "recovery" in use.fields,
        "amortization": "coupon" in use.needs
        and not sheet.layout
        and not sheet.taken("installment"),
        "sector": use.group_by == "either",
        "obligor": "credit" in use.fields,
    }
    for name in (name for name, does in matters.items() if does):
        near = sheet.near_misses(name)
        if not near or _is_settled(sheet, name) or sheet.taken(name):
            continue
        if name == "amortization":
            sheet.warn(
                f"{near[0]!r} was not read. If it tells how loans are repaid, name it in columns "
                "as amortization, amortization_years, installment or balloon."
            )
        else:
            advice = hint("columns", name, near[0])
            sheet.warn(f"it seems to have no {name}. If {near[0]!r} is that, read it: {advice}")


def _refusal(sheet: Sheet) -> Problems:
    options: dict[str, Any] = {"file": sheet.file} | sheet.options.given()
    for problem in sheet.problems:
        options = _merged(options, problem.fix)
    lines = [
        f"{sheet.path}{',' if reason.startswith(('row ', 'column ')) else ':'} {reason}"
        for reason in (problem.reason for problem in sheet.problems)
    ]
    if any(problem.fix for problem in sheet.problems):
        lines.append(f"If those are right, the pool's line is: tape = {inline(options)}")
    elif any("(--" in line for line in lines):
        lines.append(f"Options go in the table [pool.tape], beside file = {inline(sheet.file)}.")
    return Problems(lines)


def finish(sheet: Sheet, has_ages: bool = False) -> Reading:
    _check_spellings(sheet)
    _check_error_cells(sheet)
    if sheet.problems:
        raise _refusal(sheet)
    _warn_of_near_misses(sheet, has_ages)
    reading, titles = sheet.reading, sheet.grid.headers
    reading.columns = {
        name: titles[places[0]] if len(places) == 1 else [titles[at] for at in places]
        for name, places in sheet.used.items()
        if places
    }
    reading.ignored = [titles[at] for at in sheet.spare()]
    reading.skipped.sort()
    untold = Counter(x.reason for x in reading.skipped if x.reason not in (UNWANTED, ANOTHER_DATE))
    if untold:
        kinds = "; ".join(f"{number:,} as {reason}" for reason, number in untold.items())
        note = f"skipped {count(untold.total())}: {kinds}. `sfsim check` lists them."
        reading.warnings.insert(0, f"{sheet.path.name}: {note}")
    return reading
