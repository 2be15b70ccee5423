"""Things that did not work on the eNB's host, and a log that does not repeat them at every try."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

log = logging.getLogger(__name__)


class AgentError(Exception):
    """Something did not work, and will be tried again."""


class Failures:
    """Collects what went wrong in steps that must each be tried, whatever became of the others."""

    def __init__(self) -> None:
        self._causes: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._causes)

    @contextmanager
    def collected(self) -> Iterator[None]:
        """Run one step, and keep its `AgentError` for later."""
        try:
            yield
        except AgentError as error:
            self._causes.append(str(error))

    def raise_any(self) -> None:
        """Raise one `AgentError` with all the causes, if there are any."""
        if self._causes:
            raise AgentError("; also, ".join(self._causes))


class Warnings:
    """Logs the warning on each subject at once, and again every `seconds` for as long as it is raised."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._due: dict[str, float] = {}

    def warn(self, subject: str, message: str) -> None:
        """Log the message, unless one on its subject was logged too recently."""
        if monotonic() >= self._due.get(subject, 0.0):
            self._due[subject] = monotonic() + self._seconds
            log.warning("%s", message)

    def clear(self, subject: str) -> None:
        """Have the next warning on the subject logged at once."""
        self._due.pop(subject, None)
