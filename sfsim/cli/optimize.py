"""The `optimize` command."""

import sfsim
from sfsim.cli.designing import Design
from sfsim.cli.job import Job, verb


@verb
def optimize(job: Job, design: Design) -> None:
    """Find the best design, and check it on fresh paths. Exits 3 if none is feasible."""
    from sfsim.report import terminal

    if design.sweep:
        result = design.searched(job, sfsim.frontier, sweep=design.axes())
        job.show(result, lambda: terminal.print_frontier(result))
    else:
        result = design.searched(job, sfsim.optimize)
        objective = filter(None, [design.maximize, design.minimize])
        job.show(result, lambda: terminal.print_design(result, design.in_full, objective))
    design.finish(result)
