"""Small deals that these tests share, and so their programs."""

import numpy as np
from scipy.optimize import brentq

import sfsim

BOND = {
    "format": 1,
    "kind": "cash",
    "horizon": 4,
    "rate": 0.03,
    "payments_per_year": 2,
    "pool": {"par": 100, "names": 10, "hazard": 0.06, "coupon": 0.09, "recovery": 0.0},
    "defaults": {"copula": "gaussian", "correlation": 0.2},
    "notes": [{"name": "equity", "market_price": 0.9}],
}
TESTED = {
    "pool": BOND["pool"] | {"names": 20, "recovery": 0.5, "recovery_lag": 1, "hazard": 0.04},
    "notes": [
        {"name": "A", "size": 0.7, "margin": 0.01, "oc_trigger": 1.3, "ic_trigger": 1.5},
        {"name": "equity", "market_price": 0.95},
    ],
}


def passing_through(values=None):
    """One note takes all that ten risky bonds pay."""
    return sfsim.load(BOND, values)


def with_tests(values=None):
    return sfsim.load(BOND | TESTED, values)


def by_hand(hazard=0.06, price=0.9):
    """The yield, margin and duration of the pass-through, from each bond's chance of survival."""
    dates = np.arange(1, 9)
    flows = np.exp(-hazard * dates / 2) * (0.045 + (dates == 8))
    rate = brentq(lambda y: (flows / (1 + y / 2) ** dates).sum() - price, -1, 1, xtol=1e-14)
    duration = (flows * dates / 2 / (1 + rate / 2) ** (dates + 1)).sum() / price
    return {"yield": rate, "discount_margin": rate - 2 * np.expm1(0.015), "duration": duration}
