"""Compiled programs, kept by structure: a new number never compiles anything."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import jax

from sfsim.engine import cache
from sfsim.engine.program import Plan
from sfsim_kernels import lanes

# XLA only sums the kernels' results, and the engine has a thread on each core already. A higher
# level of optimization takes half as long again to compile, and runs no faster.
_CPU_SUMS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}
# Its share of a program then compiles in a third of the time, and runs ten times slower.
_CPU_HASTE = _CPU_SUMS | {"xla_backend_optimization_level": 0}

Program = Callable[..., Any]  # of a plan, and then of arrays
_traced = contextvars.ContextVar[threading.Event | None]("traced", default=None)


@contextlib.contextmanager
def announcing(traced: threading.Event) -> Iterator[None]:
    """Set the event once a program has gone to the compilers, which leave Python free."""
    token = _traced.set(traced)
    try:
        yield
    finally:
        _traced.reset(token)
        traced.set()


@functools.lru_cache(maxsize=8)
def _jitted(program: Program, plan: Plan) -> Any:
    """One object for a plan, so that JAX traces it once for all devices."""
    return jax.jit(functools.partial(program, plan))


@functools.lru_cache(maxsize=128)
def _compile(program: Program, plan: Plan, structure: Any, shapes: Any, device: Any) -> Any:
    def build() -> Any:
        placed = jax.sharding.SingleDeviceSharding(device)
        leaves = [jax.ShapeDtypeStruct(shape, dtype, sharding=placed) for shape, dtype in shapes]
        quick = replace(plan, lowering=plan.lowering._replace(hasty=plan.hasty))
        with lanes.recording() as kernels:
            lowered = _jitted(program, quick).lower(*structure.unflatten(leaves))
            if traced := _traced.get():
                traced.set()
        only_sums = plan.lowering.generated and not plan.exact
        if device.platform == "cpu" and (plan.hasty or only_sums):
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # an XLA without these options
                return lowered.compile(_CPU_HASTE if plan.hasty else _CPU_SUMS), kernels
        return lowered.compile(), kernels

    if plan.traits.users_code:
        return build()[0]
    inputs = jax.tree.structure((structure.unflatten([0] * len(shapes)), {}))
    return cache.stored(f"{program.__name__}{plan}{structure}{shapes}", inputs, device, build)


def compiled(program: Program, plan: Plan, arguments: tuple[Any, ...], device: Any) -> Any:
    """`program` for NumPy arguments of this form. Call both with 64-bit types enabled."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return _compile(program, plan, structure, shapes, device)
