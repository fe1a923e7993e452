"""The `calibrate` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

import sfsim
from sfsim.cli import parsing
from sfsim.cli.job import print_json, verb
from sfsim.cli.options import Json, Reading, option
from sfsim.errors import InputError


def _from_spreads(
    table: Path,
    options: Any,
    told: Any,
    per_year: float | None,
    duration: float | None,
    market: bool,
    jumps: bool,
) -> Any:
    from sfsim.io.market import read_spread_history

    spreads, dated = read_spread_history(table, options, told, any_unit=market)
    if not (per_year := per_year or dated) or (duration is None and not market):
        missing = "--duration" if duration is None and not market else "--per-year"
        raise InputError(f"{missing}: missing; it turns spread moves into the pool's, year by year")
    if duration is None:
        return sfsim.calibrate_spread(spreads.tolist(), per_year=per_year, jumps=jumps)
    return sfsim.calibrate(spreads.tolist(), per_year=per_year, duration=duration, jumps=jumps)


@verb
def calibrate(
    table: Annotated[
        Path,
        typer.Argument(metavar="TABLE", help="A history of spreads or yield curves, or quotes."),
    ],
    reading: Reading,
    deal: Annotated[Path | None, option(metavar="FILE", help="The deal to calibrate.")] = None,
    out: Annotated[Path | None, option(metavar="FILE", help="Write the calibrated deal.")] = None,
    duration: Annotated[
        float | None, option(metavar="YEARS", help="Of the vehicle's pool.")
    ] = None,
    per_year: Annotated[
        float | None, option(metavar="N", help="For a history with no dates.")
    ] = None,
    jumps: Annotated[bool, typer.Option(help="Whether to fit jumps.")] = True,
    market: Annotated[
        bool, typer.Option("--market", help="Fit market.spread, as for a deal with a pool.")
    ] = False,
    where: Annotated[
        list[str] | None, option(metavar="HEADER=VALUE", help="Keep only these rows.")
    ] = None,
    ignore: Annotated[
        list[str] | None, option(metavar="HEADER", help="Leave a column out.")
    ] = None,
    json: Json = False,
) -> None:
    """Fit a vehicle or a market to history or tranche quotes, or hazard curves to CDS quotes."""
    from sfsim.analyses.calibrate.tranche_quotes import read_quotes
    from sfsim.analyses.common.numbers import with_error
    from sfsim.deals.schema.reading import Reading as Told
    from sfsim.io import market as data
    from sfsim.io.cds_quotes import hazards_from_quotes
    from sfsim.io.market_table import MarketOptions
    from sfsim.report import terminal

    chosen = {"where": parsing.pairs("--where", where), "ignore": ignore}
    options = MarketOptions.from_dict(reading.options() | chosen)
    loaded, told = deal and sfsim.load(deal), Told()
    kind, market = data.kind_of(table, options), market or hasattr(loaded, "pool")
    if loaded is None and (out or kind in ("cds", "tranches")):
        raise InputError("--deal: missing; it is needed for --out, and for the rate of quotes")
    if duration is not None and market and kind == "spreads":
        raise InputError("--duration: only a vehicle's spread takes one, and not market.spread")
    if kind == "tranches" and (where or ignore):
        raise InputError("--where, --ignore: tranche quotes are read whole")
    if kind == "cds":
        calibrated = loaded.with_values(hazards_from_quotes(table, options, loaded, told))  # type: ignore[union-attr]
        hazards = {path: x for path, x in calibrated.parameters().items() if "hazard" in path}
        parameters = {path: sfsim.Estimate(x, 0.0) for path, x in hazards.items()}
        document: dict[str, Any] = {
            "parameters": {k: one.to_dict() for k, one in parameters.items()},
            "warnings": [],
        }
    else:
        if kind == "tranches":
            fit = sfsim.calibrate_tranches(loaded, read_quotes(table, options))  # type: ignore[arg-type]
        elif kind == "curves":
            yields, tenors, dated = data.read_curve_history(table, options, told)
            fit = sfsim.calibrate_rate(yields, tenors=tenors, per_year=per_year or dated or 1)
        else:
            fit = _from_spreads(table, options, told, per_year, duration, market, jumps)
        parameters, document = fit.parameters, fit.to_dict()
        calibrated = loaded and loaded.with_values(fit.values())
    of_the_deal = (
        [*loaded.reading.warnings, *calibrated.warnings()] if loaded and calibrated else []
    )
    document["warnings"] = list(dict.fromkeys(document["warnings"] + told.warnings + of_the_deal))
    if out:
        sfsim.save(calibrated, out)
    if json:
        print_json(document)
        return
    terminal.print_table(
        ["parameter", "value"], [(k, with_error(x)) for k, x in parameters.items()]
    )
    terminal.print_warnings(document["warnings"])
