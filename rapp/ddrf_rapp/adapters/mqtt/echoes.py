"""A budget counts as delivered once the broker has sent it back to us.

Under MQTT 3.1.1 a broker acknowledges a message that its ACL drops, so the acknowledgement proves nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from threading import Lock
from time import monotonic

_RESEND_SECONDS = 5.0  # an echo may be dropped from a burst
_GIVE_UP_SECONDS = 12.0


@dataclass(slots=True)
class _Awaited:
    payload: bytes
    seq: int
    since: float  # when we last knew its topic to work
    sent_at: float


class Echoes:
    """Sends budgets, and sends them again until they have come back. `problem` says if one never does."""

    def __init__(self, publish: Callable[[str, bytes], None]) -> None:
        self.problem: str | None = None
        self._publish = publish
        self._lock = Lock()
        self._check_at = 0.0
        self._behind_at = -math.inf
        self._awaited: dict[str, _Awaited] = {}

    def send(self, topic: str, payload: bytes, seq: int) -> None:
        with self._lock:
            now, earlier = monotonic(), self._awaited.get(topic)
            self._awaited[topic] = _Awaited(payload, seq, earlier.since if earlier else now, now)
            self._publish(topic, payload)

    def clear(self, topic: str) -> None:
        """Have the broker drop what it retains on a topic."""
        with self._lock:
            self._awaited.pop(topic, None)
            self._publish(topic, b"")

    def heard(self, topic: str, payload: bytes) -> int | None:
        """The seq of the budget, if it is the newest on its topic."""
        with self._lock:
            awaited = self._awaited.get(topic)
            if awaited and awaited.payload == payload:
                return self._awaited.pop(topic).seq
            if awaited:
                awaited.since = monotonic()
            return None

    def start_over(self) -> None:
        """For a new connection, on which all budgets are sent again."""
        with self._lock:
            self._awaited, self.problem = {}, None

    def check(self, is_behind: bool) -> None:
        """Repeat what has not come back. Time in which budgets queue on our side is not held against the broker."""
        now = monotonic()
        if is_behind:
            self._behind_at = now
        if now < self._check_at or now - self._behind_at < _RESEND_SECONDS:
            return
        with self._lock:
            self._check_at = now + 1.0
            for topic, awaited in self._awaited.items():
                if now - awaited.sent_at > _RESEND_SECONDS:
                    awaited.sent_at = now
                    self._publish(topic, awaited.payload)
            waits = ((topic, now - max(each.since, self._behind_at)) for topic, each in self._awaited.items())
            lost = next((topic for topic, seconds in waits if seconds > _GIVE_UP_SECONDS), None)
        self.problem = lost and (
            f"the broker takes budgets such as {lost} and does not pass them on. "
            "Its ACL must let this user both write and read the budget topics"
        )
