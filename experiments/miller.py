"""Miller's (2024) three empirical methods, on simulated banks with known effects.

The paper's bank data are proprietary. Nothing here is evidence about real banks.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

import sfsim

BANKS, TREATED = 200, 40
QUARTERS = pd.period_range("2000Q1", "2009Q4", freq="Q").astype(str)
START = "2002Q1"
EFFECT = np.interp(np.arange(len(QUARTERS)), [7, 29, 36, 39], [0, 1, 6, 4])
EDGES, LEVELS, SLOPES = (0, 500, 1100, 1450, 1771), (2, 4, 12, 9), (0.002, 0.006, 0.012, -0.02)
SHIFT, STRETCH = 2.0, 1.5  # what holding CDOs adds to the outcome's centre and to its deviation
PLANTED: dict[str, Any] = {"color": "black", "linestyle": "--", "label": "planted", "zorder": 3}


def issuance(random: np.random.Generator) -> pd.DataFrame:
    parts = zip(LEVELS, SLOPES, np.diff(EDGES), strict=True)
    mean = np.concatenate([level + slope * np.arange(days) for level, slope, days in parts])
    days = np.arange(1, len(mean) + 1)
    return pd.DataFrame({"day": days, "mean": mean, "issued": random.normal(mean, 1.0)})


def panel(random: np.random.Generator) -> pd.DataFrame:
    """Two outcomes, each with errors that persist within a bank. A tenth of the rows are lost."""
    shape = (BANKS, len(QUARTERS))
    shocks = random.normal(size=shape)
    for at in range(1, shape[1]):
        shocks[:, at] = 0.6 * shocks[:, at - 1] + 0.8 * shocks[:, at]
    treated = (np.arange(BANKS) < TREATED)[:, None]
    fixed = random.normal(3 * treated, 2.0) + random.normal(size=shape[1]).cumsum()
    holds = random.random((BANKS, 1)) < 0.4
    noise = 0.6 * random.normal(size=(BANKS, 1)) + 0.8 * random.normal(size=shape)
    columns = {
        "bank": np.arange(BANKS)[:, None],
        "quarter": np.array(QUARTERS),
        "commented": treated,
        "guarantee": fixed + treated * EFFECT + shocks,
        "holds_cdos": holds,
        "distress": SHIFT * holds + (1 + STRETCH * holds) * noise,
    }
    rows = pd.DataFrame({key: np.broadcast_to(x, shape).ravel() for key, x in columns.items()})
    return rows[random.random(len(rows)) > 0.1]


def _axes(title: str, x: str, y: str) -> Axes:
    axes = Figure(figsize=(8, 4.5), layout="constrained").subplots()
    axes.set(title=f"{title} (simulated data)", xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _write(folder: Path, name: str, table: pd.DataFrame, axes: Axes) -> None:
    table.assign(data="simulated").to_csv(folder / f"miller_{name}.csv", index=False)
    axes.legend(loc="upper left", edgecolor="none", framealpha=1)
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.savefig(folder / f"miller_{name}.png", dpi=130)


def _band(axes: Axes, x: pd.Series, table: pd.DataFrame) -> None:
    axes.fill_between(x, table["low"], table["high"], alpha=0.2, label="95% interval, clustered")
    axes.plot(x, table["estimate"], marker="o", markersize=3, label="estimated")
    axes.plot(x, table["planted"], **PLANTED)
    axes.axhline(0, color="grey", linewidth=0.6)


def breaks(series: pd.DataFrame, folder: Path) -> None:
    study = sfsim.find_breaks(series, "issued", time="day", trend=True, min_segment=0.1)
    planted = pd.DataFrame({"last": EDGES[1:], "level": LEVELS, "slope": SLOPES})
    table = pd.concat([planted.add_prefix("planted_"), study.segments[planted.columns]], axis=1)
    axes = _axes("Bai-Perron breaks in constant and trend", "trading day", "daily issuance")
    axes.plot(series["day"], series["issued"], ".", color="silver", markersize=2)
    for at, part in enumerate(study.segments.itertuples()):
        ends = [part.level, part.level + part.slope * (part.observations - 1)]
        label = None if at else "estimated"
        axes.plot([part.first, part.last], ends, color="C0", linewidth=3, label=label)
    for day in study.breaks["time"]:
        axes.axvline(day, color="C0", linewidth=0.6)
    axes.plot(series["day"], series["mean"], linewidth=1, **PLANTED)
    _write(folder, "breaks", table, axes)


def event(banks: pd.DataFrame, folder: Path) -> None:
    study = sfsim.event_study(
        banks, "guarantee", unit="bank", time="quarter", treated="commented", start=START
    )
    assert study.pre_trend is not None
    table, p_value = study.effects.copy(), study.pre_trend["p_value"]
    table.insert(2, "planted", EFFECT)
    title = f"Event study; pre-trend test p = {p_value:.2f}"
    axes = _axes(title, f"quarters from {START}", "effect on the debt guarantee")
    _band(axes, table["event_time"], table)
    axes.axvline(-0.5, color="grey", linewidth=0.6)
    _write(folder, "event", table.assign(pre_trend_p_value=p_value), axes)


def quantiles(banks: pd.DataFrame, folder: Path) -> None:
    fit = sfsim.quantile_regression(banks, "distress", ["holds_cdos"], cluster="bank")
    table = fit.coefficients.query("term == 'holds_cdos'").copy()
    table.insert(2, "planted", SHIFT + STRETCH * ndtri(table["quantile"]))
    axes = _axes("Quantile regression", "quantile of distress", "effect of holding CDOs")
    _band(axes, table["quantile"], table)
    _write(folder, "quantiles", table, axes)


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    breaks(issuance(random), folder)
    banks = panel(random)
    event(banks, folder)
    quantiles(banks, folder)
