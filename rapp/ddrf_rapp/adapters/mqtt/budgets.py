"""What the broker really has of our budgets, which MQTT 3.1.1 has no direct way to ask.

`DeliveryConfirmation` proves that a new budget has arrived. `RetainedProbe` finds the end of the retained ones, and
`RetainedRecovery` fetches those that a wildcard did not bring.
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from threading import Lock
from time import monotonic

from ddrf_rapp.adapters.cells import Key
from ddrf_rapp.adapters.mqtt.connection import Connection, Outgoing
from ddrf_rapp.adapters.mqtt.settings import enb_topic, probe_topic
from ddrf_rapp.control.settings import MAX_MEMBERS

log = logging.getLogger(__name__)

_RESEND_SECONDS = 5.0  # an echo may be dropped from a burst
_GIVE_UP_SECONDS = 12.0  # without an echo, after which the broker's ACL is blamed

_MAY_OVERFLOW = 300  # retained budgets of one site; Mosquitto's queue has room for 1,000 by default
_MOST_ROUNDS = 30  # a site that really has so many eNBs never has fewer
_ANSWER_SECONDS = 60.0  # a broker that has not given our probe as retained by then retains nothing
_ROUND_SECONDS = 1.0
_ECHO_SECONDS = 3.0  # a probe that has not come back by then was dropped by the ACL
_PROBE_PAYLOAD = b"{}"

_MOST_WAITING = 50_000  # messages


@dataclass(slots=True)
class _Unconfirmed:
    """A published budget that the broker has yet to send back."""

    payload: bytes
    seq: int
    since: float  # when we last knew its topic to work
    sent_at: float


class DeliveryConfirmation:
    """Publishes budgets, and repeats each until the broker sends it back. `problem` says if one never returns.

    A broker acknowledges a message that its ACL drops, so only the echo on our own subscription proves delivery.
    """

    def __init__(self, connection: Connection) -> None:
        self.problem: str | None = None
        self._connection = connection
        self._lock = Lock()
        self._check_at = 0.0
        self._behind_at = -math.inf
        self._unconfirmed: dict[str, _Unconfirmed] = {}

    def send(self, topic: str, payload: bytes, seq: int) -> None:
        """Publish a budget as a retained message, and await it in place of any earlier one on its topic."""
        with self._lock:
            now = monotonic()
            earlier = self._unconfirmed.get(topic)
            self._unconfirmed[topic] = _Unconfirmed(payload, seq, earlier.since if earlier else now, now)
            self._publish(topic, payload)

    def clear(self, topic: str) -> None:
        """Have the broker drop what it retains on a topic."""
        with self._lock:
            self._unconfirmed.pop(topic, None)
            self._publish(topic, b"")

    def heard(self, topic: str, payload: bytes) -> int | None:
        """Take the echo of one of our budgets. Return its seq if it is the one that is awaited on its topic."""
        with self._lock:
            pending = self._unconfirmed.get(topic)
            if pending and pending.payload == payload:
                return self._unconfirmed.pop(topic).seq
            if pending:
                pending.since = monotonic()
            return None

    def start_over(self) -> None:
        """Forget the unconfirmed budgets, since all are sent again on a new connection."""
        with self._lock:
            self._unconfirmed = {}
            self.problem = None

    def check(self) -> None:
        """Repeat what has not come back. Time in which budgets queue on our side is not held against the broker."""
        now = monotonic()
        if self._connection.is_behind:
            self._behind_at = now
        if now < self._check_at or now - self._behind_at < _RESEND_SECONDS:
            return
        with self._lock:
            self._check_at = now + 1.0
            for topic, pending in self._unconfirmed.items():
                if now - pending.sent_at > _RESEND_SECONDS:
                    pending.sent_at = now
                    self._publish(topic, pending.payload)
        if self._overdue_topic(now) and not self.problem:
            self._connection.round_trip()  # if it is the link that has failed, this says so and does not return
        lost = self._overdue_topic(now)
        if lost:
            self.problem = (
                f"the broker takes budgets such as {lost} and does not pass them on. "
                "Its ACL must let this user both write and read the budget topics"
            )
        else:
            self.problem = None

    def _overdue_topic(self, now: float) -> str | None:
        with self._lock:
            for topic, pending in self._unconfirmed.items():
                if now - max(pending.since, self._behind_at) > _GIVE_UP_SECONDS:
                    return topic
        return None

    def _publish(self, topic: str, payload: bytes) -> None:
        self._connection.publish(topic, Outgoing(payload, qos=1, retain=True))


class RetainedProbe:
    """Calls `found_all` for each site that has asked, once the broker has sent the last of its retained budgets.

    MQTT has no end mark for them. Some brokers send them seconds after they have answered the subscription, and some
    drop what does not fit a queue. So we retain a message of our own, and subscribe to it last. A site that had so
    many that some may have been dropped is read again, until its departed eNBs have been cleared away.

    All but `ask` is for the connection's callbacks.
    """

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
        """Count a retained budget of a site, to tell whether the broker's queue may have overflowed."""
        self._retained[site] += 1

    def heard(self, retained: bool) -> None:
        """Take the probe's own message, which comes first as it was published and then as it was retained."""
        self._echoed = True
        if retained:
            self._answered = True

    def disconnected(self) -> None:
        """Start over at the next connection. A broker may also hang up on a message that its ACL forbids."""
        if self.topic is not None and not self._echoed:
            self._is_refused = True
        self.topic = None
        self._retained.clear()

    def turn(self) -> None:
        """Begin a round for the sites that wait, or advance the round that is under way."""
        now = monotonic()
        if self.topic is None:
            if self._waiting and now >= self._subscribe_at:
                self._begin(now)
        elif self._answered or now - self._began > _ANSWER_SECONDS:
            self._end()
        elif self._echoed and now >= self._subscribe_at:
            self._subscribe_at = now + _ROUND_SECONDS  # again and again, since a broker may retain it only later
            self._connection.subscribe(self.topic)
        elif not self._echoed and now - self._began > _ECHO_SECONDS:
            log.warning("the broker's ACL keeps us from %s, so late retained budgets cannot be waited for", self.topic)
            self._is_refused = True
            self._end()

    def _begin(self, now: float) -> None:
        with self._lock:
            self._round = list(self._waiting)
        for site in self._round:
            if self._waiting[site]:
                self._retained[site] = 0
                self._connection.subscribe(enb_topic(site, "+", "budget"))
        if self._is_refused:
            self._connection.round_trip()  # at least the brokers that answer in order have then sent them all
            self._end()
            return
        self.topic = probe_topic(self._round[0])
        self._echoed = self._answered = False
        self._began = now
        self._connection.subscribe(self.topic)
        self._connection.publish(self.topic, Outgoing(_PROBE_PAYLOAD, qos=1, retain=True))

    def _end(self) -> None:
        """End the round: each of its sites has either found all, or goes into another."""
        topic, self.topic = self.topic, None
        self._subscribe_at = 0.0
        if topic:
            self._connection.unsubscribe(topic)
        for site in self._round:
            with self._lock:
                rounds = self._waiting.pop(site) + 1
                again = self._retained[site] >= _MAY_OVERFLOW and rounds < _MOST_ROUNDS
                if again:
                    self._waiting[site] = rounds
                    self._subscribe_at = monotonic() + _ROUND_SECONDS
            if not again:
                self._found_all(site)


class RetainedRecovery:
    """Asks by name for the retained budgets that a wildcard did not bring, since RabbitMQ gives a wildcard none.

    An eNB's first messages wait until the broker has been asked for its budget. `asking` holds while it answers.
    """

    def __init__(self, listed: Mapping[str, Collection[str]]) -> None:
        self.asking = False
        self._settled: dict[str, set[str]] = {site: set() for site in listed}
        self._unasked: dict[Key, None] = {(site, enb): None for site, enbs in listed.items() for enb in enbs}
        self._waiting: list[Callable[[], None]] = []

    def found(self, site: str, enb: str) -> bool:
        """Note that an eNB's budget is known. Return whether it came only because it was asked for by name."""
        settled = self._settled[site]
        if len(settled) >= MAX_MEMBERS or enb in settled:
            return False
        settled.add(enb)
        return self.asking

    def must_wait(self, site: str, enb: str) -> bool:
        """Whether an eNB's messages must be deferred until the broker has been asked for its budget."""
        settled = self._settled.get(site)
        if settled is None:
            return False
        if (site, enb) in self._unasked:
            return True
        return enb not in settled and len(settled) < MAX_MEMBERS and len(self._unasked) < _MOST_WAITING

    def defer(self, site: str, enb: str, take: Callable[[], None]) -> None:
        """Put off `take`, which handles a message of this eNB, until after the next `ask`."""
        self._unasked[site, enb] = None
        self._waiting.append(take)
        if len(self._waiting) >= _MOST_WAITING:  # the oldest go first, or they would be refused as out of order
            self._release()

    def ask(self, read_retained: Callable[[Sequence[str]], None]) -> None:
        """Read the retained budgets of the eNBs that wait, and then handle their deferred messages."""
        asked: set[Key] = set()
        while len(asked) < _MOST_WAITING:
            keys = [key for key in self._unasked if key not in asked]  # more may come while the broker answers
            if not keys:
                break
            topics = [enb_topic(site, enb, "budget") for site, enb in keys if enb not in self._settled[site]]
            self.asking = True
            try:
                read_retained(topics)
            finally:
                self.asking = False
            asked.update(keys)
            for key in keys:
                self.found(*key)
        self._unasked = {}
        self._release()

    def _release(self) -> None:
        waiting, self._waiting = self._waiting, []
        for take in waiting:
            try:
                take()
            except Exception:  # as for any other message, this must not end the connection
                log.exception("a message could not be handled")
