"""Base correlations (McGinty and others, 2004): a tranche as the difference of two first losses.

Each is priced under a Gaussian copula, with the correlation of its own detachment point.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from sfsim.analyses.calibrate.market_history import REPLACED
from sfsim.analyses.calibrate.tranche_quotes import Quotes, read_quotes
from sfsim.analyses.common.by_note import Table, in_unit, unit_of
from sfsim.analyses.common.cases import in_case
from sfsim.analyses.common.result import Result, plain, provenance
from sfsim.deals.deal import Deal, as_deal
from sfsim.engine.estimate import Estimate, estimate
from sfsim.engine.options import Method, Settings
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError, WrongType
from sfsim.model.metrics import OF_NOTES
from sfsim.model.ranges import Range

_HIGHEST = 0.95  # correlation, as in the exact method
_MARGIN = 0.5  # of the first loss, so that its upfront reveals its annuity
_VARIED = ("notes.rest.size", "defaults.correlation")
_MISS = 0.05


class Tranche(NamedTuple):
    name: str
    attach: float
    detach: float
    spread: float  # its running coupon


@dataclass(frozen=True, kw_only=True)
class BaseCorrelationsResult(Result):
    correlations: dict[float, Estimate]  # by detachment point
    tranches: dict[Tranche, dict[str, Estimate]]  # expected_loss, fair_spread and upfront

    def findings(self) -> dict[str, Any]:
        curve = [{"detach": point} | one.to_dict() for point, one in self.correlations.items()]
        priced = [one._asdict() | plain(metrics) for one, metrics in self.tranches.items()]
        return {"correlations": curve, "tranches": priced}

    def records(self) -> Any:
        return [
            one._asdict()
            | {name: x.value for name, x in metrics.items()}
            | {f"{name}.stderr": x.stderr for name, x in metrics.items()}
            for one, metrics in self.tranches.items()
        ]

    def tables(self) -> list[Table]:
        curve = [[f"{100 * point:g}", in_unit("%", x)] for point, x in self.correlations.items()]
        header = ["tranche", "attach, %", "detach, %", "running, bp"]
        header += [OF_NOTES[kind].column for kind in ("expected_loss", "fair_spread", "upfront")]
        rows = [
            [one.name, f"{100 * one.attach:g}", f"{100 * one.detach:g}", f"{1e4 * one.spread:g}"]
            + [in_unit(unit_of(name), x) for name, x in metrics.items()]
            for one, metrics in self.tranches.items()
        ]
        return [Table(["detach, %", "base correlation, %"], curve), Table(header, rows)]


class _FirstLosses:
    """The legs of the tranche from 0 to any point, as shares of the pool."""

    def __init__(self, deal: Deal, runner: Runner) -> None:
        values = dict.fromkeys((*REPLACED, "regulation", "market"))
        del values["defaults.recovery_sensitivity"]  # the deal's own holds
        values |= {"defaults.copula": "gaussian", "defaults.correlation": 0.3}
        notes = [{"name": "rest", "size": 0.9}, {"name": "first", "margin": _MARGIN}]
        model = deal.with_values(values | {"notes": notes}).to_model()
        self.request = Request(model, ("first.expected_loss", "first.upfront"), (), _VARIED)
        self._runner, self.legs = runner, functools.cache(self._legs)

    def _legs(self, point: float, correlation: float) -> np.ndarray:
        """Protection and annuity, and below them their standard errors."""
        if point == 0:
            return np.zeros((2, 2))
        cell = [max(1 - point, 1e-12), correlation]
        measures = self._runner.measure(self.request.but(cells=[cell]))
        (protection, upfront), errors = measures.values[0], measures.errors[0]
        annuity, its_error = (protection - upfront) / _MARGIN, abs(errors[1] - errors[0]) / _MARGIN
        return point * np.array([[protection, annuity], [errors[0], its_error]])

    def price(self, tranche: Tranche, low: float, high: float) -> dict[str, Estimate]:
        """`low` and `high` are the correlations of its two ends."""
        _, attach, detach, spread = tranche
        below, whole = self.legs(attach, low), self.legs(detach, high)
        protection, annuity = (whole[0] - below[0]) / (detach - attach)
        errors = np.hypot(whole[1], below[1]) / (detach - attach)
        fair = protection / annuity
        return {
            "expected_loss": estimate(protection, errors[0]),
            "fair_spread": estimate(fair, (errors[0] + abs(fair) * errors[1]) / abs(annuity)),
            "upfront": estimate(protection - spread * annuity, errors[0] + spread * errors[1]),
        }


def _label(attach: float, detach: float) -> str:
    return f"{100 * attach:.6g}-{100 * detach:.6g}%"


def _stacked(quotes: Quotes) -> list[tuple[Tranche, float]]:
    """Each tranche with its upfront, from the first loss up."""
    rows, reached = sorted(zip(*(column.tolist() for column in quotes), strict=True)), 0.0
    for attach, detach, _, _ in rows:
        if abs(attach - reached) > 1e-9:
            raise InputError(
                f"quotes: the {_label(attach, detach)} tranche does not attach at {reached:.4g}; "
                "allowed: tranches that follow each other from 0, with no gap and no overlap"
            )
        reached = detach
    if rows[0][1] == 1:
        raise InputError("quotes: the whole pool has no correlation; give a tranche from 0")
    return [(Tranche(_label(*row[:2]), *row[:3]), row[3]) for row in rows]


def _implied(first: _FirstLosses, tranche: Tranche, upfront: float, below: float) -> Estimate:
    def gap(correlation: float) -> float:
        return first.price(tranche, below, correlation)["upfront"].value - upfront

    if not gap(_HIGHEST) <= 0 <= gap(0.0):
        raise InputError(
            f"quotes: no correlation from 0 to {_HIGHEST} reprices the {tranche.name} tranche, "
            f"whose upfront would be {gap(_HIGHEST) + upfront:.2%} to {gap(0.0) + upfront:.2%} "
            f"and not {upfront:.2%}. Check that the pool's hazards reprice the index"
        )
    root = brentq(gap, 0.0, _HIGHEST, xtol=1e-10)
    if not (error := first.price(tranche, below, root)["upfront"].stderr):
        return estimate(root, 0.0)
    low, high = max(root - 0.02, 0.0), min(root + 0.02, _HIGHEST)
    return estimate(root, error * (high - low) / max(gap(low) - gap(high), 1e-12))


def _asked(deal: Any, tranches: Iterable[Sequence[float]] | None) -> list[Tranche]:
    if tranches is None:
        margins, own_tranches, top = deal.parameters(), [], 1.0
        for note in deal.note_names():
            bottom = round(top - margins.get(f"notes.{note}.size", top), 12)
            own_tranches.append(
                Tranche(note, bottom, top, margins.get(f"notes.{note}.margin", 0.0))
            )
            top = bottom
        return own_tranches
    rows = list(tranches) if np.iterable(tranches) else [tranches]
    if not all(isinstance(row, Sequence | np.ndarray) and len(row) in (2, 3) for row in rows):
        raise WrongType("tranches", tranches, "a list of (attach, detach), each with any spread")
    numbers = [[Range(0, 1).number("tranches", x) for x in (*row, 0.0)[:3]] for row in rows]
    for attach, detach, _ in (row for row in numbers if row[0] >= row[1]):
        raise InputError(f"tranches: got {_label(attach, detach)}; allowed: attach below detach")
    return [Tranche(_label(*row[:2]), *row) for row in numbers]


def base_correlations(
    deal: Deal,
    quotes: Any,
    *,
    tranches: Iterable[Sequence[float]] | None = None,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int = 0,
    method: Method = "auto",
) -> BaseCorrelationsResult:
    """The correlations that reprice tranche quotes on a synthetic deal's pool, and prices on them.

    `quotes` is a table with each tranche's `attach`, `detach`, running `spread` and any `upfront`.
    `tranches` are priced, each as (attach, detach) or with a running spread too; by default, the
    deal's own notes. Correlations are linear between the quoted points, and flat beyond them.
    """
    deal = in_case(deal, case)
    if getattr(as_deal(deal), "kind", None) != "synthetic":
        raise InputError("deal: base correlations need a synthetic deal on the quoted names")
    quoted = _stacked(quotes if isinstance(quotes, Quotes) else read_quotes(quotes))
    asked, runner = _asked(deal, tranches), Runner(Settings(paths, seed, method))
    first, curve, below, warnings = _FirstLosses(deal, runner), dict[float, Estimate](), 0.0, []
    for tranche, upfront in quoted:
        if tranche.detach < 1:
            curve[tranche.detach] = _implied(first, tranche, upfront, below)
            below = curve[tranche.detach].value
            continue
        repriced = first.price(tranche, below, below)
        if (
            abs(repriced["upfront"].value - upfront)
            > _MISS * abs(repriced["expected_loss"].value) + 0.001
        ):
            warnings.append(
                f"The {tranche.name} tranche has no correlation of its own, and its upfront comes "
                f"to {repriced['upfront']:.2%} and not {upfront:.2%}. Check the pool's hazards."
            )
    points, levels, priced = list(curve), [one.value for one in curve.values()], {}
    for one in asked:
        priced[one] = first.price(
            one, *np.interp([one.attach, one.detach], points, levels).tolist()
        )
        if any(0 < end < points[0] - 1e-9 or points[-1] + 1e-9 < end < 1 for end in one[1:3]):
            warnings.append(f"{one.name} ends beyond the quoted points, where the curve is flat.")
        if priced[one]["expected_loss"].value < -1e-9:
            warnings.append(f"{one.name} has a negative expected loss: the curve allows arbitrage.")
    common = provenance(deal, runner, first.request, runner.settings.is_exact(first.request.model))
    return BaseCorrelationsResult(correlations=curve, tranches=priced, warnings=warnings, **common)
