"""A pool's assets, from a file as its vendor, trustee or servicer wrote it. See docs/tapes.md."""

import contextlib
import datetime
from typing import Any, NamedTuple

import numpy as np

from sfsim import limits
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io.tape import credit, dating, names, review, rows, values
from sfsim.io.tape.amortization import read_amortization
from sfsim.io.tape.collections import read_cutoffs, read_servicing_fees
from sfsim.io.tape.hazards import read_hazards
from sfsim.io.tape.installments import Loans
from sfsim.io.tape.options import TapeOptions, Use
from sfsim.io.tape.rates import read_rates
from sfsim.io.tape.recoveries import read_recoveries
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.io.tape.terms import Terms
from sfsim.tables import Column, Source, TableOptions, source_of

_DEFERRED = Column("deferred_years", "years", low=0, high=100)


class Understood(NamedTuple):
    tape: dict[str, Any]  # a list for each column, as a deal holds them
    reading: Reading
    rows: np.ndarray  # each asset's number in the file
    as_of: datetime.date | None
    pool: dict[str, Any]  # the pool's keys that it sets; None for one that filled blanks
    cash: float | None  # for the deal's principal account


def _scaled(sheet: Sheet, par: np.ndarray) -> np.ndarray:
    """A deal's own par overrides the sum of a column that is not plainly headed."""
    total = sheet.use.scale_to
    if not total or np.isclose(total, par.sum()) or sheet.is_plain("par"):
        return par
    sheet.warn(f"its par adds up to {par.sum():,.10g}, and was scaled to pool.par.")
    return par * (total / par.sum())


def _cash(sheet: Sheet, held: float) -> float | None:
    own = sheet.use.cash
    if held <= 0 or not sheet.use.holds_cash:
        return None
    if own is None:
        sheet.warn(
            f"its cash, {held:,.10g}, is taken as principal on hand, unless "
            "accounts.principal.balance gives another amount."
        )
        return held
    if not np.isclose(own, held):
        sheet.warn(f"its cash is {held:,.10g}, but accounts.principal.balance overrides that.")
    return None


def _loans(tape: dict[str, Any], par: np.ndarray, index: float) -> Loans:
    coupon, maturity = (np.full(len(par), tape.get(k) or np.nan) for k in ("coupon", "maturity"))
    floating = np.full(len(par), tape.get("floating", False))
    return Loans(par, coupon + index * floating, floating, maturity)


def understand(path: Source, options: TapeOptions, use: Use, file: str = "") -> Understood:
    """`file` is how the deal names the file, for the line that an error proposes."""
    sheet = Sheet(path, options.by_field(), use, file or str(path))
    given, status, cash = rows.select(sheet)
    par, count = np.ones(len(sheet)) if given is None else _scaled(sheet, given), len(sheet)
    held = _cash(sheet, cash if given is None else cash * (par.sum() / given.sum()))
    tape: dict[str, Any] = {"name": [f"row {sheet.row(at)}" for at in range(count)]}
    with sheet.field("name", needed=True):
        tape.update(names.read_names(sheet))
    tape["par"] = None if given is None else par.tolist()
    names.read_groups(sheet, tape)

    ratings, banks, failed = (
        np.full(count, "", object),
        np.zeros(count, bool),
        np.zeros(count, bool),
    )
    readable = False
    with sheet.field("rating"):
        rated_as = credit.read_ratings(sheet, "rating")
        ratings, readable = ratings if rated_as is None else rated_as, True
    with sheet.field("bank accounts", "credit" in use.fields or credit.has_accounts(sheet)):
        banks, failed, ratings = credit.screened(sheet, ratings)
    gone = failed | ((ratings == "D") & ("status" not in use.has))
    if status is not None or gone.any():
        status = np.full(count, "", object) if status is None else status
        if (rated := gone & ~failed & (status != "defaulted")).any():
            sheet.warn(f"the rating is D in {sheet.where(np.flatnonzero(rated))}: defaulted.")
        status = np.where(gone, "defaulted", np.where(status == "", "performing", status))
        tape["status"] = status.tolist()
    paying = np.ones(count, bool) if status is None else status != "defaulted"
    performing = paying if status is None else status == "performing"

    tape |= read_rates(sheet, par, paying)
    with sheet.field("cutoff_date", needed=True):
        tape["cutoff_date"] = read_cutoffs(sheet)
    with sheet.field("servicing_fee", needed=True):
        tape["servicing_fee"] = read_servicing_fees(sheet, par, paying)
    terms = Terms(sheet)
    with sheet.field("maturity"):
        tape["maturity"] = terms.maturities(par, paying)
    with sheet.field("amortization", "maturity" in use.fields):
        tape |= read_amortization(terms, _loans(tape, par, use.index))
    amortizes = "amortization" in {*tape, *use.has}
    if "maturity" in use.fields and ("age" in use.fields or amortizes or sheet.candidates("age")):
        with sheet.field("age"):
            tape["age_months"] = terms.months_of_age(_loans(tape, par, 0).maturity, par, paying)
    if use.today:  # a new deal starts on its tape's date, even if no maturity counts from it
        with contextlib.suppress(Unreadable):
            dating.settle(sheet)
    with sheet.field("deferred_years"):
        for one in sheet.candidates("deferred_years")[:1]:
            tape["deferred_years"] = np.nan_to_num(
                values.read_plain(sheet, one, _DEFERRED)
            ).tolist()
    tape |= read_recoveries(sheet, par, failed, performing)
    with sheet.field("price"):
        tape["price"] = credit.read_prices(sheet, par, ratings)
    tape = {name: column for name, column in tape.items() if column is not None}
    # On a default curve, so many hazards would be as many inputs with no effect.
    if readable and ("credit" in use.fields or count <= limits.NAMES):
        with sheet.field("credit"):
            tape |= read_hazards(sheet, tape, ratings, banks, performing)
    if (ratings != "").any():
        tape["rating"] = ratings.tolist()
        if "hazard" not in tape and (unrated := np.flatnonzero(performing & (ratings == ""))).size:
            sheet.warn(f"no rating in {sheet.where(unrated)}, which the WARF leaves out.")
    numbers = np.array(sheet.grid.rows)[sheet.kept]
    reading = review.finish(sheet, "age_months" in tape)
    return Understood(tape, reading, numbers, sheet.as_of, sheet.pool, held)


def read_tape(
    path: str | Source,
    options: TableOptions | None = None,
    *,
    rate: float,
    recovery: float | None,
    start: datetime.date | None = None,
    day_count: str = "30/360",
) -> dict[str, list[Any]]:
    """A tape apart from any deal, with every column that it has.

    CDS trade on `start`, and `rate` discounts them. `recovery` stands in where the file has none.
    """
    if recovery is not None and not 0 <= recovery <= 1:
        raise InputError(f"recovery: got {recovery}; allowed: 0 to 1")
    use = Use(rate=rate, index=rate, recovery=recovery, start=start, day_count=day_count)
    return understand(source_of("tape", path), TapeOptions.of(options), use).tape
