"""The arrays of any `equinox.Module` as inputs. Places in lists and arrays count from 1."""

import functools
import typing
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.tree_util import DictKey, GetAttrKey, SequenceKey

from sfsim.errors import InputError, nearest
from sfsim.model.inputs import Leaf
from sfsim.model.numbers import is_number, is_traced
from sfsim.model.ranges import Range, to_number

T = TypeVar("T")


@functools.cache
def _declared(kind: Hashable) -> dict[str, Range]:
    """The fields that are annotated as floats, or with a range."""
    try:
        hints = typing.get_type_hints(kind, include_extras=True)
    except (NameError, TypeError):  # annotations as text, which name what is not imported
        return {}
    ranges = {name: Range() for name, hint in hints.items() if hint is float}
    for name, hint in hints.items():
        for mark in getattr(hint, "__metadata__", ()):
            if isinstance(mark, Range):
                ranges[name] = mark
    return ranges


def _locate(module: Any, keys: tuple[Any, ...]) -> tuple[str, Range | None]:
    """A leaf's dotted path, and the range of the field that holds it."""
    node, words, allowed = module, [], None
    for key in keys:
        if isinstance(key, GetAttrKey):
            kind: type = type(node)
            allowed = _declared(kind).get(key.name, allowed)
            node, word = getattr(node, key.name, None), key.name
        elif isinstance(key, SequenceKey):
            node, word = node and node[key.idx], str(key.idx + 1)
        elif isinstance(key, DictKey):
            node, word = node and node[key.key], str(key.key)
        else:
            node, word = None, str(key)
        words.append(word)
    return ".".join(words), allowed


def with_floats(module: T) -> T:
    """A copy in which a `5` given for a float is an input, as `5.0` is. Arrays become NumPy's."""

    def convert(keys: tuple[Any, ...], leaf: Any) -> Any:
        if is_traced(leaf):
            return leaf
        is_whole = type(leaf) is int or getattr(leaf, "dtype", None) in (np.int32, np.int64)
        if is_number(leaf) or (is_whole and _locate(module, keys)[1]):
            return (
                np.array(leaf, np.float64) if isinstance(leaf, Array | np.ndarray) else float(leaf)
            )
        return leaf

    return jax.tree.map_with_path(convert, module)


@functools.lru_cache(maxsize=256)
def _entry_paths(path: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    places = np.ndindex(shape) if shape else ()
    return tuple(".".join([path, *(str(at + 1) for at in place)]) for place in places)


def leaves_of(module: Any, prefix: str = "") -> Iterator[Leaf]:
    for keys, leaf in jax.tree.leaves_with_path(module):
        if is_number(leaf):
            path, allowed = _locate(module, keys)
            entries = _entry_paths(prefix + path, np.shape(leaf))
            yield Leaf(prefix + path, leaf, allowed or Range(), entries)


def check_ranges(module: Any, prefix: str = "") -> None:
    for leaf in leaves_of(module, prefix):
        if not is_traced(leaf.value):
            flat = np.ravel(leaf.value)
            for at in np.flatnonzero(~leaf.range.holds(flat))[:1]:
                leaf.range.number(leaf.entries[at] if leaf.entries else leaf.path, flat[at])


def _whole_array(leaf: Leaf, value: Any) -> np.ndarray:
    entries = [to_number(entry) for entry in np.asarray(value, object).ravel()]
    if np.shape(np.asarray(value, object)) != leaf.value.shape or None in entries:
        raise InputError(f"{leaf.path}: allowed: an array of numbers of shape {leaf.value.shape}")
    return np.reshape(np.array(entries), leaf.value.shape)


def assigned(module: T, values: Mapping[str, Any], prefix: str = "") -> T:
    """A checked copy with new values, for single numbers or for whole arrays."""
    leaves = list(leaves_of(module := with_floats(module), prefix))
    places = {leaf.path: (at, -1) for at, leaf in enumerate(leaves)}
    for at, leaf in enumerate(leaves):
        places |= {path: (at, entry) for entry, path in enumerate(leaf.entries)}
    new = [leaf.value for leaf in leaves]
    for path, value in values.items():
        if path not in places:
            raise InputError(f"{path}: not an input of the model; {nearest(path, places)}")
        at, entry = places[path]
        if entry >= 0:
            new[at].flat[entry] = leaves[at].range.number(path, value)
        elif leaves[at].entries:
            new[at] = _whole_array(leaves[at], value)
        else:
            number = leaves[at].range.number(path, value)
            new[at] = np.array(number) if isinstance(new[at], np.ndarray) else number
    remaining = iter(new)
    changed = jax.tree.map(lambda leaf: next(remaining) if is_number(leaf) else leaf, module)
    check_ranges(changed, prefix)
    return changed


def described(module: Any) -> dict[str, Any]:
    """For a result's record: the class by name, and its numbers."""
    kind = type(module)
    values = {leaf.path: np.asarray(leaf.value).tolist() for leaf in leaves_of(with_floats(module))}
    return {"class": f"{kind.__module__}.{kind.__qualname__}", "values": values}
