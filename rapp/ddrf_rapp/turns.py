"""The busy threads of a process take turns.

Python runs one thread at a time anyway. Left to themselves, threads pass its lock back and forth at every socket
read, which costs more than the work, and hundreds of sites that are ready to run starve the connection.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock, get_ident


class Turns:
    """A lock that is passed on in the order of asking, which the standard ones do not promise."""

    def __init__(self) -> None:
        self._guard = Lock()
        self._queue: deque[Lock] = deque()
        self._holder: int | None = None

    @contextmanager
    def take(self, next_in_line: bool = False) -> Iterator[None]:
        self._wait(next_in_line)
        try:
            yield
        finally:
            self._pass_on()

    @contextmanager
    def given_up(self) -> Iterator[None]:
        """For a wait, or for long work. It does nothing in a thread whose turn it is not."""
        if self._holder != get_ident():
            yield
            return
        self._pass_on()
        try:
            yield
        finally:
            self._wait(next_in_line=True)

    def _wait(self, next_in_line: bool) -> None:
        mine = Lock()
        mine.acquire()
        with self._guard:
            self._queue.insert(1 if next_in_line else len(self._queue), mine)
            first = len(self._queue) == 1
        if not first:
            mine.acquire()
        self._holder = get_ident()

    def _pass_on(self) -> None:
        self._holder = None
        with self._guard:
            self._queue.popleft()
            if self._queue:
                self._queue[0].release()


TURNS = Turns()
