"""From a formula's text to its tree. Python's parser reads it, and nothing ever runs it."""

import ast
import datetime
import functools
import re
import warnings
from decimal import Decimal
from typing import NoReturn

from sfsim import limits
from sfsim.errors import nearest, printable
from sfsim_kernels.formulas.tree import Node

# The least and the most arguments of each.
FUNCTIONS = {"min": (2, None), "max": (2, None), "abs": (1, 1), "previous": (1, 2)}
_OPERATORS = {ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.And: "and", ast.Or: "or"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_COMPARISONS |= {ast.Eq: "==", ast.NotEq: "!="}
_LARGEST = 1e30
_SHOWN = 40  # characters on each side of a mistake

_APART = r"(?<![\w.])"
_DATE = re.compile(_APART + r"""(["']?)(\d{4}-\d\d?-\d\d?)\1(?![\w.])""")
_WITH_UNIT = re.compile(_APART + r"(\d+\.?\d*|\.\d+)(%(?! *[\w(.])|%(?= +[a-z])| ?bps?\b)")
_HYPHENED = re.compile(_APART + r"\w+(-\w+)*?-?\d\w*\.[a-z_]+|\b\d\w*\.[a-z_]{2,}")
# What Python would read in another sense, or not at all.
_PITFALLS = {
    _APART + r"[1-9]\d{0,2},\d{3}(?!\d)": (
        "a comma parts arguments; write thousands as 250000 or 250_000, or put a space after it"
    ),
    r"#": "a formula holds no comments",
    r"%": "% only follows a number, as in 4.5%; there is no remainder",
    r"\^": "write a power with **",
    r"&+|\|+|!(?!=)": "join conditions with and, or and not",
    r"(?<![<>=!])=(?!=)": "compare with ==, <= or >=",
    r"[^ -~]|[\\$`'\";:?@{}\[\]~]": "a formula has no such character",
}


class FormulaError(ValueError):
    """Its message ends with the formula, and a mark under the place."""

    def __init__(self, message: str, text: str, span: tuple[int, int]) -> None:
        start, end = span
        before = "... " * (start > _SHOWN) + printable(text[max(start - _SHOWN, 0) : start])
        marked = printable(text[start : min(end, start + _SHOWN)])
        rest = text[min(end, start + _SHOWN) :]
        shown = before + marked + printable(rest[:_SHOWN]) + " ..." * (len(rest) > _SHOWN)
        super().__init__(f"{message}\n{shown}\n{' ' * len(before)}{'^' * max(len(marked), 1)}")


def day_number(date: datetime.date) -> int:
    """From a near date, so that float32 tells one day from the next."""
    return (date - datetime.date(2000, 1, 1)).days


class _Reader:
    """What Python cannot read stands in for a name of the same length while it parses."""

    def __init__(self, text: str, notes: tuple[str, ...]) -> None:
        self._text = self._masked = text
        self._literals: dict[int, Node] = {}
        for note in sorted(notes, key=len, reverse=True):
            for match in re.finditer(_APART + re.escape(note) + r"(?=\.[a-z])", self._masked):
                self._mask(match.span())
        for match in _DATE.finditer(self._masked):
            self._mask(match.span(), Node("date", (), self._day(match), match.span()))
        for match in _WITH_UNIT.finditer(self._masked):
            share = float(Decimal(match[1]) / (100 if match[2] == "%" else 10_000))
            self._mask(match.span(), self._number(share, match.span()))

    def _mask(self, span: tuple[int, int], literal: Node | None = None) -> None:
        start, end = span
        self._masked = self._masked[:start] + "_" * (end - start) + self._masked[end:]
        if literal:
            self._literals[start] = literal

    def _refuse(self, message: str, span: tuple[int, int]) -> NoReturn:
        raise FormulaError(message, self._text, span) from None

    def _day(self, match: re.Match[str]) -> int:
        try:
            return day_number(datetime.date.fromisoformat(match[2]))
        except ValueError:
            self._refuse("there is no such date; write one as 2026-06-30", match.span())

    def _number(self, number: float, span: tuple[int, int]) -> Node:
        if not abs(number) <= _LARGEST:
            self._refuse(f"the largest number is {_LARGEST:g}", span)
        return Node("number", (), float(number), span)

    def tree(self) -> Node:
        for pattern, message in _PITFALLS.items():
            if match := re.search(pattern, self._masked):
                self._refuse(message, match.span())
        if (match := _HYPHENED.search(self._masked)) and not self._parses():
            self._mask(match.span())  # a misspelt note, which is then refused by its name
            return self.tree()
        return self._node(self._parsed().body, 1)

    def _parses(self) -> bool:
        try:
            self._parsed()
        except FormulaError:
            return False
        return True

    def _parsed(self) -> ast.Expression:
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(self._masked, mode="eval")
        except SyntaxError as error:
            if "too many nested" not in error.msg:
                at = min(error.offset - 1 if error.offset else len(self._text), len(self._text))
                self._refuse(f"this cannot be read: {error.msg.split('.')[0]}", (at, at + 1))
        except (RecursionError, MemoryError):
            pass
        self._too_deep((0, len(self._text)))

    def _too_deep(self, span: tuple[int, int]) -> NoReturn:
        self._refuse(f"it is nested too deep; the limit is {limits.FORMULA_DEPTH} levels", span)

    def _node(self, node: ast.expr, depth: int) -> Node:
        span = _span(node)
        if depth > limits.FORMULA_DEPTH:
            self._too_deep(span)

        def of(op: str, *operands: ast.expr) -> Node:
            return Node(op, tuple(self._node(one, depth + 1) for one in operands), None, span)

        match node:
            case ast.Constant(value=bool(truth)):
                return Node("truth", (), truth, span)
            case ast.Constant(value=int(number) | float(number)):
                return self._number(number, span)
            case ast.Name() | ast.Attribute():
                return self._name(node)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return of(_OPERATORS[type(node.op)], node.left, node.right)
            case ast.BoolOp():
                return of(_OPERATORS[type(node.op)], *node.values)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._node(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub() | ast.Not()):
                return of("not" if isinstance(node.op, ast.Not) else "-", node.operand)
            case ast.IfExp():
                return of("if", node.test, node.body, node.orelse)
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = [node.left, *node.comparators]
                tests = [
                    of(_COMPARISONS[type(op)], *sides[at : at + 2])
                    for at, op in enumerate(node.ops)
                ]
                return tests[0] if len(tests) == 1 else Node("and", tuple(tests), None, span)
            case ast.Call():
                return of(self._function(node), *node.args)
        allowed = "numbers, names, + - * / **, comparisons, and, or, not, if-else and "
        self._refuse(f"a formula cannot hold this; allowed: {allowed}{', '.join(FUNCTIONS)}", span)

    def _name(self, node: ast.expr) -> Node:
        root, span = node, _span(node)
        while isinstance(root, ast.Attribute):
            root = root.value
        if (literal := self._literals.get(span[0])) and literal.span == span:
            return literal
        name = self._text[slice(*span)]
        if not isinstance(root, ast.Name):
            self._refuse("only a name has parts, as in pool.balance", span)
        if name in ("true", "false"):
            return Node("truth", (), name == "true", span)
        return Node("name", (), name, span)

    def _sum(self, node: ast.expr, depth: int) -> Node:
        """Of any number of terms, on one level."""
        terms, span = [], _span(node)
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self._node(node.right, depth + 1)
            terms.append(term if isinstance(node.op, ast.Add) else Node("-", (term,), None, span))
            node = node.left
        return Node("+", (self._node(node, depth + 1), *reversed(terms)), None, span)

    def _function(self, call: ast.Call) -> str:
        name = self._text[slice(*_span(call.func))]
        if name not in FUNCTIONS:
            advice = nearest(name, FUNCTIONS)
            self._refuse(f"no function is named {name[:_SHOWN]!r}; {advice}", _span(call.func))
        least, most = FUNCTIONS[name]
        if call.keywords or not least <= len(call.args) <= (most or len(call.args)):
            count = f"{least} or {most or 'more'}" if least != most else least
            self._refuse(f"{name} takes {count} plain argument{'s' * (most != 1)}", _span(call))
        return name


def _span(node: ast.expr) -> tuple[int, int]:
    return node.col_offset, node.end_col_offset or node.col_offset


@functools.lru_cache(maxsize=4096)
def parse(text: str, notes: tuple[str, ...] = ()) -> Node:
    """`text` is on one line. A note's name may be any text, such as A-1."""
    if len(text) > limits.FORMULA_LENGTH:
        message = f"it has {len(text):,} characters; the limit is {limits.FORMULA_LENGTH:,}"
        raise FormulaError(message, text, (limits.FORMULA_LENGTH, len(text)))
    if not text:
        raise FormulaError("it is empty", text, (0, 1))
    return _Reader(text, notes).tree()
