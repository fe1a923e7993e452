"""Cushions as functions of one input, for a search over that input."""

from collections.abc import Callable, Mapping

import numpy as np

from sfsim.analyses.common.result import metric_estimates
from sfsim.analyses.cushions import simulated
from sfsim.analyses.cushions.agency import Question, Rater, notch_of
from sfsim.analyses.cushions.asked import method_of
from sfsim.deals.deal import Deal
from sfsim.engine import pilot
from sfsim.engine.request import Request
from sfsim.engine.runner import Runner
from sfsim.model.interface import Model, model_of
from sfsim.ratings.methods import SIMULATED
from sfsim.ratings.scale import MOODYS

# From values of the input to some metrics and their errors, [values, metrics].
Gauge = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def cushion_gauge(
    runner: Runner, deal: Deal | Model, path: str, sought: Mapping[str, str]
) -> Gauge:
    """Of each note, to the rating that is sought for it."""
    if (method := method_of(deal)) != SIMULATED and isinstance(deal, Deal):
        rater = Rater(runner, deal, method, MOODYS)

        def by_an_agency(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            asked = [
                Question(n, notch_of(x), {path: at}) for at in points for n, x in sought.items()
            ]
            cushions = rater.cushions(asked).reshape(len(points), -1)
            return cushions, 0 * cushions

        return by_an_agency
    model = model_of(deal)
    request = Request(model, simulated.needs(model, sought), (), [path], together=False)
    request = request.but(mixture=pilot.broad_mixture(runner, model))

    def by_simulation(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = metric_estimates(runner, request, runner.measure(request.but(cells=points[:, None])))
        each = [
            simulated.cushions(runner, model.with_values({path: at}), sought, row, MOODYS).values()
            for at, row in zip(points.tolist(), rows, strict=True)
        ]
        estimates = np.array([[(x.estimate.value, x.estimate.stderr) for x in row] for row in each])
        return estimates[..., 0], estimates[..., 1]

    return by_simulation
