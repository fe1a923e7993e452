"""The simulation as a JAX function, for users' own `jit`, `grad` and `vmap`."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sfsim import cores
from sfsim.engine import fallback, trust
from sfsim.engine.blocks import block_size
from sfsim.engine.estimate import Estimate
from sfsim.engine.options import Method, Precision, Settings
from sfsim.engine.program import Plan, Span, prefers_reverse, tally_model
from sfsim.engine.runner import span_of
from sfsim.engine.tally import Measures, summarize
from sfsim.errors import InputError
from sfsim.model.abilities import is_valid
from sfsim.model.interface import Model
from sfsim.model.numbers import Numbers, read

_MOST_LOOPS = 8  # each adds to the time to compile
_LEAST_BLOCKS = 4  # in a loop


def _summary(plan: Plan, numbers: Numbers, anchors: Array, span: Span) -> Measures:
    tally = tally_model(plan, numbers, anchors, span)
    parts, valid = summarize(tally, jnp), is_valid(numbers.tree())
    valid &= sum(jax.tree.leaves(tally.faults)) == 0
    return Measures(*(jnp.where(valid, part, jnp.nan) for part in parts))


_jitted = jax.jit(_summary, static_argnums=0)


def _summarize(plan: Plan, *arguments: Any) -> Measures:
    return fallback.with_fallback(
        lambda one: _jitted(one, *arguments), plan, jax.local_devices()[0]
    )


def _first_order_only(*_: Any) -> Any:
    raise InputError(
        "evaluate has first derivatives only: autodiff taken twice through a kinked payoff is wrong"
    )


def _slopes(plan: Plan, numbers: Numbers, anchors: Array, span: Span) -> Array:
    return _summarize(plan, numbers, anchors, span).slopes


def _values(plan: Plan, numbers: Numbers, span: Span) -> tuple[Array, Array, Array]:
    measures = _summarize(plan, numbers, jnp.zeros((len(plan.metrics), 2, 3)), span)
    return measures.values, measures.errors, measures.anchors


def _values_jvp(plan: Plan, primals: tuple[Numbers, Span], tangents: tuple[Numbers, Span]) -> Any:
    """Values come from the contract as written, and derivatives from the smooth estimators.

    The Jacobian is summed block by block, so reverse mode stores nothing for each path.
    """
    numbers, span = primals
    wrt = tuple(
        (place, entry)
        for place, leaf in enumerate(tangents[0].values)
        if not isinstance(leaf, SymbolicZero)
        for entry in (range(leaf.size) if leaf.ndim else [None])
    )
    values, errors, anchors = _differentiable(plan, numbers, span)
    group = plan.traits.cpu_block if prefers_reverse(plan.traits, wrt, plan.metrics) else None
    block = block_size(plan.traits, jax.default_backend(), plan.block, group, inputs=len(wrt))
    slopes = _guarded_slopes(
        dataclasses.replace(plan, wrt=wrt, group=group, block=block), numbers, anchors, span
    )
    change = jnp.matmul(read(tangents[0].values, wrt), slopes, precision="highest")
    return (values, errors, anchors), (change, jnp.zeros_like(errors), jnp.zeros_like(anchors))


_guarded_slopes = jax.custom_jvp(_slopes, nondiff_argnums=(0,))
_guarded_slopes.defjvp(_first_order_only)
_differentiable = jax.custom_jvp(_values, nondiff_argnums=(0,))
_differentiable.defjvp(_values_jvp, symbolic_zeros=True)


def evaluate(
    model: Model,
    metrics: tuple[str, ...],
    *,
    paths: int,
    seed: int | Array,
    precision: Precision,
    method: Method = "auto",
    steps: int | None = None,
) -> dict[str, Estimate]:
    traced_seed = isinstance(seed, jax.Array)
    settings = Settings(paths, 0 if traced_seed else seed, method, steps, precision)  # type: ignore[arg-type]
    if precision == "float64" and jnp.zeros(()).dtype != jnp.float64:
        raise InputError("precision: 'float64' needs jax_enable_x64, set outside jit and grad")
    traits = model.traits()
    dtype = precision if traits.float32 else jnp.result_type(float).name
    device = jax.local_devices()[0]
    block = block_size(traits, device.platform, settings.paths, None)
    most = min(cores.cores(), _MOST_LOOPS) if device.platform == "cpu" else 1
    parallel_loops = max(min(most, settings.paths // (_LEAST_BLOCKS * block)), 1)
    lowering = trust.lowering_on(device)
    plan = Plan(
        settings.is_exact(model),
        metrics,
        (),
        (),
        block,
        dtype,
        traits=traits,
        parallel_loops=parallel_loops,
        lowering=lowering,
    )
    words = jnp.stack([jnp.asarray(seed, jnp.uint32), np.uint32(0)])
    span = span_of(settings, 0, settings.paths, traits.cpu_block)._replace(seed=words, trial=None)
    numbers = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), Numbers.of(model))
    values, errors, _ = _differentiable(plan, numbers, span)
    return {name: Estimate(values[at], errors[at]) for at, name in enumerate(metrics)}
