"""The one metric that a report stresses, and what the stresses do to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sfsim.analyses.common.cases import case_of, split
from sfsim.analyses.common.result import why_unrated
from sfsim.analyses.cushions.asked import asked_of
from sfsim.analyses.review.ratings import Moved
from sfsim.analyses.review.stresses import Risk, Stresses
from sfsim.analyses.stress.grid import GridResult
from sfsim.analyses.value.run import RunResult
from sfsim.deals.deal import Deal
from sfsim.engine.options import listed
from sfsim.errors import InputError
from sfsim.ratings.methods import CUSHION, NOT_RATED, SIMULATED, Method


class Asked(NamedTuple):
    case: str
    metric: str | None = None  # or a pattern
    rated: str | None = None  # the note whose rating is asked for; the metric is its expected loss

    @classmethod
    def of(cls, deal: Deal, case: str, of: Any) -> "Asked":
        if not (names := listed("of", of)):
            return cls(case)
        prefix, name = split(deal, names[0])
        case = case_of(prefix, None) or case
        if not name.endswith((".rating", f".{CUSHION}")):
            return cls(case, name)
        model = (deal := deal.with_case(case)).to_model()
        asked = asked_of(deal, model, [name])
        note = (*asked.ratings, *asked.cushions)[0]
        why = why_unrated(model)(note)
        if why and (asked.method == SIMULATED or note in deal.equity()):
            raise InputError(f"of: {note} has no rating to stress, since {why}")
        return cls(case, f"{note}.expected_loss", note)


@dataclass(frozen=True)
class Focus:
    case: str
    metric: str
    before: RunResult  # its ratings are simulated, as the risks' are
    inputs: Mapping[str, float]  # before any stress
    rating_title: str
    risks: list[Risk]  # the gravest first
    grid: GridResult | None
    ratings: dict[Method, list[Moved]]  # if a rating was asked for


def under_stress(stresses: Stresses, before: RunResult, metric: str, asked: Asked) -> Focus:
    grid, risks = stresses.heat_map(before, metric), stresses.risks(before, metric)
    method, ratings = before.deal.rating_method(), dict[Method, list[Moved]]()
    if asked.rated and method != SIMULATED:
        ratings[method] = stresses.covenants(asked.rated)
    if asked.rated and grid and before.ratings[asked.rated] != NOT_RATED:
        ratings[SIMULATED] = list(stresses.ratings(before, metric, grid.cells))
    title = "rating" if method == SIMULATED else "simulated rating"
    return Focus(asked.case, metric, before, before.deal.parameters(), title, risks, grid, ratings)
