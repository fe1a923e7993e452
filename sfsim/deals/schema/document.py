"""A deal as plain data: setting values by dotted path, and turning it into sections."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from sfsim import limits
from sfsim.deals.schema import named
from sfsim.deals.schema.cases import by_path
from sfsim.deals.schema.section import FieldError, Section
from sfsim.errors import InputError, nearest
from sfsim.model import modules

S = TypeVar("S", bound=Section)


def _labels(items: Sequence[Any]) -> list[str]:
    return named.labels([item.get("name") if isinstance(item, dict) else None for item in items])


def _by_label(path: str, series: Any, names: list[str]) -> list[Any]:
    """A pandas Series as a tape's column. One that is merely numbered goes by position."""
    labels = [str(label) for label in series.index]
    if series.index.dtype.kind in "iu" and not set(names) <= set(labels):
        return series.sort_index().tolist()
    values = dict(zip(labels, series.tolist(), strict=True))
    if len(values) < len(labels):
        raise InputError(f"{path}: a label appears twice, so it cannot be matched to the tape")
    for name in (name for name in names if name not in values):
        raise InputError(f"{path}: has no label {name!r}; allowed: one for each name on the tape")
    return [values[name] for name in names]


def _assign(node: Any, rest: str, value: Any, path: str) -> Any:
    if not rest:
        return value
    if isinstance(node, eqx.Module):
        return modules.assigned(node, {path: value}, path.removesuffix(rest))
    if isinstance(node, list):
        labels = _labels(node)
        # A name may hold dots, so match whole names, the longest first.
        matches = [label for label in labels if (rest + ".").startswith(label + ".")]
        if not matches:
            name = rest.rpartition(".")[0] or rest
            raise InputError(f"{path}: nothing is named {name!r}; {nearest(name, labels)}")
        label = max(matches, key=len)
        at = labels.index(label)
        return [*node[:at], _assign(node[at], rest[len(label) + 1 :], value, path), *node[at + 1 :]]
    if node is not None and not isinstance(node, dict):
        raise InputError(f"{path}: {path.removesuffix('.' + rest)} is a value, with no {rest!r}")
    key, _, deeper = rest.partition(".")
    node = node or {}
    names = None if path.partition(".")[0] == "terms" else node.get("name")
    if isinstance(names, list) and "." in rest:  # a tape, held as columns
        name, _, key = rest.rpartition(".")
        labels = names if name in names else node.get("obligor", names)
        if name not in labels:
            raise InputError(f"{path}: nothing is named {name!r}; {nearest(name, names)}")
        if key not in node:
            raise InputError(f"{path}: the tape has no {key!r}; {nearest(key, node)}")
        for place in (place for place, label in enumerate(labels, 1) if label == name):
            node = {**node, key: _assign(node[key], str(place), value, path)}
        return node
    if isinstance(names, list) and hasattr(value, "iloc"):
        value = _by_label(path, value, names)
    table = {**node, key: _assign(node.get(key), deeper, value, path)}
    return {name: item for name, item in table.items() if item is not None}


def _in_a_case(document: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A case holds whole paths as its keys."""
    _, name, rest = path.split(".", 2)
    cases = document.get("cases")
    table = cases.get(name) if isinstance(cases, dict) else None
    values = dict(by_path(table) if isinstance(table, dict) else ()) | {rest: value}
    kept = {key: item for key, item in values.items() if item is not None}
    return _assign(document, f"cases.{name}", kept, path)


def assign(document: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with values set by dotted path. Absent tables are created; None removes a key."""
    for path, value in values.items():
        if not isinstance(path, str) or not path.strip("."):
            raise InputError(f"got the path {path!r}; allowed: a dotted path such as 'horizon'")
        if path.count(".") > limits.LEVELS:
            raise InputError(f"{path[:40]}...: has more than {limits.LEVELS} parts; no input has")
        if path.startswith("cases.") and path.count(".") > 1:
            document = _in_a_case(document, path, value)
        else:
            document = _assign(document, path, value, path)
    return document


def _explain(error: ErrorDetails, document: Any) -> str:
    keys, node = [], document
    for key in error["loc"]:
        if isinstance(node, dict) and key not in node and key == node.get("kind"):
            continue  # pydantic names the kind of a deal inside another
        items = node if isinstance(node, list | tuple) else ()
        label = key + 1 if isinstance(key, int) else key
        keys.append(_labels(items)[key] if key in range(len(items)) else str(label))  # type: ignore[index]
        try:
            node = node[key]
        except (LookupError, TypeError):
            node = None
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        keys.append(str(cause.key))
    if error["type"].startswith("date_"):
        message = f"got {error['input']!r}; allowed: a date such as 2026-06-30"
    elif cause is not None:
        message = str(cause)
    elif error["type"] == "missing":
        message = "missing; this key is required"
    else:
        expected = {"model_type": "a table", "dict_type": "a table", "tuple_type": "a list"}.get(
            error["type"]
        )
        allowed = expected or error["msg"].removeprefix("Input should be ")
        message = f"got {error['input']!r}; allowed: {allowed}"
    return f"{'.'.join(keys)}: {message}" if keys else message


def validate(section: type[S], document: dict[str, Any]) -> S:
    try:
        return section.model_validate(document)
    except ValidationError as failure:
        raise InputError(_explain(failure.errors()[0], document)) from None
