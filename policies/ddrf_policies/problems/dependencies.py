"""A dependency's text to constraints on a tenant's shares. The text is parsed, and never executed."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ddrf_policies.errors import InputError
from ddrf_policies.problems import algebra
from ddrf_policies.solvers.expressions import Sum
from ddrf_policies.solvers.program import TOLERANCE, Constraint

MAX_LENGTH = 2000
MAX_DEPTH = 32

_FUNCTIONS: dict[str, Callable[..., Sum]] = {
    "sqrt": algebra.sqrt,
    "log": algebra.log,
    "exp": algebra.exp,
    "min": algebra.minimum,
    "max": algebra.maximum,
}
_SIGNS: dict[type, float] = {ast.Add: 1.0, ast.Sub: -1.0}
_OPERATORS: dict[type, Callable[[Sum, Sum], Sum]] = {
    ast.Mult: algebra.product,
    ast.Div: algebra.quotient,
    ast.Pow: algebra.power,
}
_FOREIGN = re.compile(r"[^\w\s.+\-*/(),<>=]")
_GLUED = re.compile(r"(?<!\w)\d[\d._]*+(?:[eE][+-]?\d++)?+[^\W\d]")  # Python would print a warning for some
_ALLOWED = "use numbers, resource names, x(name), + - * / **, sqrt, log, exp, min and max"


class Dependency(NamedTuple):
    """`resources` are those that it couples: the paper's S. Variable `j` is the share of resource `j`."""

    resources: frozenset[int]
    constraints: list[Constraint]


def parse_dependency(
    text: str, columns: Mapping[str, int], demand: Sequence[float], trees: dict[str, ast.Compare] | None = None
) -> Dependency:
    """`trees` remembers the syntax of texts, which a problem's tenants often share."""
    if text.strip() == "proportional":
        wanted = [j for j, amount in enumerate(demand) if amount > 0]
        ties = [Constraint(Sum(linear={j: 1.0, k: -1.0}), True) for j, k in pairwise(wanted)]
        return Dependency(frozenset(columns.values()), ties)
    trees = {} if trees is None else trees
    try:
        if text not in trees:
            trees[text] = _syntax(text)
        return _Reader(columns, demand).dependency(trees[text])
    except ZeroDivisionError:
        cause = "it divides by zero"
    except OverflowError:
        cause = "a number in it is too large"
    except ValueError as error:
        cause = "it is not defined at the full demand" if "domain" in str(error) else str(error)
    # Such a name reads as something else, so that the fault found would only mislead.
    for name in columns:
        if (keyword.iskeyword(name) or not name.isidentifier()) and re.search(
            rf"(?<![\w.]){re.escape(name)}(?![\w.])", text
        ):
            cause = f"the resource {name!r} cannot be named in one; rename it to a word such as {_as_word(name)!r}"
    raise InputError(f"dependency {text[:80] + '...' * (len(text) > 80)!r}: {cause}")


def _as_word(name: str) -> str:
    word = re.sub(r"\W", "_", name)
    return word if word.isidentifier() and not keyword.iskeyword(word) else f"r_{word}"


def _syntax(text: str) -> ast.Compare:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH} characters")
    if foreign := _FOREIGN.search(text):
        raise ValueError("write ** for a power" if foreign[0] == "^" else f"{foreign[0]!r} is not allowed; {_ALLOWED}")
    if glued := _GLUED.search(text):
        raise ValueError(f"{glued[0][-20:]!r} is not a number; write * for a product")
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH}") from None
    except SyntaxError as error:
        raise ValueError(f"it cannot be read: {error.msg}; it needs one of == <= >=") from None
    if not (isinstance(tree, ast.Compare) and len(tree.ops) == 1 and type(tree.ops[0]) in (ast.Eq, ast.LtE, ast.GtE)):
        raise ValueError("it needs exactly one of == <= >=")
    return tree


class _Reader:
    def __init__(self, columns: Mapping[str, int], demand: Sequence[float]) -> None:
        self._columns, self._demand = columns, demand
        self._named: set[int] = set()

    def dependency(self, tree: ast.Compare) -> Dependency:
        left, right = self._read(tree.left, 0), self._read(tree.comparators[0], 0)
        if not self._named:
            raise ValueError("it names no resource")
        equality, sign = isinstance(tree.ops[0], ast.Eq), -1.0 if isinstance(tree.ops[0], ast.GtE) else 1.0
        gap = left.add(right, -1)
        scale = algebra.size(gap)
        residual = float(gap.value(algebra.FULL))
        excess = residual if equality else sign * max(sign * residual, 0.0)
        if not abs(excess) <= TOLERANCE * scale:
            raise ValueError(f"the full demand does not meet it: left minus right is {residual:.6g}")
        # What is left is rounding, and must not make a weak tenant's full demand infeasible.
        gap.constant -= excess
        constraints = [Constraint(gap.times(sign / scale), equality)]
        for atom in gap.atoms():
            if atom.needs_positive and atom.args[0].bounds()[0] < 0:
                constraints.append(Constraint(atom.args[0].times(-1), False))
        return Dependency(frozenset(self._named), constraints)

    def _read(self, node: ast.expr, depth: int) -> Sum:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH}")
        depth += 1
        # Not `match`, whose class patterns would take most of the time of an affine problem.
        if isinstance(node, ast.Constant) and isinstance(node.value, (int, float)) and not isinstance(node.value, bool):
            return Sum(float(node.value))
        if isinstance(node, ast.Name):
            column = self._column(node.id)
            return Sum(0.0, {column: self._demand[column]} if self._demand[column] else {})
        if isinstance(node, ast.BinOp) and (operator := _OPERATORS.get(type(node.op))):
            return operator(self._read(node.left, depth), self._read(node.right, depth))
        if isinstance(node, ast.BinOp) and type(node.op) in _SIGNS:
            return self._sum(node, depth)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            return self._read(node.operand, depth).times(-1 if isinstance(node.op, ast.USub) else 1)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            if node.func.id == "x" and len(node.args) == 1 and isinstance(node.args[0], ast.Name):
                return Sum(linear={self._column(node.args[0].id): 1.0})
            if node.func.id in _FUNCTIONS:
                return self._call(node.func.id, node.args, depth)
        raise ValueError(f"{ast.unparse(node)[:40]!r} is not allowed; {_ALLOWED}")

    def _sum(self, node: ast.expr, depth: int) -> Sum:
        """A long sum is a deep tree, but no nesting to its writer."""
        total = Sum()
        while isinstance(node, ast.BinOp) and (sign := _SIGNS.get(type(node.op))):
            total.add(self._read(node.right, depth), sign)
            node = node.left
        return total.add(self._read(node, depth))

    def _call(self, name: str, args: list[ast.expr], depth: int) -> Sum:
        several = name in ("min", "max")
        if len(args) < 2 if several else len(args) != 1:
            raise ValueError(f"{name} takes {'two or more arguments' if several else 'one argument'}")
        return _FUNCTIONS[name](*(self._read(arg, depth) for arg in args))

    def _column(self, name: str) -> int:
        if name not in self._columns:
            # Python's parser folds look-alikes, such as the micro sign into the Greek letter.
            alike = [each for each in self._columns if unicodedata.normalize("NFKC", each) == name]
            if len(alike) != 1:
                raise ValueError(f"{name!r} is not a resource; the capacity has {', '.join(self._columns)}")
            name = alike[0]
        self._named.add(self._columns[name])
        return self._columns[name]
