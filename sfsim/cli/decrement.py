"""The `decrement` command."""

from typing import Annotated, Any

import sfsim
from sfsim.cli import parsing
from sfsim.cli.job import Job, only, verb
from sfsim.cli.options import TableOut, option


def _speeds(help: str) -> Any:
    return option(metavar="A,B,C", help=help)


@only()
@verb
def decrement(
    job: Job,
    psa: Annotated[str | None, _speeds("Speeds in percent of PSA, such as 0,100,250.")] = None,
    abs: Annotated[str | None, _speeds("ABS speeds in percent, such as 0.5,1.3.")] = None,
    cpr: Annotated[str | None, _speeds("CPRs in percent, such as 10,20.")] = None,
    ppc: Annotated[str | None, _speeds("Percents of the deal's own prepayment curve.")] = None,
    of: Annotated[
        list[str] | None, option(metavar="NOTE", help="Only these; * is a wildcard.")
    ] = None,
    defaults: Annotated[
        bool | None,
        option("--defaults/--no-defaults", help="The deal's own [default: only a case's]."),
    ] = None,
    cdr: Annotated[str | None, option(metavar="X", help="A default rate, in percent.")] = None,
    to_call: Annotated[bool, option("--to-call", help="Percents with the deal's call.")] = False,
    every: Annotated[
        str | None, option(metavar="date|year", help="[default: year, for a long deal]")
    ] = None,
    month: Annotated[int | None, option(metavar="1-12", help="Of one date a year.")] = None,
    decimals: Annotated[int, option(metavar="N", help="Of the percents [default: 0].")] = 0,
    out: TableOut = None,
) -> None:
    """A prospectus's table: percent outstanding by date and speed, and average lives."""
    from sfsim.analyses.value.decrement.assumptions import is_about_defaults
    from sfsim.report import terminal

    texts = {"psa": psa, "abs": abs, "cpr": cpr, "ppc": ppc}
    speeds = {kind: parsing.values(f"--{kind}", text) for kind, text in texts.items()}
    if (
        cdr is None
        and defaults is None
        and any(map(is_about_defaults, parsing.assignments(job.set)))
    ):
        defaults = True
    result = job.saving(
        out,
        sfsim.decrement,
        **speeds,
        of=of,
        defaults=defaults,
        cdr=None if cdr is None else parsing.value(cdr),
        to_call=to_call,
        every=every,
        month=month,
        decimals=decimals,
    )
    job.show(
        result,
        lambda: terminal.print_remarks(result.assumed) if out else terminal.print_result(result),
    )
