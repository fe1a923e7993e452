"""Verbs that move a deal's balances: keeping its pool paid for, or saying that it is not."""

import contextlib
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sfsim.deals.model import DealModel
from sfsim.errors import InputError
from sfsim.model.interface import Model

_AMOUNT = re.compile(r"\.(balance|par)$|(^|\.)pool\.tape(\.file)?$")
_MOST_CELLS = 64  # that are looked at, since each is validated
_ADVICE = (
    "so the notes stop paying for just what the deal holds. The difference comes from nowhere, and "
    "shows in the last note's yield and price. Notes with a size in place of a balance always pay "
    "for the pool, though not for a reserve. With a `closing` table, equity pays what is lacking."
)


def remainders(
    model: Model, chosen: Collection[str]
) -> Callable[[Mapping[str, float]], dict[str, float]]:
    """From the chosen inputs' values, to the balances that must move with them."""
    moving, written = {}, model.parameters()
    for last, offsets in (model.deal.remainders() if isinstance(model, DealModel) else {}).items():
        if last in chosen:
            raise InputError(
                f"{last}: cannot be chosen, since the last note takes what the others leave of the "
                "pool. Choose their balances"
            )
        if not offsets.keys().isdisjoint(chosen):
            moving[last] = offsets

    def follow(values: Mapping[str, float]) -> dict[str, float]:
        moves = {path: x - written[path] for path, x in values.items()}
        return {
            last: written[last] + sum(offsets.get(path, 0.0) * x for path, x in moves.items())
            for last, offsets in moving.items()
        }

    return follow


def _first_unfunded(model: Model, cells: Iterable[Mapping[str, Any]]) -> list[str]:
    """The amounts of the first cell in which the notes pay for more or less than as written."""
    amounts = ({path: x for path, x in cell.items() if _AMOUNT.search(path)} for cell in cells)
    distinct = list({repr(cell): cell for cell in amounts if cell}.values())
    if not distinct or not isinstance(model, DealModel):
        return []
    written = model.deal.funding_gaps()
    for cell in itertools.islice(distinct, 0, None, 1 + len(distinct) // _MOST_CELLS):
        with contextlib.suppress(InputError):
            if not np.allclose(model.deal.with_values(cell).funding_gaps(), written, 0, 1e-6):
                return list(cell)
    return []


def cell_warnings(model: Model, cells: Iterable[Mapping[str, Any]]) -> list[str]:
    paths = _first_unfunded(model, cells)
    return [f"Nothing offsets the change in {' and '.join(paths)}, {_ADVICE}"] if paths else []


def derivative_warnings(model: Model, wrt: Sequence[str]) -> list[str]:
    values = model.parameters()
    nudged = ({path: 0.99 * values[path] or 1e-3} for path in wrt if _AMOUNT.search(path))
    paths = _first_unfunded(model, nudged)
    return [f"A derivative in {paths[0]} holds the other amounts still, {_ADVICE}"] if paths else []
