"""One DU: a cap that is kept in force and checked, and the load that is measured under it."""

from time import monotonic

from ddrf_rapp.agent.errors import AgentError
from ddrf_rapp.agent.ocudu.cap import Cap
from ddrf_rapp.agent.ocudu.frames import Frame
from ddrf_rapp.agent.ocudu.meter import Meter
from ddrf_rapp.agent.ocudu.remote import RemoteControl
from ddrf_rapp.agent.settings import OcuduSettings
from ddrf_rapp.logs import reminding_logger

_RECONNECT_SECONDS = 0.5
_RESEND_SECONDS = 5.0  # the ratio cannot be read back, and the DU ignores one that it already has

log = reminding_logger(__name__)


class Du:
    """A new connection may be to a DU that has restarted, so `cap` and `meter` start over with each."""

    def __init__(self, settings: OcuduSettings, timeout: float) -> None:
        self.settings = settings
        self.cap, self.meter = Cap(settings), Meter(settings, timeout)
        self.unreachable: str | None = f"not yet connected to OCUDU at {settings.url}"
        self._timeout = timeout
        self._remote = RemoteControl(settings, timeout)
        self._connect_at = self._resend_at = 0.0

    def poll(self) -> bool:
        """Read the frames that have come, after connecting if need be. True if the connection is new."""
        connecting = not self._remote.connected
        if connecting and monotonic() < self._connect_at:
            return False
        try:
            if connecting:
                self.reconnect()
            self._take(self._remote.frames())
        except AgentError as error:
            self.unreachable, self.cap = str(error), Cap(self.settings)
            return False
        self.unreachable = None
        return connecting

    def reconnect(self) -> None:
        self._connect_at = monotonic() + _RECONNECT_SECONDS
        self._remote.close()
        self._remote.connect()
        self.cap, self.meter = Cap(self.settings), Meter(self.settings, self._timeout)

    def limit(self, percent: int) -> None:
        """Send the cap if it is new, has just been exceeded, or has not been sent for a while."""
        if percent == self.cap.percent and monotonic() < self._resend_at:
            return
        self._remote.set_ratio(percent)
        self._resend_at = monotonic() + _RESEND_SECONDS
        self._take(self._remote.frames_before_reply())
        if percent != self.cap.percent:
            self.cap.change(percent)
            self.meter.start_over()

    def hand_back(self) -> None:
        if self.unreachable:
            raise AgentError(self.unreachable)
        self._remote.set_ratio(self.settings.max_ratio)
        self.cap = Cap(self.settings)

    def close(self) -> None:
        self._remote.close()

    def _take(self, frames: list[Frame]) -> None:
        was_exceeded = self.cap.exceeded
        for frame in frames:
            if load := self.meter.take(frame):
                self.cap.judge(load)
        if self.cap.exceeded and not was_exceeded:
            self._resend_at = 0.0
        if self.cap.doubt:
            log.warning("%s", self.cap.doubt, extra={"subject": "doubt"})
        if self.meter.lacks_cpu:
            log.warning("OCUDU's CPU is not measured; set metrics.layers.enable_app_usage in the DU")
