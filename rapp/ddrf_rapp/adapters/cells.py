"""An eNB's cell as the SMO knows it, and its budget as a whole percentage of that cell.

3GPP names a cell by its distinguished name (DN), and limits a slice by a ratio. Several eNBs with one DN are the slices
of one cell.
"""

import re
from typing import Annotated, NamedTuple

from pydantic import Field, ValidationInfo, field_validator

from ddrf_rapp.terms import Closed, Number

NO_SD = "ffffff"  # what 3GPP writes for a slice that has no differentiator

_EXAMPLE_DNS = ["ManagedElement=GNB-1,GNBDUFunction=1,NRCellDU=1"]
_DN_PATTERN = r"^[^=,]+=[^=,]+(,[^=,]+=[^=,]+)+$"
_SPELLINGS = {
    "plmn": (r"[0-9]{5,6}", 'the MCC and MNC in quotes, such as "00101"'),
    "sd": (r"[0-9A-Fa-f]{6}|[0-9A-Fa-f]{2}(:[0-9A-Fa-f]{2}){2}", 'six hex digits in quotes, such as "000001"'),
}


class SliceId(NamedTuple):
    """What tells the slices of a cell apart, in one spelling, so that two can be compared."""

    plmn: str
    sst: int
    sd: str

    def __str__(self) -> str:
        return f"plmn {self.plmn}, sst {self.sst}" + ("" if self.sd == NO_SD else f", sd {self.sd}")


class Slice(Closed):
    """A slice of a cell, with the conversions between its PRBs and its ratio."""

    prbs: int = Field(ge=1, le=10_000, description="The PRBs of the whole cell.")
    plmn: str = Field("00101", description="MCC and MNC.")
    sst: int = Field(1, ge=0, le=255, description="The slice's service type.")
    sd: str | None = Field(None, description="Its differentiator, as six hex digits, with or without colons.")
    max_ratio: int = Field(
        100, ge=1, le=100, description="Your own limit on the slice, in percent. It is what a withdrawal puts back."
    )

    @field_validator("plmn", "sd", mode="before")
    @classmethod
    def _spelt(cls, given: object, field: ValidationInfo) -> object:
        pattern, spelling = _SPELLINGS[field.field_name or ""]
        if given is not None and not (isinstance(given, str) and re.fullmatch(pattern, given)):
            raise ValueError(f"should be {spelling}")
        return given.replace(":", "") if isinstance(given, str) else given

    @property
    def slice_id(self) -> SliceId:
        """The slice's identity in its canonical spelling."""
        return SliceId(self.plmn, self.sst, (self.sd or NO_SD).lower())

    @property
    def names_a_slice(self) -> bool:
        """Whether the settings say which slice it is. Otherwise it stands for all of its cell's traffic."""
        return not self.model_fields_set.isdisjoint(("sst", "sd"))

    def percent(self, rb: int) -> int:
        """The largest percentage whose PRBs, rounded down as a scheduler does, stay within `rb`."""
        if not rb:
            return 0
        # The largest whole percent with percent * prbs < (rb + 1) * 100.
        largest = ((rb + 1) * 100 - 1) // self.prbs
        return min(largest, 100)

    def prbs_at(self, percent: int) -> int:
        """The PRBs that a ratio of `percent` allows."""
        return percent * self.prbs // 100


class Cell(Slice):
    """An eNB's slice, with the names by which the SMO knows its cell."""

    dn: str = Field(
        "",
        pattern=_DN_PATTERN,
        examples=_EXAMPLE_DNS,
        description="Its DN, or enough of the end of it to be unique. Over MQTT, only slices need it.",
    )
    ue_dn: str | None = Field(
        None,
        pattern=_DN_PATTERN,
        examples=_EXAMPLE_DNS,
        description="Where its UEs are counted; by default the NRCellCU with the same id.",
    )
    mcs: Annotated[float, Field(ge=0, le=31), Number] | None = Field(None, description="The MCS, where PM has none.")
    ric: str | None = Field(None, description="Its near-RT RIC, as the Policy Management Service names it.")
    node: str | None = Field(
        None, description="Its name in SDNR, or its handle in NCMP; by default its ManagedElement."
    )

    @property
    def tidy_dn(self) -> str:
        """The DN by which eNBs are known to be slices of one cell."""
        return tidy(self.dn)

    @property
    def parent_dn(self) -> str:
        """The DN of the function that the cell belongs to, which is its DU."""
        return self.dn.rpartition(",")[0]

    @property
    def names(self) -> dict[str, str]:
        """The id of each class in the cell's DN."""
        return dict(part.strip().split("=") for part in self.dn.split(","))


Key = tuple[str, str]  # a site and an eNB
Cells = dict[Key, Cell]


def by_cell(cells: Cells) -> list[Cells]:
    """Group eNBs by their cell. A group of several holds the slices of one cell."""
    groups: dict[str, Cells] = {}
    for key, cell in cells.items():
        groups.setdefault(cell.tidy_dn, {})[key] = cell
    return list(groups.values())


def tidy(dn: str) -> str:
    """A DN without spaces around its commas."""
    return ",".join(part.strip() for part in dn.split(","))
