"""Ask by name for the retained budgets that a wildcard did not bring. RabbitMQ gives a wildcard none."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence

from ddrf_rapp.adapters.mqtt.topics import enb_topic
from ddrf_rapp.control.settings import MAX_MEMBERS

log = logging.getLogger(__name__)

_MOST_WAITING = 50_000

Key = tuple[str, str]  # a site and an eNB


class Recovery:
    """An eNB's first messages wait until the broker has been asked for its budget. `asking` holds while it answers."""

    def __init__(self, listed: Mapping[str, Collection[str]]) -> None:
        self.asking = False
        self._settled: dict[str, set[str]] = {site: set() for site in listed}
        self._unasked: dict[Key, None] = {(site, enb): None for site, enbs in listed.items() for enb in enbs}
        self._waiting: list[Callable[[], None]] = []

    def found(self, site: str, enb: str) -> bool:
        """A budget has come. True if it took a question to get it."""
        if len(settled := self._settled[site]) >= MAX_MEMBERS or enb in settled:
            return False
        settled.add(enb)
        return self.asking

    def must_wait(self, site: str, enb: str) -> bool:
        settled = self._settled.get(site)
        if settled is None:
            return False
        if (site, enb) in self._unasked:
            return True
        return enb not in settled and len(settled) < MAX_MEMBERS and len(self._unasked) < _MOST_WAITING

    def defer(self, site: str, enb: str, take: Callable[[], None]) -> None:
        self._unasked[site, enb] = None
        self._waiting.append(take)
        if len(self._waiting) >= _MOST_WAITING:  # the oldest go first, or they would be refused as out of order
            self._release()

    def ask(self, read_retained: Callable[[Sequence[str]], None]) -> None:
        asked: set[Key] = set()
        while keys := [key for key in self._unasked if key not in asked]:  # more may come while the broker answers
            topics = [enb_topic(site, enb, "budget") for site, enb in keys if enb not in self._settled[site]]
            self.asking = True
            try:
                read_retained(topics)
            finally:
                self.asking = False
            asked.update(keys)
            for key in keys:
                self.found(*key)
            if len(asked) >= _MOST_WAITING:
                break
        self._unasked = {}
        self._release()

    def _release(self) -> None:
        waiting, self._waiting = self._waiting, []
        for take in waiting:
            try:
                take()
            except Exception:  # as for any other message, this must not end the connection
                log.exception("a message could not be handled")
