"""The one error that a user's mistake raises."""

import difflib
import os
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the field, what arrived and what is allowed."""


class WrongType(InputError, TypeError):
    """An argument of the wrong kind."""

    def __init__(self, name: str, given: Any, allowed: str) -> None:
        super().__init__(name, None, allowed)
        plain = given is None or isinstance(given, str | int | float | os.PathLike)
        got = repr(given)[:80] if plain else f"a {type(given).__name__}"
        self._message = f"{name}: got {'a class' if isinstance(given, type) else got}; "
        self._message += f"allowed: {allowed}"

    def __str__(self) -> str:
        return self._message


class FieldError(ValueError):
    """Raised by a section's validator about one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Problems(InputError):
    """Several mistakes, a line for each."""

    def __init__(self, lines: list[str]) -> None:
        super().__init__(lines)
        self.lines = lines

    def __str__(self) -> str:
        return "\n".join(self.lines)


def lines_of(error: Exception) -> list[str]:
    """Only several problems, or a formula with a mark under it, take more than one."""
    if isinstance(error, Problems):
        return error.lines
    lines = str(error).rsplit("\n", 2)
    return lines if len(lines) == 3 and set(lines[2].lstrip(" ")) == {"^"} else [str(error)]


def nearest(name: str, known: Iterable[str]) -> str:
    """Advice for a name that is not among the known ones."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    listing = ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
    return (f"did you mean {close[0]!r}? " if close else "") + f"Known: {listing or 'none'}"


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def by_name(what: str, given: Any) -> dict[str, Any]:
    """A mapping, or a pandas Series by its labels."""
    if not hasattr(given, "keys") or getattr(given, "ndim", 1) != 1:
        raise WrongType(what, given, 'a dictionary by dotted path, as in {"rate": 0.04}')
    for name in (name for name in given.keys() if not isinstance(name, str)):  # noqa: SIM118
        raise InputError(f"{what}: got the path {name!r}; allowed: a dotted path such as 'horizon'")
    return dict(given)
