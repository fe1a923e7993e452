"""One path of a user's model: its random numbers, and its metrics."""

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sfsim.errors import InputError
from sfsim.model.ranges import Range
from sfsim.model.samples import Ratio, Samples, Sampling
from sfsim_kernels import importance
from sfsim_kernels.random import box_muller, threefry, to_uniform
from sfsim_kernels.smoothing import ramp

Shape = int | tuple[int, ...]


class Trial(eqx.Module):
    """The random numbers of one path, as `Model.simulate` gets them.

    Each is a function of the seed, the path, a name and a step. Asking twice gives the same
    numbers; another name, or another step, gives independent ones.
    """

    factor: Array
    """A standard normal, stratified across paths. Use it for the risk that matters most."""
    _seed: Array
    _path: Array
    _smooth: bool = eqx.field(static=True)

    def _words(self, law: str, name: str, shape: Shape, step: ArrayLike) -> tuple[Array, Array]:
        if not isinstance(name, str):
            raise InputError(f'trial.{law}: got the name {name!r}; allowed: text, such as "rates"')
        if jnp.ndim(step) or not jnp.issubdtype(jnp.result_type(step), jnp.integer):
            raise InputError(f"trial.{law}: allowed as the step: one whole number")
        stream = jnp.uint32(zlib.crc32(f"{law} {name}".encode()))
        key = threefry((self._seed[0], self._seed[1]), stream, jnp.asarray(step).astype(jnp.uint32))
        sizes = tuple(np.atleast_1d(shape).tolist())
        places = jnp.arange(math.prod(sizes), dtype=jnp.uint32).reshape(sizes)
        return threefry(key, *jnp.broadcast_arrays(self._path, places))

    def normal(self, name: str, shape: Shape = (), step: ArrayLike = 0) -> Array:
        """Standard normals. Inside a loop, give its counter as the `step`."""
        return box_muller(*self._words("normal", name, shape, step), self.factor.dtype)[0]

    def uniform(self, name: str, shape: Shape = (), step: ArrayLike = 0) -> Array:
        """Uniforms, strictly between 0 and 1."""
        return to_uniform(self._words("uniform", name, shape, step)[0], self.factor.dtype)

    def above(self, value: ArrayLike, level: ArrayLike, width: float) -> Array:
        """1 where `value > level`, and otherwise 0, with a derivative that is right on average.

        A plain comparison has a derivative of 0. For Greeks this one is a ramp over `width` on
        either side of the level, which biases them by the order of its square, as long as `value`
        has a smooth density there: do not clip it first.
        """
        width = Range(0, above=True).number("trial.above: width", width)
        band = 1.0 if self._smooth else None
        return ramp(jnp.asarray(value, self.factor.dtype) - level, width, band)


def _checked(outputs: Any) -> dict[str, Any]:
    if not isinstance(outputs, Mapping) or not outputs:
        raise InputError('simulate: it must return metrics by name, as in {"payoff": payoff}')

    def number(name: str, value: Any, axes: int) -> Array:
        if not eqx.is_array_like(value) or jnp.ndim(value) > axes or jnp.iscomplexobj(value):
            raise InputError(
                f"simulate: {name} is not one path's number; allowed: a number, "
                "an array with one axis, or a Ratio of two numbers"
            )
        return jnp.asarray(value, float)

    for name in (name for name in outputs if not isinstance(name, str) or not name.isprintable()):
        raise InputError(f"simulate: got the metric {name!r}; allowed: printable text")
    return {
        name: Ratio(*(number(name, part, 0) for part in value))
        if isinstance(value, Ratio)
        else number(name, value, 1)
        for name, value in outputs.items()
    }


def on_one_path(simulate: Callable[[Trial], Any], sampling: Sampling) -> Samples:
    draws = sampling.draws
    trial = Trial(importance.lead(draws, None).normal, draws.seed, draws.path, sampling.smooth)
    return _checked(simulate(trial))
