import pytest

from ddrf_policies import InputError, Problem, Tenant, solve

PROBLEM = Problem({"a": 10, "b": 10}, [Tenant("t", {"a": 5, "b": 0}), Tenant("u", {"a": 8, "b": 4}, min={"b": 2})])


@pytest.mark.parametrize(
    ("amounts", "reason"),
    [
        ([[5, 1000], [1, 2]], "tenant 't' 1000 of b, where its demand is 0"),
        ([[5, float("nan")], [1, 2]], "tenant 't' nan of b, where its demand is 0"),
        ([[-1, 0], [1, 2]], "tenant 't' -1 of a, where its minimum is 0"),
        ([[5, 0], [1, 1.5]], "tenant 'u' 1.5 of b, where its minimum is 2"),
        ([[5, 0], [6, 2]], "out 11 of a, where the capacity is 10"),
    ],
)
def test_a_fault_names_its_tenant_and_resource(amounts, reason):
    solution = solve(PROBLEM, lambda demand, capacity: amounts)
    assert (solution.status, solution.reason) == ("failed", f"the answer gives {reason}")


def test_rounding_dust_is_no_fault():
    solution = solve(PROBLEM, lambda demand, capacity: [[-1e-15, 1e-15], [8 + 1e-15, 2 - 1e-15]])
    assert solution.allocation == {"t": {"a": 0, "b": 0}, "u": {"a": 8, "b": 2}}


def test_an_answer_that_is_no_array_is_refused():
    with pytest.raises(InputError, match="array of numbers, not this dict"):
        solve(PROBLEM, lambda demand, capacity: {"t": 5})
