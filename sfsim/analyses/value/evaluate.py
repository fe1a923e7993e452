"""A deal's metrics as a JAX function, in any of its cases and with its rating cushions."""

from collections.abc import Iterable
from typing import Any

from jax import Array

from sfsim.analyses.common.cases import by_prefix, case_of, in_case
from sfsim.analyses.cushions.asked import asked_of
from sfsim.deals.deal import Deal
from sfsim.engine import traceable
from sfsim.engine.estimate import Estimate
from sfsim.engine.options import Method, Precision, Settings
from sfsim.errors import InputError
from sfsim.model.interface import Model, model_of
from sfsim.ratings.methods import SIMULATED


def evaluate(
    deal: Deal | Model,
    *,
    of: str | Iterable[str] | None = None,
    case: str | None = None,
    paths: int = Settings.paths,
    seed: int | Array = 0,
    method: Method = "auto",
    steps: int | None = None,
    precision: Precision = "float32",
) -> dict[str, Estimate]:
    """A deal's or a model's metrics as JAX arrays. Traceable in its numbers and in the seed.

    The values are those of `run` and the derivatives those of `greeks`, at `sampling="sobol"`.
    Standard errors are not differentiated. Without JAX's 64-bit mode everything is float32,
    closed forms included. Rating cushions are given only if they are named, and need that mode.
    To trace a case's numbers, start from `deal.with_case`.
    """
    options: dict[str, Any] = {"paths": paths, "seed": seed}
    estimates = dict[str, Estimate]()
    for prefix, names in by_prefix(deal, of).items():
        own = in_case(deal, case_of(prefix, case))
        asked = asked_of(own, model := model_of(own), names)
        asked = asked if names else asked._replace(cushions={})
        if asked.ratings or (asked.method == SIMULATED and asked.cushions):
            why = "a rating, and a simulated one's cushion, cannot be traced"
            raise InputError(f"of: {why}; ask for the note's expected_loss, or use `run`")
        parts = []
        if asked.metrics:
            parts.append(
                traceable.evaluate(
                    model, asked.metrics, method=method, steps=steps, precision=precision, **options
                )
            )
        if isinstance(own, Deal) and (notches := asked.notches()):
            rated = own.rating_model(asked.method, notches)
            parts.append(traceable.evaluate(rated, rated.metrics(), precision="float64", **options))
        estimates |= {prefix + name: one for part in parts for name, one in part.items()}
    return estimates
