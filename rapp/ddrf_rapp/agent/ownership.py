"""Which of an eNB's limits are the agent's, and which are the operator's again, across restarts.

A DU's ratio cannot be read back, and a quota does not say who wrote it. So only a record can keep a restarted agent
from lifting a limit that the operator has set since a withdrawal.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.agent.budget import EnforcedTerms
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__)

_Means = Literal["rb", "cpu", "command"]  # of enforcement: the DU's ratio, the cgroup's quota, the operator's program


class _OwnershipRecord(BaseModel):
    """The contents of the agent's state file."""

    format: Literal[1]
    withdrawal: int | None = None  # its seq, if the last budget was one
    handed_back: frozenset[_Means] = frozenset()
    quota: int | None = None


class Ownership:
    """Remembers which limits are the operator's again, and which quota is the agent's own.

    Budgets are enforced even without the file. A restart may then repeat a withdrawal, or leave a quota.
    """

    def __init__(self, file: Path) -> None:
        self._file = file
        self._record = self._read()

    @property
    def quota(self) -> int | None:
        """The quota that the agent last set, in microseconds."""
        return self._record.quota

    def note_quota(self, microseconds: int | None) -> None:
        """Remember the quota that the agent has set, or None once it has none."""
        self._change(quota=microseconds)

    def take_up(self, terms: EnforcedTerms) -> None:
        """Note what these terms take from the operator, before any of it is enforced."""
        record = self._record
        if not terms.withdrawn:
            self._change(withdrawal=None, handed_back=record.handed_back - {"command", *terms.limits})
        elif record.withdrawal is None:
            self._change(withdrawal=terms.withdrawal)
        elif record.withdrawal != terms.withdrawal:  # the budgets between the two may have gone unrecorded
            self._change(withdrawal=terms.withdrawal, handed_back=frozenset())

    def hand_back_once(self, means: _Means, hand_back: Callable[[], object]) -> None:
        """Call `hand_back`, unless it has already succeeded since the agent last used this means."""
        if means not in self._record.handed_back:
            hand_back()
            self._change(handed_back=self._record.handed_back | {means})

    def _read(self) -> _OwnershipRecord:
        try:
            return _OwnershipRecord.model_validate_json(self._file.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValidationError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else error.strerror
            log.warning("%s cannot be read, so the agent starts without it: %s", self._file, cause)
        return _OwnershipRecord(format=1)

    def _change(self, **fields: object) -> None:
        """Update the record, and replace the file atomically if that has changed anything."""
        record = self._record.model_copy(update=fields)
        if record == self._record:
            return
        self._record = record
        draft = self._file.with_name(f".{self._file.name}.part")
        try:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as stream:
                stream.write(record.model_dump_json())
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self._file)
        except OSError as error:
            log.warning(
                "%s cannot be written (%s), so a restart may repeat a withdrawal; "
                "set state_dir to a folder that the agent may write to",
                self._file,
                error.strerror,
            )
