"""Advice about a table that a deal names: the deal's own line, and the same as a `--set`."""

import contextlib
import os
import re
from collections.abc import Mapping
from typing import Any

from sfsim.tables.advice import for_a_shell, inline, written_by

_PLAIN = re.compile(r"(?!true|false|nan|inf)[a-z][\w/ .-]*(?<! )", re.IGNORECASE)


def _argument(path: str, value: Any) -> str:
    is_plain = isinstance(value, str) and _PLAIN.fullmatch(value)
    return for_a_shell(f"{path}={value if is_plain else inline(value)}")


def advising(path: str, given: Any, is_member: bool) -> contextlib.AbstractContextManager[None]:
    """`given` is what the deal has at this path. `--set` does not reach into a member's file."""
    options = dict(given) if isinstance(given, Mapping) else {"file": given}
    file = options["file"]
    options["file"] = str(file) if isinstance(file, str | os.PathLike) else "..."

    def write(advised: Mapping[str, Any]) -> str:
        whole, flags = dict(options), []
        for option, value in advised.items():
            place, whole[option] = f"{path}.{option}", value
            if isinstance(value, Mapping):
                [(name, entry)], whole[option] = value.items(), {**options.get(option, {}), **value}
                is_a_key = name.isidentifier()
                place, value = (f"{place}.{name}", entry) if is_a_key else (place, whole[option])
            flags.append(f"--set {_argument(place, value)}")
        line = f"{path.rpartition('.')[2]} = {inline(whole)}"
        return line if is_member else f"{line} ({' '.join(flags)})"

    return written_by(write)
