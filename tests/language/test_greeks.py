"""Greeks through triggers and conditions, against differences on other paths."""

import numpy as np
import pytest
from scipy.stats import norm

import sfsim
from tests.language.deals import RESIDUAL, TABLE, deal
from tests.support import assert_matches, slow

AUTO = TABLE | {
    "horizon": 5,
    "pool": {"par": 1e7, "coupon": 0.1, "amortization": "level", "recovery": 0.4},
    "defaults": {"cdr": 0.04, "volatility": 0.3},
    "prepayments": {"cpr": 0.1},
    "notes": [
        {"name": "A", "balance": 8.5e6, "coupon": 0.04},
        {"name": "B", "balance": 1.2e6, "coupon": 0.06},
        {"name": "equity", "balance": 3e5},
    ],
    "terms": {"cushion": 0.045, "level": 0.05},
    "formulas": {"due": "notes.balance - pool.balance + max(terms.cushion * pool.balance, 5e4)"},
    "triggers": {"hit": {"when": "pool.cumulative_loss > terms.level", "cures": False}},
    "accounts": {"spread": {"balance": 25_000}},
    "waterfall": {
        "available": [
            {"pay": "fee", "name": "servicer", "amount": "1% / 12 * pool.opening_balance"},
            {"pay": "interest", "notes": ["A", "B"]},
            {"pay": "principal", "notes": ["A", "B"], "order": "pro-rata"}
            | {"limit": "formulas.due", "when": "not triggers.hit"},
            {"pay": "principal", "notes": ["A", "B"], "when": "triggers.hit"},
            {"pay": "transfer", "to": "spread", "limit": "250000 - accounts.spread.balance"},
            RESIDUAL,
        ]
    },
}
OF = ["equity.price", "A.wal", "triggers.hit.probability"]
NAMES = {
    "defaults": {"copula": "gaussian", "correlation": 0.15},
    "pool.names": 200,
    "pool.hazard": 0.04,
}
# The waterfall holds this ratio near its trigger for years, and fills this account to its target.
LINGERS = {"triggers.hit": {"when": "B.oc_ratio < 1 + terms.level / 2 and period > 6"}}
STICKS = {"triggers.hit.when": "accounts.spread.balance < 250000 and period > 17"}


@pytest.mark.parametrize(
    ("values", "wrt", "of"),
    [
        ({}, ["terms.level", "terms.cushion"], ["B.expected_loss", *OF[:2]]),
        slow(NAMES, ["terms.level"], OF),
        slow(LINGERS, ["terms.level"], OF),
        slow(STICKS, ["terms.cushion", "defaults.cdr"], OF),
    ],
)
def test_greeks_in_a_triggers_level_and_in_a_term_agree_with_differences(values, wrt, of):
    tested = sfsim.load(AUTO, values)
    greeks = sfsim.greeks(tested, of=of, wrt=wrt, paths=100_000).greeks
    for path in wrt:
        middle = tested.parameters()[path]
        cells = {path: [0.96 * middle, 1.04 * middle]}
        ends = [
            sfsim.grid(tested, cells, of=of, paths=100_000, seed=seed, sampling="sobol").to_frame()
            for seed in range(1, 7)
        ]
        for metric in of:
            slopes = [np.diff(one[metric])[0] / (0.08 * middle) for one in ends]
            error = np.std(slopes, ddof=1) / len(slopes) ** 0.5
            assert_matches(greeks[metric][path], np.mean(slopes), 0.1, other_error=error)


def test_the_greek_of_a_triggers_chance_is_the_density_at_its_level():
    """With one date, a pool of many names loses Vasicek's share."""
    values = {"pool.names": 2000, "pool.hazard": 0.1, "pool.recovery": 0, "payments_per_year": 1}
    values |= {"defaults": {"copula": "gaussian", "correlation": 0.3}, "terms.level": 0.15}
    tested = deal(triggers=AUTO["triggers"], values=values)
    greek = sfsim.greeks(tested, of=OF[2], wrt="terms.level", paths=100_000).greeks[OF[2]]
    level, mean = norm.ppf(0.15), norm.ppf(1 - np.exp(-0.1))
    market = (0.7**0.5 * level - mean) / 0.3**0.5
    assert_matches(
        greek["terms.level"], -((0.7 / 0.3) ** 0.5) * norm.pdf(market) / norm.pdf(level), 0.1
    )
