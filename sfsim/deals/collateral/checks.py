"""The keys of a pool that do not go with the rest of its deal."""

from collections.abc import Iterable

from sfsim.deals.collateral.calendar import Schedule
from sfsim.deals.collateral.collections import months_collected
from sfsim.deals.collateral.pool import Pool
from sfsim.deals.schema.section import FieldError

_MOST_MONTHS = 18  # of collections in the first payment
# What only a waterfall can tell from its absence.
OF_CASH_DEALS = (
    "servicing_fee",
    "cutoff_date",
    "delinquency",
    "delinquency_months",
    "advances",
    "cash_flows",
)
NOT_WITH_DEFERRAL = ("cutoff_date", "delinquency_months", "advances")
NEEDS_A_CURVE = "with reinvestment, it needs a default curve; pool.delinquency states a share"


def _path(pool: Pool, key: str) -> str:
    return f"pool.{key}" if getattr(pool.tape, key, None) is None else f"pool.tape.{key}"


def refuse(pool: Pool, keys: Iterable[str], why: str, within: str = "") -> None:
    """Any of these keys, on the pool or as a column of its tape."""
    for key in (key for key in keys if pool.given(key) is not None):
        raise FieldError(within + _path(pool, key), why)


def of_cutoff_dates(pool: Pool, dates: Schedule) -> None:
    path = _path(pool, "cutoff_date")
    for cutoff in sorted(set(pool.cutoff_dates())):
        if dates.start is None:
            raise FieldError("start_date", f"missing; {path} needs the deal's own dates")
        if not 1 <= months_collected(cutoff, first := dates.payments[0]) <= _MOST_MONTHS:
            raise FieldError(
                path,
                f"got {cutoff}; allowed: the day on which the balances stood, from 1 to "
                f"{_MOST_MONTHS} months before the first payment ({first})",
            )
