"""A CPU model: what an eNB's load costs, and the dependency that follows at a given MCS."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ddrf_policies import CpuCost, InputError
from ddrf_policies.internal import Floats, Mask
from ddrf_profiling.documents import explain, parse_json
from ddrf_profiling.text import read_text

FORMAT = 1
MAX_MCS = 31
MAX_CPU = 1e6

Cpu = Annotated[float, Field(ge=0, le=MAX_CPU)]
Columns = Mapping[str, Floats]


class Direction(NamedTuple):
    """The downlink or the uplink of an eNB: the part of its `rb` that is used that way, and at which MCS."""

    part: float
    mcs: float


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Term(_Strict):
    """`coefficient * load * mcs`, where either factor may be absent and MCS counts only within `between`.

    No coefficient is negative, so more load never costs less. No term has two loads, so at a given MCS
    every model is affine in RBs and UEs.
    """

    load: Literal["ue", "rb", "rb_dl", "rb_ul"] | None = None
    mcs: Literal["mcs", "mcs_dl", "mcs_ul"] | None = None
    between: tuple[float, float] | None = None
    coefficient: Cpu = 0.0
    interval: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.between and not (self.mcs and 0 <= self.between[0] < self.between[1]):
            raise ValueError("between needs an mcs, and a lower bound below the upper")
        return self

    @property
    def name(self) -> str:
        """The term as it is printed, such as `rb x mcs[0..9]`."""
        ramp = f"{self.mcs}[{self.between[0]:g}..{self.between[1]:g}]" if self.between else self.mcs
        return " x ".join(filter(None, (self.load, ramp))) or "intercept"

    def feature(self, columns: Columns) -> Floats | float:
        """The term's value for each row of loads, before its coefficient."""
        low, high = self.between or (0, MAX_MCS)
        ramp = np.clip(columns[self.mcs], low, high) - low if self.mcs else 1.0
        return ramp * columns[self.load] if self.load else ramp


class Fit(_Strict):
    """How a model did on samples that were held out of its fit."""

    samples: int
    outliers: int
    rmse: float
    r2: float
    coverage_target: float
    coverage: float
    rmse_by_form: dict[str, float]
    warnings: tuple[str, ...] = ()


class CpuModel(_Strict):
    """Expected CPU is the sum of the terms. A budget adds `margin`. `measured` is each column's range."""

    format: Literal[1]
    form: str
    terms: tuple[Term, ...] = Field(min_length=1, max_length=200)
    margin: Cpu = 0.0
    measured: dict[str, tuple[float, float]] = {}
    fit: Fit | None = None

    @property
    def inputs(self) -> list[str]:
        """The columns that a prediction needs."""
        return sorted({name for term in self.terms for name in (term.load, term.mcs) if name})

    def expected(self, columns: Columns) -> Floats:
        """The expected CPU for each row of loads, without the margin."""
        total = np.zeros(len(next(iter(columns.values()))))
        for term in self.terms:
            total += term.coefficient * term.feature(columns)
        return total

    def outside(self, columns: Columns) -> dict[str, Mask]:
        """For each column, the rows that lie outside the measured range."""
        return {
            name: (columns[name] < low) | (columns[name] > high)
            for name, (low, high) in self.measured.items()
            if name in columns
        }

    def cost(self, mcs: float, directions: tuple[Direction, Direction] | None = None) -> CpuCost:
        """An eNB's dependency, margin included.

        Without `directions` (downlink, uplink), a two-direction model takes both to be fully loaded at `mcs`.
        """
        (part_dl, mcs_dl), (part_ul, mcs_ul) = directions or ((1.0, mcs), (1.0, mcs))
        mcs_of = {"mcs": mcs, "mcs_dl": mcs_dl, "mcs_ul": mcs_ul}
        idle, per_rb, per_ue = self.margin, 0.0, 0.0
        for term in self.terms:
            amount = term.coefficient
            if term.mcs:
                low, high = term.between or (0, MAX_MCS)
                amount *= min(max(mcs_of[term.mcs], low), high) - low
            match term.load:
                case None:
                    idle += amount
                case "ue":
                    per_ue += amount
                case "rb":
                    per_rb += amount
                case "rb_dl":
                    per_rb += amount * part_dl
                case "rb_ul":
                    per_rb += amount * part_ul
        return CpuCost(idle, per_rb, per_ue)

    def save(self, path: str | Path) -> None:
        """Write the model in one step, so that a running service never reads half of it."""
        path = Path(path)
        draft = path.with_name(f".{path.name}.part")
        try:
            draft.write_text(json.dumps(self.model_dump(exclude_none=True), indent=2) + "\n", encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error


# Pramanik, Ksentini and Chiasserini (2023), as the DDRF paper uses it. Built unvalidated to keep start-up short.
REFERENCE_MODEL = CpuModel.model_construct(
    format=1,
    form="linear",
    terms=(
        Term.model_construct(coefficient=26.55),
        Term.model_construct(load="ue", coefficient=3.46),
        Term.model_construct(load="rb", coefficient=0.325),
        Term.model_construct(mcs="mcs", coefficient=0.28),
    ),
    measured={"ue": (1, 4), "rb": (1, 50), "mcs": (1, 27)},
)


def load_model(path: str | Path | None = None) -> CpuModel:
    """The model in `path`, or without one, the reference model."""
    if path is None:
        return REFERENCE_MODEL
    text = read_text(Path(path), limit=2**20)
    try:
        document = parse_json(text)
        version = document.get("format") if isinstance(document, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise InputError(f"has model format {version}, and this release reads up to {FORMAT}")
        return CpuModel.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path}: is not a CPU model: {explain(error)}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def keep_copy(path: Path) -> Path:
    """Copy a model file that is about to be replaced to `NAME.old1`, or to the next free number."""
    number = 1
    while path.with_name(f"{path.name}.old{number}").exists():
        number += 1
    copy = path.with_name(f"{path.name}.old{number}")
    try:
        shutil.copy2(path, copy)
    except OSError as error:
        raise InputError(f"{path}: is not replaced, since no copy of it can be kept: {error.strerror}") from error
    return copy


def one_direction(
    rb_dl: float, rb_ul: float, mcs_dl: float, mcs_ul: float
) -> tuple[float, float, tuple[Direction, Direction]]:
    """The `rb` and `mcs` of an eNB that reports both directions, which are its busier one's, and its mix."""
    rb, mcs = max((rb_dl, mcs_dl), (rb_ul, mcs_ul))
    parts = (rb_dl / rb, rb_ul / rb) if rb else (1.0, 1.0)
    return rb, mcs, (Direction(parts[0], mcs_dl), Direction(parts[1], mcs_ul))
