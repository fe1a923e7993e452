"""The `size` command."""

import sfsim
from sfsim.cli.designing import Design
from sfsim.cli.job import Job, verb
from sfsim.cli.options import By


@verb
def size(job: Job, design: Design, by: By = None) -> None:
    """Size each class to its target rating. Exits 3 if no sizes earn them."""
    from sfsim.report import terminal

    result = design.searched(job, sfsim.size, as_its_file=True, by=by, sweep=design.axes())
    job.show(result, lambda: terminal.print_result(result))
    if design.in_full and not design.sweep and not job.json and job.leads:
        terminal.print_metrics(result, in_full=True)
    design.finish(result)
