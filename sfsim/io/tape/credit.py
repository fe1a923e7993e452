"""Each asset's rating and price."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.errors import InputError
from sfsim.io.tape import values
from sfsim.io.tape.headers import Candidate
from sfsim.io.tape.options import word_hint
from sfsim.io.tape.sheet import Sheet, Unreadable
from sfsim.io.tape.values import Ratio
from sfsim.ratings.screening import Accounts, screen
from sfsim.ratings.symbols import parse_rating
from sfsim.tables.cells import NO_VALUE
from sfsim.tables.columns import Column
from sfsim.tables.options import hint

_PRICE = Ratio(Column("price", "share", high=10, plausible=2), (0.2, 1.5))
_NO_RATING = NO_VALUE | {"wd", "withdrawn", "unr", "u", "private", "pending", "tbd", "tba", "0"}
_NO_RATING |= {"no rating", "not available", "not applicable", "unknown"}


def read_ratings(sheet: Sheet, name: str) -> NDArray | None:
    def read(one: Candidate) -> NDArray:
        words, symbols, reasons = sheet.texts(one.place, _NO_RATING), {"": ""}, {}
        own = sheet.options.words.get(name, {})
        for word in set(words) - {""}:
            try:
                symbols[word] = parse_rating(
                    own.get(word, word).partition("/C")[0].removesuffix("-PD")
                )
            except InputError as error:
                reasons[word] = str(error)
        for strange in [word for word in dict.fromkeys(words) if word in reasons][:1]:
            advice = word_hint(name, sorted(reasons)[:8], "RATING")
            reason = f'{reasons[strange]}; mend it, or give its rating, or "" for none: {advice}'
            unread = np.isin(words, list(reasons))
            problem = sheet.fault(np.flatnonzero(unread), one, reason)
            # A few slips must not cost a new deal all its ratings.
            if sheet.use.today and one.plain and unread.mean() <= values.MOST_MADE_UP:
                sheet.ask(problem)
            raise problem
        if not own and {"C", "D"} <= set(words) <= {"", *"ABCD"}:
            reason = "A to D are a lender's own grades, and no agency's; give the rating of each: "
            advice = word_hint(name, sorted(set(words) - {""}), "RATING")
            raise sheet.fault([], one, reason + advice)
        return np.array([symbols[word] for word in words], object)

    ratings = values.first_filled(sheet, name, sheet.candidates(name), read)
    if name not in sheet.options.blanks:
        return ratings
    try:
        blank = parse_rating(str(sheet.options.blanks[name]))
    except InputError as error:
        raise InputError(f"{sheet.path}: blanks.{name}: {error}") from None
    return (
        np.full(len(sheet), blank, object)
        if ratings is None
        else np.where(ratings == "", blank, ratings)
    )


def has_accounts(sheet: Sheet) -> bool:
    return all(map(sheet.has_header, Accounts._fields))


def screened(sheet: Sheet, ratings: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The rows with banks' accounts, those of them that fail the screen, and all rows' ratings."""
    present = {name: headed[0] for name in Accounts._fields if (headed := sheet.candidates(name))}
    if not present:
        return np.zeros(len(sheet), bool), np.zeros(len(sheet), bool), ratings
    if missing := [name for name in Accounts._fields if not sheet.has_header(name)]:
        raise Unreadable(
            f"screening banks also needs {', '.join(missing)}; add them, or leave the others out, "
            f"as in {hint('columns', next(iter(present)), '')}"
        )
    columns = {}
    for name in Accounts._fields:
        one, low = sheet.has_header(name), None if name == "tangible_common_equity" else 0
        assert one is not None
        columns[one] = values.read_plain(sheet, one, Column(name, "amount", low=low))
    accounts = Accounts(*columns.values())
    banks = np.asarray(~np.isnan(accounts).all(0))
    for one, column in columns.items():
        sheet.refuse(banks & np.isnan(column), one, "is blank; fill all five, or none")
    estimated = read_ratings(sheet, "estimated_rating")
    failed, capped = screen(
        accounts, list(ratings), [""] * len(sheet) if estimated is None else list(estimated)
    )
    return banks, failed & banks, np.where(banks, np.array(capped, object), ratings)


def read_prices(sheet: Sheet, par: NDArray, ratings: NDArray) -> Any:
    def read(one: Candidate) -> NDArray:
        return values.read_ratio(sheet, one, _PRICE)[0]

    prices = values.first_filled(sheet, "price", sheet.candidates("price"), read)
    if prices is None:
        return None
    blank = np.isnan(prices)
    if "price" not in sheet.options.blanks:  # a loan is likelier to trade as others of its rating
        for rating in set(ratings[np.isnan(prices)]) - {""}:
            alike = (ratings == rating) & ~np.isnan(prices)
            if alike.any():
                prices[(ratings == rating) & np.isnan(prices)] = np.average(
                    prices[alike], weights=par[alike]
                )
    matter = np.full(len(sheet), "price" in sheet.use.fields)
    if (rows := np.flatnonzero(matter & blank & ~np.isnan(prices))).size:
        sheet.warn(f"no price in {sheet.where(rows)}; the mean of the same rating stands in.")
    return values.fill(sheet, _PRICE.column, prices, matter, par, "has no price; fill it").tolist()
