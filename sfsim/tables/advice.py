"""Options that would settle a doubt, written so that they can be pasted."""

import datetime
import json
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Writer = Callable[[Mapping[str, Any]], str]
_writer: ContextVar[Writer | None] = ContextVar("advice", default=None)


@contextmanager
def written_by(writer: Writer) -> Iterator[None]:
    """For a table whose options have no flags."""
    token = _writer.set(writer)
    try:
        yield
    finally:
        _writer.reset(token)


def for_a_shell(word: str) -> str:
    return f'"{word}"' if " " in word and not re.search(r'["$`\\!]', word) else shlex.quote(word)


def inline(value: Any) -> str:
    """A value as TOML on one line."""
    if isinstance(value, Mapping):
        keys = (key if key.isascii() and key.isidentifier() else inline(key) for key in value)
        pairs = (f"{key} = {inline(item)}" for key, item in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _words(value: Any) -> list[str]:
    """One for each time that a flag is given."""
    if isinstance(value, Mapping):
        return [f"{name}={one}" for name, one in value.items()]
    return value if isinstance(value, list) else [value]


def hint(option: str, name: str, value: str) -> str:
    """An entry of `columns` or `units`, as a deal file and as the command line write it."""
    if writer := _writer.get():
        return writer({option: {name: value}})
    flag = for_a_shell(f"{name}={value}")
    return f"{option} = {inline({name: value})} (--{option[:-1]} {flag})"


def setting(option: str, value: Any, **more: Any) -> str:
    """Any other option, likewise, and those that go with it."""
    options = {option: value, **more}
    if writer := _writer.get():
        return writer(options)
    keys = ", ".join(f"{name} = {inline(one)}" for name, one in options.items())
    flags = " ".join(
        f"--{name} {for_a_shell(word)}" for name, one in options.items() for word in _words(one)
    )
    return f"{keys} ({flags})"
