"""A dependency's text to constraints on a tenant's shares. The text is parsed, and never executed.

The algebra at the end of this file keeps every inner part of an expression about 1 in size, so that units cannot
matter to a solver. It raises `ValueError` or `ArithmeticError`, which `parse_dependency` puts in context.
"""

import ast
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ddrf_policies.errors import InputError
from ddrf_policies.solvers.program import TOLERANCE, Atom, Constraint, Sum

MAX_RESOURCES = 100
MAX_LENGTH = 2000
MAX_DEPTH = 32
MAX_EXPONENT = 10

SyntaxTrees = dict[str, ast.Compare]

_FULL_DEMAND = [1.0] * MAX_RESOURCES

_SIGNS: dict[type, float] = {ast.Add: 1.0, ast.Sub: -1.0}
_FOREIGN = re.compile(r"[^\w\s.+\-*/(),<>=]")
_GLUED = re.compile(r"(?<!\w)\d[\d._]*+(?:[eE][+-]?\d++)?+[^\W\d]")  # Python would print a warning for some
_ALLOWED = "use numbers, resource names, x(name), + - * / **, sqrt, log, exp, min and max"


class Dependency(NamedTuple):
    """Constraints on one tenant's shares, and the resources that they couple (the paper's S). Variable `j` is x_j."""

    resources: frozenset[int]
    constraints: list[Constraint]


def parse_dependency(
    text: str, columns: Mapping[str, int], demand: Sequence[float], trees: SyntaxTrees | None = None
) -> Dependency:
    """Parse one tenant's dependency, or raise `InputError`. `trees` caches syntax, since tenants often share texts."""
    if text.strip() == "proportional":
        wanted = [j for j, amount in enumerate(demand) if amount > 0]
        ties = [Constraint(Sum(linear={j: 1.0, k: -1.0}), True) for j, k in pairwise(wanted)]
        return Dependency(frozenset(columns.values()), ties)
    trees = {} if trees is None else trees
    try:
        if text not in trees:
            trees[text] = _syntax(text)
        return _Translator(columns, demand).dependency(trees[text])
    except ZeroDivisionError:
        cause = "it divides by zero"
    except OverflowError:
        cause = "a number in it is too large"
    except ValueError as error:
        cause = "it is not defined at the full demand" if "domain" in str(error) else str(error)
    # A name such as `in` or `l3-cache` parses as something else, so the fault found would only mislead.
    for name in columns:
        if not _is_word(name) and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text):
            cause = f"the resource {name!r} cannot be named in one; rename it to a word such as {_as_word(name)!r}"
    excerpt = f"{text[:80]}..." if len(text) > 80 else text
    raise InputError(f"dependency {excerpt!r}: {cause}")


def _is_word(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)


def _as_word(name: str) -> str:
    word = re.sub(r"\W", "_", name)
    return word if _is_word(word) else f"r_{word}"


def _syntax(text: str) -> ast.Compare:
    """The syntax tree of a text that is exactly one comparison."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is longer than the limit of {MAX_LENGTH} characters")
    foreign = _FOREIGN.search(text)
    if foreign:
        raise ValueError("write ** for a power" if foreign[0] == "^" else f"{foreign[0]!r} is not allowed; {_ALLOWED}")
    glued = _GLUED.search(text)
    if glued:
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


class _Translator:
    """Turns a syntax tree into expressions over one tenant's shares, and notes which resources it names."""

    def __init__(self, columns: Mapping[str, int], demand: Sequence[float]) -> None:
        self._columns, self._demand = columns, demand
        self._named: set[int] = set()

    def dependency(self, tree: ast.Compare) -> Dependency:
        """The constraints of a comparison, and of its functions' domains. The full demand must meet them."""
        left, right = self._read(tree.left, 0), self._read(tree.comparators[0], 0)
        if not self._named:
            raise ValueError("it names no resource")
        equality = isinstance(tree.ops[0], ast.Eq)
        sign = -1.0 if isinstance(tree.ops[0], ast.GtE) else 1.0
        gap = left.add(right, -1)
        scale = size(gap)
        residual = float(gap.value(_FULL_DEMAND))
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
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            operator = _OPERATORS[type(node.op)]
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
        """Read a chain of + and - in a loop: a long sum is a deep tree, but no nesting to its writer."""
        total = Sum()
        while isinstance(node, ast.BinOp) and type(node.op) in _SIGNS:
            total.add(self._read(node.right, depth), _SIGNS[type(node.op)])
            node = node.left
        return total.add(self._read(node, depth))

    def _call(self, name: str, args: list[ast.expr], depth: int) -> Sum:
        if name in ("min", "max"):
            if len(args) < 2:
                raise ValueError(f"{name} takes two or more arguments")
        elif len(args) != 1:
            raise ValueError(f"{name} takes one argument")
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


def size(expression: Sum) -> float:
    """An expression's largest coefficient, or 1 if all are zero. Its atoms are scaled already."""
    coefficients = [expression.constant, *expression.linear.values(), *(factor for factor, _ in expression.terms)]
    if not math.isfinite(sum(coefficients)):
        raise OverflowError
    return max(map(abs, coefficients)) or 1.0


def product(left: Sum, right: Sum) -> Sum:
    if left.is_constant:
        return right.times(left.constant)
    if right.is_constant:
        return left.times(right.constant)
    a, b = left.times(1 / size(left)), right.times(1 / size(right))
    # A square is convex, which a solver can use; a general product is not.
    atom = Atom("power", [a], 2.0) if a == b else Atom("product", [a, b])
    return _term(size(left) * size(right), atom)


def quotient(left: Sum, right: Sum) -> Sum:
    return product(left, power(right, Sum(-1.0)))


def power(base: Sum, exponent: Sum) -> Sum:
    """`base ** exponent`, of which one must be a number."""
    if not exponent.is_constant:
        if not base.is_constant or base.constant <= 0:
            raise ValueError("an exponent must be a number, unless the base is a positive number")
        return exp(exponent.times(math.log(base.constant)))
    p = exponent.constant
    if base.is_constant:
        if base.constant == 0 and p < 0:
            raise ZeroDivisionError
        return Sum(math.pow(base.constant, p))
    if not abs(p) <= MAX_EXPONENT:
        raise ValueError(f"an exponent may be {MAX_EXPONENT} at most, not {p:g}")
    if p in (0, 1):
        return base if p else Sum(1.0)
    # A divisor keeps the sign that it has at full demand.
    is_negative_divisor = p < 0 and p % 1 == 0 and base.value(_FULL_DEMAND) < 0
    scale = -size(base) if is_negative_divisor else size(base)
    return _term(math.pow(scale, p), Atom("power", [base.times(1 / scale)], p))


def sqrt(arg: Sum) -> Sum:
    return power(arg, Sum(0.5))


def log(arg: Sum) -> Sum:
    """The logarithm, with the size of its argument taken out as a constant."""
    if arg.is_constant:
        return Sum(math.log(arg.constant))
    return Sum(math.log(size(arg))).add(_term(1.0, Atom("log", [arg.times(1 / size(arg))])))


def exp(arg: Sum) -> Sum:
    """The exponential, with its value at full demand taken out as a factor."""
    at_full = float(arg.value(_FULL_DEMAND))
    if arg.is_constant:
        return Sum(math.exp(at_full))
    return _term(math.exp(at_full), Atom("exp", [Sum(-at_full).add(arg)]))


def maximum(*args: Sum) -> Sum:
    if all(arg.is_constant for arg in args):
        return Sum(max(arg.constant for arg in args))
    scale = max(size(arg) for arg in args if arg.constant or not arg.is_constant)
    return _term(scale, Atom("max", [arg.times(1 / scale) for arg in args]))


def minimum(*args: Sum) -> Sum:
    return maximum(*(arg.times(-1) for arg in args)).times(-1)


def _term(coefficient: float, atom: Atom) -> Sum:
    """`coefficient * atom`, for an atom that must be defined at the full demand."""
    is_defined_at_zero = atom.kind == "power" and atom.exponent > 0
    least = 0 if is_defined_at_zero else 1e-12
    if atom.needs_positive and atom.args[0].value(_FULL_DEMAND) < least:
        raise ValueError("it is not defined at the full demand")
    return Sum(terms=((coefficient, atom),))


_FUNCTIONS: dict[str, Callable[..., Sum]] = {"sqrt": sqrt, "log": log, "exp": exp, "min": minimum, "max": maximum}
_OPERATORS: dict[type, Callable[[Sum, Sum], Sum]] = {ast.Mult: product, ast.Div: quotient, ast.Pow: power}
