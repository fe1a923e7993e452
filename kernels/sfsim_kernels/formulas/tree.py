"""A formula as a tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Node:
    """An operator or a function with its operands; or a "number", "date", "truth" or "name"."""

    op: str
    operands: tuple["Node", ...] = ()
    value: Any = None  # a date's is a count of days
    span: tuple[int, int] = field(default=(0, 0), compare=False)  # in the text

    def walk(self, into_previous: bool = True) -> Iterator["Node"]:
        """Itself and all below it, but for what is read on the date before unless that is asked."""
        yield self
        for operand in self.operands[self.op == "previous" and not into_previous :]:
            yield from operand.walk(into_previous)

    def names(self, into_previous: bool = True) -> list[str]:
        return [node.value for node in self.walk(into_previous) if node.op == "name"]
