"""Inputs, metrics and their values, as a committee would say them."""

import datetime
import re
from collections.abc import Container, Sequence

from sfsim.analyses.common.by_note import in_case
from sfsim.analyses.common.numbers import digits, number
from sfsim.model.metrics import declared, owner_of, split_case

_PHRASES = {
    "horizon": "horizon, years",
    "rate": "interest rate",
    "forward": "floating rate",
    "defaults.scale": "multiple of default rates",
    "defaults.cdr": "annual default rate",
    "defaults.correlation": "correlation",
    "defaults.correlation_between": "correlation between groups",
    "defaults.volatility": "volatility of the default rate",
    "defaults.recovery_sensitivity": "sensitivity of recoveries to the market",
    "prepayments.cpr": "annual prepayment rate",
    "pool.recovery": "recovery",
    "pool.recovery_scale": "multiple of recoveries",
    "pool.hazard": "hazard rate",
    "rating.warf": "WARF covenant",
    "rating.diversity": "diversity covenant",
    "rating.life": "life covenant, years",
    "rating.recovery": "recovery covenant",
    "rating.margin": "margin covenant",
    "fire_sale.discount": "discount in a forced sale",
}
_ACRONYMS = re.compile(r"\b(oc|ic|ccc|psa|sda|abs)\b")
_HOLDER = re.compile(r"(?:(?:deals|vehicles|banks)\.([^.]+)\.)?(?:notes\.(.+)\.(?=\w+$))?(.*)")
_IN_PERCENT = re.compile(
    r"(^|\.|_)(rate|forward|cdr|cpr|hazard|recovery|size|coupon|margin|floor|trigger|discount|share"
    r"|price|volatility|drift|correlation|between|fixed|limit|hurdle|factor|target|strike|spread|shift)"
    r"(\.\d+)?$|(defaulted|probability|infusion|below|ratio|fees|costs)$|^concentration\."
)


def _phrase(path: str) -> str:
    plain = re.sub(r"[._]", " ", path.removeprefix("deal."))
    return _PHRASES.get(path) or _ACRONYMS.sub(lambda match: match[0].upper(), plain)


def _owned(owners: Sequence[str | None], phrase: str) -> str:
    owner = " ".join(filter(None, owners))
    return f"{owner}: {phrase}" if owner else capitalized(phrase)


def of_input(path: str) -> str:
    *owners, rest = _HOLDER.fullmatch(path).groups()  # type: ignore[union-attr]
    return _owned(owners, _phrase(rest))


def of_metric(metric: str, cases: Container[str] = ()) -> str:
    case, plain = split_case(metric, cases)
    last, kind = plain.rpartition(".")[2], declared(plain)
    title = re.sub(r"\bN$", last, kind.title) if kind else _phrase(last)
    title = title.replace("NAME", plain.split(".")[-2]) if kind and "NAME" in kind.name else title
    return _owned([owner_of(plain)], in_case(title, case))


def input_value(path: str, value: object) -> str:
    if not isinstance(value, float):
        return "none" if value is None else str(value)
    return f"{100 * value:.6g}%" if _IN_PERCENT.search(path) else number(value)


def amount(value: float) -> str:
    """To four significant digits."""
    for size, word in ((1e9, " billion"), (1e6, " million")):
        if abs(value) >= size:
            return f"{value / size:.4g}{word}"
    return digits(float(f"{value:.4g}"), 4)


def money_unit(title: str, total: float) -> tuple[str, float]:
    """A column's title, and what to divide its amounts by."""
    return (f"{title}, millions", 1e6) if total > 1e7 else (title, 1)


def lowered(text: str) -> str:
    """But for an acronym."""
    return text[0].lower() + text[1:] if text[1:2].islower() else text


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def date(day: datetime.date) -> str:
    return f"{day.day} {day:%B %Y}"


def series(texts: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
