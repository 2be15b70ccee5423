"""What eNBs and the rApp say to each other, whichever adapter carries it."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, model_validator
from pydantic.dataclasses import dataclass

from ddrf_policies import Resources
from ddrf_rapp.terms import Amount, Capacity, Directions, Mcs, Whole, both_directions

MAX_PAYLOAD_BYTES = 16_384
READ_BACK = 1  # the seq of a limit that was read back from a node, which keeps none

Seq = Annotated[int, Field(ge=0, lt=2**53)]  # exact in every JSON parser
State = Literal["full", "capped", "suspended"]
Part = Annotated[float, Field(ge=0, le=1, strict=True)]

_MOST_MISSED = 0.05  # of its slots, for an eNB that does not judge that itself
_QUEUE_BYTES_PER_RB = 500  # about ten slots' worth: a cell that keeps up has less than this waiting


def is_backlogged(backlog: float, rb_used: float) -> bool:
    """Whether so many waiting bytes mean that a cell wants more RBs than it uses."""
    return backlog > _QUEUE_BYTES_PER_RB * max(rb_used, 1.0)


def _epoch_seconds(value: Any) -> Any:
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value.upper())
        except ValueError:
            raise ValueError("should be epoch seconds or an RFC 3339 time") from None
        if moment.tzinfo is None:
            raise ValueError("lacks its zone, such as Z")
        return moment.timestamp()
    if isinstance(value, (int, float)) and value > 1e11:
        raise ValueError("should be epoch seconds, and looks like milliseconds")
    return value


Stamp = Annotated[float, Field(strict=True), BeforeValidator(_epoch_seconds)]


class RejectedError(ValueError):
    """A message that is not acted on. `kind` is a short, fixed word for metrics."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


_CHECKS = ConfigDict(extra="ignore", allow_inf_nan=False)


class _Message:
    """Parsing and writing for messages. They are dataclasses, since pydantic's models take four times the memory."""

    __slots__ = ()

    @classmethod
    def from_json(cls, payload: bytes | str) -> Self:
        """The message in a payload, or else `ValidationError`."""
        message: Self = _ADAPTERS[cls].validator.validate_json(payload)
        return message

    @classmethod
    def from_fields(cls, fields: object) -> Self:
        """The message in a parsed document, or else `ValidationError`."""
        message: Self = _ADAPTERS[cls].validator.validate_python(fields)
        return message

    def json(self) -> bytes:
        """The payload, without the fields that are not given."""
        return _ADAPTERS[type(self)].dump_json(self, exclude_none=True)

    def fields(self) -> dict[str, Any]:
        """The message as a document, without the fields that are not given."""
        fields: dict[str, Any] = _ADAPTERS[type(self)].dump_python(self, exclude_none=True)
        return fields


@dataclass(frozen=True, slots=True, kw_only=True, config=_CHECKS)
class Report(_Message):
    """An eNB's load. `rb` is its demand; a source that knows only use gives `rb_used` without it."""

    time: Stamp
    rb_dl: Amount | None = None
    rb_ul: Amount | None = None
    mcs_dl: Mcs | None = None
    mcs_ul: Mcs | None = None
    rb: Amount | None = None
    ue: Amount
    mcs: Mcs | None = None
    rb_used: Amount | None = None
    ue_used: Amount | None = None
    cpu_used: Amount | None = None
    applied: Seq | None = None
    prbs: Annotated[Whole, Field(ge=1)] | None = None
    backlog: Annotated[float, Field(ge=0, strict=True)] | None = None
    starved: bool | None = None
    throttled: Part | None = None
    missed_slots: Part | None = None
    breach: str | None = None
    keeps_to_cpu: bool | None = None
    sender: Annotated[str | None, BeforeValidator(lambda given: given and str(given)[:100])] = None

    @property
    def directed(self) -> Directions | None:
        """The load in both directions, if the report gives that in place of `rb` and `mcs`."""
        return both_directions(self.rb_dl, self.rb_ul, self.mcs_dl, self.mcs_ul)

    @property
    def is_late(self) -> bool:
        """Whether the eNB misses its deadlines."""
        return (self.missed_slots or 0.0) > _MOST_MISSED if self.starved is None else self.starved

    @property
    def starvation(self) -> str:
        """The signs of starvation in the report, for a sentence."""
        signs = [f"it ran into its quota {self.throttled:.0%} of the time"] if self.throttled else []
        signs += [f"it missed {self.missed_slots:.0%} of its slots"] if self.missed_slots else []
        return ", and ".join(signs) or "it says so"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.rb is None and self.rb_used is None and not self.directed:
            raise ValueError("rb or rb_used is missing")
        if self.mcs is None and (self.rb or self.rb_used) and not self.directed:  # a cell that sent nothing has no MCS
            raise ValueError("mcs is missing")
        return self


@dataclass(frozen=True, slots=True, kw_only=True, config=_CHECKS)
class Acknowledgement(_Message):
    """A status that says what a report's `applied` would, for an eNB whose reports come another way."""

    applied: Seq | None = None


class CapacityMessage(Capacity):
    """A site's capacity or an eNB's holding, as a message has it."""

    model_config = ConfigDict(extra="ignore")


class Announcement(CapacityMessage):
    """A site's new capacity. Its `time` tells it from an older one that a broker has kept or replays."""

    time: Stamp | None = None


@dataclass(frozen=True, slots=True, kw_only=True, config=_CHECKS)
class Fallback:
    """Makes a cap a lease: with no newer budget `after` so many seconds, the eNB has `rb` RBs, its whole cell."""

    rb: Whole
    after: Annotated[float, Field(gt=0)]


@dataclass(frozen=True, slots=True, kw_only=True, config=_CHECKS)
class BudgetMessage(_Message):
    """What an eNB may use until the next one.

    `held` is there while an earlier, larger budget may still be in force, so that the broker's retained
    budgets alone are enough to start from. A `withdrawn` one lifts all limits, and has amounts that do the same for an
    eNB that does not know the field. A `released` one is the empty budget of an eNB that has left for good.
    `limits` names the amounts that must be kept to, where those are not all three. `capacity` is the announced one
    that the budget was made for, so that a lost store does not lose it.
    """

    seq: Seq
    time: float
    state: State
    rb: Whole
    cpu: Amount
    ue: Whole
    reason: str = ""
    held: CapacityMessage | None = None
    withdrawn: bool | None = None
    released: bool | None = None
    limits: tuple[str, ...] | None = None
    fallback: Fallback | None = None
    capacity: Announcement | None = None

    @property
    def amounts(self) -> Resources:
        """The budget's RBs, CPU and UE slots."""
        return Resources(self.rb, self.cpu, self.ue)

    @property
    def is_suspension(self) -> bool:
        """Whether the budget tells its eNB to stop, as opposed to being empty because the eNB has left."""
        return self.state == "suspended" and not self.released

    @property
    def names_a_member(self) -> bool:
        """Whether the eNB of a budget that was found at the sink may hold anything, or waits to be called back."""
        if self.withdrawn or self.released:
            return False
        return any(self.amounts) or self.held is not None or self.is_suspension


_ADAPTERS: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in (Report, Acknowledgement, BudgetMessage)}
