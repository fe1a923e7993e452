"""Every example's Greeks as users get them: default options, with several inputs and metrics.

The first metric is rare, so paths are tilted; four inputs put credit deals in reverse mode.
"""

from typing import NamedTuple

import pytest

import sfsim
from tests.support import assert_matches, example_path, released_path


class Case(NamedTuple):
    metrics: list
    inputs: list
    precision: float  # of the Greek and its reference together
    values: dict | None = None  # which make the first metric rare
    paths: int | None = None  # of the finite differences, if they need more than the Greeks


_SPREAD = ["spread.volatility", "spread.drift", "covenant.leverage_trigger", "notes.senior.size"]
_TAPE = ["defaults.scale", "defaults.correlation_between", "pool.recovery_scale"]
CASES = {
    "cheyne": Case(
        ["senior.expected_loss", "defeasance.probability"],
        _SPREAD,
        0.05,
        {"notes.senior.size": 0.88},
    ),
    "stressed_siv": Case(
        ["senior.expected_loss", "defeasance.probability"],
        ["jumps.intensity", "jumps.size", "spread.drift", "notes.senior.size"],
        0.15,
        {"jumps.intensity": 0.005, "notes.senior.size": 0.88},
        1_600_000,
    ),
    "contagion": Case(
        ["fragile.senior.expected_loss", "system.defeased_share"],
        [f"vehicles.fragile.{path}" for path in _SPREAD],
        0.15,
        {"vehicles.fragile.notes.senior.size": 0.885, "vehicles.backed.notes.senior.size": 0.87},
    ),
    "tranches": Case(
        ["super.expected_loss", "mezzanine.fair_spread"],
        ["pool.hazard", "defaults.correlation", "pool.recovery", "notes.super.size"],
        0.05,
        {"notes.super.size": 0.8},
    ),
    "cdo_squared": Case(
        ["one.A.expected_loss", "bank.added_guarantee"],
        [
            "pool.hazard",
            "defaults.correlation",
            "deals.one.pool.recovery",
            "deals.one.notes.A.size",
        ],
        0.04,
    ),
    "clo": Case(["B.expected_loss", "E.expected_loss"], [*_TAPE, "notes.A.size"], 0.05),
    "managed_clo": Case(["B.expected_loss", "E.expected_loss"], [*_TAPE, "notes.A1.size"], 0.05),
    "market_clo": Case(
        ["B.expected_loss", "E.expected_loss"],
        ["defaults.scale", "market.spread.jump_size", "pool.recovery_scale", "notes.A1.size"],
        0.1,
    ),
    "trups": Case(
        ["C.expected_loss", "D.expected_loss"],
        ["defaults.scale", "defaults.correlation", "pool.recovery", "defaults.deferral.cure_rate"],
        0.1,
    ),
    "auto_abs": Case(
        ["C.expected_loss", "D.expected_loss"],
        ["defaults.cdr", "defaults.volatility", "pool.recovery", "notes.A.size"],
        0.05,
    ),
    "rmbs": Case(
        ["M-2.expected_loss", "B.expected_loss"],
        ["defaults.cdr", "defaults.volatility", "pool.recovery", "prepayments.cpr"],
        0.15,
        {"payments_per_year": 2},
    ),
    "cmo": Case(
        ["PB.wal", "S.present_value"],
        ["rate", "prepayments.psa", "prepayments.rate_sensitivity", "market.rate.volatility"],
        0.1,
    ),
}
CLOSED_FORMS = ("cheyne", "tranches")


def test_every_random_example_is_swept():
    examples = {file.stem: sfsim.load(file) for file in example_path("").parent.glob("*.toml")}
    assert {name for name, deal in examples.items() if deal.to_model().traits().random} == {*CASES}


@pytest.mark.slow
@pytest.mark.tuned
@pytest.mark.parametrize("name", CASES)
def test_against_exact_values_or_finite_differences(name):
    metrics, inputs, precision, values, paths = CASES[name]
    deal, keys = sfsim.load(released_path(name), values), {"of": metrics, "wrt": inputs}
    is_exact = name in CLOSED_FORMS
    result = sfsim.greeks(deal, method="monte-carlo", check=not (is_exact or paths), **keys)
    # A vehicle's derivatives force its jumps, and then need no tilt. Nothing is rare in a CMO.
    assert result.sampling == "importance" or name in ("stressed_siv", "cmo")
    assert not result.warnings
    other = sfsim.greeks(deal, check=True, paths=paths, seed=1, **keys) if paths else result
    exact = sfsim.greeks(deal, **keys).greeks if is_exact else None
    for metric in metrics:
        for path in inputs:
            right = exact[metric][path] if is_exact else other.check[metric][path].difference
            assert_matches(result.greeks[metric][path], right.value, precision, right.stderr)


@pytest.mark.slow
def test_the_certain_example_against_differences_of_its_runs():
    deal, metrics = sfsim.load(example_path("trups_seasoned")), ["B.price", "pool.wal"]
    inputs = ["defaults.scale", "pool.recovery", "prepayments.cpr", "pool.margin"]
    found = sfsim.greeks(deal, of=metrics, wrt=inputs).greeks
    for path in inputs:
        level = deal.parameters()[path]
        moved = (deal.with_values({path: level + step}) for step in (1e-7, -1e-7))
        up, down = (sfsim.run(one, of=metrics).metrics for one in moved)
        for metric in metrics:
            difference = (up[metric].value - down[metric].value) / 2e-7
            assert found[metric][path].value == pytest.approx(difference, rel=1e-4, abs=1e-6)
