"""Things that did not work on the eNB's host, and a log that does not repeat them at every try."""

import logging
from time import monotonic

log = logging.getLogger(__name__)


class AgentError(Exception):
    """Something did not work, and will be tried again."""


class Warnings:
    """Logs the warning on each subject at once, and again every `seconds` for as long as it is raised."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._due: dict[str, float] = {}

    def warn(self, subject: str, message: str) -> None:
        if monotonic() >= self._due.get(subject, 0.0):
            self._due[subject] = monotonic() + self._seconds
            log.warning("%s", message)

    def clear(self, subject: str) -> None:
        self._due.pop(subject, None)
