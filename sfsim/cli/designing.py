"""The options and the steps that `optimize` and `size` share."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import sfsim
from sfsim import files
from sfsim.cli import parsing
from sfsim.cli.job import NO_SOLUTION, Job
from sfsim.cli.options import All, Bundle, ScaleFile, option


@dataclass
class Design(Bundle):
    maximize: Annotated[str | None, option(metavar="NAME", help="An input or a metric.")] = None
    minimize: Annotated[str | None, option(metavar="NAME", help="An input or a metric.")] = None
    over: Annotated[list[str] | None, option(metavar="PATH=LO:HI", help="An input to choose.")] = (
        None
    )
    subject_to: Annotated[
        list[str] | None,
        option(metavar="'METRIC<=X'", help="A constraint; also >=, or 'NOTE.rating>=Aaa'."),
    ] = None
    stress: Annotated[
        list[str] | None, option(metavar="PATH=A,B,C", help="Constraints hold at these too.")
    ] = None
    sweep: Annotated[
        list[str] | None, option(metavar="PATH=LO:HI:COUNT", help="A design for each value.")
    ] = None
    scale: ScaleFile = None
    in_full: All = False
    out: Annotated[
        Path | None, option(metavar="FILE", help="Write the deal (.toml), or a sweep's table.")
    ] = None

    def axes(self) -> dict[str, list[Any]]:
        return parsing.axes("--sweep", self.sweep)

    def searched(
        self, job: Job, search: Callable[..., Any], as_its_file: bool = False, **more: Any
    ) -> Any:
        """What the search gives. If it is feasible it is written to `out`, checked first."""
        from sfsim.io import export
        from sfsim.io.deal_file import write_deal

        problem = job.scale(self.scale) | {
            "maximize": self.maximize,
            "minimize": self.minimize,
            "over": parsing.ranges(self.over),
            "subject_to": self.subject_to or (),
            "stress": parsing.axes("--stress", self.stress),
        }
        own = job.loaded.reading.file
        if self.out and self.sweep:
            export.check_table(self.out)
        elif self.out:
            files.check_target(self.out, (".toml",), own)
        result = job.call(search, **problem, **more)
        if self.out and result.feasible and job.leads:
            if self.sweep:
                sfsim.save(result, self.out)
            else:
                write_deal(result.deal, self.out, as_its_file)
        return result

    def finish(self, result: Any) -> None:
        if not result.feasible:
            unsaved = f" {self.out} was not written." if self.out else ""
            typer.echo(f"No design meets the constraints; the closest is shown.{unsaved}", err=True)
            raise typer.Exit(NO_SOLUTION)
