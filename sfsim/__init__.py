"""Differentiable Monte Carlo for structured finance.

The names below are the whole public API. Each loads on first use, since JAX is slow to import.
"""

import importlib

from sfsim.version import __version__

TYPE_CHECKING = False  # a command cannot catch Ctrl-C until this file has run, and `typing` is slow
if TYPE_CHECKING:
    from typing import Any

    from sfsim.analyses.calibrate.base_correlations import base_correlations as base_correlations
    from sfsim.analyses.calibrate.calibrate import calibrate as calibrate
    from sfsim.analyses.calibrate.market_history import calibrate_rate as calibrate_rate
    from sfsim.analyses.calibrate.market_history import calibrate_spread as calibrate_spread
    from sfsim.analyses.calibrate.tranche_quotes import calibrate_tranches as calibrate_tranches
    from sfsim.analyses.design.frontier import frontier as frontier
    from sfsim.analyses.design.optimize import optimize as optimize
    from sfsim.analyses.design.size import size as size
    from sfsim.analyses.differentiate.greeks import greeks as greeks
    from sfsim.analyses.rate.rate import rate as rate
    from sfsim.analyses.stress.breakeven import breakeven as breakeven
    from sfsim.analyses.stress.grid import grid as grid
    from sfsim.analyses.stress.price_yield import price_yield as price_yield
    from sfsim.analyses.value.cashflows import cashflows as cashflows
    from sfsim.analyses.value.decrement import decrement as decrement
    from sfsim.analyses.value.distribution import distribution as distribution
    from sfsim.analyses.value.evaluate import evaluate as evaluate
    from sfsim.analyses.value.run import run as run
    from sfsim.analyses.value.trustee import trustee as trustee
    from sfsim.deals.collateral.loans import Loan as Loan
    from sfsim.deals.deal import Deal as Deal
    from sfsim.econometrics.breaks import find_breaks as find_breaks
    from sfsim.econometrics.event import event_study as event_study
    from sfsim.econometrics.quantile import quantile_regression as quantile_regression
    from sfsim.engine.estimate import Estimate as Estimate
    from sfsim.engine.hosts import join_hosts as join_hosts
    from sfsim.errors import InputError as InputError
    from sfsim.holders.capital import capital as capital
    from sfsim.holders.guarantee import evaluate_guarantee as evaluate_guarantee
    from sfsim.holders.guarantee import guarantee as guarantee
    from sfsim.holders.impairment import impairment as impairment
    from sfsim.holders.impairment import writedown_classes as writedown_classes
    from sfsim.io.deal_file import load as load
    from sfsim.io.export import save as save
    from sfsim.io.paths import write_paths as write_paths
    from sfsim.io.scale import load_scale as load_scale
    from sfsim.model.interface import Model as Model
    from sfsim.model.ranges import Range as Range
    from sfsim.model.samples import Ratio as Ratio
    from sfsim.model.trial import Trial as Trial
    from sfsim.report.page import write_report as write_report
    from sfsim.report.plots import plot as plot

_HOMES = {
    "Deal": "deals.deal",
    "Estimate": "engine.estimate",
    "InputError": "errors",
    "Loan": "deals.collateral.loans",
    "Model": "model.interface",
    "Range": "model.ranges",
    "Ratio": "model.samples",
    "Trial": "model.trial",
    "base_correlations": "analyses.calibrate.base_correlations",
    "breakeven": "analyses.stress.breakeven",
    "calibrate": "analyses.calibrate.calibrate",
    "calibrate_rate": "analyses.calibrate.market_history",
    "calibrate_spread": "analyses.calibrate.market_history",
    "calibrate_tranches": "analyses.calibrate.tranche_quotes",
    "capital": "holders.capital",
    "cashflows": "analyses.value.cashflows",
    "decrement": "analyses.value.decrement",
    "distribution": "analyses.value.distribution",
    "evaluate": "analyses.value.evaluate",
    "evaluate_guarantee": "holders.guarantee",
    "event_study": "econometrics.event",
    "find_breaks": "econometrics.breaks",
    "frontier": "analyses.design.frontier",
    "greeks": "analyses.differentiate.greeks",
    "grid": "analyses.stress.grid",
    "guarantee": "holders.guarantee",
    "impairment": "holders.impairment",
    "join_hosts": "engine.hosts",
    "load": "io.deal_file",
    "load_scale": "io.scale",
    "optimize": "analyses.design.optimize",
    "plot": "report.plots",
    "price_yield": "analyses.stress.price_yield",
    "quantile_regression": "econometrics.quantile",
    "rate": "analyses.rate.rate",
    "run": "analyses.value.run",
    "save": "io.export",
    "size": "analyses.design.size",
    "trustee": "analyses.value.trustee",
    "write_paths": "io.paths",
    "write_report": "report.page",
    "writedown_classes": "holders.impairment",
}
__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> "Any":
    if name not in _HOMES:
        raise AttributeError(f"module 'sfsim' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sfsim.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
