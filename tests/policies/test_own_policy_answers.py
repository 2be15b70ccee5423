import pytest

from ddrf_policies import InputError, Problem, Tenant, solve

PROBLEM = Problem({"a": 10, "b": 10}, [Tenant("t", {"a": 5, "b": 0})])


@pytest.mark.parametrize("amount", [1000, float("nan")])
def test_an_amount_for_a_zero_demand_fails(amount):
    solution = solve(PROBLEM, lambda demand, capacity: [[5, amount]])
    assert (solution.status, solution.reason) == ("failed", "the answer gives an amount where the demand is zero")


def test_an_answer_that_is_no_array_is_refused():
    with pytest.raises(InputError, match="array of numbers, not this dict"):
        solve(PROBLEM, lambda demand, capacity: {"t": 5})
