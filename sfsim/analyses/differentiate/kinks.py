"""Finding the Greeks of an agency's cushion that do not hold over a usual move.

Its scenarios are few, and it bends wherever a test starts to fail a date sooner in one of them.
"""

from collections.abc import Iterator

import numpy as np

from sfsim.analyses.differentiate.derivatives import Table
from sfsim.analyses.differentiate.differences import differences
from sfsim.deals.deal import Deal
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.model.interface import Model

_MOVE = 0.005  # of the pool, or of a trigger's ratio
_LEAST_CHANGE = 0.25  # of the larger of the two slopes
_SLIGHT = 1e-3  # of a cushion, over the move


def _moves(deal: Deal) -> dict[str, float]:
    levels = deal.parameters()
    moves = {path: _MOVE for path in levels if path.endswith((".size", "trigger"))}
    for note, size in deal.sizes().items():
        if (path := f"notes.{note}.balance") in levels:
            moves[path] = _MOVE * levels[path] / size
    return moves


def warnings(runner: Runner, deal: Deal, rated: Model, greeks: Table) -> Iterator[str]:
    known, asked = rated.parameters(), {path for row in greeks.values() for path in row}
    moves = {path: x for path, x in _moves(deal).items() if path in known and path in asked}
    if not moves:
        return
    request = Request(rated, rated.metrics(), tuple(moves))
    by_input = differences(runner, request, np.array([*moves.values()]), of_slopes=False)
    for at, metric in enumerate(request.metrics):
        bent = []
        for (path, move), one in zip(moves.items(), by_input, strict=True):
            own, wide = greeks[metric][path].value, one.central.values[at]
            if abs(own - wide) > max(_LEAST_CHANGE * max(abs(own), abs(wide)), _SLIGHT / move):
                bent.append(f"{wide:.3g} in {path}")
        if bent:
            yield (
                f"{metric} bends nearby, where a test fails a date sooner in one scenario. "
                f"Over half a point each way, its slope is {', '.join(bent)}."
            )
