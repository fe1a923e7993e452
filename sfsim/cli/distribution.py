"""The `distribution` command."""

import sfsim
from sfsim.cli.job import Job, only, verb
from sfsim.cli.options import Of, TableOut


@only("paths", "seed", "precision", "device")
@verb
def distribution(job: Job, of: Of = None, out: TableOut = None) -> None:
    """The quantiles of each note's loss and of equity's return, or of other metrics."""
    from sfsim.report import terminal

    result = job.saving(out, sfsim.distribution, of=of)
    job.show(result, lambda: terminal.print_tables(result.tables()))
