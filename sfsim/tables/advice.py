"""Options that would settle a doubt, written so that they can be pasted."""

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


def _quoted(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_quoted(k)} = {_quoted(x)}' for k, x in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def _words(value: Any) -> list[str]:
    """One for each time that a flag is given."""
    if isinstance(value, Mapping):
        return [f"{name}={one}" for name, one in value.items()]
    return value if isinstance(value, list) else [value]


def hint(option: str, name: str, value: str) -> str:
    """An entry of `columns` or `units`, as a deal file and as the command line write it."""
    if writer := _writer.get():
        return writer({option: {name: value}})
    entry = name if name.isidentifier() and name.isascii() else _quoted(name)
    flag = for_a_shell(f"{name}={value}")
    return f"{option} = {{ {entry} = {_quoted(value)} }} (--{option[:-1]} {flag})"


def setting(option: str, value: Any, **more: Any) -> str:
    """Any other option, likewise, and those that go with it."""
    options = {option: value, **more}
    if writer := _writer.get():
        return writer(options)
    keys = ", ".join(f"{name} = {_quoted(one)}" for name, one in options.items())
    flags = " ".join(
        f"--{name} {for_a_shell(word)}" for name, one in options.items() for word in _words(one)
    )
    return f"{keys} ({flags})"
