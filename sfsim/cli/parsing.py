"""The small languages of the options: PATH=VALUE, PATH=LO:HI:COUNT and so on."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sfsim import limits
from sfsim.errors import InputError
from sfsim.io.toml import parse_toml


def value(text: str) -> Any:
    """A number or a TOML value; anything else stays text, for the deal to judge."""
    for read in (int, float, lambda toml: parse_toml(f"value = {toml}")["value"]):
        try:
            return read(text)
        except ValueError:
            continue
    return text.strip()


def count(text: str) -> Any:
    """A whole number as people write one: 100000, 100,000, 1e5 or 100k."""
    plain = re.sub(r"(?<=\d),(?=\d{3}(,|$))", "", text.strip())
    return value(re.sub(r"(?<=\d)[kKM]$", lambda m: "e6" if m[0] == "M" else "e3", plain))


def _numbers(text: str, count: int) -> list[float] | None:
    from sfsim.model.ranges import to_number

    parts = [to_number(value(part)) for part in text.split(":")]
    finite = [part for part in parts if part is not None and math.isfinite(part)]
    return finite if len(finite) == len(parts) == count else None


def _by_path(
    option: str, texts: Iterable[str] | None, form: str, read: Callable[[str], Any]
) -> dict[str, Any]:
    by_path: dict[str, Any] = {}
    for text in texts or ():
        # A note's name may hold "=", and so may a list or a table, but no other value.
        match = re.fullmatch(r"(.*?)=\s*([\[{].*[\]}])\s*", text) or re.fullmatch(
            r"(.*)=(.*)", text
        )
        path, rest = match.groups() if match else ("", "")
        parsed = read(rest) if path.strip() and rest.strip() else None
        if parsed is None:
            raise InputError(f"{option}: got {text!r}; allowed: {form}")
        if path.strip() in by_path and option != "--set":
            raise InputError(f"{option}: {path} is given twice")
        by_path[path.strip()] = parsed
    return by_path


def _axis(text: str) -> list[Any] | None:
    if ":" not in text:
        return [value(part) for part in text.split(",")]
    parts = _numbers(text, 3)
    if parts is None or parts[2] != int(parts[2]) or parts[2] < (1 if parts[0] == parts[1] else 2):
        return None
    low, high, count = parts[0], parts[1], int(parts[2])
    if count > limits.CELLS:
        raise InputError(f"--vary: got {count:,} cells; the limit is {limits.CELLS:,}")
    # Rounding gives 0.9 where the arithmetic gives 0.9000000000000001.
    return [float(f"{low + (high - low) * at / max(count - 1, 1):.14g}") for at in range(count)]


def assignments(texts: Iterable[str] | None) -> dict[str, Any]:
    return _by_path("--set", texts, "PATH=VALUE", value)


def axes(option: str, texts: Iterable[str] | None) -> dict[str, list[Any]]:
    return _by_path(option, texts, "PATH=LO:HI:COUNT with COUNT at least 2, or PATH=A,B,C", _axis)


def values(option: str, text: str | None) -> list[Any] | None:
    """A list of the option's own."""
    if text is not None and (listed := _axis(text)) is None:
        raise InputError(f"{option}: got {text!r}; allowed: A,B,C or LO:HI:COUNT")
    return None if text is None else listed


def ranges(texts: Iterable[str] | None) -> dict[str, list[float]]:
    return _by_path("--over", texts, "PATH=LO:HI", lambda text: _numbers(text, 2))


def target(text: str) -> Mapping[str, float | str]:
    if rated := re.fullmatch(r"(.*\.rating)>?=\s*([A-Ca-c]\S*)\s*", text):
        return {rated[1]: rated[2]}
    levels = _by_path("--target", [text], "METRIC=NUMBER", lambda rest: _numbers(rest, 1))
    return {metric: level for metric, [level] in levels.items()}


def pairs(option: str, texts: Iterable[str] | None) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise InputError(f"{option}: got {text!r}; allowed: NAME=TEXT")
    return dict(text.split("=", 1) for text in texts or ())
