"""Threads that are all vital: if one ends, they all do."""

import logging
import signal
from collections.abc import Callable
from threading import Event, Thread
from time import monotonic
from types import TracebackType
from typing import Self

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError

log = logging.getLogger(__name__)


class Tasks:
    """Leaving the `with` block stops the tasks, and raises if one of them had ended by itself."""

    def __init__(self) -> None:
        self.stop = Event()
        self._threads: list[Thread] = []
        self._interrupts: list[Callable[[], None]] = []
        self._failure: Exception | None = None

    def start(self, name: str, run: Callable[[Event], object], interrupt: Callable[[], None] | None = None) -> None:
        """`interrupt` wakes a task that waits on something other than `stop`."""
        self._interrupts += [interrupt] if interrupt else []
        self._threads.append(Thread(target=self._watch, args=(name, run), name=name, daemon=True))
        self._threads[-1].start()

    def stop_on_signals(self, on_hang_up: Callable[[], None] | None = None) -> None:
        """`on_hang_up` runs in the signal's handler, so it must be quick."""
        if on_hang_up and hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: on_hang_up())
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.stop_soon())

    def stop_soon(self) -> None:
        """From another thread: a signal's handler may have interrupted a wait that holds the event's own lock."""
        Thread(target=self.stop.set).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.stop.set()
        for interrupt in self._interrupts:
            interrupt()
        deadline = monotonic() + 4.0
        for thread in self._threads:
            thread.join(max(deadline - monotonic(), 0.0))
        if self._failure and error is None:
            raise self._failure

    def _watch(self, name: str, run: Callable[[Event], object]) -> None:
        failure: Exception = RunError(f"stopped, because the task {name!r} ended by itself")
        try:
            run(self.stop)
        except InputError as error:
            failure = error
        except BaseException as error:
            log.debug("%s failed", name, exc_info=True)
            failure = RunError(f"stopped, because the task {name!r} died: {error!r}")
        if not self.stop.is_set():
            self._failure = failure
            self.stop.set()
