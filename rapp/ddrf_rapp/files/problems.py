"""General problems from JSON, and their solutions back to it."""

from typing import Annotated, Any

from pydantic import Field, ValidationError

from ddrf_policies import InputError, Problem, Solution, Tenant
from ddrf_profiling.documents import explain
from ddrf_rapp.terms import Closed, Name

Quantity = Annotated[float, Field(strict=True)]


class TenantEntry(Closed):
    id: Name
    demand: dict[str, Quantity]
    dependencies: tuple[str, ...] = ()
    weight: Quantity = 1.0
    min: dict[str, Quantity] = Field(default_factory=dict)


class ProblemDocument(Closed):
    name: str | None = None
    capacity: dict[Name, Quantity]
    tenants: list[TenantEntry]


def problem_from_json(document: Any) -> Problem:
    try:
        parsed = ProblemDocument.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error)) from error
    return Problem(parsed.capacity, [Tenant(**vars(entry)) for entry in parsed.tenants])


def solution_document(solution: Solution) -> dict[str, Any]:
    if not solution.solved:
        return {"policy": solution.policy, "status": solution.status, "reason": solution.reason}
    return {name: value for name, value in vars(solution).items() if name != "reason"}
