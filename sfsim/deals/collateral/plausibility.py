"""Signs that a deal is valid, but is not the deal that its author meant."""

from collections.abc import Iterator

import numpy as np

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.collateral.defaults import Defaults
from sfsim.deals.collateral.pool import Pool
from sfsim.deals.collateral.prepayments import Prepayments
from sfsim.deals.collateral.statistics import mean

_FEWEST = 5  # names, for their spread over groups or obligors to mean anything


def _of_maturities(pool: Pool, weights: np.ndarray, years: float) -> Iterator[str]:
    maturity = pool.given("maturity")
    if maturity is None:
        return
    late = mean(maturity > years + 0.05, weights) or 0
    if late > 0.5:
        check = " Check the horizon, and whether the terms are in months." if pool.tape else ""
        yield (
            f"Most loans outlive the deal: {late:.0%} of par matures after its {years:.3g} years, "
            f"at {mean(maturity, weights):.3g} on average, and is taken as repaid at par.{check}"
        )
    if pool.tape and years >= 2 and (mean(maturity < 1 / 12, weights) or 0) > 0.5:
        yield "Most loans mature within a month. Check the date from which maturities are counted."


def _of_rates(pool: Pool, weights: np.ndarray) -> Iterator[str]:
    tape = pool.tape
    if tape is None or tape.coupon is None:
        return
    floating = np.asarray(tape.floating or False)
    for kind, rows, low, high in (
        ("margin", floating, 5e-4, 0.12),
        ("coupon", ~floating, 2e-3, 0.4),
    ):
        average = mean(tape.coupon, weights * rows)
        if average and not low <= average <= high:
            yield f"The average {kind} is {average:.3%}. Check that column, and its unit."


def _of_recoveries(pool: Pool, weights: np.ndarray) -> Iterator[str]:
    if pool.recovery_scale is None or pool.given("recovery") is None:
        return
    if held := mean(pool.recovery_scale * pool.given("recovery") > 1, weights):
        yield (
            f"At pool.recovery_scale = {pool.recovery_scale:g}, {100 * held:.3g}% of par would "
            "recover more than it owes, and is held to 100%."
        )


def _of_concentration(pool: Pool, defaults: Defaults, weights: np.ndarray) -> Iterator[str]:
    tape = pool.tape
    if tape is None or len(tape.name) < _FEWEST:
        return
    firsts, of_assets = tape.obligors()
    held = np.bincount(of_assets, weights)
    if tape.obligor and held.max() > 0.5 and np.sum(of_assets == held.argmax()) >= _FEWEST:
        yield (
            f"One obligor, {tape.obligor[firsts[held.argmax()]]!r}, has {held.max():.0%} of par, "
            "which defaults as one. Check that the obligor column names borrowers."
        )
    if (groups := defaults.groups(pool)) is None:
        return
    shares, key = np.bincount(groups, held), defaults.grouping(pool)
    if shares.max() >= 0.85:
        label = getattr(tape, key)[firsts[np.argmax(groups == shares.argmax())]]
        yield (
            f"Nearly all names share one group: the {key} {label!r} has {shares.max():.0%} of par, "
            "so correlation_between hardly counts. Check that column, and defaults.group_by."
        )


def of_collections(pool: Pool, prepayments: Prepayments | None, dates: Schedule) -> Iterator[str]:
    if prepayments and prepayments.abs is not None and dates.dated and not pool.cutoff_dates():
        yield (
            "The loans pay on the deal's dates, for the days between them. For a prospectus's "
            "whole months of collections, give pool.cutoff_date."
        )


def of_pool(pool: Pool, defaults: Defaults, by_name: bool, years: float | None) -> Iterator[str]:
    """`years` is the deal's life, if its loans should mature within it."""
    weights = np.asarray(pool.performing_weights())
    if years is not None:
        years += 0.25 * bool(pool.cutoff_dates())  # terms then count from before the start
        yield from _of_maturities(pool, weights, years)
    yield from _of_rates(pool, weights)
    yield from _of_recoveries(pool, weights)
    yield from _of_concentration(pool, defaults, weights) if by_name else ()
    if pool.tape and (gone := pool.share_with("defaulted")) > 0.5:
        yield f"{gone:.0%} of par has defaulted at the start. Check the tape's status column."
