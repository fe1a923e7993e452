"""The pictures of a report."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullLocator

from sfsim.analyses.value.trustee import Summary

_MOST_NOTES = 20  # as many as there are colours
_MOST_TESTS = 4
_HIGHEST_RATIO = 1.5  # times its trigger; a ratio soars as its notes are repaid
_COLOURS = [matplotlib.colormaps["tab20"](at) for at in (*range(0, 20, 2), *range(1, 20, 2))]


def _in_percent(*axes: Any) -> None:
    for axis in axes:  # the default for a log scale is a formula
        axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))


def _figure(columns: int = 1, legend: bool = False) -> tuple[Figure, list[Axes]]:
    """With fixed margins, since a layout engine would draw it twice."""
    figure = Figure((8, 3))
    margins = {"left": 0.1, "right": 0.84 if legend else 0.97, "bottom": 0.16, "top": 0.91}
    panels = list(
        figure.subplots(1, columns, squeeze=False, gridspec_kw=margins | {"wspace": 0.4})[0]
    )
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
        axes.set_prop_cycle(color=_COLOURS)
    return figure, panels


def _legend(figure: Figure, marks: Sequence[Any], names: Sequence[str]) -> None:
    labels = [f" {name if len(name) < 17 else name[:15] + '…'}" for name in names]
    size = 8 if len(names) <= 13 else 5.5
    figure.legend(marks, labels, loc=(0.845, 0.14), frameon=False, fontsize=size, handlelength=1)


def losses(samples: Mapping[str, np.ndarray]) -> Figure:
    (figure, [axes]), levels = _figure(legend=True), np.linspace(0, 1, 401)[:-1]
    notes, lines = list(samples)[:_MOST_NOTES], []
    for sample in (samples[note] for note in notes):
        beyond = 1 - np.searchsorted(np.sort(sample), levels, side="right") / len(sample)
        lines += axes.plot(levels, np.maximum(beyond, 1e-9), drawstyle="steps-post")
    axes.set(yscale="log", xlim=(0, 1), ylim=(8e-5, 1.5), xlabel="Loss", ylabel="Chance of more")
    axes.yaxis.set_minor_locator(NullLocator())
    _in_percent(axes.xaxis, axes.yaxis)
    _legend(figure, lines, notes)
    return figure


def returns(sample: np.ndarray) -> Figure:
    (figure, [axes]), chances = _figure(), np.linspace(0, 1, 401)
    values = np.quantile(sample, chances)
    axes.plot(values, chances)
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set(ylim=(0, 1), xlabel="Yield", ylabel="Chance of less")
    axes.set_xlim(max(min(values[4], 0) - 0.02, -0.5), max(values[-2], 0) + 0.02)
    _in_percent(axes.xaxis, axes.yaxis)
    return figure


def coverage(times: np.ndarray, tests: Mapping[str, tuple[Summary, Any]]) -> Figure:
    """Of many tests, the most senior and the most junior ones."""
    notes = (
        list(tests)
        if len(tests) <= _MOST_TESTS
        else [next(iter(tests)), *list(tests)[1 - _MOST_TESTS :]]
    )
    figure, panels = _figure(len(notes))
    for axes, note in zip(panels, notes, strict=True):
        ratios, trigger = tests[note]
        shown = ratios.applies >= min(0.5, ratios.applies[0])
        value, low, high = (
            np.where(shown, x, np.nan) for x in (ratios.value, ratios.low, ratios.high)
        )
        axes.plot(times, value)
        axes.fill_between(times, low, high, alpha=0.25, linewidth=0)
        axes.axhline(trigger, color="C3", linestyle="--", linewidth=1)
        bottom = max(np.nanmin([*low, trigger]) - 0.03, trigger - 0.4)
        top = min(np.nanmax([*high, trigger]) + 0.03, max(_HIGHEST_RATIO * trigger, 1.2 * value[0]))
        axes.set(
            xlabel="Years",
            xlim=(0, times[shown][-1]),
            ylim=(min(bottom, np.nanmin(value) - 0.03), top),
        )
        axes.set_title(note, size=10)
        axes.locator_params(nbins=4)
        _in_percent(axes.yaxis)
    return figure


def flows(paid: Mapping[str, np.ndarray]) -> Figure:
    (figure, [axes]), shown = _figure(legend=True), dict(paid)
    if len(paid) > _MOST_NOTES:
        rest = [shown.pop(note) for note in list(paid)[_MOST_NOTES - 1 :]]
        shown["the others"] = np.sum(rest, 0)
    amounts = np.array(list(shown.values()))
    edges, tops = np.arange(amounts.shape[1] + 1) + 0.5, amounts.cumsum(0)
    marks = [
        axes.stairs(top, edges, baseline=top - own, fill=True)
        for own, top in zip(amounts, tops, strict=True)
    ]
    axes.set(xlabel="Year", xlim=edges[[0, -1]])
    axes.xaxis.set_major_locator(MaxNLocator(15, integer=True))
    axes.yaxis.set_major_formatter(EngFormatter() if tops.max() > 1e3 else "{x:g}")
    _legend(figure, marks[::-1], list(shown)[::-1])
    return figure


def pool_paths(times: np.ndarray, values: np.ndarray, trigger: float) -> Figure:
    figure, [axes] = _figure()
    axes.plot(times, values, color="C0", alpha=0.35, linewidth=0.8)
    axes.axhline(trigger, color="C3", label="Leverage trigger")
    axes.set(xlabel="Years", ylabel="Value of the pool")
    _in_percent(axes.yaxis)
    axes.legend(frameon=False, loc="upper left")
    return figure
