"""Fitting the spread factor to quotes of tranches, by the gradients of their legs."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sfsim.analyses.calibrate.fitting import Calibration
from sfsim.analyses.calibrate.market_history import REPLACED, SPREAD_PATHS
from sfsim.analyses.common.result import estimates
from sfsim.deals.deal import Deal, as_deal
from sfsim.engine.options import Settings
from sfsim.engine.pilot import broad_mixture
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.tables import Column, TableOptions, read_table, source_of

ENDS = (
    Column("attach", "share", ("attachment", "attachment point", "lower")),
    Column("detach", "share", ("detachment", "detachment point", "upper")),
)
_PRICES = (
    Column("spread", "rate", ("running", "running spread", "coupon"), low=0, high=1),
    Column("upfront", "share", ("points upfront",), required=False, blanks=True, low=-1),
)
_FITTED = (*SPREAD_PATHS[1:], "market.spread.share")
_USUAL_REVERSION = 0.5
# The free numbers: volatility, the intensity's log, the jumps' share of the mean reversion, share.
_START, _LOW, _HIGH = np.array([[0.6, -3, 0.6, 0.8], [0.01, -8, 0.001, 0.01], [5, 2, 0.95, 1]])
_PULL = 0.002  # towards the start, which settles what the quotes leave open
_MARGIN = 0.5  # of every slice, so that its price reveals its annuity
_MISS = 0.05


class Quotes(NamedTuple):
    attach: np.ndarray
    detach: np.ndarray
    spread: np.ndarray
    upfront: np.ndarray


def read_quotes(source: Any, options: TableOptions | None = None) -> Quotes:
    table = read_table(source_of("quotes", source), [*ENDS, *_PRICES], options)
    upfront = np.nan_to_num(table["upfront"]) if "upfront" in table else 0 * table["spread"]
    quotes = Quotes(table["attach"], table["detach"], table["spread"], upfront)
    for row in np.flatnonzero(quotes.detach <= quotes.attach):
        raise table.error(int(row), "detach", "allowed: above the attachment point")
    for row in np.flatnonzero((quotes.spread == 0) & (upfront <= 0)):
        raise table.error(int(row), "spread", "allowed: a spread or an upfront above 0")
    return quotes


def _stated(free: np.ndarray, reversion: float) -> tuple[np.ndarray, np.ndarray]:
    """The fitted inputs, and their derivatives in the free numbers."""
    intensity = np.exp(free[1])
    size = min(free[2] * reversion / intensity, 1000)
    change = np.diag([1, intensity, size / free[2], 1])
    change[2, 1] = -size
    return np.array([free[0], intensity, size, free[3]]), change


def _sliced(deal: Deal, edges: np.ndarray, reversion: float) -> Deal:
    """The deal's pool under the spread factor, with a note between each two edges."""
    notes = [
        {"name": f"slice{at}", "margin": _MARGIN} | ({"size": high - low} if at else {})
        for at, (low, high) in enumerate(itertools.pairwise(edges.tolist()))
    ]
    start = dict(zip(_FITTED, _stated(_START, reversion)[0].tolist(), strict=True))
    others = {SPREAD_PATHS[0]: reversion, "notes": notes[::-1]}
    return deal.with_values(
        dict.fromkeys((*REPLACED, "regulation", "market.scenario")) | start | others
    )


def calibrate_tranches(
    deal: Deal, quotes: Any, *, paths: int = Settings.paths, seed: int = 0
) -> Calibration:
    """`market.spread` for a synthetic deal's pool, whose hazards and mean reversion are kept.

    `quotes` is a table with each tranche's `attach`, `detach`, running `spread` and any `upfront`.
    """
    if getattr(as_deal(deal), "kind", None) != "synthetic":
        raise InputError("deal: tranche quotes calibrate a synthetic deal on the quoted names")
    quotes = quotes if isinstance(quotes, Quotes) else read_quotes(quotes)
    reversion = deal.parameters().get(SPREAD_PATHS[0], _USUAL_REVERSION)
    edges = np.unique(np.r_[0, 1, quotes.attach, quotes.detach])
    model = _sliced(deal, edges, reversion).to_model()
    widths = (quotes.detach - quotes.attach)[:, None]
    shares = np.diff(np.clip(edges, quotes.attach[:, None], quotes.detach[:, None])) / widths
    slices = [f"slice{at}" for at in range(len(edges) - 1)]
    metrics = tuple(f"{name}.{metric}" for metric in ("expected_loss", "price") for name in slices)
    runner = Runner(Settings(paths, seed))
    request = Request(model, metrics, _FITTED, _FITTED, mixture=broad_mixture(runner, model))

    # What protection is worth less what is paid for it, over roughly what is paid.
    running = quotes.spread[:, None] / _MARGIN * shares
    paid = np.abs(quotes.upfront + quotes.spread * deal.structure().maturity)
    weights = np.hstack([shares - running, -running]) / paid[:, None]
    constant = (running.sum(1) - quotes.upfront) / paid

    @functools.cache
    def gaps(*free: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With their derivatives, and their Monte Carlo errors."""
        values, change = _stated(np.array(free), reversion)
        measures = runner.measure(request.but(cells=[values]))
        return (
            np.r_[weights @ measures.values[0] + constant, _PULL * (free - _START)],
            np.r_[weights @ measures.slopes[0].T @ change, _PULL * np.eye(len(free))],
            np.abs(weights) @ measures.errors[0],
        )

    best = least_squares(
        lambda x: gaps(*x)[0], _START, lambda x: gaps(*x)[1], (_LOW, _HIGH), xtol=1e-3, max_nfev=40
    ).x
    (misses, slopes, noise), (values, change) = gaps(*best), _stated(best, reversion)
    misses = misses[: len(noise)]
    doubts = np.r_[np.hypot(noise, misses), np.full(len(best), _PULL)]
    errors = np.linalg.norm(change @ np.linalg.pinv(slopes) * doubts, axis=1)
    warnings = [
        f"The {low:.1%} to {high:.1%} tranche is worth {miss:+.0%} against its quote. Check that "
        "the pool's hazards reprice the index."
        for low, high, miss in zip(quotes.attach, quotes.detach, misses, strict=True)
        if abs(miss) > _MISS
    ]
    if len(misses) < len(_FITTED):
        warnings.append("There are fewer quotes than fitted inputs, so other values fit as well.")
    parameters = estimates((SPREAD_PATHS[0], *_FITTED), np.r_[reversion, values], np.r_[0, errors])
    return Calibration(parameters, len(misses), warnings, REPLACED)
