"""A table of a deal file: one class that pydantic validates and JAX treats as a tree.

Fields marked with a `Range` are the tree's leaves. Everything else is structure.
"""

import datetime
import functools
import typing
from collections.abc import Iterator
from typing import Any, Self

import jax
import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from sfsim.deals.schema.cases import Cases
from sfsim.deals.schema.fields import Column, Formula, OwnModel
from sfsim.deals.schema.named import Each, Named, labels
from sfsim.errors import FieldError as FieldError
from sfsim.errors import nearest
from sfsim.model.inputs import Leaf
from sfsim.model.modules import leaves_of
from sfsim.model.ranges import Range


def _holds_sections(annotation: Any) -> bool:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return True
    return any(_holds_sections(argument) for argument in typing.get_args(annotation))


@functools.cache
def _traced_fields(section: type["Section"]) -> dict[str, Range | OwnModel | Each | None]:
    """The fields that are leaves, with their range, or that hold sections or models."""
    traced = {}
    for name, field in section.model_fields.items():
        marks = (mark for mark in field.metadata if isinstance(mark, Range | OwnModel | Each))
        allowed = next(marks, None)
        if allowed or _holds_sections(field.annotation):
            traced[name] = allowed
    return traced


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], tuple[tuple[str, Any], ...]]:
        traced = _traced_fields(type(self))
        structure = tuple(item for item in vars(self).items() if item[0] not in traced)
        return [getattr(self, name) for name in traced], structure

    @classmethod
    def _unflatten(cls, structure: tuple[tuple[str, Any], ...], children: Any) -> Self:
        traced = dict(zip(_traced_fields(cls), children, strict=True))
        return cls.model_construct(**dict(structure), **traced)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            known = [x.alias or name for name, x in cls.model_fields.items() if not x.exclude]
            for key in table:
                if key not in known:
                    marks = _traced_fields(cls)
                    keys = [name for name in known if not isinstance(marks.get(name), OwnModel)]
                    raise FieldError(key, f"unknown key; {nearest(key, keys)}")
        return table

    def leaves(self, prefix: str = "") -> Iterator[Leaf]:
        """The tree's leaves, in JAX's order."""
        for name, allowed in _traced_fields(type(self)).items():
            value, path = getattr(self, name), prefix + name
            if isinstance(value, Section):
                yield from value.leaves(path + ".")
            elif isinstance(value, tuple):
                names = labels([getattr(item, "name", None) for item in value])
                for label, item in zip(names, value, strict=True):
                    yield from item.leaves(f"{path}.{label}.")
            elif isinstance(value, Named):
                yield from _named_leaves(value, path, allowed)
            elif isinstance(allowed, OwnModel):
                yield from leaves_of(value, path + ".")
            elif isinstance(allowed, Range) and not isinstance(value, Formula | None):
                listed = np.ndim(value) and not isinstance(allowed, Column)
                entries = self.entry_paths(prefix, name) if listed else ()
                yield Leaf(path, value, allowed, entries)

    def entry_paths(self, prefix: str, name: str) -> tuple[str, ...]:
        return tuple(f"{prefix}{name}.{i + 1}" for i in range(len(getattr(self, name))))

    def to_dict(self) -> dict[str, Any]:
        """This part of the deal as plain data, in the form of a deal file."""
        return self.to_document()

    def to_document(self) -> dict[str, Any]:
        """What validates to this section again. A user's model stays as it is."""
        fields = type(self).model_fields
        given = ((name, value) for name, value in vars(self).items() if not fields[name].exclude)
        return {fields[name].alias or name: _plain(x) for name, x in given if x is not None}

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.to_dict() == other.to_dict()


def _named_leaves(table: Named[Any], within: str, each: Any) -> Iterator[Leaf]:
    for name, value in table.items():
        path = f"{within}.{name}"
        if isinstance(value, Section):
            yield from value.leaves(path + ".")
        elif not isinstance(value, Formula):
            places = range(1, len(value) + 1) if np.ndim(value) else ()
            yield Leaf(path, value, each.allowed, tuple(f"{path}.{at}" for at in places))


def _plain(value: Any) -> Any:
    if isinstance(value, Formula):
        return value.text
    if isinstance(value, Named):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, Section | Cases):
        return value.to_document()
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.tolist() if hasattr(value, "tolist") else value
