import math

import numpy as np
import pytest

from ddrf_policies import InputError
from ddrf_policies.problems.dependencies import parse_dependency

COLUMNS, DEMAND = {"a": 0, "b": 1}, [4.0, 2.0]


@pytest.mark.parametrize(
    "left",
    [
        "3 - a / 2 + -b",
        "a * b * x(a)",
        "(a - 1)**3 + 1 / (b + 1) + 2 / (a - 9)",
        "sqrt(a + 1) * log(2 * b + 1) - exp(a / (b + 1))",
        "min(a, 3, 2 * b) + max(0, a - b)**2",
        "2**a + a**1.5",
        " + ".join(["a"] * 300),
    ],
    ids=lambda text: text[:30],
)
def test_values_slopes_and_bounds_agree_with_python(left):
    def python(shares):
        a, b = shares * DEMAND
        return eval(left, {**vars(math), "a": a, "b": b, "x": lambda amount: amount / 4})

    full = python(np.ones(2))
    expression = parse_dependency(f"{left} == {float(full)!r}", COLUMNS, DEMAND).constraints[0].expression
    points = np.random.default_rng(0).uniform(0.05, 0.95, (8, 2))
    scale = (python(points[0]) - full) / expression.value(points[0])
    low, high = expression.bounds()
    for point in points:
        gradient = np.zeros(2)
        expression.add_gradient(point, scale, gradient)
        assert scale * expression.value(point) == pytest.approx(python(point) - full)
        assert gradient == pytest.approx(
            [(python(point + 1e-7 * e) - python(point)) / 1e-7 for e in np.eye(2)], rel=1e-4, abs=1e-4
        )
        assert low <= expression.value(point) <= high


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a == 3 * b", "left minus right is -2"),
        ("a <= b", "left minus right is 2"),
        ("b >= a", "left minus right is -2"),
        ("a + b", "exactly one of"),
        ("a < 9", "exactly one of"),
        ("0 <= a <= 9", "exactly one of"),
        ("a = 4", "cannot be read"),
        ("a^2 == 16", r"write \*\*"),
        ("2a == 8", r"write \* for a product"),
        ("1or a == 4", "not a number"),
        ("c == 1", "'c' is not a resource"),
        ("1 == 1", "names no resource"),
        ("__import__('os').getcwd() == a", "not allowed"),
        ("a.real == 4", "not allowed"),
        ("print(a) == 4", "not allowed"),
        ("True * a == 4", "not allowed"),
        ("sqrt(a, b) == 4", "one argument"),
        ("a**11 >= 0", "10 at most"),
        ("a**b >= 0", "must be a number"),
        ("a <= 9**9**9", "too large"),
        ("a <= 1e999", "too large"),
        ("a / (2 - 2) == 1", "divides by zero"),
        ("log(a - 4) <= 1", "not defined at the full demand"),
        ("sqrt(-1) <= a", "not defined at the full demand"),
        ("-" * 1500 + "a == 4", "nested deeper"),
        ("sqrt(" * 40 + "a" + ")" * 40 + " <= 4", "nested deeper"),
        ("a + " * 600 + "a >= 0", "longer than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_text_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_dependency(text, COLUMNS, DEMAND)


@pytest.mark.parametrize(("name", "advice"), [("lambda", "r_lambda"), ("dl-prb", "dl_prb"), ("5g", "r_5g")])
def test_a_resource_that_cannot_be_named_is_said_to_be_the_cause(name, advice):
    with pytest.raises(InputError, match=f"resource '{name}' cannot be named in one; .* such as '{advice}'"):
        parse_dependency(f"x({name}) == x(b)", {name: 0, "b": 1}, DEMAND)


def test_a_name_that_python_would_respell_is_found():
    assert parse_dependency("x(\u00b5) == x(b)", {"\u00b5": 0, "b": 1}, DEMAND).resources == {0, 1}
