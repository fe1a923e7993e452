"""The `correlations` command."""

from pathlib import Path
from typing import Annotated

import typer

import sfsim
from sfsim.cli import parsing
from sfsim.cli.job import Job, only, verb
from sfsim.cli.options import Reading, TableOut, option
from sfsim.errors import InputError


@only("paths", "seed", "method")
@verb
def correlations(
    job: Job,
    reading: Reading,
    quotes: Annotated[Path, typer.Argument(metavar="QUOTES", help="A table of tranche quotes.")],
    tranche: Annotated[
        list[str] | None,
        option(metavar="ATTACH:DETACH[:SPREAD]", help="Price it [default: the deal's notes]."),
    ] = None,
    out: TableOut = None,
) -> None:
    """Bootstrap base correlations from tranche quotes, and price other strikes on them."""
    from sfsim.analyses.calibrate.tranche_quotes import read_quotes
    from sfsim.report import terminal

    for text in (text for text in tranche or () if text.count(":") not in (1, 2)):
        raise InputError(f"--tranche: got {text!r}; allowed: such as 4%:8%, or 4%:8%:100bp")
    asked = [[parsing.value(part) for part in text.split(":")] for text in tranche or ()]
    table = read_quotes(quotes, reading.table_options())
    result = job.saving(out, sfsim.base_correlations, table, tranches=asked or None)
    job.show(result, lambda: terminal.print_tables(result.tables()))
