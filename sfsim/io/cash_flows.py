"""A pool's projected cash flows, as another system exported them. See docs/tables.md."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfsim.deals.collateral.cash_flows import rounding_in
from sfsim.deals.schema.reading import Reading
from sfsim.errors import InputError
from sfsim.io.market_table import listed
from sfsim.tables import Column, Source, Table, TableOptions, read_table
from sfsim.tables.advice import hint


def _column(name: str, *patterns: str, near_misses: bool = False) -> Column:
    """In a pattern, a space parts the words and a bar each word's spellings."""
    words = ([word.split("|") for word in pattern.split()] for pattern in patterns)
    headers = tuple(" ".join(one) for each in words for one in itertools.product(*each))
    kind: Any = "text" if name in ("date", "period") else "amount"
    return Column(name, kind, headers, required=False, blanks=True, near_misses=near_misses)


_PRINCIPAL, _INTEREST, _BALANCE = "principal|prin|princ", "interest|int", "balance|bal|upb"
_PAID = "|amount|amt|payment|payments|pmt|paid|collected|collections|cashflow|cf"
_POOL = "|pool|collateral|collat|loan|principal|performing|perf"
_COLUMNS = (
    _column("date", "payment|pay|cashflow|cf|collection|distribution|period date", "period end"),
    _column("period", "per|month|mo|t|n", "period|month|payment|pmt number|no|num|index"),
    _column("net_interest", f"net|actual|passthrough {_INTEREST} {_PAID}"),
    _column("interest", f"|total {_INTEREST} {_PAID}", near_misses=True),
    _column("gross_interest", f"gross|scheduled|sched {_INTEREST} {_PAID}"),
    _column(
        "scheduled_principal",
        f"scheduled|sched|sch|schd|regular {_PRINCIPAL} {_PAID}",
        "|scheduled|sched|actual amortization|amortisation|amort",
    ),
    _column("principal", f"{_PRINCIPAL} {_PAID}", near_misses=True),
    _column("total_principal", f"total {_PRINCIPAL} {_PAID}"),
    _column(
        "prepayments",
        f"|voluntary|vol|principal prepayment|prepayments|prepay|prepays|prepaid {_PAID}",
        f"unscheduled|unsched|prepaid|prepay|prepayment|extra {_PRINCIPAL} {_PAID}",
        near_misses=True,
    ),
    _column(
        "defaults",
        "|new|gross default|defaults|defaulted |amount|amt|principal",
        "gross loss|losses|chargeoffs",
        near_misses=True,
    ),
    _column(
        "recoveries",
        "|principal recovery|recoveries|recovered |amount|amt|principal",
        "liquidation proceeds",
        near_misses=True,
    ),
    _column(
        "losses",
        "|net|principal|realized|realised|credit loss|losses |amount|amt",
        near_misses=True,
    ),
    _column(
        "opening_balance", f"beginning|begin|beg|opening|starting|start|bop {_POOL} {_BALANCE}"
    ),
    _column(
        "balance",
        f"|ending|end|closing|remaining|outstanding|current|eop {_POOL} {_BALANCE}",
        near_misses=True,
    ),
    _column(
        "delinquent",
        f"|total|30|60|90 delinquent|delinquency|delinquencies|delinq|dq |{_BALANCE}|amount",
    ),
)
_LIKE_CASH = re.compile(
    r"prin|interest|prepa|default|recov|loss|amort|penalt|premium|advanc|servic|fee|rent"
)
_NOT_CASH = re.compile(r"cum|rate|ratio|%|pct|factor|severity|smm|cpr|cdr|lag|bal|total")

Amounts = dict[str, NDArray]


class _Export:
    def __init__(self, table: Table, reading: Reading) -> None:
        self.table, self.reading, self.order = table, reading, np.arange(len(table))

    def warn(self, note: str) -> None:
        self.reading.warnings.append(f"{self.table.path.name}: {note}")

    def labels(self, is_dated: bool) -> dict[str, list[Any]]:
        """Dates if the deal has them, or else periods. Rows that run backwards are turned."""
        table, labels = self.table, dict[str, NDArray]()
        for name in (name for name in ("period", "date") if name in table):
            words = table[name]
            # An opening row may have no label. It then comes just before the next.
            skip = int(not words[0] and len(words) > 1)
            for at in (at for at in range(skip, len(words)) if not words[at]):
                raise table.error(at, name, "got a blank; allowed: a date or a period")
            if all(re.fullmatch(r"\d{1,4}(\.0*)?", word) for word in words[skip:]):
                periods = np.array(words[skip:], float).astype(int)
                labels["period"] = np.append(periods[:skip] - 1, periods)
            elif is_dated or "period" not in labels:
                days = table.read(Column(name, "date", blanks=True))[skip:]
                labels["date"] = np.append(days[:skip] - np.timedelta64(1, "D"), days)
        if not labels:
            return {}
        name = "date" if "date" in labels else "period"
        if len(table) > 1 and (labels[name][1:] < labels[name][:-1]).all():
            self.order = self.order[::-1]
        return {name: labels[name][self.order].tolist()}

    def amounts(self, name: str) -> NDArray:
        """A column of outflows may be written below 0. A blank is 0, except amid balances."""
        values, is_balance = self.table[name][self.order], name.endswith("balance")
        values = -values if not (values > 0).any() else values
        for at in np.flatnonzero(values < -1e-6)[:1]:
            raise self.table.error(
                self.order[at], name, f"got {values[at]:,.2f}; allowed: 0 or more"
            )
        gaps = np.isnan(values) & (np.cumsum(values[::-1] > 0)[::-1] > 0) & is_balance
        gaps[0] &= name != "opening_balance"
        for at in np.flatnonzero(gaps)[:1]:
            raise self.table.error(self.order[at], name, "got a blank; allowed: a balance")
        return np.maximum(np.nan_to_num(values), 0) + 0.0

    def first_of(self, *names: str) -> str:
        for name in (name for name in names if name in self.table):
            return name
        present = listed(self.table.others) if self.table.others else "its headers"
        advice = hint("columns", names[1], "HEADER")
        raise InputError(
            f"{self.table.path}: no column for {names[1]} among {present}; name it: {advice}"
        )


def _conventions(given: Amounts, principal: str) -> Iterator[tuple[str, Amounts]]:
    """What the columns may mean, the likeliest first, each with its words and the plain amounts."""
    none = 0 * given["principal"]
    prepaid, recovered = (given.get(key, none) for key in ("prepayments", "recoveries"))
    included = [
        ("", none),
        ("prepayments", prepaid),
        ("prepayments and recoveries", prepaid + recovered),
    ]
    first, last = {"scheduled_principal": (0, 1), "total_principal": (1, 3)}.get(principal, (0, 3))
    for what, amounts in included[first:last]:
        plain = given | {"principal": given["principal"] - amounts}
        told = f"principal includes {what}" if amounts.any() else ""
        if "defaults" in given or "losses" not in given:
            yield told, plain
        if "losses" in given:
            kept = "defaulted loans stay in the balance until they are liquidated"
            liquidated = {"defaults": given["losses"] + recovered, "recoveries": recovered}
            yield " and ".join(filter(None, (told, kept))), plain | liquidated


def _reductions(amounts: Amounts) -> NDArray:
    return np.sum([amounts[k] for k in ("principal", "prepayments", "defaults") if k in amounts], 0)


def _rolled_forward(export: _Export, given: Amounts, principal: str, name: str) -> Amounts:
    """By the convention under which the balances follow from the flows."""
    table, balances = export.table, export.amounts(name)
    rounding = rounding_in([balances, *given.values()], balances.max())
    # A plain "balance" may be either. An opening row may have no opening balance.
    timings = [True] if name == "opening_balance" else [False, True]
    start, fits, misses = int(name == "opening_balance" and not balances[0]), [], []
    for is_opening, (told, amounts) in itertools.product(timings, _conventions(given, principal)):
        reductions = _reductions(amounts)
        closing = balances - reductions if is_opening else balances.copy()
        closing[:start] = balances[start : start + 1]
        gaps = closing[:-1] - reductions[1:] - closing[1:]
        below_zero = np.minimum(amounts["principal"], closing)[1:] < -rounding
        if (wrong := (np.abs(gaps) > rounding) | below_zero).any():
            at = int(wrong.argmax())
            misses.append((int(wrong.sum()), at + 1, balances[at + 1] + gaps[at], balances[at + 1]))
        else:
            notes = [told, "the balance is the opening one" * (is_opening and name == "balance")]
            fits.append((closing[-1] > rounding, notes, amounts | {"balance": closing}))
    if fits:  # equal instalments fit either timing, but only one repays the pool
        _, notes, amounts = min(fits, key=lambda fit: fit[0])
        export.reading.assumed += [f"In {table.path.name}, {note}." for note in notes if note]
        return amounts
    _, at, expected, got = min(misses, key=lambda miss: miss[0])
    reason = f"got {got:,.2f}, but the balance before it and the flows leave {expected:,.2f}"
    if got > balances[at - 1]:
        reason += "; allowed: a pool that buys no loans and capitalizes no interest"
    elif table.others:
        advice = hint("columns", "NAME", "HEADER")
        reason += f". If one of {listed(table.others)} is a flow, name it: {advice}"
    raise table.error(export.order[at], name, reason)


def _as_headed(export: _Export, given: Amounts, principal: str) -> Amounts:
    """With no balance to show what the columns mean."""
    if principal != "scheduled_principal" and given.get("prepayments", np.zeros(1)).any():
        title, is_total = export.table.header(principal), principal == "total_principal"
        other = "scheduled_principal" if is_total else "total_principal"
        taken = "include" if is_total else "leave out"
        export.warn(
            f"with no balance to check it, {title!r} is taken to {taken} "
            f"prepayments. Otherwise: {hint('columns', other, title)}"
        )
    return next(_conventions(given, principal))[1]


def read_cash_flows(
    source: Source, options: TableOptions, is_dated: bool, reading: Reading
) -> dict[str, list[Any]]:
    """The columns of `pool.cash_flows`."""
    table = read_table(source, _COLUMNS, options, unread=True)
    export = _Export(table, reading)
    labels = export.labels(is_dated)

    def chosen(*names: str) -> str:
        named = [name for name in names if options.columns.get(name)]
        return named[0] if named else export.first_of(*names)

    interest = chosen("net_interest", "interest", "gross_interest")
    principal = chosen("scheduled_principal", "principal", "total_principal")
    others = ("prepayments", "defaults", "recoveries", "losses")
    given = {name: export.amounts(name) for name in others if name in table}
    given["principal"] = export.amounts(principal)
    if principal == "scheduled_principal" and "prepayments" not in given:
        for total in [name for name in ("total_principal", "principal") if name in table][:1]:
            unscheduled = export.amounts(total) - given["principal"] - given.get("recoveries", 0)
            given["prepayments"] = np.maximum(unscheduled, 0)
    balances = [name for name in ("balance", "opening_balance") if name in table]
    if balances:
        amounts = _rolled_forward(export, given, principal, balances[0])
    else:
        amounts = _as_headed(export, given, principal)
    amounts["interest"] = export.amounts(interest)
    if "delinquent" in table:
        amounts["delinquent"] = late = export.amounts("delinquent")
        if 0 < late.max() <= 100 < _reductions(amounts).sum() / 1e4:
            reason = "seems to be a share; allowed: a balance. pool.delinquency takes shares"
            raise table.error(export.order[late.argmax()], "delinquent", reason)
    if not labels and balances and not (_reductions(amounts)[0] or amounts["interest"][0]):
        export.warn("its first row holds no cash, and is taken as the start.")
        labels = {"period": list(range(len(table)))}
    spare = [
        x for x in table.others if _LIKE_CASH.search(x.lower()) and not _NOT_CASH.search(x.lower())
    ]
    spare = [
        x for x in spare if interest != "net_interest" or not re.search("servic|fee", x.lower())
    ]
    if spare:
        export.warn(f"{listed(spare)} was not read, and moves no cash in the deal.")
    return labels | {name: np.maximum(x, 0).tolist() for name, x in amounts.items()}
