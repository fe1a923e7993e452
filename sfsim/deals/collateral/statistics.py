"""A pool as a trustee's report sums it up. Averages are by performing par."""

from typing import Any

import numpy as np

from sfsim.deals.collateral.pool import Pool
from sfsim.deals.collateral.tape import Tape
from sfsim.ratings.idealized import CCC, FACTORS

# The corners of Moody's table, from an industry's units to its score.
_UNITS, _SCORES = (0, 1, 3, 6, 10, 20), (0, 1, 2, 3, 4, 5)


def mean(values: Any, weights: np.ndarray) -> float | None:
    if values is None or not weights.any():
        return None
    return float(np.average(np.broadcast_to(values, weights.shape), weights=weights))


def _diversity(tape: Tape, par: np.ndarray) -> float | None:
    if tape.sector is None or not par.any():
        return None
    firsts, of_assets = tape.obligors()
    held = np.bincount(of_assets, par)
    units = np.minimum(held / held[held > 0].mean(), 1)
    industries = np.unique(np.array(tape.sector)[firsts], return_inverse=True)[1]
    in_tenths = np.floor(10 * np.bincount(industries, units) + 0.5) / 10  # as the table is printed
    return float(np.interp(in_tenths, _UNITS, _SCORES).sum())


def average_life(pool: Pool, index: float, per_year: int, horizon: float) -> float | None:
    """The mean years to scheduled principal. `index` is the floating rate."""
    weights = np.asarray(pool.performing_weights()) * pool.with_status("performing")
    years = horizon if pool.given("maturity") is None else pool.given("maturity")
    if not pool.amortizes().any():
        return mean(years, weights)
    stated, months = pool.given("amortization_years"), pool.given("interest_only_months")
    waits = 0.0 if months is None else np.clip(years * per_year - 1, 0, months * per_year / 12)
    due = years * per_year - waits
    term = due if stated is None else np.where(stated > 0, stated * per_year, due)
    due = np.minimum(due, term)
    v = 1 / (1 + np.maximum(pool.coupons() + index * pool.is_floating(), 1e-4) / per_year)
    # After j of n level payments, (1 - v^(n - j)) / (1 - v^n) is still owed.
    level = (due - v ** (term - due + 1) * (1 - v**due) / (1 - v)) / (1 - v**term)
    periods = waits + np.where(pool.is_level_pay(), level, due * (1 - (due - 1) / (2 * term)))
    return mean(np.where(pool.amortizes(), np.minimum(periods / per_year, years), years), weights)


def _largest(pool: Pool, weights: np.ndarray) -> dict[str, float | None]:
    """An obligor is in the industry of its first asset. Those with none are in no industry."""
    tape, industry = pool.tape, None
    if tape is None or not weights.any():
        obligor = 1 / pool.names if pool.names else None
        return {"largest_obligor": obligor, "largest_industry": industry}
    firsts, of_assets = tape.obligors()
    held = np.bincount(of_assets, weights)
    if tape.sector and any(tape.sector):
        sectors = np.array(tape.sector)[firsts]
        groups = np.unique(sectors, return_inverse=True)[1]
        industry = float(np.bincount(groups, held * (sectors != "")).max())
    return {"largest_obligor": float(held.max()), "largest_industry": industry}


def statistics(pool: Pool) -> dict[str, Any]:
    """None stands for a figure that the pool has no data for."""
    tape, performing = pool.tape, pool.with_status("performing")
    weights = np.asarray(pool.performing_weights()) * performing
    floating, coupon = pool.is_floating(), pool.coupons()
    ratings = tape.rating if tape else None
    factors = np.array([FACTORS.get(rating, 0.0) for rating in ratings or [""]])
    return {
        "assets": pool.count,
        "obligors": pool.count and len(pool.obligors()[0]),
        "par": None if pool.given("par") is None else float(pool.total_par),
        "defaulted_share": float(pool.share_with("defaulted")),
        "average_margin": mean(coupon, weights * floating),
        "average_maturity": mean(pool.given("maturity"), weights),
        "warf": mean(factors, weights * (factors > 0)),
        "diversity": _diversity(tape, weights) if tape else None,
        "average_coupon": mean(coupon, weights * ~floating),
        "floating_share": None if coupon is None else mean(floating, weights),
        "average_recovery": mean(pool.given("recovery"), weights),
        "average_price": mean(pool.given("price"), weights),
        "ccc_share": mean(ratings and np.isin(ratings, CCC), weights),
        "moodys_recovery": mean(pool.given("moodys_recovery"), weights),
        "sp_recovery": mean(pool.given("sp_recovery"), weights),
        **_largest(pool, weights),
    }
