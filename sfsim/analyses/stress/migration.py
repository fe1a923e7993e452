"""Checkpoints of formats 1 and 2, which hold a deal as the release that wrote them read it."""

from collections.abc import Sequence
from typing import Any

from sfsim.analyses.stress.identity import differences
from sfsim.deals.schema.reading import REQUOTED
from sfsim.model.metrics import RELEASES, declared

_IDLE_COLUMNS = ("rating", "price", "sector", "region")  # reading them too changes no result
_CURVE_COLUMNS = ("hazard", "hazard_years", "hazard_shape")


def metrics_then(metrics: Sequence[str]) -> tuple[str, ...]:
    """Those that format 1's release had. A pattern, or the default, now matches more."""
    known = zip(metrics, map(declared, metrics), strict=True)
    return tuple(name for name, one in known if one is None or one.since == RELEASES[0])


def _without_curves(deal: Any) -> Any:
    tape = {
        k: v for k, v in deal.get("pool", {}).get("tape", {}).items() if k not in _CURVE_COLUMNS
    }
    return deal | {"pool": deal["pool"] | {"tape": tape}} if tape else deal


def _as_then(now: Any, then: Any, added: set[str], first: bool, key: str = "") -> Any:
    """Today's deal without what the old one could not hold. `added` gains new tape columns."""
    if isinstance(now, list) and isinstance(then, list) and key == "deals":
        pairs = zip(now, then, strict=False)
        return [_as_then(*pair, added, first) for pair in pairs] + now[len(then) :]
    if not isinstance(now, dict) or not isinstance(then, dict):
        return now
    if key == "tape":
        grouped_otherwise = "sector" in now and "sector" not in then and "region" in then
        added |= set(now) - set(then) - set(_IDLE_COLUMNS if first else ())
        added -= {"age_months"}  # the deal says whether anything goes by it
        added |= {"sector"} if grouped_otherwise else set()
        return {column: values for column, values in now.items() if column in then}
    earlier = {name: _as_then(x, then.get(name), added, first, name) for name, x in now.items()}
    return {"delinquent": 0.0} | earlier if first and key == "regulation" else earlier


def compare(
    now: dict[str, Any], then: dict[str, Any], corrections: list[str]
) -> tuple[list[str], list[str]]:
    """The keys in which an older identity differs, and why its results no longer hold."""
    added: set[str] = set()
    if REQUOTED in corrections:
        now, then = (one | {"deal": _without_curves(one.get("deal", {}))} for one in (now, then))
    deal = _as_then(now["deal"], then.get("deal"), added, then["format"] == 1)
    now = now | {"format": then["format"], "deal": deal}
    reasons = corrections + [f"the tape's {column} column is read" for column in sorted(added)]
    if reasons:  # a corrected deal may have more metrics, and none of its cells is kept
        del now["choice of outputs"]
    return differences(now, then), reasons
