"""Failures on the eNB's host. None ends the agent, which logs each and tries again."""

from collections.abc import Iterator
from contextlib import contextmanager


class AgentError(Exception):
    """A step of the agent has failed, and will be tried again."""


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
