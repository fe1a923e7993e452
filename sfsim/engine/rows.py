"""From one path's samples to the numbers that are summed, and from those to a block's sums."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from sfsim.engine import tails, yields
from sfsim.engine.tally import Layout, TailMetric, Tally
from sfsim.model.samples import FAULT, Priced, Ratio, Samples, Simulated, Tail
from sfsim_kernels.chance import CriticalEvent
from sfsim_kernels.lanes import Batched, tangent_only

# The baseline's knots in the factor, which tilts make low.
_KNOTS, _LOWEST, _KNOTS_A_DEVIATION = 32, -5.5, 4
_COUNTS = 2  # rows that come before the samples


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """Of one path, or of a block on a last axis."""

    values: Array
    losses: Array | None  # those that need a histogram
    cash: yields.Cash | None  # of the notes that need a yield
    weight: Array | None
    score: Array | None  # 0, with the derivative of the log likelihood
    layout: Layout = field(metadata={"static": True})
    weighted: bool = field(metadata={"static": True})  # whether the values hold the weight
    critical_event: CriticalEvent | None = None
    overturned: "Rows | None" = None  # the same path, with that event gone the other way
    listed: Samples | None = None
    place: Array | None = None  # with a score: of the path's factor, among the baseline's knots
    faults: dict[str, Array] | None = None


class _Gathered:
    """The arrays that the metrics need, each once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []  # kept, so that no other can take an id that is in use
        self._starts: dict[int, int] = {}
        self._length = 0

    def place(self, samples: Array) -> int:
        if id(samples) not in self._starts:
            self._starts[id(samples)] = self._length
            self.arrays.append(samples)
            self._length += jnp.size(samples)
        return self._starts[id(samples)]

    def joined(self) -> Array:
        wide = [lax.convert_element_type(array, jnp.result_type(float)) for array in self.arrays]
        if not any(array.ndim for array in wide):
            return jnp.stack(wide) if wide else jnp.zeros(0)
        return lax.concatenate([array.ravel() for array in wide], 0)


def sample_of(samples: Samples, metric: str) -> tuple[str, Any]:
    """The sample that a metric comes from, and its name."""
    start, _, last = metric.rpartition(".")
    name = metric if metric in samples else start if last.isdigit() else f"{start}.cash"
    return name, samples[name]


def _gather(
    samples: Samples, metrics: tuple[str, ...], anchors: Array | None, certain: bool
) -> tuple[Array, Array | None, yields.Cash | None, Layout]:
    rows, losses, priced = _Gathered(), _Gathered(), dict[str, Priced]()
    above, below, of_tails, of_flows = [], [], [], []
    for at, metric in enumerate(metrics):
        (name, sample), last = sample_of(samples, metric), metric.rpartition(".")[2]
        below.append(_COUNTS + rows.place(sample.denominator) if isinstance(sample, Ratio) else 0)
        if isinstance(sample, Ratio):
            above.append(_COUNTS + rows.place(sample.numerator))
        elif isinstance(sample, Priced) and anchors is not None:
            above.append(_COUNTS + rows.place(yields.as_mean(sample, last, anchors[at])))
        elif isinstance(sample, Priced):
            priced[name] = sample
            note = list(priced).index(name)
            of_flows.append(yields.YieldMetric(at, last, note, sample.compounding(last)))
            above.append(0)
        elif not isinstance(sample, Tail):
            above.append(_COUNTS + rows.place(sample) + (0 if name == metric else int(last) - 1))
        elif certain:
            above.append(_COUNTS + rows.place(sample.losses))
        elif anchors is not None:
            above.append(_COUNTS + rows.place(tails.as_mean(*sample, anchors[at])))
        else:
            of_tails.append(TailMetric(at, losses.place(sample.losses), *sample[1:]))
            above.append(0)
    return (
        rows.joined(),
        jnp.stack(losses.arrays) if of_tails else None,
        yields.Cash.of(list(priced.values())) if priced else None,
        Layout(tuple(above), tuple(below), tuple(of_tails), tuple(of_flows)),
    )


def rows_of(
    simulated: Simulated,
    metrics: tuple[str, ...],
    listed: tuple[str, ...],
    anchors: Array | None,
    certain: bool,
) -> Rows:
    """`anchors` are given for derivatives: with them, tails and yields become means."""
    values, losses, cash, layout = _gather(simulated.samples, metrics, anchors, certain)
    weight, score, place = simulated.weight, None, None
    if anchors is not None and simulated.log_likelihood is not None:
        score = tangent_only(simulated.log_likelihood)
    if score is not None and simulated.factor is not None:
        place = (lax.stop_gradient(simulated.factor).astype(float) - _LOWEST) * _KNOTS_A_DEVIATION
        place = jnp.clip(place, 0, _KNOTS - 1.001)
    layout = layout._replace(weighted=weight is not None)
    weighted, critical_event = simulated.weighted, simulated.critical_event
    kept = {name: sample_of(simulated.samples, name)[1] for name in listed} or None
    rows = Rows(values, losses, cash, weight, score, layout, weighted, critical_event)
    faults = {name: x for name, x in simulated.samples.items() if name.endswith(FAULT)}
    return replace(rows, listed=kept, place=place, faults=faults or None)  # type: ignore[arg-type]


def scored_as_written(softened: Rows, as_written: Rows) -> Rows:
    """For one path: rows whose score multiplies the contract's own payoff.

    A likelihood ratio needs no softening, and is biased by it where many paths end in the band.
    """
    assert softened.score is not None
    gap = lax.stop_gradient(as_written.values - softened.values)
    missing = tangent_only(gap * softened.score.astype(gap.dtype)[None])
    return replace(softened, values=softened.values + missing)


def with_cash_batched(rows: Rows, counted: Array) -> Rows:
    """For one path. Its kernel then adds the flows up, as `summed` does the rest."""
    if rows.cash is None:
        return rows
    flows = rows.cash.flows
    flows = flows if rows.weight is None else flows * rows.weight.astype(flows.dtype)
    batched = Batched(jnp.where(counted, flows, 0.0), yields.BATCHES)
    return replace(rows, cash=rows.cash._replace(flows=batched))


def _baseline(values: Array, place: Array, weight: Array) -> Array:
    """For each path of a group, the payoff that is usual at its factor, which the score need not
    multiply: that removes the noise that the factor causes.

    A weighted score has a mean of 0 given the factor, but not given the law that drew the path. So
    this is one function of the factor for all laws, and odd paths take it from even ones, and the
    other way round. Squared weights give the least variance.
    """
    values, weight = lax.stop_gradient((values, weight))
    distance = jnp.abs(place.reshape(1, -1, 2, 1) - lax.iota(place.dtype, _KNOTS)[None, None, None])
    nearness = jnp.maximum(1 - distance, 1e-15)  # with no neighbour, the mean of all serves
    terms = jnp.pad(values, ((1, 0), (0, 0)), constant_values=1) * jnp.square(weight)[None]
    at_knots = (terms.reshape(len(terms), -1, 2, 1) * nearness).sum(1)
    others, below = 1 - lax.iota(jnp.int32, len(place)) % 2, place.astype(jnp.int32)
    low, high = (at_knots.at[:, others, below + up].get(mode="clip") for up in (0, 1))
    share = (place - jnp.floor(place))[None]
    interpolated = low * (1 - share) + high * share
    return interpolated[1:] / jnp.maximum(interpolated[:1], 1e-35)


def _weighted(rows: Rows) -> Array:
    plain = rows.weighted or rows.weight is None
    return rows.values if plain else rows.values * rows.weight.astype(float)[None]  # type: ignore[union-attr]


def summed(rows: Rows, counted: Array, batches: int, grouped: bool) -> Tally:
    """Path i goes to batch i mod `batches`, which makes the sum a plain addition of vectors.

    The paths of a group share their Sobol points, and go to batches of neighbours.
    """
    counts = counted.astype(float)
    weight = counts if rows.weight is None else jnp.where(counted, rows.weight.astype(float), 0.0)
    values = jnp.broadcast_to(rows.values, (len(rows.values), len(counted)))
    parts = jnp.broadcast_to(_weighted(rows), values.shape)
    if rows.critical_event is not None and rows.overturned is not None:
        event = rows.critical_event
        chance = tangent_only(event.scaled_chance).astype(float)
        at_stake = (parts - _weighted(rows.overturned)) * event.total_weight.astype(float)[None]
        parts += lax.stop_gradient(at_stake) * chance[None]
    if rows.score is not None:
        score = weight * rows.score.astype(float)
        if grouped and rows.place is not None:
            of_all = jnp.ones_like(weight) if rows.weight is None else rows.weight.astype(float)
            values -= _baseline(values, jnp.broadcast_to(rows.place, weight.shape), of_all)
        else:
            counts += score
        parts += values * score[None]
    whole = [counts[None], lax.stop_gradient(weight)[None], jnp.where(counted[None], parts, 0.0)]
    shape, axis = ((batches, -1), 2) if grouped else ((-1, batches), 1)
    sums = jnp.concatenate([x.reshape(len(x), *shape).sum(axis) for x in whole if len(x)])
    histograms = tails.histograms(rows.losses, weight)
    if cash := rows.cash:
        flows = cash.flows.values if isinstance(cash.flows, Batched) else cash.flows
        cash = yields.Cash(flows.astype(float), cash.quotes[..., 0] * counts.sum())
    faults = jax.tree.map(
        lambda x: jnp.where(counted, lax.stop_gradient(x), 0.0).max(), rows.faults
    )
    slopes = jnp.zeros((0, *sums.shape))
    return Tally(sums, slopes, histograms, rows.layout, cash, rows.listed, faults)
