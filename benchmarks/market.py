"""What a moving market costs, and the bias of its time step."""

from functools import partial
from typing import Any

import sfsim
from benchmarks import exact_spread
from benchmarks.timing import race, released, table

_FACTORS = {
    "Jumps": (0.6, 0.6, 0.1, 4.0, 0.8),
    "Often near 0": (0.3, 1.5, 0.1, 3.0, 1.0),
}
_NOTES = {"senior": (0.15, 1.0), "mezzanine": (0.08, 0.15), "equity": (0.0, 0.08)}


def speed() -> None:
    paths, hedged = 200_000, {"notional": 0.05, "fixed_rate": 0.037}
    everything: dict[str, Any] = {
        "covenant.leverage_trigger": 1.25,
        "swap": hedged,
        "cap": {"notional": 0.05, "strike": 0.06},
        "prepayments.rate_sensitivity": 10,
    }
    deals = {
        "`managed_clo`, with a copula": released("managed_clo"),
        "`market_clo`": released("market_clo"),
        "`market_clo`, with a covenant and hedges": released("market_clo", everything),
    }
    timings = race({name: partial(sfsim.run, deal, paths=paths) for name, deal in deals.items()})
    least = next(iter(timings.values())).seconds
    rows = [
        [name, f"{paths / t.seconds:,.0f}", f"{t.seconds / least:.2f}", f"{t.compile:.1f}"]
        for name, t in timings.items()
    ]
    table("400 loans, every metric", ["Deal", "Paths a second", "Time", "Compile, s"], rows)


def step_bias() -> None:
    """100 names with a hazard of 2%, over five years."""
    notes: list[dict[str, Any]] = [
        {"name": name, "size": high - low} for name, (low, high) in _NOTES.items()
    ]
    del notes[-1]["size"]
    deal = {"format": 1, "kind": "synthetic", "horizon": 5, "rate": 0, "payments_per_year": 1}
    deal |= {"pool": {"names": 100, "hazard": 0.02, "recovery": 0.4}, "notes": notes}
    rows = []
    for name, numbers in _FACTORS.items():
        spread = dict(zip(exact_spread.KEYS, numbers, strict=True))
        chances = exact_spread.defaults(100, 0.02, 5, spread)
        for steps in (1, 4, 12):
            market = {"spread": spread, "steps_per_year": steps}
            valuation = sfsim.run(
                sfsim.load(deal, {"market": market}), of="*.writedown", paths=32_000_000
            )
            rows.append([name, str(steps)])
            for note, ends in _NOTES.items():
                one = valuation.metrics[f"{note}.writedown"]
                exact = exact_spread.writedown(chances, 0.4, *ends)
                rows[-1].append(f"{one.value / exact - 1:+.2%} ± {one.stderr / exact:.2%}")
    table("Write-downs against their exact values", ["Factor", "Steps a year", *_NOTES], rows)
