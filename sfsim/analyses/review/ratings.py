"""A report's ratings by each method, and how one note's rating moves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sfsim.analyses.common.by_note import Table
from sfsim.analyses.common.scenarios import combinations
from sfsim.analyses.cushions.agency import Question, Rater, most_diverse, notch_of
from sfsim.analyses.rate.rate import rate, simulated_figures
from sfsim.analyses.value.run import RunResult
from sfsim.deals.deal import Deal
from sfsim.engine.options import Settings
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.ratings.methods import NOT_RATED, Method
from sfsim.ratings.scale import Scale

_WARF, _RECOVERY = "rating.warf", "rating.recovery"


class Rated(NamedTuple):
    """By one method. A cushion is to the note's target, or else to the rating that it earns."""

    ratings: dict[str, str]
    cushions: Mapping[str, float | None]
    details: Sequence[Table] = ()
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Moved(NamedTuple):
    """One note's rating in a cell of a grid. Its cushion is to its target, if it has one."""

    inputs: Mapping[str, Any]
    rating: str
    cushion: float | None


def _cushions(figures: Mapping[str, Mapping[str, Any]]) -> dict[str, float | None]:
    return {note: row["cushion"] for note, row in figures.items()}


def by_an_agency(deal: Deal, method: Method, scale: Scale, device: str | None) -> Rated | None:
    """None if the deal lacks the inputs of a method that is not its own."""
    try:
        result = rate(deal, by=[method], scale=scale, device=device)
    except InputError:
        if method == deal.rating_method():
            raise
        return None
    figures, details = result.figures[method], result.tables()[1:]
    return Rated(
        result.ratings[method], _cushions(figures), details, result.remarks(), result.warnings
    )


def as_simulated(runner: Runner, valuation: RunResult, scale: Scale, is_alone: bool) -> Rated:
    """Alone and with no targets, its ratings need no cushions."""
    deal, is_rated = valuation.deal, set(valuation.ratings.values()) - {NOT_RATED}
    if not is_rated or (is_alone and not deal.target_ratings()):
        return Rated(valuation.ratings, {})
    return Rated(valuation.ratings, _cushions(simulated_figures(runner, deal, valuation, scale)))


def _usual_covenants(deal: Deal) -> dict[str, list[float]]:
    own = deal.covenants()
    recoveries = (round(own[_RECOVERY] + move, 12) for move in (-0.1, -0.05, 0, 0.05))
    return {
        _WARF: [x for move in (-250, 0, 250, 500) if 1 <= (x := own[_WARF] + move) <= 10_000],
        _RECOVERY: [x for x in recoveries if 0 <= x <= 1],
    }


def under_other_covenants(
    deal: Deal, note: str, asked: list[dict[str, Any]], scale: Scale, device: str | None
) -> list[Moved]:
    """By the deal's own agency method. The cells are those `asked`, if it reads their inputs."""
    method, target = deal.rating_method(), deal.target_ratings().get(note)
    is_read = asked and asked[0].keys() <= deal.rating_model(method).parameters().keys()
    cells = asked if is_read else combinations(_usual_covenants(deal))
    for cell in cells if is_read else ():
        deal.with_values(cell)
    rater = Rater(Runner(Settings(device=device)), deal, method, scale, most_diverse(cells))
    questions = [Question(note, notch_of(target), cell) for cell in cells if target]
    cushions = rater.cushions(questions).tolist() or [None] * len(cells)
    return [
        Moved(cell, ratings[note], cushion)
        for cell, ratings, cushion in zip(
            cells, rater.ratings([note], cells), cushions, strict=True
        )
    ]
