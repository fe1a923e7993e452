"""A table whose keys a deal's author chooses, such as its accounts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax

from sfsim.errors import FieldError
from sfsim.model.ranges import Checked

T = TypeVar("T")
_WORD = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


@jax.tree_util.register_pytree_node_class
class Named(Mapping[str, T], Generic[T]):
    """It keeps its order, cannot change, and is a tree to JAX."""

    def __init__(self, items: Any = ()) -> None:
        self._items: dict[str, T] = dict(items)

    def __getitem__(self, name: str) -> T:
        return self._items[name]

    def __getattr__(self, name: str) -> T:
        if name not in vars(self).get("_items", ()):
            raise AttributeError(name)
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return f"Named({self._items!r})"

    def tree_flatten(self) -> tuple[list[T], tuple[str, ...]]:
        return list(self._items.values()), tuple(self._items)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Any) -> "Named[T]":
        return cls(zip(names, values, strict=True))


def check_word(name: Any) -> str:
    """Of something that formulas name."""
    if not isinstance(name, str) or not _WORD.fullmatch(name):
        raise ValueError(
            f"got the name {name!r}; allowed: letters, digits and _, not a digit first"
        )
    return name


def by_word(table: Mapping[str, T]) -> Named[T]:
    return Named((check_word(name), item) for name, item in table.items())


@dataclass(frozen=True)
class Each(Checked):
    """Marks a table of named values of one kind. Those that are numbers are traced."""

    allowed: Any
    words: bool = True  # whether formulas name them

    def check(self, value: Any) -> Named[Any]:
        if not isinstance(value, Mapping):
            raise ValueError(f"got {value!r}; allowed: a table of named values")
        checked = {}
        for name, item in (by_word(value) if self.words else value).items():
            try:
                checked[name] = self.allowed.check(item)
            except ValueError as error:
                raise FieldError(str(name), str(error)) from None
        return Named(checked)


def labels(names: Sequence[Any]) -> list[str]:
    """A list's items go by their names, or by their places from 1 if those are taken or absent."""
    return [
        name
        if isinstance(name, str) and name.isprintable() and name not in names[:at]
        else str(at + 1)
        for at, name in enumerate(names)
    ]
