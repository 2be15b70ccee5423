"""A connection to a broker that keeps coming back.

Each attempt has a new paho client and a clean session. A client that reconnects by itself would first send all that
it had queued, and those budgets are out of date by then.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from threading import Event
from time import monotonic

from ddrf_rapp.adapters.mqtt.session import OnMessage, Outgoing, Session, Subscription
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.adapters.mqtt.topics import ROOT
from ddrf_rapp.adapters.tls import with_advice
from ddrf_rapp.files.secrets import reveal
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__)

_TURN_SECONDS = 0.1
_TOPICS_AT_ONCE = 100
_BEHIND = 1000  # messages
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
_STABLE_SECONDS = 5.0  # a connection that ends sooner has not worked


class Connection:
    """Stays connected and subscribed. `on_change(True)` comes once the retained messages have been read.

    `on_turn` is called several times a second while it is connected. The three callbacks never run at once, except
    that `on_message` may run while one of the others waits for the broker's answer.
    """

    def __init__(
        self,
        settings: MqttSettings,
        subscriptions: Sequence[Subscription],
        on_message: OnMessage,
        on_change: Callable[[bool], None] = lambda _: None,
        on_turn: Callable[[], None] = lambda: None,
    ) -> None:
        self.problem: str | None = f"not yet connected to {settings.url}"
        self._settings = settings
        self._subscriptions = subscriptions
        self._on_message = on_message
        self._on_change = on_change
        self._on_turn = on_turn
        self._tls = settings.tls_context() if settings.uses_tls else None
        self._password = reveal(settings.password, settings.password_file)
        self._session: Session | None = None  # while it is connected
        self._hang_ups = 0  # the connections in a row that have ended as soon as they began

    @property
    def is_behind(self) -> bool:
        """Whether so many messages wait here that the last will be a while in going out."""
        session = self._session
        return session is not None and session.unconfirmed > _BEHIND

    def publish(self, topic: str, message: Outgoing) -> None:
        """Send a message, from any thread. Without a connection it is dropped."""
        if session := self._session:
            session.publish(topic, message)

    # For `on_change` and `on_turn` alone. Each returns once the broker has answered.

    def subscribe(self, topic: str) -> None:
        """Subscribe to a topic that the broker is free to refuse."""
        if self._session:
            self._session.subscribe([(topic, 0)], may_refuse=True)

    def unsubscribe(self, topic: str) -> None:
        """End a subscription."""
        if self._session:
            self._session.unsubscribe([topic])

    def read_retained(self, topics: Sequence[str]) -> None:
        """Have `on_message` get what is retained on these topics."""
        for start in range(0, len(topics), _TOPICS_AT_ONCE):
            some = list(topics[start : start + _TOPICS_AT_ONCE])
            if self._session:
                self._session.subscribe([(topic, 0) for topic in some])
                self._session.unsubscribe(some)

    def round_trip(self) -> None:
        """Make sure that the link works, and that all which the broker had for us has come."""
        self.unsubscribe(ROOT)

    def run(self, stop: Event) -> None:
        """Connect again and again, until `stop` is set."""
        pause = _FIRST_PAUSE
        while not stop.is_set():
            began = monotonic()
            try:
                with closing(Session(self._settings, self._on_message, stop)) as session:
                    session.connect(self._tls, self._password)
                    with session.callbacks:
                        self._subscribe(session)
                        self._serve(session, stop)
            except (OSError, UnicodeError) as error:
                has_lasted = self._session is not None and monotonic() - began >= _STABLE_SECONDS
                pause = _FIRST_PAUSE if has_lasted else min(2 * pause, _LONGEST_PAUSE)
                self._fail(error, has_lasted, stop)
            stop.wait(pause)

    def _subscribe(self, session: Session) -> None:
        # One at a time: a broker drops retained messages beyond its queue, which a whole fleet's would exceed.
        for subscription in self._subscriptions:
            session.subscribe(subscription)
        session.unsubscribe([ROOT])  # a broker answers in order, so this answer follows the last retained message

    def _serve(self, session: Session, stop: Event) -> None:
        began = checked_at = monotonic()
        self._session = session
        self._note_success(has_lasted=False)
        self._on_change(True)
        while not stop.is_set():
            session.wait(_TURN_SECONDS)
            self._note_success(has_lasted=monotonic() - began >= _STABLE_SECONDS)
            self._on_turn()
            if monotonic() - checked_at > self._settings.keep_alive:  # paho's thread may have died without a word
                checked_at = monotonic()
                self.round_trip()
        flush_until = monotonic() + 1.0
        while session.unconfirmed and monotonic() < flush_until:
            session.wait(0.01)

    def _note_success(self, has_lasted: bool) -> None:
        """After repeated hang-ups a connection must last before it counts, or readiness would flap."""
        if self.problem and (has_lasted or self._hang_ups < 2):
            log.info("connected to %s", self._settings.url)
            self.problem = None

    def _fail(self, error: Exception, has_lasted: bool, stop: Event) -> None:
        session, self._session = self._session, None
        self._hang_ups = self._hang_ups + 1 if session and not has_lasted else 0
        cause = with_advice(getattr(error, "strerror", None) or str(error))
        if session and self._hang_ups >= 2:
            cause = _why_it_hangs_up(session.has_published, self._settings.client_id)
        self.problem = f"no connection to {self._settings.url}: {cause}"
        if not stop.is_set():
            log.warning("%s; trying again", self.problem)
        if session:
            self._on_change(False)


def _why_it_hangs_up(has_published: bool, client_id: str | None) -> str:
    causes = []
    if has_published:
        causes += ["its ACL forbids a topic that we publish on", "it has retained messages turned off"]
    if client_id:
        causes.append(f"another client has the id {client_id}")
    return "the broker keeps hanging up" + (f"; perhaps {', or '.join(causes)}" if causes else "")
