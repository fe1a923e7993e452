"""Coverage tests: their ratios, and whether they fail."""

import itertools
from typing import Any

from jax import Array

from sfsim_kernels.smoothing import Band, dust, ramp, ramp_from_zero
from sfsim_kernels.waterfall.day import Day
from sfsim_kernels.waterfall.terms import Liabilities

# Half-widths of the bands that soften a test in derivatives, as shares of the pool.
_PAR_RAMP = 2e-3
INTEREST_RAMP = 1e-4


def oc_shortfall(day: Day, notes: list[int], trigger: Array) -> Array:
    """Above 0 if the test fails."""
    return trigger * day.balance(notes) - day.collateral() - dust(trigger.dtype)


def failing_tests(day: Day, band: Band) -> dict[str, Array]:
    """Which tests fail before anything is paid, by "NOTE oc" and "NOTE ic"."""

    def fails(shortfall: Array, due: Array, width: float) -> Array:
        return ramp(shortfall, width, band) * ramp_from_zero(due, width, band)

    failing = {}
    for at, note in enumerate(day.terms.notes):
        notes = day.covered(at)
        if note.oc_trigger is not None:
            shortfall = oc_shortfall(day, notes, note.oc_trigger)
            failing[f"{at} oc"] = fails(shortfall, day.balance(notes), _PAR_RAMP)
        if note.ic_trigger is not None:
            due = day.interest_on(notes)
            failing[f"{at} ic"] = fails(
                note.ic_trigger * due - day.net_interest, due, INTEREST_RAMP
            )
    if (test := day.terms.diversion) and day.date.reinvesting is not None:
        notes = day.covered(test.note)
        shortfall = oc_shortfall(day, notes, test.trigger)
        failing["diversion"] = day.date.reinvesting * fails(
            shortfall, day.balance(notes), _PAR_RAMP
        )
    return failing


def ratios(day: Day) -> dict[str, tuple[Array, Array]]:
    """Each test's numerator and denominator, before anything is paid."""
    terms, collateral, parts = day.terms, day.collateral(), {}
    for at, note in enumerate(terms.notes):
        if note.oc_trigger is not None:
            parts[f"{at} oc"] = (collateral, day.balance(day.covered(at)))
        if note.ic_trigger is not None:
            parts[f"{at} ic"] = (day.net_interest, day.interest_on(day.covered(at)))
    if terms.diversion:
        parts["diversion"] = (collateral, day.balance(day.covered(terms.diversion.note)))
    if terms.default and terms.default.oc_trigger is not None:
        parts["default"] = (collateral + day.ccc_haircut, day.balance(terms.default.covered))
    return parts


def opening_collateral(terms: Liabilities, deferring: Array, par_credit: Any) -> Array:
    """What the OC tests count on the valuation date."""
    defaulted, recoverable = terms.defaulted
    credit = recoverable if terms.defaulted_credit is None else terms.defaulted_credit * defaulted
    counted = (1 - defaulted - deferring) * par_credit + credit + terms.deferring_credit * deferring
    return counted if terms.principal_cash is None else counted + terms.principal_cash


def opening_oc_ratios(terms: Liabilities, deferring: Array, par_credit: Any) -> list[Array]:
    """By note."""
    claims = itertools.accumulate(
        x.size + x.deferred if x.deferrable else x.size for x in terms.notes
    )
    by_class = {note.rank: covered for note, covered in zip(terms.notes, claims, strict=True)}
    collateral = opening_collateral(terms, deferring, par_credit)
    return [collateral / by_class[note.rank] for note in terms.notes]
