"""A function of one path, and the paths that it is to run on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

from sfsim_kernels.lanes.lowering import Lowering
from sfsim_kernels.lanes.plain import totals

Mapped = tuple[bool, ...]  # for each of a kernel's axes, whether an array has it


@dataclass(frozen=True, eq=False, repr=False)
class Kernel:
    """The paths' axis comes last, here and in an array. Others, from `vmap`, come first."""

    jaxpr: Jaxpr
    axes: tuple[int, ...]
    mapped: tuple[Mapped, ...]  # by argument
    # By result: 0; or 1 for a total over the paths; or n for n totals, of every nth path.
    summed: tuple[int, ...]
    lowering: Lowering

    def __repr__(self) -> str:
        return f"Kernel({len(self.jaxpr.eqns)} equations on {self.axes})"

    @property
    def closed(self) -> ClosedJaxpr:
        return ClosedJaxpr(self.jaxpr, ())

    @property
    def runs(self) -> int:
        return math.prod(self.axes)

    def on_one_path(self, *arguments: Any) -> list[Array]:
        return jaxpr_as_fun(self.closed)(*arguments)

    def mapped_results(self) -> list[Mapped]:
        return [(*[True] * (len(self.axes) - 1), summed != 1) for summed in self.summed]

    def shape(self, own: Sequence[int], mapped: Mapped, summed: int = 0) -> tuple[int, ...]:
        """Of an array that has the shape `own` on one path."""
        outer = [n for n, has in zip(self.axes[:-1], mapped, strict=False) if has]
        return (*outer, *own, *[summed or self.axes[-1]] * mapped[-1])


def reference(kernel: Kernel, *arguments: Array) -> list[Array]:
    """What a kernel means."""

    def over_paths(*given: Array) -> list[Array]:
        axes = [-1 if mapped[-1] else None for mapped in kernel.mapped]
        by_path = jax.vmap(kernel.on_one_path, axes, -1, axis_size=kernel.axes[-1])(*given)
        return [totals(*pair) for pair in zip(by_path, kernel.summed, strict=True)]

    function = over_paths
    for axis in reversed(range(len(kernel.axes) - 1)):
        axes = [0 if mapped[axis] else None for mapped in kernel.mapped]
        function = jax.vmap(function, axes, axis_size=kernel.axes[axis])
    return function(*arguments)
