"""A connection to a broker that keeps coming back, and never queues more than one message a topic.

Every attempt is a clean session, so that no old message is sent again after an outage.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import islice
from threading import Event, Lock
from time import monotonic

from ddrf_rapp.adapters.mqtt.session import Outgoing, Session, Subscription
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.adapters.tls import with_advice
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.tasks import turn

log = logging.getLogger(__name__)

_IN_FLIGHT = 100
_BEHIND = 10 * _IN_FLIGHT
_LONGEST_PAUSE = 5.0


class Connection:
    """`on_change(True)` comes once the retained messages of all `subscriptions` have been read.

    `on_turn` is called several times a second while it is connected. All three run on the connection's thread.
    After reading all that there is, it lets messages gather for `gather_seconds`, since waking up costs more than a
    dozen of them. What is published meanwhile goes out at once.
    """

    def __init__(
        self,
        settings: MqttSettings,
        subscriptions: Sequence[Subscription],
        on_message: Callable[[str, bytes, bool], None],
        on_change: Callable[[bool], None] = lambda _: None,
        on_turn: Callable[[], None] = lambda: None,
        gather_seconds: float = 0.0,
    ) -> None:
        self.problem: str | None = f"not yet connected to {settings.url}"
        self._settings, self._subscriptions = settings, subscriptions
        self._on_message, self._on_change, self._on_turn = on_message, on_change, on_turn
        self._gather_seconds = gather_seconds
        self._tls = settings.tls_context() if settings.uses_tls else None
        self._password = reveal(settings.password, settings.password_file)
        self._outbox: dict[str, Outgoing] = {}
        self._has_mail = Event()
        self._lock = Lock()
        self._session: Session | None = None

    @property
    def is_behind(self) -> bool:
        """Whether so many messages wait here that the last will be a while in going out."""
        return len(self._outbox) > _BEHIND

    def publish(self, topic: str, message: Outgoing) -> None:
        """Replaces whatever is waiting for that topic. Without a connection it is dropped."""
        with self._lock:
            if self.problem is None and self._session:
                if not self._outbox:
                    self._session.wake()
                    self._has_mail.set()
                self._outbox[topic] = message

    def read_retained(self, topics: Sequence[str]) -> None:
        """Returns once `on_message` has had them. Only for `on_change` and `on_turn`."""
        for start in range(0, len(topics), _IN_FLIGHT):
            if self._session:
                self._session.read_retained(topics[start : start + _IN_FLIGHT])

    def subscribe(self, topic: str) -> None:
        """Returns once the broker has answered. Only for `on_turn`."""
        if self._session:
            self._session.subscribe(topic)

    def unsubscribe(self, topic: str) -> None:
        """Only for `on_turn`."""
        if self._session:
            self._session.unsubscribe(topic)

    def run(self, stop: Event) -> None:
        pause = 0.1
        while not stop.is_set():
            try:
                with closing(Session(self._on_message, stop)) as session:
                    self._session = session
                    session.open(self._settings, self._tls, self._password, self._subscriptions)
                    log.info("connected to %s", self._settings.url)
                    self.problem, pause = None, 0.1
                    self._on_change(True)
                    self._pump(session, stop)
            except (OSError, UnicodeError) as error:
                cause = with_advice(getattr(error, "strerror", None) or str(error))
                self._fail(f"no connection to {self._settings.url}: {cause}", stop)
            stop.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _pump(self, session: Session, stop: Event) -> None:
        flush_until = None
        while True:
            session.wait(0.0 if self._outbox and session.unconfirmed < _IN_FLIGHT else 0.1)
            with self._lock:
                self._has_mail.clear()
                topics = list(islice(self._outbox, _IN_FLIGHT - session.unconfirmed))
                batch = [(topic, self._outbox.pop(topic)) for topic in topics]
            with turn():
                for topic, message in batch:
                    session.publish(topic, message)
                is_idle = session.exchange()
            self._on_turn()
            if self._gather_seconds and is_idle and not self._outbox:
                self._has_mail.wait(self._gather_seconds)
            if stop.is_set():
                flush_until = flush_until or monotonic() + 1.0
                if not (session.unconfirmed or self._outbox) or monotonic() > flush_until:
                    return

    def _fail(self, problem: str, stop: Event) -> None:
        with self._lock:
            before, self.problem = self.problem, problem
            self._outbox.clear()
        if problem != before and not stop.is_set():
            log.warning("%s; trying again", problem)
        if before is None:
            self._on_change(False)
