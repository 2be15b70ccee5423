"""The pieces that site files, settings and messages have in common."""

import re
import zlib
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ddrf_policies import CpuCost, Enb, Resources
from ddrf_policies.internal import MAX_AMOUNT, MAX_WEIGHT, MIN_WEIGHT, UNLIMITED, capacity_of, is_limited
from ddrf_profiling.internal import MAX_MCS

TOPIC_ID = r"^[A-Za-z0-9_.-]{1,64}$"


def topic_id(name: str) -> str:
    """The id under which the service can know a cell of this name. A valid id stays as it is."""
    if re.fullmatch(TOPIC_ID, name):
        return name
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "-", name).strip("-")
    if name.isascii() and 0 < len(plain) <= 64:
        return plain
    # What is dropped may be all that tells two names apart, so a checksum stands for it.
    checksum = zlib.crc32(name.encode(errors="replace"))
    return f"{plain[-55:]}-{checksum:08x}".lstrip("-")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


# Not strict, since 60.0 is whole and an environment variable is text; but `true` is no number.
Number = BeforeValidator(_not_a_flag)
Whole = Annotated[int, Field(ge=0, le=int(MAX_AMOUNT)), Number]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT, strict=True)]
Mcs = Annotated[float, Field(ge=0, le=MAX_MCS, strict=True)]
Name = Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)]
TopicId = Annotated[str, Field(pattern=TOPIC_ID)]


class Closed(BaseModel):
    """The base of models for what a person writes, in which an unknown key is a typing error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Capacity(Closed):
    """What a site has. Without `rb` each cell has its own PRBs, and without `ue` nothing limits UEs."""

    rb: Whole | None = None
    cpu: Annotated[float, Field(ge=0, le=MAX_AMOUNT), Number]
    ue: Whole | None = None

    @cached_property
    def amounts(self) -> Resources:
        """The capacity as `Resources`, in which a resource that was left out is unlimited."""
        return capacity_of(self.rb, self.cpu, self.ue)


def spelt(capacity: Resources) -> str:
    """A capacity in words, such as `90 RB and 345 CPU`. An unlimited resource is not named."""
    amounts = zip(capacity, ("RB", "CPU", "UE"), strict=True)
    *others, last = [f"{round(amount, 1):.10g} {unit}" for amount, unit in amounts if is_limited(amount)]
    return f"{', '.join(others)} and {last}" if others else last


class WholeUnits(Closed):
    """So many RBs, UEs or both."""

    rb: Whole | None = None
    ue: Whole | None = None


Directions = tuple[float, float, float, float]  # the RBs down and up, and then the two MCS


def both_directions(
    rb_dl: float | None, rb_ul: float | None, mcs_dl: float | None, mcs_ul: float | None
) -> Directions | None:
    """A load for the downlink and the uplink, if all four parts are given."""
    if rb_dl is None or rb_ul is None or mcs_dl is None or mcs_ul is None:
        return None
    return rb_dl, rb_ul, mcs_dl, mcs_ul


class EnbTerms(Closed):
    """The terms on which an eNB shares its site."""

    weight: Annotated[float, Field(ge=MIN_WEIGHT, le=MAX_WEIGHT), Number] = Field(
        1.0, description="Scales its fair share."
    )
    priority: Annotated[int, Field(ge=-int(MAX_AMOUNT), le=int(MAX_AMOUNT)), Number] = Field(
        0, description="The higher is admitted first when not every minimum fits."
    )
    min: WholeUnits | None = Field(
        None, description="`{ rb, ue }` that it gets or else is suspended; by default 1 of each."
    )
    max: WholeUnits | None = Field(None, description="`{ rb, ue }` that it never exceeds.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name in ("rb", "ue"):
            low = getattr(self.min, name, None)
            high = getattr(self.max, name, None)
            if low is not None and high is not None and low > high:
                raise ValueError(f"min.{name} is above max.{name}")
        return self

    @property
    def minimum(self) -> tuple[int, int]:
        """The least RBs and UEs on which the eNB runs."""
        if self.min is None:
            return 1, 1
        rb = 1 if self.min.rb is None else self.min.rb
        ue = 1 if self.min.ue is None else self.min.ue
        return rb, ue

    @property
    def maximum(self) -> tuple[float, float]:
        """The most RBs and UEs that the eNB may be given."""
        if self.max is None:
            return UNLIMITED, UNLIMITED
        rb = UNLIMITED if self.max.rb is None else self.max.rb
        ue = UNLIMITED if self.max.ue is None else self.max.ue
        return rb, ue

    def enb(self, name: str, rb: float, ue: float, cost: CpuCost, running: bool) -> Enb:
        """The eNB that has these terms and this demand."""
        maximum = (self.max.rb, self.max.ue) if self.max else (None, None)
        return Enb(name, rb, ue, cost, self.weight, self.priority, *self.minimum, *maximum, running)
