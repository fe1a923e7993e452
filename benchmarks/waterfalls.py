"""Large waterfalls: a CMO of 30 classes, and CLOs with more and more tests."""

import contextlib
import os
import tempfile
import time
from typing import Any
from unittest import mock

import sfsim
from benchmarks.timing import peak_megabytes, race, table

_MONTHS = 360


def cmo() -> sfsim.Deal:
    """20 PACs with a schedule each, 6 supports, a floater and its inverse, a strip and a Z."""
    pacs, supports = [f"P{at}" for at in range(1, 21)], [f"S{at}" for at in range(1, 7)]
    notes: list[dict[str, Any]] = [{"name": x, "balance": 3e7, "coupon": 0.05} for x in pacs]
    notes += [{"name": "IO", "notional": " + ".join(f"{x}.balance" for x in pacs), "coupon": 0.01}]
    notes += [{"name": x, "balance": 4e7, "coupon": 0.06} for x in supports]
    notes += [{"name": "F", "balance": 9e7, "coupon": "min(forward + 0.5%, 8%)"}]
    notes += [{"name": "S", "balance": 3e7, "coupon": "min(22.5% - 3 * forward, 24%)"}]
    notes += [{"name": "Z", "balance": 4e7, "coupon": 0.06, "accretes": True}]
    schedules = {
        x: [3e7 * min(max(at + 1 - month / 12, 0), 1) for month in range(1, _MONTHS + 1)]
        for at, x in enumerate(pacs)
    }
    steps: list[dict[str, Any]] = [
        {"pay": "interest", "notes": [note["name"] for note in notes[:-1]], "order": "pro-rata"},
        *({"pay": "principal", "notes": [x], "limit": f"{x}.balance - terms.{x}"} for x in pacs),
        {"pay": "principal", "notes": supports},
        {"pay": "principal", "notes": ["F", "S"], "order": "pro-rata"},
        {"pay": "principal", "notes": ["Z", *pacs]},
        {"pay": "residual"},
    ]
    return sfsim.load(
        {
            **{"format": 1, "kind": "cash", "horizon": 30, "payments_per_year": 12, "rate": 0.04},
            "pool": {"par": 1e9, "coupon": 0.065, "servicing_fee": 0.005, "amortization": "level"},
            "prepayments": {"psa": 1.5, "rate_sensitivity": 30},
            "market": {"rate": {"volatility": 0.01, "mean_reversion": 0.05}},
            "notes": notes,
            "terms": schedules,
            "waterfall": {"available": steps},
        }
    )


def _large_cmo() -> None:
    deal, rows = cmo(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, SFSIM_CACHE_DIR=folder),
    ):
        sfsim.save(deal, "cmo.toml")
        greeks = ("greeks", "--of", "P10.present_value", "--wrt", "prepayments.psa")
        for verb, *options in (("run",), greeks, ("decrement",), ("cashflows",)):
            laps, peaks = [], []
            for _ in range(2):
                started = time.perf_counter()
                peaks.append(peak_megabytes(verb, "cmo.toml", *options))
                laps.append(time.perf_counter() - started)
            rows.append([verb, f"{laps[1]:.1f}", f"{laps[0] - laps[1]:.1f}", f"{max(peaks):.0f}"])
    header = ["Command", "Warm cache, s", "Compiling, s", "Peak, MB"]
    table(f"{len(deal.note_names())} classes over {_MONTHS} months", header, rows)


def tested_clo(classes: int) -> sfsim.Deal:
    """Each class has an OC and an IC test, and both lists cure them."""
    notes: list[dict[str, Any]] = [
        {"name": f"N{at}", "size": 0.9 / classes, "margin": 0.01 + 0.04 * at / classes}
        | {"oc_trigger": min(0.95 * classes / 0.9 / (at + 1), 20), "ic_trigger": 1.05}
        for at in range(classes)
    ]
    return sfsim.load(
        {
            **{"format": 1, "kind": "cash", "horizon": 10, "payments_per_year": 4, "rate": 0.04},
            "pool": {"margin": 0.04, "recovery": 0.6},
            "defaults": {"cdr": 0.03, "volatility": 0.2},
            "reinvestment": {"years": 4},
            "notes": [*notes, {"name": "equity"}],
        }
    )


def _cures() -> None:
    deals = {str(classes): tested_clo(classes) for classes in (6, 12, 24, 48)}

    def run(deal: sfsim.Deal) -> Any:
        return lambda: sfsim.run(deal, of="*.expected_loss", paths=200_000, sampling="sobol")

    timings = race({name: run(deal) for name, deal in deals.items()}, rounds=3)
    rows = [[name, f"{one.seconds:.2f}", f"{one.compile:.1f}"] for name, one in timings.items()]
    table("Two tests on every class, 200,000 paths", ["Classes", "Run, s", "Compile, s"], rows)


def speed() -> None:
    _large_cmo()
    _cures()
