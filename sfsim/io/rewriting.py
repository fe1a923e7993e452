"""Changing a deal file's values, and nothing else in it."""

from collections.abc import Callable, Mapping
from typing import Any

import tomlkit

from sfsim.errors import InputError

_ATTEMPTS = 3  # a new value may change how a table is read, and that table is then written in


def _patch(written: Any, old: Any, new: Any, within: str = "") -> bool:
    """Make the text follow what has changed. False if it must be replaced as a whole."""
    if all(isinstance(one, list) for one in (written, old, new)):
        if not len(written) == len(old) == len(new):
            return False
        for at in (at for at in range(len(new)) if old[at] != new[at]):
            if not _patch(written[at], old[at], new[at], within):
                written[at] = new[at]
        return True
    if not all(isinstance(one, Mapping) for one in (written, old, new)):
        return False
    if "file" in written and within not in ("deals", "vehicles"):  # a member's keys override it
        return False
    for key in (key for key in old | new if old.get(key) != new.get(key)):
        if key not in new:
            written.pop(key, None)
        elif not _patch(written.get(key), old.get(key), new[key], key):
            is_table = isinstance(written.get(key), tomlkit.items.Table | tomlkit.items.AoT)
            written[key] = new[key] if is_table else _inline(new[key])
    return True


def _inline(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _inline(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return value


def rewritten(
    text: str, wanted: dict[str, Any], read: Callable[[str], dict[str, Any]]
) -> str | None:
    """`text`, changed so that `read` gives the `wanted` deal; None if that cannot be done."""
    try:
        written = tomlkit.parse(text)
    except ValueError:
        return None
    for _ in range(_ATTEMPTS):
        try:
            existing = read(written.as_string())
        except InputError:  # it was a deal only with further values
            existing = written.unwrap()
        if existing == wanted:
            return written.as_string()
        _patch(written, existing, wanted)
    return None
