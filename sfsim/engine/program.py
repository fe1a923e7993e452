"""The traced computation: from a model and a range of paths to a tally."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sfsim.engine.rows import Rows, rows_of, scored_as_written, summed, with_cash_batched
from sfsim.engine.tally import Tally
from sfsim.model.abilities import Marked, offers
from sfsim.model.interface import Model, Traits
from sfsim.model.numbers import Numbers, Slot, read
from sfsim.model.samples import Sampling, Simulated
from sfsim_kernels import lanes
from sfsim_kernels.importance import Mixture
from sfsim_kernels.random import BATCHES, Draws

# Reverse mode gives one gradient for a whole group of paths, so groups are its batches.
REVERSE_BATCHES = 128

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """Everything, besides the model's structure, that a compiled program depends on."""

    exact: bool
    metrics: tuple[str, ...]
    varied: tuple[Slot, ...]  # the numbers that differ between cells
    wrt: tuple[Slot, ...]  # the numbers to differentiate in
    block: int  # paths at once: a multiple of BATCHES, and of the group
    precision: str
    group: int | None = None  # the most paths in one gradient; None for forward mode
    held: tuple[bool, ...] = ()  # by varied number: whether it is equal in a call's cells
    traits: Traits = Traits()  # noqa: RUF009 (a tuple)
    unoptimized: bool = False  # whether to compile quickly, for little work
    parallel_loops: int = 1  # over the blocks, which XLA can run side by side
    lowering: lanes.Lowering = lanes.GENERATED
    listed: tuple[str, ...] = ()  # the samples to give path by path


class Span(NamedTuple):
    """Which paths to simulate, and how. All traced."""

    seed: Any  # two uint32 words
    first: Any  # a multiple of BATCHES, or in reverse mode of the stride
    count: Any
    stride: Any  # the paths in each group
    sobol: Any
    steps: Any  # None unless the user asked
    mixture: Mixture | None
    trial: Any  # in reverse mode: no derivatives, and batches within each group, for a pilot
    band: Any  # a factor on the widths over which derivatives soften thresholds


def prefers_reverse(traits: Traits, wrt: tuple[Slot, ...], metrics: tuple[str, ...]) -> bool:
    return traits.reverse_mode and len(wrt) > 1.5 * len(metrics)


_Sums = Callable[[Any], Tally]  # of a model
_At = Callable[[dict[int, Array]], tuple[Array, Tally]]  # of the numbers that move, by their places


def _forward(plan: Plan, at: _At, point: dict[int, Array]) -> Tally:
    units = {place: np.zeros((len(plan.wrt), x.size), x.dtype) for place, x in point.items()}
    for row, (place, entry) in enumerate(plan.wrt):
        units[place][row, entry or 0] = 1
    slopes, tally = jax.vmap(
        lambda tangent: jax.jvp(at, (point,), (tangent,), has_aux=True)[1:], out_axes=(0, None)
    )({place: rows.reshape(-1, *point[place].shape) for place, rows in units.items()})
    return dataclasses.replace(tally, slopes=slopes)


def _reverse(plan: Plan, at: _At, point: dict[int, Array], skipped: Array | None) -> Tally:
    """One forward pass, and a backward one for each row but the two that count paths."""
    sums, pull, tally = jax.vjp(at, point, has_aux=True)

    def gradient(pick: Any) -> Array:
        return read(pull(pick)[0], plan.wrt)

    def gradients() -> Array:
        return gradient(picks[0])[None] if len(picks) == 1 else lax.map(gradient, picks)

    picks = np.eye(len(sums), dtype=sums.dtype)[2:, :, None]
    none = jnp.zeros((len(picks), len(plan.wrt)), sums.dtype)
    slopes = gradients() if skipped is None else lax.cond(skipped, lambda: none, gradients)
    return dataclasses.replace(tally, slopes=jnp.pad(slopes, ((2, 0), (0, 0))).T[..., None])


def _with_slopes(plan: Plan, numbers: Numbers, sums: _Sums, trial: Array | None = None) -> Tally:
    if not plan.wrt:
        return sums(numbers.tree())

    def at(point: dict[int, Array]) -> tuple[Array, Tally]:
        values = tuple(point.get(place, value) for place, value in enumerate(numbers.values))
        tally = sums(dataclasses.replace(numbers, values=values).tree())
        return tally.sums.sum(-1, keepdims=True) if plan.group else tally.sums, tally

    point = {place: numbers.values[place] for place, _ in plan.wrt}
    return _reverse(plan, at, point, trial) if plan.group else _forward(plan, at, point)


def on_each_path(plan: Plan, function: Callable[[Sampling], T], sampling: Sampling) -> T:
    """For a `sampling` that lists many paths. They lie on the last axis of the results."""

    def one(path: Array) -> T:
        return function(
            dataclasses.replace(sampling, draws=dataclasses.replace(sampling.draws, path=path))
        )

    if plan.traits.one_kernel:
        return lanes.across(one, sampling.draws.path)
    return jax.vmap(one, out_axes=-1)(sampling.draws.path)


def _exactly(plan: Plan, anchors: Array, model: Any) -> Tally:
    simulated = Simulated(model.exact())
    rows = rows_of(simulated, plan.metrics, plan.listed, anchors if plan.wrt else None, True)
    return summed(jax.tree.map(lambda x: x[..., None], rows), jnp.ones(1, bool), 1, False)


def _rows(plan: Plan, model: Model, anchors: Array, sampling: Sampling) -> Rows:
    def rows(overturned: Array | float, band: Array | float) -> Rows:
        draws = dataclasses.replace(sampling.draws, overturned=overturned, band=band)
        if plan.listed and offers(model, Marked):
            simulated = Simulated(model.realized(sampling))
        else:
            simulated = model.sample(dataclasses.replace(sampling, draws=draws))
        certain = not plan.traits.random
        return rows_of(simulated, plan.metrics, plan.listed, anchors if plan.wrt else None, certain)

    if not (plan.wrt and (plan.traits.has_events or plan.traits.has_bands)):
        return rows(-1.0, 1.0)
    none, band = sampling.draws.number(-1), sampling.draws.number(sampling.draws.band)
    again = lanes.hoisted(rows, none, band)[0]  # the pool is drawn once for all runs
    sampled = again(none, band)
    if sampled.score is not None and plan.traits.has_bands:
        sampled = scored_as_written(sampled, again(none, sampling.draws.number(0)))
    if sampled.critical_event is None:
        return sampled
    overturned = lax.stop_gradient(again(sampled.critical_event.uniform, band))
    return dataclasses.replace(sampled, overturned=overturned)


def _paths(plan: Plan, numbers: Numbers, anchors: Array, span: Span, done: Array) -> Tally:
    """A block, or in reverse mode a group."""
    size, left = plan.group or plan.block, span.count - jnp.minimum(done, span.count)
    counted = lax.iota(jnp.uint32, size) < (jnp.minimum(left, span.stride) if plan.group else left)
    first, dtype = span.first + done, jnp.dtype(plan.precision)
    numbered = first + lax.iota(jnp.uint32, size)
    draws = Draws(span.seed, numbered, dtype, span.sobol, first if plan.group else None)
    draws = dataclasses.replace(draws, band=span.band)
    sampling = Sampling(draws, span.steps, bool(plan.wrt), span.mixture)

    def sums(model: Model) -> Tally:
        def rows(one: Sampling) -> Rows:
            return with_cash_batched(
                _rows(plan, model, anchors, one), one.draws.path - first < left
            )

        by_path = on_each_path(plan, rows, sampling)
        return summed(
            by_path, counted, REVERSE_BATCHES if plan.group else BATCHES, bool(plan.group)
        )

    return _with_slopes(plan, numbers, sums, span.trial)


def tally_model(plan: Plan, numbers: Numbers, anchors: Array, span: Span) -> Tally:
    """One model's tally over a span of paths, a block at a time."""
    with lanes.lowered_as(plan.lowering):
        if plan.exact:
            return _with_slopes(plan, numbers, functools.partial(_exactly, plan, anchors))
        return _over_blocks(plan, numbers, anchors, span)


def _over_blocks(plan: Plan, numbers: Numbers, anchors: Array, span: Span) -> Tally:
    start = jnp.zeros((), jnp.uint32)
    paths, form = lanes.hoisted(functools.partial(_paths, plan, numbers, anchors, span), start)
    empty = jax.tree.map(jnp.zeros_like, form)

    def add_block(state: tuple[Array, Tally]) -> tuple[Array, Tally]:
        done, total = state
        return done + plan.block * plan.parallel_loops, total + paths(done)

    def add_groups(state: tuple[Array, Tally]) -> tuple[Array, Tally]:
        (done, total), count = state, plan.block // (plan.group or 1)
        starts = done + span.stride * lax.iota(jnp.uint32, count)
        if count == 1:
            tallies = jax.tree.map(lambda leaf: leaf[None], paths(done))
        else:
            tallies = jax.vmap(paths)(starts)
        batch = (span.first + starts) // span.stride % REVERSE_BATCHES
        sums = total.sums
        if span.trial is not None:  # a pilot's batches lie within each group, and it has no slopes
            sums += jnp.where(span.trial, tallies.sums.sum(0), 0.0)
            batch = jnp.where(span.trial, REVERSE_BATCHES, batch)
        sums, slopes = (
            whole.at[..., batch].add(jnp.moveaxis(part.sum(-1), 0, -1), mode="drop")
            for whole, part in ((sums, tallies.sums), (total.slopes, tallies.slopes))
        )
        faults = jax.tree.map(lambda a, b: jnp.maximum(a, b.max()), total.faults, tallies.faults)
        return done + span.stride * (count * plan.parallel_loops), dataclasses.replace(
            total, sums=sums, slopes=slopes, faults=faults
        )

    if plan.group:
        empty = dataclasses.replace(empty, slopes=jnp.repeat(empty.slopes, REVERSE_BATCHES, -1))
    add = add_groups if plan.group else add_block
    turn = span.stride * (plan.block // plan.group) if plan.group else plan.block

    def goes_on(state: tuple[Array, Tally]) -> Array:
        return state[0] < span.count

    loops = (
        lax.while_loop(goes_on, add, (start + at * turn, empty))
        for at in range(plan.parallel_loops)
    )
    return functools.reduce(operator.add, (total for _, total in loops))


def tally_cells(plan: Plan, numbers: Numbers, cells: Array, anchors: Array, span: Span) -> Tally:
    """A tally for each row of `cells`. Whatever the varied numbers do not touch is done once."""

    def given(values: Numbers, cell: Array, held: bool) -> Numbers:
        columns = [at for at, flag in enumerate(plan.held) if flag == held]
        slots = tuple(plan.varied[at] for at in columns)
        return values.replace(slots, cell[np.array(columns)]) if columns else values

    def one(cell: Array, its_anchors: Array) -> Tally:
        return tally_model(
            plan, given(given(numbers, cells[0], True), cell, False), its_anchors, span
        )

    if len(cells) == 1:
        return jax.tree.map(lambda leaf: leaf[None], one(cells[0], anchors[0]))
    return jax.vmap(one)(cells, anchors)
