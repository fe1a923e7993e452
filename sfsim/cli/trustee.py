"""The `trustee` command."""

from typing import Annotated

import sfsim
from sfsim.cli.job import Job, only, verb
from sfsim.cli.options import TableOut, option


@only("paths", "seed", "device")
@verb
def trustee(
    job: Job,
    of: Annotated[
        list[str] | None, option(metavar="ITEM", help="Only these; * is a wildcard.")
    ] = None,
    path: Annotated[int | None, option(metavar="N", help="One simulated path, from 0.")] = None,
    band: Annotated[
        float, option(metavar="X", help="The share of paths in a band [default: 0.9].")
    ] = 0.9,
    out: TableOut = None,
) -> None:
    """Tests, defaults and each note's cash, by date: expected on 10,000 paths, or on one."""
    from sfsim.report import terminal

    result = job.saving(out, sfsim.trustee, of=of, path=path, band=band)
    job.show(result, lambda: None if out else terminal.print_tables(result.tables()))
