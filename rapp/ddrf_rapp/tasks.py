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

_JOIN_SECONDS = 4.0  # for all the threads together to end


class Tasks:
    """A group of threads. Leaving its `with` block stops them, and raises if one had ended by itself."""

    def __init__(self) -> None:
        self.stop = Event()
        self._threads: list[Thread] = []
        self._interrupts: list[Callable[[], None]] = []
        self._failure: Exception | None = None

    def start(self, name: str, run: Callable[[Event], object], interrupt: Callable[[], None] | None = None) -> None:
        """Run a task in a thread of its own. `interrupt` wakes a task that waits on something other than `stop`."""
        if interrupt:
            self._interrupts.append(interrupt)
        thread = Thread(target=self._watch, args=(name, run), name=name, daemon=True)
        self._threads.append(thread)
        thread.start()

    def stop_on_signals(self, on_hang_up: Callable[[], None] | None = None) -> None:
        """Stop on SIGINT and SIGTERM. `on_hang_up` runs in the handler of SIGHUP, so it must be quick."""
        if on_hang_up and hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda *_: on_hang_up())
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self.stop_soon())

    def stop_soon(self) -> None:
        """Set `stop` from a new thread: a signal's handler may have interrupted a wait that holds the event's lock."""
        Thread(target=self.stop.set).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.stop.set()
        for interrupt in self._interrupts:
            interrupt()
        deadline = monotonic() + _JOIN_SECONDS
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
