"""A deal's formulas together: their names, their kinds of value, their depth, and any circle."""

import difflib
import functools
import graphlib
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, NoReturn

from sfsim import limits
from sfsim.deals.formulas.parsing import FormulaError, parse
from sfsim.errors import FieldError
from sfsim_kernels.formulas.tree import COMPARISONS, Node

Kind = Literal["number", "condition", "date"]
_NAMED = "formulas."
_LOGIC = ("and", "or", "not")


class Use(NamedTuple):
    """A formula in a deal file."""

    key: str
    text: str
    kind: Kind | None  # that it must have
    in_a_step: bool = False  # where `cash` has a meaning


class Vocabulary(NamedTuple):
    notes: tuple[str, ...]
    kinds: tuple[tuple[str, Kind], ...]  # of every name but those of formulas
    needs: tuple[tuple[str, tuple[str, ...]], ...]  # the keys or names that a name is made from
    lacking: tuple[tuple[str, str], ...] = ()  # names that this deal cannot give, and why


class Formulas:
    """Checked. Raises `FieldError`."""

    def __init__(self, uses: tuple[Use, ...], vocabulary: Vocabulary) -> None:
        if len(uses) > limits.FORMULAS:
            raise FieldError("formulas", f"got {len(uses):,}; the limit is {limits.FORMULAS:,}")
        self._uses, self._kinds = {use.key: use for use in uses}, dict(vocabulary.kinds)
        self.trees: dict[str, Node] = {}
        for use in uses:
            try:
                self.trees[use.key] = parse(use.text, vocabulary.notes)
            except FormulaError as error:
                raise FieldError(use.key, str(error)) from None
        for key in self.trees:
            self._check_names(key, dict(vocabulary.lacking))
        self.order = self._in_order(dict(vocabulary.needs))
        self._depths: dict[str, int] = {}
        self._reads: dict[str, frozenset[str]] = {}
        for key in (key for key in self.order if key in self.trees):
            self._reads[key] = self._read_by(self.trees[key])
            self._depths[key] = self._check_depth(key, self.trees[key])
        for use in uses:
            self._expect(use.key, self.trees[use.key], use.kind)
            self._check_cash(use)
        for key, node in self.remembered():
            self._check_depth(key, node)

    def reads(self, key: str) -> frozenset[str]:
        """The names that it reads on the date itself, also through the formulas that it names."""
        return self._reads[key]

    def names(self) -> set[str]:
        return {name for tree in self.trees.values() for name in tree.names()}

    def remembered(self) -> list[tuple[str, Node]]:
        """Each thing that `previous` recalls, with the first key that does."""
        first: dict[Node, str] = {}
        for key, tree in self.trees.items():
            for node in (node for node in tree.walk() if node.op == "previous"):
                first.setdefault(node.operands[0], key)
        return [(key, node) for node, key in first.items()]

    def comparisons(self) -> int:
        """The most that one date can make."""

        def own(tree: Node) -> int:
            tests = [node.op for node in tree.walk(into_previous=False) if node.op in COMPARISONS]
            return len(tests) + tests.count("==") + tests.count("!=")

        named = {key: own(tree) for key, tree in self.trees.items() if key.startswith(_NAMED)}
        roots = [tree for key, tree in self.trees.items() if key not in named]
        roots += [node for _, node in self.remembered()]
        return sum(own(x) + sum(named.get(name, 0) for name in self._read_by(x)) for x in roots)

    def _refuse(self, key: str, node: Node, message: str) -> NoReturn:
        raise FieldError(key, str(FormulaError(message, self._uses[key].text, node.span)))

    def _named(self, node: Node) -> str | None:
        """The key of the formula that it names."""
        names_one = node.op == "name" and node.value.startswith(_NAMED) and node.value in self._uses
        return node.value if names_one else None

    def _check_names(self, key: str, lacking: Mapping[str, str]) -> None:
        for node in (node for node in self.trees[key].walk() if node.op == "name"):
            if node.value in lacking:
                self._refuse(key, node, f"{node.value} {lacking[node.value]}")
            if node.value not in self._kinds and not self._named(node):
                known = [*self._kinds, *(one for one in self._uses if one.startswith(_NAMED))]
                advice = f"did you mean {_nearest(node.value, known)!r}?"
                self._refuse(key, node, f"nothing is named {node.value[:60]!r}; {advice}")

    def _in_order(self, needs: Mapping[str, Iterable[str]]) -> list[str]:
        """Keys and names, each after what it is made from."""
        graph = {key: tree.names(into_previous=False) for key, tree in self.trees.items()}
        try:
            return list(graphlib.TopologicalSorter({**needs, **graph}).static_order())
        except graphlib.CycleError as error:
            circle = error.args[1][:0:-1]
        start = next(at for at, key in enumerate(circle) if key in self.trees)
        circle = circle[start:] + circle[: start + 1]
        node = next(one for one in self.trees[circle[0]].walk(False) if one.value == circle[1])
        steps = ", which needs ".join(circle[1:] if len(circle) < 9 else [*circle[1:7], "..."])
        advice = "previous(...) gives a value of the date before"
        self._refuse(circle[0], node, f"goes in a circle: it needs {steps}; {advice}")

    def _read_by(self, tree: Node) -> frozenset[str]:
        names = [node for node in tree.walk(into_previous=False) if node.op == "name"]
        inner = (self._reads[node.value] for node in names if self._named(node))
        return frozenset(node.value for node in names).union(*inner)

    def _check_depth(self, key: str, node: Node) -> int:
        named, below = self._named(node), node.operands[node.op == "previous" :]
        depths = [self._depths[named]] if named else [self._check_depth(key, x) for x in below]
        if (depth := 1 + max(depths, default=0)) > limits.FORMULA_DEPTH:
            limit = f"the limit is {limits.FORMULA_DEPTH} levels, with the formulas that it names"
            self._refuse(key, node, f"it is nested too deep; {limit}")
        return depth

    def kind(self, node: Node) -> Kind:
        """A formula that only recalls itself is a number."""
        waiting, seen = [node], set[str]()
        while waiting:
            node = waiting.pop()
            if named := self._named(node):
                waiting += [] if named in seen else [self.trees[named]]
                seen.add(named)
            elif node.op in ("if", "previous"):
                waiting += node.operands[node.op == "if" :]
            elif node.op == "name":
                return self._kinds[node.value]
            elif node.op == "date":
                return "date"
            else:
                return "condition" if node.op in (*COMPARISONS, *_LOGIC, "truth") else "number"
        return "number"

    def _expect(self, key: str, node: Node, wanted: Kind | None, strictly: bool = True) -> None:
        """In arithmetic, a condition may count as 1 or 0."""
        kind = self.kind(node)
        if wanted and kind != wanted and (strictly or kind != "condition"):
            hint = ", such as a comparison" * (wanted == "condition")
            hint += "; a date is written as 2026-06-30" * ("date" in (kind, wanted))
            self._refuse(key, node, f"this is a {kind}, where a {wanted} is needed{hint}")
        operands = list(node.operands)
        if node.op == "if":
            self._expect(key, operands.pop(0), "condition")
        for operand in operands:
            if node.op in ("if", "previous", *_LOGIC):
                self._expect(key, operand, kind)
            elif node.op in COMPARISONS and "date" in map(self.kind, operands):
                self._expect(key, operand, "date")
            else:
                self._expect(key, operand, "number", strictly=False)

    def _check_cash(self, use: Use) -> None:
        tree = self.trees[use.key]
        untimely = [node.operands[0] for node in tree.walk() if node.op == "previous"]
        untimely += [] if use.in_a_step or use.key.startswith(_NAMED) else [tree]
        for node in (node for one in untimely for node in one.walk() if node.op == "name"):
            if "cash" in self._read_by(node):
                why = "cash is what reaches a step, so only a step can read it, and on its own date"
                self._refuse(use.key, node, f"{why}; pool.interest and pool.principal may serve")


def _nearest(name: str, known: list[str]) -> str:
    """One that only lacks its prefix comes first."""
    whole = (one for one in known if one.lower().endswith("." + name.lower()))
    return next(whole, None) or difflib.get_close_matches(name[:60], known, 1, 0)[0]


checked = functools.lru_cache(maxsize=64)(Formulas)
