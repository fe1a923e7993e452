"""A verb's `case`, and the names that carry one, as in `pricing:equity.yield`."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from sfsim.analyses.common.result import Result
from sfsim.deals.deal import Deal
from sfsim.deals.schema.cases import BASE, routed
from sfsim.engine.options import listed
from sfsim.engine.runner import Runner
from sfsim.errors import InputError
from sfsim.model.interface import Model
from sfsim.model.metrics import split_case

D = TypeVar("D", bound=Deal | Model)
Of = str | Iterable[str] | None


def in_case(subject: D, case: str | None) -> D:
    if case is None:
        return subject
    if not isinstance(subject, Deal):
        raise InputError(f"case: got {case!r}, but only a deal has cases")
    return subject.with_case(case)


def split(subject: Deal | Model, name: str) -> tuple[str, str]:
    """The prefix, such as "pricing:" or "", and the rest. A case that is not there is refused."""
    if not isinstance(subject, Deal):
        return "", name
    case, rest = split_case(name, subject.case_names())
    if not case and ":" in name:
        start = name.partition(":")[0]
        if not any(f"{start}:" in known for known in (*subject.metrics(), *subject.parameters())):
            subject.with_case(start)
    return case and f"{case}:", rest


def case_of(prefix: str, case: str | None) -> str | None:
    """A name without a prefix is of the verb's own case."""
    return prefix.removesuffix(":") or case


def by_prefix(subject: Deal | Model, of: Of) -> dict[str, list[str] | None]:
    """None stands for every metric."""
    names: dict[str, list[str]] = {}
    for prefix, rest in (split(subject, name) for name in listed("of", of)):
        names.setdefault(prefix, []).append(rest)
    return {**names} or {"": None}


def in_one_case(subject: D, case: str | None, of: Of) -> tuple[D, Any]:
    """For a verb that runs one deal: that deal, and the names without their prefix."""
    parts = by_prefix(subject, of)
    if list(parts) == [""]:
        return in_case(subject, case), of if isinstance(of, str) else parts[""]
    cases = list(dict.fromkeys(case_of(prefix, case) or BASE for prefix in parts))
    if len(cases) > 1:
        raise InputError(f"of: got the cases {' and '.join(cases)}; this takes one at a time")
    names = [name for some in parts.values() for name in some or ()]
    return in_case(subject, cases[0]), names[0] if isinstance(of, str) else names


def with_values_in(subject: D, case: str | None, values: Mapping[str, Any]) -> D:
    """The deal as written, changed so that this case has these values."""
    if case is None or not isinstance(subject, Deal):
        return subject.with_values(values)  # type: ignore[return-value]
    return subject.with_values(routed(case, subject.set_by(case), values))


def together(
    subject: Deal | Model, results: Mapping[str, Result], runner: Runner
) -> dict[str, Any]:
    """The common fields of one result, from those of its cases by prefix."""
    each = list(results.values())
    lead = next((one for one in each if one.paths), each[0])
    common = {field.name: getattr(lead, field.name) for field in fields(Result)}
    return common | {
        "deal": lead.deal if list(results) == [""] else subject,
        "warnings": [text for one in each for text in one.warnings],
        "seconds": runner.seconds,
    }


def prefixed(parts: Mapping[str, Any], field: str) -> dict[str, Any]:
    """That field of each part, a mapping, with the part's prefix on its names."""
    named = ((prefix, getattr(part, field) or {}) for prefix, part in parts.items())
    return {prefix + name: value for prefix, some in named for name, value in some.items()}
