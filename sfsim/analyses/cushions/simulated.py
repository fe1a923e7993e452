"""The cushion of a simulated rating, which follows from a note's loss and its life."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sfsim.analyses.common.lives import called_notes, life_of, uncalled_lives
from sfsim.analyses.common.result import why_unrated
from sfsim.engine.estimate import Estimate, estimate, unavailable
from sfsim.engine.runner import Runner
from sfsim.model.interface import Model
from sfsim.ratings.methods import cushion_of
from sfsim.ratings.scale import LATE, SEVERITY, Scale

Row = dict[str, Estimate]


def needs(model: Model, notes: Iterable[str]) -> tuple[str, ...]:
    """The metrics that rate these notes."""
    kinds, known = (
        ("{note}.expected_loss", model.traits().life, f"{{note}}.{LATE}"),
        model.metrics(),
    )
    return tuple(name for n in notes for kind in kinds if (name := kind.format(note=n)) in known)


class Cushion(NamedTuple):
    """With the figures behind it, and its derivatives in those."""

    estimate: Estimate
    figures: dict[str, float]
    partials: dict[str, float]


def cushions(
    runner: Runner, model: Model, sought: Mapping[str, str], metrics: Row, scale: Scale
) -> dict[str, Cushion]:
    """To each note's rating. `metrics` holds what they need."""
    values, by_note = model.parameters() | {name: x.value for name, x in metrics.items()}, {}
    if sought.keys() & set(called_notes(model)) and model.traits().random:
        values |= {name: x[0] for name, x in uncalled_lives(runner, model).items()}
    for note, rating in sought.items():
        if why := why_unrated(model)(note):
            by_note[note] = Cushion(unavailable(f"{why}, so it has no simulated rating"), {}, {})
            continue
        name, severity, life = f"{note}.expected_loss", 1.0, life_of(model, note)
        loss = metrics[name].upper_bound or metrics[name].value
        if SEVERITY * values.get(f"{note}.{LATE}", 0) > loss:
            name, severity, loss = f"{note}.{LATE}", SEVERITY, SEVERITY * values[f"{note}.{LATE}"]
        hurdle, rise = (max(float(x), 1e-15) for x in scale.limit(rating, values[life]))
        cushion = estimate(1 - loss / hurdle, severity * metrics[name].stderr / hurdle)
        if metrics[name].upper_bound and loss > hurdle:
            cushion = unavailable(
                "no path showed a loss, but there are too few to prove the rating"
            )
        figures = {"expected_loss": loss, "hurdle": hurdle, "life": float(values[life])}
        partials = {name: -severity / hurdle, life: loss * rise / hurdle**2}
        by_note[note] = Cushion(cushion, figures, partials)
    return by_note


def _of_uncalled_lives(runner: Runner, model: Model, wrt: Sequence[str]) -> dict[str, Row]:
    """Differences spare the compiling of another derivative."""
    own = np.array([model.parameters()[path] for path in wrt])
    steps = np.where(own == 0, 1e-4, -0.01 * own)
    lives = uncalled_lives(runner, model, wrt, np.vstack([own, own + np.diag(steps)]))
    return {
        name: {p: estimate(x, 0.0) for p, x in zip(wrt, (life[1:] - life[0]) / steps, strict=True)}
        for name, life in lives.items()
    }


def slopes(
    runner: Runner, model: Model, cushions: Mapping[str, Cushion], greeks: Mapping[str, Row]
) -> dict[str, Row]:
    """From the Greeks of what each cushion needs. Their errors are taken to add up."""
    wrt, rows = list(next(iter(greeks.values()))), dict(greeks)
    if any(one.partials for note, one in cushions.items() if note in called_notes(model)):
        rows |= _of_uncalled_lives(runner, model, wrt)

    def chained(one: Cushion, path: str) -> Estimate:
        parts = [
            (weight, rows[name][path] if name in rows else Estimate(float(name == path), 0.0))
            for name, weight in one.partials.items()
        ]
        if reason := one.estimate.note or next((x.note for _, x in parts if x.note), None):
            return unavailable(reason)
        return estimate(
            sum(weight * x.value for weight, x in parts),
            sum(abs(weight) * x.stderr for weight, x in parts),
        )

    return {
        cushion_of(note): {path: chained(one, path) for path in wrt}
        for note, one in cushions.items()
    }
