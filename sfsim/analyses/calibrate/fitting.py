"""What the calibrations share: their result, a history's checks, and maximum likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.optimize import minimize

from sfsim.analyses.common.result import plain
from sfsim.engine.estimate import Estimate
from sfsim.errors import InputError, WrongType

FEWEST_MOVES = 30
_NUDGE = 1e-6
NO_JUMPS = "The history shows no jumps, so none were fitted."


@dataclass(frozen=True)
class Calibration:
    parameters: dict[str, Estimate]  # by dotted path
    observations: int
    warnings: list[str]
    replaces: tuple[str, ...] = ()  # the inputs that a deal must give up, unless they were fitted

    def values(self) -> dict[str, Any]:
        """For `Deal.with_values`. It also removes what the fit takes the place of."""
        return dict.fromkeys(self.replaces) | {k: one.value for k, one in self.parameters.items()}

    def to_dict(self) -> dict[str, Any]:
        evidence = {"observations": self.observations, "warnings": self.warnings}
        return {"parameters": plain(self.parameters)} | evidence


def in_order(name: str, history: Any, dimensions: int, wanted: str) -> np.ndarray:
    """By their dates, if they have any."""
    is_dated = hasattr(history, "iloc") and history.index.dtype.kind == "M"
    try:
        values = np.asarray(history.sort_index() if is_dated else history, float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != dimensions:
        raise WrongType(name, history, wanted)
    return values


def quoted_spreads(spreads: Any) -> np.ndarray:
    """Oldest first, and without blanks."""
    values = in_order("spreads", spreads, 1, "a list of numbers")
    values = values[~np.isnan(values)]
    if len(values) <= FEWEST_MOVES or not np.isfinite(values).all() or np.ptp(np.diff(values)) == 0:
        raise InputError(f"spreads: allowed: more than {FEWEST_MOVES} finite numbers that vary")
    return values


def on_memory(moves: np.ndarray) -> list[str]:
    """A warning, if moves that should be independent are not."""
    memory = np.corrcoef(moves[1:], moves[:-1])[0, 1]
    if not abs(memory) > max(4 / math.sqrt(len(moves)), 0.1):
        return []
    return [
        f"Successive moves are correlated ({memory:.2f}), which the model is not, so it will "
        "misjudge long horizons. Monthly observations may serve better."
    ]


class Fit(NamedTuple):
    values: np.ndarray
    errors: np.ndarray  # from the information matrix
    cost: float


def likeliest(
    cost: Callable[[Array], Array], stated: Callable[[Array], Array], starts: Any, bounds: Any
) -> Fit:
    """`cost` is minus the log likelihood of free numbers, and `stated` gives the parameters."""
    with jax.enable_x64(True):
        sloped = jax.jit(jax.value_and_grad(cost))
        fits = [minimize(sloped, x, jac=True, bounds=bounds, tol=1e-13) for x in starts]
        best = min(fits, key=lambda fit: fit.fun)
        # Differences of the gradient, since a Hessian takes longer to compile than the fit to run.
        nudges = _NUDGE * np.eye(len(best.x))
        rises = [sloped(best.x + nudge)[1] - sloped(best.x - nudge)[1] for nudge in nudges]
        information = np.array(rises) / (2 * _NUDGE)
        change = np.asarray(jax.jit(jax.jacfwd(stated))(best.x))
        variances = np.diag(change @ np.linalg.pinv(information) @ change.T)
        return Fit(np.asarray(stated(best.x)), np.sqrt(np.abs(variances)), float(best.fun))
