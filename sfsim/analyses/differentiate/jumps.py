"""Finding where a user's model jumps, since autodiff through a jump is silently wrong.

Each input is moved far, and the paths that bend most are bisected. A kink's step shrinks with the
interval, and a jump's does not.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim.deals.model import DealModel
from sfsim.engine.request import Request
from sfsim.model.inputs import Input, inputs_of
from sfsim.model.numbers import Numbers
from sfsim.model.samples import Ratio, Sampling
from sfsim_kernels.random import Draws

JUMP = "a path's value jumps as this input moves; write such a comparison with trial.above"
Pairs = set[tuple[str, str]]  # of a metric and an input

_PATHS = 16_384
_BISECTED = 256  # paths, for all metrics together
_HALVINGS = 36
_LEAST_JUMP = 1e-4  # as a share of the largest move of any path


@functools.partial(jax.jit, static_argnums=0)
def _search(metrics: tuple[str, ...], low: Numbers, high: Numbers) -> tuple[Array, Array]:
    """[metrics, paths]: whether each path that was followed jumps between the two, and where."""

    def values(place: Array, path: Array) -> Array:
        model = jax.tree.map(lambda a, b: a + place * (b - a), low, high).tree()
        draws = Draws(jnp.zeros(2, jnp.uint32), path, jnp.float64)
        samples, outputs = model.sample(Sampling(draws, None, True)).samples, []
        for name in metrics:
            series, _, row = name.rpartition(".")
            one = samples[name] if name in samples else samples[series][int(row) - 1]
            outputs.append(
                one.numerator + np.pi * one.denominator if isinstance(one, Ratio) else one
            )
        return jnp.stack(outputs)

    def along(places: Array, path: Array) -> Array:
        return jax.vmap(values, (0, None))(places, path)

    def bisect(path: Array, metric: Array) -> tuple[Array, Array]:
        def halve(state: tuple[Array, Array], _: None) -> Any:
            start, width = state
            profile = along(start + width * jnp.linspace(0, 1, 5), path)[:, metric]
            bends = jnp.abs(jnp.diff(profile, 2))
            start += jnp.where(bends[2] > bends[0], width / 2, 0)
            return (start, width / 2), jnp.abs(profile[-1] - profile[0])

        (place, _), steps = lax.scan(halve, (jnp.zeros(()), jnp.ones(())), length=_HALVINGS)
        return steps[-1], place

    paths = jnp.arange(_PATHS, dtype=jnp.uint32)
    coarse = lax.map(functools.partial(along, jnp.linspace(0, 1, 3)), paths, batch_size=512)
    coarse = jnp.where(jnp.isfinite(coarse).all(1, keepdims=True), coarse, 0.0)
    bent = lax.top_k(jnp.abs(jnp.diff(coarse, 2, 1))[:, 0].T, max(_BISECTED // len(metrics), 8))[1]
    steps, places = jax.vmap(jax.vmap(bisect, (0, None)))(paths[bent], jnp.arange(len(metrics)))
    least = _LEAST_JUMP * jnp.ptp(coarse, 1).max(0) + 1e-10 * jnp.abs(coarse).max((0, 1))
    return steps > least[:, None], places


def _ends(inputs: list[Input]) -> np.ndarray:
    """[2, inputs]. An array's entries move by unequal shares, so that no sum stays still."""
    allowed, values = inputs[0].range, np.array([one.value for one in inputs])
    reach = np.where(values == 0, 0.1, abs(values)) * 0.5 * np.cos(np.arange(len(inputs)))
    ends = np.clip(values + np.array([[-1], [1]]) * reach, allowed.low, allowed.high)
    return values + 0.999 * (ends - values)


def jumping(request: Request) -> Pairs:
    """The Greeks that would be wrong. sfsim's own models have an estimator for each jump."""
    if isinstance(request.model, DealModel):
        return set()
    known, numbers = inputs_of(request.model), Numbers.of(request.model).in_float64()
    pairs = Pairs()
    for leaf in {known[path].leaf for path in request.wrt}:
        moved = {path: known[path] for path in request.wrt if known[path].leaf == leaf}
        slots = tuple((leaf, one.entry) for one in moved.values())
        ends = (numbers.replace(slots, end).in_float64() for end in _ends(list(moved.values())))
        with jax.enable_x64(True):
            jumps, places = jax.device_get(_search(request.metrics, *ends))
        for metric, jumped, where in zip(request.metrics, jumps, places, strict=True):
            # Where all paths jump at once, as on a date, the slope on either side is right.
            _, counts = np.unique(where[jumped].round(8), return_counts=True)
            if 2 * np.sum(counts == 1) > jumped.sum():
                pairs |= {(metric, path) for path in moved}
    return pairs
