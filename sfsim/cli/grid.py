"""The `grid` command."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import sfsim
from sfsim import files
from sfsim.cli import parsing
from sfsim.cli.job import Job, verb
from sfsim.cli.options import Of, Reading, option


@verb
def grid(
    job: Job,
    reading: Reading,
    vary: Annotated[
        list[str] | None, option(metavar="PATH=LO:HI:COUNT|PATH=A,B,C", help="An axis of the grid.")
    ] = None,
    scenarios: Annotated[
        Path | None, option(metavar="TABLE", help="A row a scenario, a column an input.")
    ] = None,
    of: Of = None,
    wrt: Annotated[list[str] | None, option(metavar="PATH", help="Add Greeks in these.")] = None,
    out: Annotated[
        Path | None,
        option(metavar="FILE", help="Write .csv, .parquet or .xlsx; resume if interrupted."),
    ] = None,
    plot: Annotated[
        Path | None, option(metavar="FILE", help="Draw the first metric: .png, .svg or .pdf.")
    ] = None,
    transpose: Annotated[bool, option("--transpose", help="Print a row for each metric.")] = False,
) -> None:
    """Stress a deal over every combination of some inputs, on shared paths."""
    from sfsim.analyses.common.scenario_tables import read_scenarios
    from sfsim.io import export
    from sfsim.report import terminal

    axes, deal = parsing.axes("--vary", vary), job.loaded
    model = deal.with_case(job.one_case or "base").to_model()
    with files.noting() as noted:
        rows = scenarios and read_scenarios(scenarios, model, reading.table_options())
    checkpoint = out and out.with_name(f"{out.name}.checkpoint")
    if out and checkpoint:
        export.check_table(out)
        files.check_target(checkpoint)
    if plot:
        from sfsim.report import plots

        files.check_target(plot, plots.SUFFIXES)
    with files.claimed(out) if out and job.leads else nullcontext():
        asked = {"of": of, "wrt": wrt, "checkpoint": checkpoint, "case": job.case}
        result = job.call(sfsim.grid, axes, scenarios=rows, **asked)
        result.warnings.extend(noted.warnings)
        if out and checkpoint and job.leads:
            sfsim.save(result, out)
            checkpoint.unlink(missing_ok=True)
    if plot and job.leads:
        sfsim.plot(result, plot)
    job.show(result, lambda: terminal.print_grid(result, transpose))
