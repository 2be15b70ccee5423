"""The rApp's side of MQTT: reports, statuses and capacities in, retained budgets out.

One connection serves all sites. Budgets are retained, so an eNB that reconnects gets its own at once, and an rApp that
has lost its store can read them back.
"""

import re
import secrets
from codecs import BOM_UTF8
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from threading import Event

from pydantic import ValidationError

from ddrf_profiling.documents import explain
from ddrf_rapp.adapters.mqtt.budgets import DeliveryConfirmation, RetainedProbe, RetainedRecovery
from ddrf_rapp.adapters.mqtt.connection import Connection, Subscription
from ddrf_rapp.adapters.mqtt.settings import MqttSettings, capacity_topic, enb_topic, split_topic
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.control.messages import MAX_PAYLOAD_BYTES, Acknowledgement, Announcement, BudgetMessage, Report
from ddrf_rapp.logs import reminding_logger
from ddrf_rapp.terms import TOPIC_ID

log = reminding_logger(__name__)

_ID = re.compile(TOPIC_ID)


class MqttAdapter:
    """The source of the sites in `sources`, and the sink of those in `sinks`.

    `listed` has the eNBs that each site's settings name, whose retained budgets are asked for from the start.
    """

    def __init__(
        self,
        settings: MqttSettings,
        sources: Mapping[str, SitePort],
        sinks: Mapping[str, SitePort],
        listed: Mapping[str, Collection[str]],
    ) -> None:
        self._sources = sources
        self._sinks = sinks
        self._sites = {**sources, **sinks}
        # Budgets carry this, so that another rApp's can be told from the echo of our own.
        self._signature = f',"sender":"{secrets.token_hex(4)}"}}'.encode()
        subscriptions = [self._subscription(site) for site in self._sites]
        self._connection = Connection(settings, subscriptions, self._on_message, self._on_change, self._on_turn)
        self._deliveries = DeliveryConfirmation(self._connection)
        self._recovery = RetainedRecovery({site: listed.get(site, ()) for site in sinks})
        self._probe = RetainedProbe(self._connection, lambda site: sinks[site].found_all())

    def run(self, stop: Event) -> None:
        self._connection.run(stop)

    def problem(self) -> str | None:
        return self._connection.problem or self._deliveries.problem

    def send(self, site: str, budgets: Mapping[str, BudgetMessage]) -> None:
        for enb, budget in budgets.items():
            payload = budget.json()[:-1] + self._signature  # in place of the closing brace
            self._deliveries.send(enb_topic(site, enb, "budget"), payload, budget.seq)

    def clear(self, site: str, enbs: Sequence[str]) -> None:
        for enb in enbs:
            self._deliveries.clear(enb_topic(site, enb, "budget"))

    def find_all(self, site: str) -> None:
        self._probe.ask(site)

    def _subscription(self, site: str) -> Subscription:
        # Reports repeat, and QoS 1 would pass a fleet's burst of them through the broker's short queue.
        topics = [(enb_topic(site, "+", "budget"), 0)] if site in self._sinks else []
        if site in self._sources:
            topics.append((enb_topic(site, "+", "report"), 0))
        return [*topics, (capacity_topic(site), 1), (enb_topic(site, "+", "status"), 1)]

    def _on_change(self, up: bool) -> None:
        self._deliveries.start_over()
        if up:
            self._recovery.ask(self._connection.read_retained)
            for port in self._sinks.values():
                port.sink_up()
        else:
            self._probe.disconnected()
            for port in self._sinks.values():
                port.sink_down()

    def _on_turn(self) -> None:
        self._recovery.ask(self._connection.read_retained)
        self._probe.turn()
        self._deliveries.check()
        if self._deliveries.problem:
            log.warning("%s", self._deliveries.problem)

    def _on_message(self, topic: str, payload: bytes, retained: bool) -> None:
        """Screen a message, and then confirm a delivery with it, defer it, or pass it to its site."""
        site, enb, kind = split_topic(topic) or ("", "", "")
        if site not in self._sites:
            if topic == self._probe.topic:
                self._probe.heard(retained)
            return
        has_valid_id = kind == "capacity" or _ID.fullmatch(enb)
        if retained and kind == "budget":
            self._probe.count(site)
        if len(payload) > MAX_PAYLOAD_BYTES:
            detail = f"{topic[:150]!r} has more than {MAX_PAYLOAD_BYTES} bytes"
            self._sites[site].rejected("mqtt", "too_large", detail, enb if has_valid_id else None)
        elif not has_valid_id:
            self._sites[site].rejected("mqtt", "bad_id", f"{topic[:150]!r}: an id must match {TOPIC_ID}")
        elif payload.endswith(self._signature):
            seq = self._deliveries.heard(topic, payload)
            if seq:
                self._sinks[site].delivered(enb, seq)
            elif retained:  # it may be a departed eNB's, whose clearing was lost with a connection
                self._take(site, enb, kind, payload, retained)
        elif kind in ("report", "status") and self._recovery.must_wait(site, enb):
            self._recovery.defer(site, enb, partial(self._take, site, enb, kind, payload, retained))
        else:
            self._take(site, enb, kind, payload, retained)

    def _take(self, site: str, enb: str, kind: str, payload: bytes, retained: bool) -> None:
        """Pass a message to its site, or count it as malformed."""
        try:
            self._dispatch(site, enb, kind, payload.removeprefix(BOM_UTF8), retained)
        except ValidationError as error:
            self._sites[site].rejected("mqtt", "malformed", f"{kind}: {explain(error)}", enb or None)

    def _dispatch(self, site: str, enb: str, kind: str, payload: bytes, retained: bool) -> None:
        port = self._sites[site]
        if kind == "report":
            if site in self._sources:
                port.report(enb, Report.from_json(payload), retained)
        elif not payload:
            return  # somebody has cleared a retained message
        elif kind == "capacity":
            port.capacity(Announcement.model_validate_json(payload), retained)
        elif kind == "budget":
            if site in self._sinks:
                budget = BudgetMessage.from_json(payload)
                port.found(enb, budget, rival=not retained)
                if not budget.released and self._recovery.found(site, enb) and retained:
                    port.found_late()
        elif payload.strip(b'" \r\n').lower() == b"offline":
            port.offline(enb, retained)
        elif payload.startswith(b"{"):
            seq = Acknowledgement.from_json(payload).applied
            if seq is not None:
                port.applied(enb, seq)
