"""Options that would settle a doubt, written so that they can be pasted."""

import json
import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_writer: ContextVar[Callable[[str, Any], str] | None] = ContextVar("advice", default=None)


@contextmanager
def written_by(writer: Callable[[str, Any], str]) -> Iterator[None]:
    """For a table whose options have no flags. `writer` takes an option and its value."""
    token = _writer.set(writer)
    try:
        yield
    finally:
        _writer.reset(token)


def for_a_shell(word: str) -> str:
    return f'"{word}"' if " " in word and not re.search(r'["$`\\!]', word) else shlex.quote(word)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def hint(option: str, name: str, value: str) -> str:
    """An entry of `columns` or `units`, as a deal file and as the command line write it."""
    if writer := _writer.get():
        return writer(option, {name: value})
    entry = name if name.isidentifier() and name.isascii() else _quoted(name)
    flag = for_a_shell(f"{name}={value}")
    return f"{option} = {{ {entry} = {_quoted(value)} }} (--{option[:-1]} {flag})"


def setting(option: str, value: Any) -> str:
    """Any other option, likewise."""
    if writer := _writer.get():
        return writer(option, value)
    return f"{option} = {_quoted(value)} (--{option} {for_a_shell(value)})"
