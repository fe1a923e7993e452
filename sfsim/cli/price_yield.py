"""The `price-yield` command."""

from typing import Annotated

import sfsim
from sfsim.cli import parsing
from sfsim.cli.job import Job, only, verb
from sfsim.cli.options import TableOut, option


@only("paths", "seed", "method", "precision", "device")
@verb
def price_yield(
    job: Job,
    note: Annotated[str, option(metavar="NAME", help="The note.")],
    prices: Annotated[
        str | None, option(metavar="LO:HI:COUNT|A,B,C", help="Clean; par is 1 or 100%.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        option(metavar="PATH=A,B,C", help="Scenarios [default: defaults and prepayments]."),
    ] = None,
    out: TableOut = None,
) -> None:
    """A note's yield and discount margin at several prices, in several scenarios."""
    from sfsim.report import terminal

    listed = None if prices is None else parsing.axes("--prices", [f"prices={prices}"])["prices"]
    result = job.saving(out, sfsim.price_yield, note, listed, parsing.axes("--vary", vary))
    job.show(result, lambda: terminal.print_tables(result.tables()))
