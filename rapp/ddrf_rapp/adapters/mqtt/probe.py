"""Find out when a broker has sent the last of the retained budgets.

MQTT has no end mark for them. Some brokers send them seconds after they have answered the subscription, and some drop
what does not fit a queue. So we retain a message of our own, and subscribe to it last: it comes behind all the others.
A site that had so many that some may have been dropped is read again, until its departed eNBs have been cleared away.
"""

import logging
from collections import Counter
from collections.abc import Callable
from threading import Lock
from time import monotonic

from ddrf_rapp.adapters.mqtt.connection import Connection
from ddrf_rapp.adapters.mqtt.session import Outgoing
from ddrf_rapp.adapters.mqtt.topics import ROOT, enb_topic, probe_topic

log = logging.getLogger(__name__)

_MANY = 300  # retained budgets of one site; Mosquitto's queue has room for 1,000 by default
_MOST_ROUNDS = 30  # a site that really has so many eNBs never has fewer
_ANSWER_SECONDS = (
    60.0  # a broker that has echoed our message, and does not give it as retained by then, retains nothing
)
_ROUND_SECONDS = 1.0
_ECHO_SECONDS = 3.0
_PAYLOAD = b"{}"


class Probe:
    """Calls `found_all` for each site that has asked. But for `ask`, it runs on the connection's thread."""

    def __init__(self, connection: Connection, found_all: Callable[[str], None]) -> None:
        self.topic: str | None = None  # while a round is under way
        self._connection = connection
        self._found_all = found_all
        self._lock = Lock()
        self._waiting: dict[str, int] = {}  # the sites that have asked, with the rounds that each has had
        self._round: list[str] = []
        self._retained: Counter[str] = Counter()
        self._began = 0.0
        self._subscribe_at = 0.0
        self._echoed = False
        self._answered = False
        self._is_refused = False

    def ask(self, site: str) -> None:
        """Take a site into the next round."""
        with self._lock:
            self._waiting.setdefault(site, 0)

    def count(self, site: str) -> None:
        """A retained budget of this site has come."""
        self._retained[site] += 1

    def heard(self, retained: bool) -> None:
        """Our own message has come, as it was published or as it was retained."""
        self._echoed = True
        self._answered |= retained

    def disconnected(self) -> None:
        """Start over at the next connection. A broker may also hang up on a message that its ACL forbids."""
        self._is_refused |= self.topic is not None and not self._echoed
        self.topic = None
        self._retained.clear()

    def turn(self) -> None:
        """Take the next step."""
        now = monotonic()
        if self.topic is None:
            if self._waiting and now >= self._subscribe_at:
                self._begin(now)
        elif self._answered or now - self._began > _ANSWER_SECONDS:
            self._end(self.topic)
        elif self._echoed and now >= self._subscribe_at:
            self._subscribe_at = now + _ROUND_SECONDS  # again and again, since a broker may retain it only later
            self._connection.subscribe(self.topic)
        elif not self._echoed and now - self._began > _ECHO_SECONDS:
            log.warning("the broker's ACL keeps us from %s, so late retained budgets cannot be waited for", self.topic)
            self._is_refused = True
            self._end(self.topic)

    def _begin(self, now: float) -> None:
        with self._lock:
            self._round = list(self._waiting)
        for site in self._round:
            if self._waiting[site]:
                self._retained[site] = 0
                self._connection.subscribe(enb_topic(site, "+", "budget"))
        if self._is_refused:
            self._connection.unsubscribe(ROOT)  # at least the brokers that answer in order have then sent them all
            self._end(None)
            return
        self.topic = probe_topic(self._round[0])
        self._echoed = self._answered = False
        self._began = now
        self._connection.subscribe(self.topic)
        self._connection.publish(self.topic, Outgoing(_PAYLOAD, 1, True))

    def _end(self, topic: str | None) -> None:
        self.topic = None
        self._subscribe_at = 0.0
        if topic:
            self._connection.unsubscribe(topic)
        for site in self._round:
            with self._lock:
                rounds = self._waiting.pop(site) + 1
                if again := self._retained[site] >= _MANY and rounds < _MOST_ROUNDS:
                    self._waiting[site] = rounds
                    self._subscribe_at = monotonic() + _ROUND_SECONDS
            if not again:
                self._found_all(site)
