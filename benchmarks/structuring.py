"""What gradients, importance sampling and the optimizer cost and gain."""

import time
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

import sfsim
from benchmarks.credit_deals import cash_deal
from benchmarks.timing import example, race, table
from sfsim.ratings.scale import MOODYS

SENIOR = "senior.expected_loss"


def gradients() -> None:
    weekly = {"covenant.tests_per_year": 52}
    cases = {
        "Cash deal, 100 per-name deltas": (cash_deal(), "C.expected_loss", "pool.tape.*"),
        "Cash deal, every input": (cash_deal(), "C.expected_loss", None),
        "Synthetic": (example("tranches"), "mezzanine.expected_loss", None),
        "Vehicle, continuous test": (example("cheyne"), SENIOR, None),
        "Vehicle, weekly tests": (example("cheyne", weekly), SENIOR, None),
    }
    rows = []
    for name, (deal, metric, wrt) in cases.items():
        options: Any = {"paths": 200_000, "method": "monte-carlo", "sampling": "sobol"}
        every, one, slopes = race(
            {
                "every": partial(sfsim.run, deal, **options),
                "one": partial(sfsim.run, deal, of=metric, **options),
                "slopes": partial(sfsim.greeks, deal, of=metric, wrt=wrt, **options),
            },
            rounds=3,
        ).values()
        costs = (f"{slopes.seconds / value.seconds:.1f}" for value in (every, one))
        rows.append([name, str(len(slopes.result.greeks[metric])), *costs])
    header = ["Deal", "Inputs", "Valuations of the deal", "Valuations of that metric alone"]
    table("The cost of one metric's gradient", header, rows)


def variance() -> None:
    rare = {"notes.senior.size": 0.88}
    jump = {"notes.senior.size": 0.8, "covenant.leverage_trigger": 1, "horizon": 4}
    jump |= {"fire_sale.discount": 0.15, "jumps.intensity": 0.001, "jumps.size": 0.4}
    remote = {"notes": [{"name": "senior", "size": 0.588}, {"name": "rest"}]}
    cases = {
        "Vehicle at size 0.88": example("cheyne", rare),
        "The same, weekly tests": example("cheyne", rare | {"covenant.tests_per_year": 52}),
        "Jumps at 0.001 a year": example("cheyne", jump),
        "Tranche with a 1e-4 chance of loss": example("tranches", remote),
    }
    rows = []
    for name, deal in cases.items():
        run = partial(sfsim.run, deal, of=SENIOR, paths=2_000_000, method="monte-carlo")
        plain = run(sampling="plain").metrics[SENIOR].stderr
        errors = [run(sampling=how).metrics[SENIOR].stderr for how in ("sobol", "importance")]
        rows.append([name, *(f"{(plain / error) ** 2:,.0f}" for error in errors)])
    table("Cut in the variance of the senior loss", ["Deal", "Sobol", "With importance"], rows)


_RATINGS = {"A1": "Aaa", "A2": "Aaa", "B": "Aa1", "C": "Aa3", "D": "A2"}
_SIZES = {"A1": (0.3, 0.8), "A2": (0.02, 0.2), "B": (0.02, 0.2), "C": (0.02, 0.2), "D": (0.02, 0.1)}
_COST = "deal.cost_of_funds"


def _evolve(deal: sfsim.Deal, seconds: float) -> dict[str, float]:
    """SciPy's differential evolution on common paths, with the same margin, until time is up."""
    paths, deadline = [f"notes.{note}.size" for note in _SIZES], time.perf_counter() + seconds
    metrics = [f"{note}.{metric}" for note in _SIZES for metric in ("expected_loss", "wal")]
    margin = 3 * (16_384 / 100_000) ** 0.5

    def excess(sizes: np.ndarray) -> list[float]:
        if sizes.sum() > 0.999:
            return [100 * sizes.sum()] * len(sizes)
        sized = deal.with_values(dict(zip(paths, sizes, strict=True)))
        estimates = iter(sfsim.run(sized, of=metrics, paths=16_384).metrics.values())
        return [
            np.log(
                (loss.value + margin * loss.stderr * bool(loss.value) + 1e-12)
                / MOODYS.limit(rating, life.value)[0]
            )
            for rating, loss, life in zip(_RATINGS.values(), estimates, estimates, strict=True)
        ]

    def cost(sizes: np.ndarray) -> float:
        sized = deal.with_values(dict(zip(paths, sizes, strict=True)))
        return sfsim.run(sized, of=_COST, paths=2).metrics[_COST].value

    best = differential_evolution(
        cost,
        list(_SIZES.values()),
        constraints=NonlinearConstraint(excess, -np.inf, 0),
        callback=lambda intermediate_result: time.perf_counter() > deadline,
        popsize=8,
        tol=0,
        polish=False,
        rng=0,
    )
    return dict(zip(paths, best.x, strict=True))


def sizing() -> None:
    deal, started = example("trups"), time.perf_counter()
    ours = sfsim.optimize(
        deal,
        minimize=_COST,
        over={f"notes.{note}.size": ends for note, ends in _SIZES.items()},
        subject_to=[f"{note}.rating>={rating}" for note, rating in _RATINGS.items()],
    )
    seconds, rows = time.perf_counter() - started, []
    designs = {
        "sfsim": (ours.design, seconds),
        "Differential evolution": (_evolve(deal, 10 * seconds), 10 * seconds),
    }
    for name, (design, spent) in designs.items():
        fresh = sfsim.run(deal.with_values(design), paths=1_000_000, seed=1)
        ratings = " ".join(fresh.ratings[note] for note in _RATINGS)
        sizes = " ".join(f"{size:.3f}" for size in design.values())
        rows.append([name, f"{spent:.0f}", f"{fresh.metrics[_COST].value:.5f}", sizes, ratings])
    header = ["", "Seconds, with compiling", "Cost of funds", "Sizes", "Ratings on fresh paths"]
    table("Sizing the five rated notes of the TruPS example", header, rows)
