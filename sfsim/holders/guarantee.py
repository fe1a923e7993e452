"""What a guarantee of a bank's debt is worth, from the price and volatility of its equity."""

import functools
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from sfsim.errors import InputError
from sfsim.holders.banks import in_doubt, read_banks
from sfsim.holders.columns import gather, is_blank, numbers
from sfsim.tables.frames import aligned
from sfsim.version import __version__
from sfsim_kernels import merton
from sfsim_kernels.special import normal_cdf

if TYPE_CHECKING:
    import pandas as pd

_REQUIRED = ("equity", "equity_volatility", "debt", "rate")
_INPUTS = (*_REQUIRED, "horizon", "drift")
_SIGNED = ("rate", "drift")
_TOLERANCE = 1e-9  # of the residual
_BLOCK = 4096  # banks at once, so that one compiled program serves any number


class Guarantee(NamedTuple):
    assets: Array
    asset_volatility: Array
    distance_to_default: Array
    default_probability: Array
    guarantee: Array
    residual: Array


def evaluate_guarantee(
    equity: ArrayLike,
    equity_volatility: ArrayLike,
    debt: ArrayLike,
    rate: ArrayLike,
    horizon: ArrayLike = 1.0,
    drift: ArrayLike | None = None,
) -> Guarantee:
    """`guarantee` on arrays, for use under `jit`, `grad` and `vmap`, in the caller's precision.

    Traced values cannot be checked: a bank with an input that is not allowed gives NaN.
    """
    given: tuple[Any, ...] = (
        equity,
        equity_volatility,
        debt,
        rate,
        horizon,
        rate if drift is None else drift,
    )
    matched = aligned(dict(zip(_INPUTS, given, strict=True)))[0].values()
    try:
        given = tuple(
            x if isinstance(x, Array | float | int) else jnp.asarray(np.asarray(x)) for x in matched
        )
    except (TypeError, ValueError):
        raise InputError("evaluate_guarantee: allowed: numbers, or arrays of them") from None
    dtype = jnp.result_type(float, *given)
    inputs = jnp.broadcast_arrays(*(jnp.asarray(one, dtype) for one in given))
    checks = [_is_allowed(name, one) for name, one in zip(_INPUTS, inputs, strict=True)]
    allowed = jnp.stack(checks).all(0)
    # A stand-in keeps one bank's NaN out of the derivative in an input that all banks share.
    equity, volatility, debt, rate, horizon, drift = (jnp.where(allowed, x, 1) for x in inputs)
    assets, own, residual = merton.solve(equity, volatility, debt, rate, horizon)
    growth = (drift - own**2 / 2) * horizon
    distance = (jnp.log(assets / debt) + growth) / (own * jnp.sqrt(horizon))
    value = merton.put(assets, own, debt, rate, horizon)
    outputs = (assets, own, distance, normal_cdf(-distance), value, residual)
    return Guarantee(*(jnp.where(allowed, one, jnp.nan) for one in outputs))


def _is_allowed(name: str, values: Any) -> Any:
    return (values > (-np.inf if name in _SIGNED else 0)) & (values < np.inf)


@dataclass(frozen=True)
class GuaranteeResult:
    """A row for each bank, in the order given. A row whose `status` is not "ok" has no numbers."""

    columns: dict[str, Any] = field(repr=False)
    seconds: dict[str, float]
    version: str = __version__

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        lists = [
            np.where(np.isnan(c), np.array(None), c).tolist() if isinstance(c, np.ndarray) else c
            for c in self.columns.values()
        ]
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*lists, strict=True)]

    def to_dict(self) -> dict[str, Any]:
        """The document that `--json` prints."""
        return {"rows": self.rows} | self.provenance()

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas table."""
        import pandas as pd  # slow to import, and most commands do without it

        frame = pd.DataFrame(self.columns)
        frame.attrs = {"sfsim": self.provenance()}
        return frame

    def provenance(self) -> dict[str, Any]:
        return {"version": self.version, "seconds": self.seconds}

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=60)


def _checked(columns: Mapping[str, NDArray]) -> tuple[NDArray, dict[int, str]]:
    """The inputs, one to a row of the array; and by bank, the first thing wrong with them."""
    inputs: dict[str, NDArray] = {}
    problems: dict[int, str] = {}
    for name in _INPUTS:
        values, bad = numbers(columns.get(name, np.full(len(columns["rate"]), np.nan)))
        if name not in _REQUIRED:
            values = np.where(np.isnan(values), inputs["rate"] if name == "drift" else 1, values)
        allowed = "a finite number" + ("" if name in _SIGNED else " above 0")
        for row in np.flatnonzero(~_is_allowed(name, values)).tolist():
            got = "a blank" if np.isnan(values[row]) else f"{values[row]:.10g}"
            bad.setdefault(row, f"got {got}; allowed: {allowed}")
        problems = {row: f"{name}: {reason}" for row, reason in bad.items()} | problems
        inputs[name] = values
    return np.stack(list(inputs.values())), problems


@functools.cache
def _compiled() -> Any:
    block = jax.ShapeDtypeStruct((len(_INPUTS), _BLOCK), np.float64)
    return jax.jit(lambda inputs: jnp.stack(evaluate_guarantee(*inputs))).lower(block).compile()


def _solved(inputs: NDArray) -> tuple[NDArray, dict[str, float]]:
    count = inputs.shape[1]
    blocks = max(-(-count // _BLOCK), 1)
    padded = np.pad(inputs, ((0, 0), (0, blocks * _BLOCK - count)))
    with jax.enable_x64():
        started = time.perf_counter()
        program, ready = _compiled(), time.perf_counter()
        solutions = np.hstack([program(block) for block in np.hsplit(padded, blocks)])
    return solutions[:, :count], {"compile": ready - started, "run": time.perf_counter() - ready}


def _labels(column: NDArray) -> list[str | None]:
    cells = np.datetime_as_string(column, unit="D") if column.dtype.kind == "M" else column
    return [None if is_blank(cell) else str(cell) for cell in cells.tolist()]


def guarantee(
    banks: Any = None,
    /,
    *,
    equity: Any = None,
    equity_volatility: Any = None,
    debt: Any = None,
    rate: Any = None,
    horizon: Any = None,
    drift: Any = None,
    name: Any = None,
    date: Any = None,
) -> GuaranteeResult:
    """Each bank's assets, default risk and guarantee in Merton's model, in float64.

    `banks` is a table's file, a DataFrame or a mapping of columns; keywords add or replace columns,
    and Series are matched by label. `horizon` is 1 year by default, and `drift` the rate. A bad row
    is reported in its `status`, and stops no other.
    """
    given = (equity, equity_volatility, debt, rate, horizon, drift, name, date)
    named = zip((*_INPUTS, "name", "date"), given, strict=True)
    extra = {key: column for key, column in named if column is not None}
    if isinstance(banks, str | os.PathLike):
        return value_banks(*read_banks(banks, given=extra), extra)
    return value_banks({} if banks is None else banks, None, extra)


def value_banks(
    banks: Any, unread: Mapping[int, str] | None, extra: Mapping[str, Any]
) -> GuaranteeResult:
    """`unread` holds, by row, what a file's reader has already found wrong.

    It is None where no reader has checked the units.
    """
    columns = gather(banks, _REQUIRED, ("horizon", "drift", "name", "date"), extra)
    inputs, problems = _checked(columns)
    unchecked = {
        name: values
        for name, values in zip(_INPUTS, inputs, strict=True)
        if name in columns and (unread is None or name in extra)
    }
    problems = in_doubt(unchecked) | problems | dict(unread or {})
    solutions, seconds = _solved(inputs)
    unsolved = ~(np.isfinite(solutions).all(0) & (solutions[-1] <= _TOLERANCE))
    for row in np.flatnonzero(unsolved).tolist():
        problems.setdefault(
            row,
            f"no solution to {_TOLERANCE:g}; check that equity and debt are in one unit, "
            "and that rates are fractions",
        )
    solutions[:, list(problems)] = np.nan
    count = solutions.shape[1]
    table: dict[str, Any] = {"name": _labels(columns.get("name", np.arange(1, count + 1)))}
    if "date" in columns:
        table["date"] = _labels(columns["date"])
    table |= zip(Guarantee._fields[:-1], solutions[:-1], strict=True)
    table["status"] = [problems.get(row, "ok") for row in range(count)]
    return GuaranteeResult(table, seconds)
