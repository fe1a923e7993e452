"""The commands, and what a failure prints. JAX is imported only once a command runs."""

import atexit
import errno
import gc
import os
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from sfsim import cores, files
from sfsim.cli import (
    breakeven,
    calibrate,
    capital,
    cashflows,
    check,
    correlations,
    decrement,
    distribution,
    doctor,
    greeks,
    grid,
    guarantee,
    impairment,
    new,
    optimize,
    paths,
    price_yield,
    rate,
    report,
    run,
    size,
    study,
    trustee,
)
from sfsim.errors import InputError, lines_of, printable
from sfsim.version import __version__

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EPIPE)
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    new.new,
    check.check,
    run.run,
    rate.rate,
    size.size,
    grid.grid,
    greeks.greeks,
    optimize.optimize,
    breakeven.breakeven,
    price_yield.price_yield,
    cashflows.cashflows,
    trustee.trustee,
    decrement.decrement,
    distribution.distribution,
    paths.paths,
    calibrate.calibrate,
    correlations.correlations,
    report.report,
    capital.capital,
    guarantee.guarantee,
    impairment.impairment,
    doctor.doctor,
):
    app.command()(command)
app.add_typer(study.app, name="study")


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Differentiable Monte Carlo for structured finance."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """In one line, like the deal's own, without Python's file and source."""
    print(f"Warning: {printable(str(message))}", file=sys.stderr)


def _run(arguments: list[str] | None) -> None:
    """No file that a command reads can be replaced by what it writes."""
    with files.noting() as noted:
        try:
            app(arguments, prog_name="sfsim")
        finally:
            for warning in noted.warnings:
                print(f"Warning: {printable(warning)}", file=sys.stderr)
            if sys.stdout:
                sys.stdout.flush()


def _abandon(stream: int) -> None:
    """Python would otherwise try to write to it again at exit, and print a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream)


def _fail(lines: list[str]) -> NoReturn:
    try:
        print("Error: " + "\n  ".join(map(printable, lines)), file=sys.stderr, flush=True)
    except OSError:  # it is on the same full disk
        _abandon(2)
    sys.exit(2)


def main(arguments: list[str] | None) -> None:
    # Collecting garbage while JAX is imported, and again at exit, is a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A terminal that cannot show a name is no reason to fail.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    if arguments is None:  # the process is ours
        warnings.showwarning = _show_warning
    os.environ.setdefault("PJRT_NPROC", str(cores.cores()))  # XLA's own threads
    try:
        _run(arguments)
    except InputError as error:
        _fail(lines_of(error))
    except OSError as error:
        if str(error.strerror).startswith("No usable temporary directory"):
            _fail(["no temporary file can be written; free some space, or set TMPDIR"])
        if error.errno not in _NO_ROOM:
            raise
        if error.filename:
            _fail([f"{error.filename}: {error.strerror}"])
        _abandon(1)
        if error.errno == errno.EPIPE:  # the reader has all that it wants
            sys.exit(1)
        _fail([f"standard output cannot be written: {error.strerror}"])
