"""The ratings of a grid's cells, which follow once their metrics are known."""

from sfsim.analyses.common.result import ratings
from sfsim.analyses.cushions import simulated
from sfsim.analyses.cushions.agency import Rater, most_diverse
from sfsim.analyses.cushions.asked import Asked
from sfsim.analyses.stress.cells import Cell, Group
from sfsim.deals.deal import Deal
from sfsim.engine.runner import Runner
from sfsim.model.inputs import slots_of
from sfsim.model.interface import Model, model_of
from sfsim.model.numbers import Numbers
from sfsim.ratings.methods import SIMULATED, cushion_of
from sfsim.ratings.scale import MOODYS


def _simulated(runner: Runner, model: Model, asked: Asked, cell: Cell) -> Cell:
    cushions = simulated.cushions(runner, model, asked.cushions, cell.metrics, MOODYS)
    metrics = {cushion_of(note): one.estimate for note, one in cushions.items()}
    greeks = cell.greeks and simulated.slopes(runner, model, cushions, cell.greeks)
    by_note = ratings(runner, model, cell.metrics, MOODYS) if asked.ratings else {}
    rated = {note: by_note[note] for note in asked.ratings if note in by_note}
    return cell.joined(Cell({}, metrics, greeks, ratings=rated if asked.ratings else None))


def rated_cells(runner: Runner, group: Group, asked: Asked, cells: list[Cell]) -> list[Cell]:
    """With their ratings, and with any simulated cushions."""
    if asked.method == SIMULATED and (asked.ratings or asked.cushions):
        model = model_of(group.deal)
        numbers, slots = Numbers.of(model), slots_of(model, group.varied)
        return [
            _simulated(runner, numbers.replace(slots, row).tree(), asked, cell)
            for row, cell in zip(group.values, cells, strict=True)
        ]
    if not asked.ratings or not isinstance(group.deal, Deal):
        return cells
    rater = Rater(runner, group.deal, asked.method, MOODYS, most_diverse(rows := group.rows()))
    by_cell = rater.ratings(asked.ratings, rows)
    return [cell._replace(ratings=one) for cell, one in zip(cells, by_cell, strict=True)]
