"""Without stored books, nobody grows until it is known who holds what."""

import math


class Recovery:
    """Keeps the two waits of a start without books: for the sink's budgets, and for the eNBs that it did not show."""

    def __init__(self) -> None:
        self.has_books = False
        self._awaits_sink: bool | None = None  # None until it has been asked
        self._until = -math.inf
        self._seconds = 0.0

    def await_sink(self) -> bool:
        """Wait until `sink_read`. Returns False if there is no need, or the sink has been asked already."""
        begins = not self.has_books and self._awaits_sink is None
        if begins:
            self._awaits_sink = True
        return begins

    def sink_read(self) -> None:
        """The sink has shown all the budgets that it is going to."""
        self._awaits_sink = False

    def await_enbs(self, now: float, seconds: float) -> bool:
        """Wait so long for eNBs to report. Returns whether that makes the wait longer."""
        extends = not self.has_books and now + seconds > self._until
        if extends:
            self._until = now + seconds
            self._seconds = seconds
        return extends

    def deaf(self, now: float) -> None:
        """No eNB could have reported until now, so a wait for them begins again."""
        if now < self._until:
            self._until = now + self._seconds

    def holds(self, now: float) -> bool:
        """Whether growth must wait."""
        return bool(self._awaits_sink) or now < self._until
