"""One CBO, valued by sfsim and by the Open Source Risk Engine (ORE).

Ten bonds back two notes and equity for 20 quarters, with an OC test on B. ORE discounts every note
on one curve, which is set to B's coupon, as is the equity's discount rate, so that both of those
prices are the same quantity on either side. The deal keeps the other conventions from mattering:

- ORE's OC test leaves out the date's recoveries. Any default here fails the test by more than a
  quarter's excess spread, so both divert all of it.
- ORE forgets unpaid interest. B misses interest only when it can no longer be repaid, and then
  gets what A leaves, whatever its claim.
- ORE discounts a recovery from the default, not from the payment date. Recoveries go to A, which
  is not compared, save in the last quarter, where the gap is worth under 0.0001 of a price.
- ORE charges fees on closing par, and sfsim on opening par. There are none.

Each side simulates every note's value on pseudo-random paths. ORE's engine has one thread.
"""

from functools import partial
from typing import Any

import sfsim
from benchmarks.timing import ask_peer, check_agreement, race, table

_B_COUPON = 0.06
_TERMS: dict[str, Any] = {
    "years": 5,
    "correlation": 0.3,
    "recovery": 0.4,
    "discount_rate": _B_COUPON,
    "bonds": [
        {"name": f"N{at}", "par": 0.1, "coupon": 0.06 + 0.003 * at, "hazard": 0.02 + 0.004 * at}
        for at in range(10)
    ],
    "notes": [
        {"name": "A", "size": 0.65, "coupon": 0.04},
        {"name": "B", "size": 0.15, "coupon": _B_COUPON, "oc_trigger": 1.22},
        {"name": "equity", "size": 0.2},
    ],
    "priced": ["B", "equity"],
}


def _deal() -> sfsim.Deal:
    bonds, (*debt, equity) = _TERMS["bonds"], _TERMS["notes"]
    tape = {column: [bond[column] for bond in bonds] for column in bonds[0]}
    deal = {
        "format": 1,
        "kind": "cash",
        "horizon": _TERMS["years"],
        "rate": _TERMS["discount_rate"],
        "equity_discount_rate": _TERMS["discount_rate"],
        "payments_per_year": 4,
        "pool": {"tape": tape, "recovery": _TERMS["recovery"]},
        "defaults": {"copula": "gaussian", "correlation": _TERMS["correlation"]},
        "notes": [*debt, {"name": equity["name"]}],
    }
    return sfsim.load(deal)


def speed() -> None:
    paths, few, priced = 2_000_000, 2_000, _TERMS["priced"]
    run = partial(sfsim.run, _deal(), of="*.price", paths=paths, sampling="plain")
    ours = race({"sfsim": run}, rounds=3)["sfsim"]
    peer = ask_peer("ore_cbo.py", _TERMS | {"paths": 20_000, "timed_paths": few})
    estimates = {note: ours.result.metrics[f"{note}.price"] for note in priced}
    prices = {"sfsim": {note: (x.value, x.stderr) for note, x in estimates.items()}}
    prices["ORE"] = peer["prices"]
    for note in priced:
        check_agreement(f"ORE, for {note},", prices["ORE"][note], prices["sfsim"][note])
    speeds = {"sfsim": paths / ours.seconds, "ORE": few / peer["seconds"]}
    rows = [
        [
            name,
            *("{:.4f} ± {:.4f}".format(*prices[name][note]) for note in priced),
            f"{x:,.0f}",
            f"{speeds['sfsim'] / x:.0f}",
        ]
        for name, x in speeds.items()
    ]
    header = ["", *(f"Price of {note}" for note in priced), "Paths a second", "sfsim's lead"]
    table("A CBO of 10 bonds, 20 quarters, 3 notes and an OC test", header, rows)
