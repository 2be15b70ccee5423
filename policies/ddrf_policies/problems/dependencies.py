"""A dependency's text to constraints on a tenant's shares. The text is parsed, and never executed."""

import ast
import re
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
_FOREIGN = re.compile(r"[^\w\s.+\-*/(),<>=]")
_GLUED = re.compile(r"(?<!\w)\d[\d._]*+(?:[eE][+-]?\d++)?+[^\W\d]")  # Python would print a warning for some
_ALLOWED = "use numbers, resource names, x(name), + - * / **, sqrt, log, exp, min and max"


class Dependency(NamedTuple):
    """`resources` are those that it couples: the paper's S. Variable `j` is the share of resource `j`."""

    resources: frozenset[int]
    constraints: list[Constraint]


def parse_dependency(text: str, columns: Mapping[str, int], demand: Sequence[float]) -> Dependency:
    if text.strip() == "proportional":
        wanted = [j for j, amount in enumerate(demand) if amount > 0]
        ties = [Constraint(Sum(linear={j: 1.0, k: -1.0}), True) for j, k in pairwise(wanted)]
        return Dependency(frozenset(columns.values()), ties)
    try:
        return _Reader(columns, demand).dependency(_syntax(text))
    except ZeroDivisionError:
        cause = "it divides by zero"
    except OverflowError:
        cause = "a number in it is too large"
    except ValueError as error:
        cause = "it is not defined at the full demand" if "domain" in str(error) else str(error)
    raise InputError(f"dependency {text[:80] + '...' * (len(text) > 80)!r}: {cause}")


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
        domains = [atom.args[0] for atom in gap.atoms() if atom.needs_positive and atom.args[0].bounds()[0] < 0]
        constraints = [
            Constraint(gap.times(sign / scale), equality),
            *(Constraint(d.times(-1), False) for d in domains),
        ]
        return Dependency(frozenset(self._named), constraints)

    def _read(self, node: ast.expr, depth: int) -> Sum:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested deeper than the limit of {MAX_DEPTH}")
        depth += 1
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(op=ast.Mult()):
                return algebra.product(self._read(node.left, depth), self._read(node.right, depth))
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return Sum(float(number))
            case ast.Name():
                column = self._column(node.id)
                return Sum(linear={column: self._demand[column]} if self._demand[column] else {})
            case ast.BinOp(op=ast.Div()):
                return algebra.product(
                    self._read(node.left, depth), algebra.power(self._read(node.right, depth), Sum(-1.0))
                )
            case ast.BinOp(op=ast.Pow()):
                return algebra.power(self._read(node.left, depth), self._read(node.right, depth))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._read(node.operand, depth).times(-1 if isinstance(node.op, ast.USub) else 1)
            case ast.Call(func=ast.Name(id="x"), args=[ast.Name(id=name)], keywords=[]):
                return Sum(linear={self._column(name): 1.0})
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
                return self._call(name, node.args, depth)
        raise ValueError(f"{ast.unparse(node)[:40]!r} is not allowed; {_ALLOWED}")

    def _sum(self, node: ast.expr, depth: int) -> Sum:
        """A long sum is a deep tree, but no nesting to its writer."""
        total = Sum()
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            total.add(self._read(node.right, depth), 1.0 if isinstance(node.op, ast.Add) else -1.0)
            node = node.left
        return total.add(self._read(node, depth))

    def _call(self, name: str, args: list[ast.expr], depth: int) -> Sum:
        several = name in ("min", "max")
        if len(args) < 2 if several else len(args) != 1:
            raise ValueError(f"{name} takes {'two or more arguments' if several else 'one argument'}")
        return _FUNCTIONS[name](*(self._read(arg, depth) for arg in args))

    def _column(self, name: str) -> int:
        if name not in self._columns:
            raise ValueError(f"{name!r} is not a resource; the capacity has {', '.join(self._columns)}")
        self._named.add(self._columns[name])
        return self._columns[name]
