"""The `report` command."""

from pathlib import Path
from typing import Annotated

import sfsim
from sfsim import files
from sfsim.cli import parsing
from sfsim.cli.job import Job, verb
from sfsim.cli.options import ScaleFile, option


@verb
def report(
    job: Job,
    out: Annotated[Path | None, option(metavar="FILE", help="[default: DEAL.html, here]")] = None,
    of: Annotated[str | None, option(metavar="METRIC", help="The metric to stress.")] = None,
    vary: Annotated[
        list[str] | None, option(metavar="PATH=LO:HI:COUNT", help="A heat map axis.")
    ] = None,
    compare: Annotated[
        Path | None, option(metavar="DEAL", help="Another deal, to set beside this one.")
    ] = None,
    scale: ScaleFile = None,
) -> None:
    """Write one self-contained HTML file for a committee."""
    file, axes = out or Path(f"{job.deal.stem}.html"), parsing.axes("--vary", vary)
    other = compare and sfsim.load(compare)
    for warning in other.warnings() if other else ():
        files.warn(f"{compare}: {warning}")
    others = job.scale(scale) | {"compare": other}
    job.call(sfsim.write_report, file, title=job.deal.stem, of=of, vary=axes, **others)
    job.show_written(file)
