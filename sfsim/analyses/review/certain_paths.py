"""What a report shows on one certain path at a time: break-evens, and equity's yield."""

from typing import Any, NamedTuple

import numpy as np

from sfsim.analyses.common.scenarios import DEFAULT_RATE
from sfsim.analyses.stress.breakeven import first_losses, loss_metrics
from sfsim.deals.deal import Deal
from sfsim.deals.schema.cases import BASE, PRICING
from sfsim.engine.options import Settings
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.errors import InputError

_SCALE = "pool.recovery_scale"
_DEFAULT_RATES = (0.0, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08)
_RECOVERY_MOVES = (-0.2, -0.1, 0.0, 0.1)


class YieldTable(NamedTuple):
    metric: str
    case: str
    default_rates: list[float]
    recoveries: list[float]  # means, by performing par
    yields: np.ndarray  # [default rates, recoveries]
    point: tuple[int, int] | None  # the case's own cell, if it has a constant default rate


def _certain(deal: Deal) -> Deal | None:
    try:
        certain = deal.at_a_default_rate(0.0)
    except InputError:  # something in it needs the market
        return None
    # With a scale, cases that differ only in their numbers share one program.
    return certain and certain.with_values({_SCALE: certain.parameters().get(_SCALE, 1.0)})


def _request(certain: Deal) -> Request:
    metrics = loss_metrics(certain)
    return Request(
        certain.to_model(), metrics, (), [DEFAULT_RATE], together=False, unoptimized=True
    )


def break_evens(deal: Deal, device: str | None) -> dict[str, float]:
    """By note, if the deal can have them."""
    certain = _certain(deal)
    return first_losses(Runner(Settings(device=device)), _request(certain)) if certain else {}


def _own_rate(deal: Deal) -> float | None:
    given = deal.parameters()
    if DEFAULT_RATE not in given or "reinvestment.hazard" in given:
        return None
    return round(min(given[DEFAULT_RATE] * given["defaults.scale"], 1), 12)


def _recoveries(pool: Any) -> dict[float, float]:
    """The mean recovery, by the scale that gives it. No loan recovers more than all."""
    weights = np.asarray(pool.performing_weights())
    stated = np.broadcast_to(pool.given("recovery"), weights.shape)

    def mean(scale: float) -> float:
        return float(np.minimum(scale * stated, 1) @ weights)

    if (own := mean(pool.recovery_scale)) == 0:
        return {pool.recovery_scale: own}
    moves = (move for move in _RECOVERY_MOVES if -1e-9 < own + move < 1 + 1e-9)
    scales = (pool.recovery_scale * max(1 + move / own, 0) for move in moves)
    return {scale: mean(scale) for scale in scales if scale <= 10}


def equity_yields(deal: Deal, case: str | None, device: str | None) -> YieldTable | None:
    """By default rate and recovery. The case is by default the pricing one, if there is one."""
    case = case or (PRICING if PRICING in deal.case_names() else BASE)
    if not (certain := _certain(deal := deal.with_case(case))):
        return None
    request, runner, pool = (
        _request(certain),
        Runner(Settings(device=device)),
        vars(certain)["pool"],
    )
    if not request.metrics[-1].endswith(".yield") or pool.given("recovery") is None:
        return None
    own, means = _own_rate(deal), _recoveries(pool)
    rates = sorted({*_DEFAULT_RATES, own or 0.0})
    request = request.but(cells=np.array(rates)[:, None])
    models = (certain.with_values({_SCALE: scale}).to_model() for scale in means)
    columns = [runner.measure(request.but(model=model)).values[:, -1] for model in models]
    point = None if own is None else (rates.index(own), list(means).index(pool.recovery_scale))
    return YieldTable(
        request.metrics[-1], case, rates, list(means.values()), np.stack(columns, 1), point
    )
