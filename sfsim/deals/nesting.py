"""Deals inside a larger one, which holds the inputs that they share.

A member is checked as a whole deal, with the shared inputs filled in. They are then taken out
again, so that each number of the tree has one path.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sfsim.deals.deal import Clauses
from sfsim.deals.schema.section import FieldError
from sfsim.model.abilities import Rule

OF_A_WHOLE_DEAL = ("cases", "rating")


def filled_in(key: str, members: Any, shared: Mapping[str, Any], equal: Mapping[str, Any]) -> Any:
    """Members may not give the `shared` keys, and may only repeat the `equal` ones."""
    if not isinstance(members, list | tuple) or not all(isinstance(m, dict) for m in members):
        return members
    for member in members:
        for name, value in member.items():
            if name in OF_A_WHOLE_DEAL:
                raise FieldError(f"{key}.{member.get('name')}.{name}", "is not for an inner deal")
            if name in shared or (name in equal and value != equal[name]):
                raise FieldError(f"{key}.{member.get('name')}.{name}", "is set once, at the top")
    return [{**member, **shared, **equal} for member in members]


def check_and_clear(key: str, members: Sequence[Any], most: int, shared: Sequence[str]) -> None:
    if not 1 <= len(members) <= most:
        raise FieldError(key, f"got {len(members)}; the limit is 1 to {most}")
    if len({member.name for member in members}) < len(members):
        raise FieldError(key, "two have one name; names must differ")
    for member in members:
        for name in shared:
            object.__setattr__(member, name, None)


def rules_of(key: str, members: Sequence[Any]) -> Iterator[Rule]:
    for member in members:
        for rule in member.rules():
            yield rule._replace(path=f"{key}.{member.name}.{rule.path}")


def equity_of(members: Sequence[Any]) -> tuple[str, ...]:
    return tuple(f"{member.name}.{note}" for member in members for note in member.equity())


def sizes_of(members: Iterable[Any]) -> dict[str, float]:
    return {f"{one.name}.{note}": size for one in members for note, size in one.sizes().items()}


def clauses_of(members: Iterable[Any]) -> list[Clauses]:
    return [x._replace(title=f"{one.name}: {x.title}") for one in members for x in one.clauses()]
