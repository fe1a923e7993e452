"""The `paths` command."""

from pathlib import Path
from typing import Annotated

import sfsim
from sfsim.cli.job import Job, only, verb
from sfsim.cli.options import Of, option


@only("paths", "seed", "precision", "device")
@verb
def paths(
    job: Job,
    of: Of = None,
    out: Annotated[
        Path | None, option(metavar="FILE", help="[default: DEAL.parquet, here]")
    ] = None,
) -> None:
    """Write every path's outcomes to a Parquet file."""
    file = out or Path(f"{job.deal.stem}.parquet")
    job.call(sfsim.write_paths, file, of=of)
    job.show_written(file)
