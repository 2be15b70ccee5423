"""Which A1 peer takes the policies."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ddrf_rapp.adapters.http.settings import SmoPeer
from ddrf_rapp.terms import TopicId


class A1Settings(SmoPeer):
    api: Literal["pms", "std", "osc", "mediator"] = Field(
        "pms", description="The Policy Management Service, a RIC's A1-P in either flavour, or O-RAN SC's A1 mediator."
    )
    policy_type: str = Field("DDRF_Budget_1.0.0", coerce_numbers_to_str=True, description="The type's id at the RIC.")
    policy_per_budget: bool = Field(
        False, description="For a RIC that never resets `ENFORCED`, such as a mediator behind the service."
    )
    service_id: TopicId = Field("ddrf-rapp", description="Our name at the service.")
    keep_alive: int = Field(
        0, ge=0, description="Seconds without us until the service deletes our policies; 0 keeps them for ever."
    )

    @model_validator(mode="after")
    def _typed(self) -> Self:
        if self.api in ("osc", "mediator") and not self.policy_type.isdecimal():
            raise ValueError(f'policy_type must be a number for api = "{self.api}"')
        return self
