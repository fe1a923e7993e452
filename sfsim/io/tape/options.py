"""What a user may say about a tape, and what its deal needs of it."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from sfsim.deals.cash.dating import as_date
from sfsim.deals.collateral.market import has_spread
from sfsim.deals.schema.cases import by_path
from sfsim.deals.schema.fields import AMOUNT, RATE, SHARE
from sfsim.errors import InputError
from sfsim.model.ranges import Range, to_number
from sfsim.tables.advice import for_a_shell, inline
from sfsim.tables.options import UNITS, TableOptions


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float | datetime.date)


def _are(kind: Any, value: Any) -> bool:
    return kind(value) or (
        isinstance(value, list | tuple) and bool(value) and all(map(kind, value))
    )


@dataclass(frozen=True)
class TapeOptions(TableOptions):
    """An entry of `columns` may list several headers: a blank in one takes the next."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)  # header: the values of rows to keep
    blanks: Mapping[str, Any] = field(default_factory=dict)  # field: what a blank stands for
    words: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # field: word: meaning

    _UNITS: ClassVar[tuple[str, ...]] = (*UNITS, "months", "years")

    def _check_pairs(self) -> None:
        def is_text(value: Any) -> bool:
            return isinstance(value, str)

        def is_glossary(value: Any) -> bool:
            return isinstance(value, Mapping) and all(map(is_text, (*value, *value.values())))

        for name, holds, example in (
            ("columns", lambda x: _are(is_text, x), '{ name = "text", ... }'),
            ("units", is_text, '{ name = "text", ... }'),
            ("where", lambda x: _are(_is_plain, x), '{ deal_id = "X" }'),
            ("blanks", _is_plain, '{ rating = "B3" }'),
            ("words", is_glossary, '{ status = { late = "performing" } }'),
        ):
            pairs = getattr(self, name)
            if not isinstance(pairs, Mapping) or not all(
                is_text(key) and holds(value) for key, value in pairs.items()
            ):
                raise InputError(f"{name}: got {pairs!r}; allowed: {example}")

    def by_field(self) -> Self:
        """With `age_months`, as a deal calls that column, under the name of its field."""
        tables = {name: getattr(self, name) for name in ("columns", "blanks", "units")}
        renamed: dict[str, Any] = {
            name: {"age" if key == "age_months" else key: x for key, x in table.items()}
            for name, table in tables.items()
        }
        return replace(self, **renamed)

    @classmethod
    def of(cls, options: TableOptions | None) -> Self:
        return cls(**vars(options)) if options else cls()

    def given(self) -> dict[str, Any]:
        return {one.name: value for one in fields(self) if (value := getattr(self, one.name))}


def word_hint(name: str, words: Sequence[str], meaning: str = "MEANING") -> str:
    """Entries of `words`, as a deal file and as the command line write them."""
    flag = for_a_shell(f"{name}.{words[0]}={meaning}")
    return f"words = {inline({name: dict.fromkeys(words, meaning)})} (--word {flag})"


def blank_hint(name: str, placeholder: str = "NUMBER") -> str:
    """Only the user knows what a blank stands for, so no value is proposed."""
    return f"blanks = {{ {name} = {placeholder} }} (--blank {name}={placeholder.strip(chr(34))})"


_EVERY_DEAL = frozenset({"par", "maturity", "status", "recovery"})
_EVERYTHING = _EVERY_DEAL | {"credit", "rating", "coupon", "deferred_years", "age"}


def _table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _number(value: Any, allowed: Range) -> float | None:
    """None for a wrong one too, which the deal's validation will refuse."""
    number = to_number(value[0] if isinstance(value, list) and value else value)
    return number if number is not None and allowed.holds(number) else None


def _goes_by_age(deal: Mapping[str, Any]) -> bool:
    """Whether it has a speed that depends on a loan's age, as written or in any of its cases."""
    own = {key: _table(deal.get(key)) for key in ("prepayments", "defaults")}
    tables = [own, *map(_table, _table(deal.get("cases")).values())]
    paths = {path for table in tables for path, x in by_path(table) if x is not None}
    return bool(paths & {"prepayments.psa", "prepayments.abs", "defaults.sda"})


@dataclass(frozen=True)
class Use:
    """A deal, as far as the reading of its tape depends on it."""

    rate: float = 0.0  # discounts CDS legs
    index: float = 0.0  # today's floating rate
    recovery: float | None = None
    start: datetime.date | None = None
    cutoff: datetime.date | None = None  # the pool's
    collects: bool = False  # whether it has dates on which to collect from a cut-off
    has_fees: bool = False
    today: datetime.date | None = None  # to count from, if nothing else gives a date
    day_count: str | None = None  # the pool's, if the deal states it
    # The fields that change a result. A fault in any other column only leaves it out.
    fields: frozenset[str] = _EVERYTHING
    needs: frozenset[str] = frozenset()  # of par, coupon, recovery and credit: those it must have
    has: frozenset[str] = frozenset()  # the fields that the deal gives itself
    scale_to: float | None = None  # the deal's own par
    holds_cash: bool = False  # whether it has an account for a tape's cash
    cash: float | None = None  # what it says is in that account
    group_by: str | None = None  # "either", if it has groups and does not say which
    is_rated: bool = False  # whether it has a `rating` table, for the agencies' recoveries
    table: str | None = None  # by which ratings become hazards

    @classmethod
    def of(cls, deal: Mapping[str, Any], is_member: bool) -> Self:
        """From a deal's keys, not yet checked. A member's credit is that of its portfolio."""
        pool, defaults = _table(deal.get("pool")), _table(deal.get("defaults"))
        kind = deal["kind"] if isinstance(deal.get("kind"), str) else None
        has = {key for key, value in pool.items() if value is not None}
        has |= {"coupon"} if "margin" in has else set()
        has |= {"hazard", "status"} if is_member else set()
        has -= {"par", "floor", "day_count", "cutoff_date"}  # these go beside a column
        has -= set() if pool.get("age_months") else {"age_months"}  # a saved deal states 0
        has |= {"maturity"} if "remaining_months" in has else set()
        has |= {"interest_only_term"} if "interest_only_months" in has else set()
        ccc = _table(deal.get("haircuts")).get("ccc")
        calls = [_table(deal[key]) for key in ("optional_call", "clean_up_call") if key in deal]
        by_name = (defaults.get("copula") is not None or has_spread(deal)) and "hazard" not in has
        uses = {
            "credit": by_name,
            "rating": by_name or (ccc is not None and not {"share", "price"} <= set(_table(ccc))),
            "coupon": kind == "cash" or bool(has & {"amortization", "amortization_years"}),
            "deferred_years": "deferral" in defaults,
            "age": _goes_by_age(deal),
            "price": (ccc is not None and "price" not in _table(ccc))
            or any("discount" not in call for call in calls)
            or "fire_sale" in deal,
        }
        fields = _EVERY_DEAL | {name for name, used in uses.items() if used}
        needs = {
            "par": kind == "cash" and pool.get("par") is None,
            "coupon": kind == "cash",
            "recovery": kind != "portfolio"
            and (bool(defaults) or has_spread(deal))
            and defaults.get("cdr") != 0,
            "credit": by_name,
        }
        rate = _number(deal.get("rate"), RATE) or 0.0
        forward = _number(deal.get("forward"), RATE)
        grouped = "correlation_between" in defaults
        return cls(
            rate=rate,
            index=rate if forward is None else forward,
            recovery=_number(pool.get("recovery"), SHARE),
            start=as_date(deal.get("start_date")),
            cutoff=as_date(pool.get("cutoff_date")),
            collects=kind == "cash" and "start_date" in deal and not is_member,
            has_fees="fees" in deal or "waterfall" in deal or "servicing_fee" in has,
            day_count=str(pool["day_count"]) if "day_count" in pool else None,
            fields=fields - ({"maturity", "recovery"} if kind == "portfolio" else set()),
            needs=frozenset(name for name, needed in needs.items() if needed) - has,
            has=frozenset(has),
            scale_to=_number(pool.get("par"), AMOUNT),
            holds_cash=kind == "cash",
            cash=to_number(_table(_table(deal.get("accounts")).get("principal")).get("balance")),
            group_by=defaults.get("group_by", "either") if grouped else None,
            is_rated=deal.get("rating") is not None,
            table=str(defaults["table"]) if "table" in defaults else None,
        )
