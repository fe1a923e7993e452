"""From a Python function of one path to a kernel."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr, JaxprEqn

from sfsim_kernels.lanes import emitter, jaxprs, primitive
from sfsim_kernels.lanes.kernel import Kernel
from sfsim_kernels.lanes.lowering import chosen
from sfsim_kernels.lanes.plain import Flattened, distinct, is_batched, stacked

T = TypeVar("T")
_LONGEST_PREPARED = 8192  # entries of an array; XLA takes a longer one, and uses vectors or threads


class _Traced(NamedTuple):
    """A function whose arguments, the marked ones, come after all that it closes over."""

    stages: jaxprs.Stages
    constants: list[Any]
    results: Flattened

    def early(self, *others: Any) -> list[Array]:
        return jaxprs.evaluate(self.stages.early, *self.constants, *others)


def _trace(function: Callable[..., Any], others: Sequence[Any], marked: Sequence[Any]) -> _Traced:
    """`function(others, marked)`, for lists of arrays or of their forms."""
    flat = Flattened(function)
    closed = jax.make_jaxpr(flat)(others, marked)
    jaxpr = jaxprs.opened(closed)
    flags = [False] * (len(jaxpr.invars) - len(marked)) + [True] * len(marked)
    return _Traced(jaxprs.staged(jaxpr, flags), closed.consts, flat)


def _suits_xla(equation: JaxprEqn) -> bool:
    sizes = (atom.aval.size for atom in (*equation.invars, *equation.outvars))  # type: ignore[attr-defined]
    return max(sizes) > _LONGEST_PREPARED or not emitter.is_plain(equation)


def _prepared(jaxpr: Jaxpr, arguments: Sequence[Any]) -> list[Array]:
    """What is equal on all paths. XLA would compile a kernel for each of its many small arrays."""
    stages = jaxprs.staged_after(jaxpr, _suits_xla)
    early = jaxprs.evaluate(stages.early, *arguments)
    shared, summed = ((False,),) * len(stages.late.invars), (False,) * len(stages.late.outvars)
    kernel = Kernel(stages.late, (1,), shared, summed, chosen())
    late = primitive.run(kernel, [*arguments, *early[: stages.handed]])
    return stages.results(early, [x[..., 0] for x in late])


def hoisted(function: Callable[..., T], *examples: Array) -> tuple[Callable[..., T], T]:
    closed, form = jax.make_jaxpr(function, return_shape=True)(*examples)
    marked = [False] * len(closed.consts) + [True] * len(examples)
    stages = jaxprs.staged(jaxprs.opened(closed), marked)
    early = jaxprs.evaluate(stages.early, *closed.consts)

    def rest(*arguments: Array) -> T:
        late = jaxprs.evaluate(stages.late, *closed.consts, *arguments, *early[: stages.handed])
        return jax.tree.unflatten(jax.tree.structure(form), stages.results(early, late))

    return rest, form


# Not for `vmap`, which in JAX 0.10 to 0.12 gives the constant of a staged rule a second batch axis.
tangent_only = jax.custom_jvp(lambda x: jnp.zeros_like(x))
tangent_only.defjvp(lambda primals, tangents: (jnp.zeros_like(primals[0]), tangents[0]))


def across(function: Callable[..., T], *by_path: Any) -> T:
    arguments, structure = jax.tree.flatten(by_path)
    forms = [jax.ShapeDtypeStruct(x.shape[:-1], x.dtype) for x in arguments]
    traced = _trace(lambda _, given: function(*jax.tree.unflatten(structure, given)), [], forms)
    stages, early = traced.stages, _prepared(traced.stages.early, traced.constants)
    mapped = (
        [(False,)] * len(traced.constants) + [(True,)] * len(forms) + [(False,)] * stages.handed
    )
    parts = jax.tree.leaves(traced.results.structure.unflatten(traced.results.leaves), is_batched)
    batches = {id(part.values): part.batches for part in parts if is_batched(part)}
    late_results = itertools.compress(distinct(traced.results.leaves), stages.is_late)
    summed = tuple(batches.get(id(result), 0) for result in late_results)
    kernel = Kernel(stages.late, arguments[0].shape[-1:], tuple(mapped), summed, chosen())
    late = primitive.run(kernel, [*traced.constants, *arguments, *early[: stages.handed]])
    outputs = zip(stages.results(early, late), stages.is_late, strict=True)
    return traced.results.tree(
        [x if is_late else jnp.asarray(x)[..., None] for x, is_late in outputs]
    )


def once(function: Callable[..., T], *arguments: Any) -> T:
    outputs = across(function, *jax.tree.map(lambda x: jnp.asarray(x)[..., None], arguments))
    leaves, structure = jax.tree.flatten(outputs)
    results = {id(leaf): leaf[..., 0] for leaf in distinct(leaves)}
    return jax.tree.unflatten(structure, [results.get(id(leaf), leaf) for leaf in leaves])


def in_turn(
    function: Callable[[Any, Any, Any], T], items: Sequence[Any], own: Sequence[Any], shared: Any
) -> list[T]:
    (fixed, fixed_form), (moving, moving_form), (common, common_form) = (
        jax.tree.flatten(tree) for tree in (stacked(items), stacked(own), shared)
    )

    def flat(item: Sequence[Array], given: Sequence[Array]) -> T:
        its_own, rest = given[: len(moving)], given[len(moving) :]
        trees = zip((fixed_form, moving_form, common_form), (item, its_own, rest), strict=True)
        return function(*(jax.tree.unflatten(form, leaves) for form, leaves in trees))

    rows = [jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in fixed + moving]
    traced = _trace(flat, rows[: len(fixed)], rows[len(fixed) :] + common)
    stages, early = traced.stages, jax.vmap(traced.early, axis_size=len(items))(*fixed)
    body = functools.partial(jaxprs.evaluate, stages.late)
    late = jax.lax.map(
        lambda row: body(*traced.constants, *row[0], *row[1], *common, *row[2]),
        (fixed, moving, early[: stages.handed]),
    )
    columns = [jnp.unstack(x) for x in stages.results(early, late)]
    return [traced.results.tree([column[at] for column in columns]) for at in range(len(items))]
