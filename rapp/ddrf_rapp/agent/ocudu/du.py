"""One DU: a PRB cap that is kept in force and checked, and the load that is measured under it.

The DU answers a command with success even for a slice that it does not have, and its ratio cannot be read back. So a
cap counts as in force only once the metrics show the cell within it.
"""

import errno
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import blake2b
from time import monotonic
from urllib.parse import urlsplit

from ddrf_policies import InputError
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.ocudu.metrics import CellLoad, Frame, Meter
from ddrf_rapp.agent.ocudu.remote import RemoteControl
from ddrf_rapp.agent.settings import OcuduSettings
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__)

# The first may follow somebody else's command and the second may straddle our repair of it. The third is proof.
_FRAMES_TO_PROVE = 3
_SIGNALLING_PRBS = 1.0  # no slice caps signalling
_ESTIMATE_ERROR = 0.15  # relative, of the PRBs that are estimated for an FDD cell
_NEARLY = 0.7  # of a cap: a backlogged cell that uses this much is held by the cap, and not by something else

_RECONNECT_SECONDS = 0.5
_RESEND_SECONDS = 5.0  # the ratio cannot be read back, and the DU ignores one that it already has
_LOOPBACK = ("localhost", "::1")


class Cap:
    """Judges from a cell's load whether its PRB cap holds.

    `breach` says why it does not. An idle cell proves nothing, so a breach lasts until the cap is seen to bind.
    `undershoot` describes a cap that holds, but at too low a level.
    """

    def __init__(self, ocudu: OcuduSettings) -> None:
        self.percent: int | None = None
        self.breach: str | None = None
        self.undershoot: str | None = None
        self._ocudu = ocudu
        self._within = self._above = self._far_below = 0  # frames in a row

    @property
    def holds(self) -> bool:
        """Whether the last frame was within the cap, and no breach casts doubt on that."""
        return bool(self._within) and (self.breach is None or self.percent == 100)

    @property
    def exceeded(self) -> bool:
        """Whether the last frame was above the cap."""
        return bool(self._above)

    @property
    def awaits_frames(self) -> bool:
        """Whether a cap has been set, and no frame has been judged under it yet."""
        return self.percent is not None and not (self._within or self._above)

    def change(self, percent: int) -> None:
        """Start to judge a new cap. An earlier breach still stands."""
        self.percent = percent
        self.undershoot = None
        self._within = self._above = self._far_below = 0

    def judge(self, load: CellLoad) -> None:
        """Hold one frame's load against the cap."""
        if self.percent is None:
            return
        allowed = self._ocudu.prbs_at(self.percent)
        tolerance = _ESTIMATE_ERROR if load.estimated else 0.0
        if load.cells > 1:
            self._count_above()
            self.breach = f"the DU has {load.cells} cells, and its ratio caps only the first; run one cell in each DU"
        elif load.rb > allowed * (1 + tolerance) + _SIGNALLING_PRBS:
            self._count_above()
            if self._above >= _FRAMES_TO_PROVE:
                self.breach = f"it uses {load.rb:.0f} PRBs under a cap of {allowed}. {self._why_above(load)}"
        elif not (load.estimated and load.ue is None):  # without its UEs' rates, an FDD cell shows nothing
            self._within += 1
            self._above = 0
            if load.backlogged and load.rb >= _NEARLY * allowed and self.percent < 100:
                self.breach = None
            self._watch_undershoot(load, allowed)

    def _count_above(self) -> None:
        self._within = 0
        self._above += 1

    def _why_above(self, load: CellLoad) -> str:
        ocudu = self._ocudu
        slice_ = f"plmn {ocudu.plmn}, sst {ocudu.sst} and " + (f"sd {ocudu.sd}" if ocudu.sd else "no sd")
        no_slice = f"the DU declares no slice with {slice_}, or that the traffic is in another slice"
        fills_the_cell = 0.85 * ocudu.prbs <= load.rb <= ocudu.prbs + _SIGNALLING_PRBS
        if fills_the_cell or not self.percent:
            return f"The likely cause is that {no_slice}. It may also be that ocudu.prbs is too low"
        if load.estimated:
            return f"That is an estimate, so check ocudu.prbs, mcs_table and scs. It may also be that {no_slice}"
        return f"The likely cause is that {self._other_size(load)}. It may also be that {no_slice}"

    def _watch_undershoot(self, load: CellLoad, allowed: int) -> None:
        far_below = load.backlogged and not load.estimated and 0 < load.down.rb < _NEARLY * allowed - 1
        self._far_below = self._far_below + 1 if far_below and load.up.rb <= load.down.rb else 0
        self.undershoot = None
        if self._far_below >= _FRAMES_TO_PROVE:
            self.undershoot = (
                f"data is waiting, yet the cell uses {load.rb:.0f} of the {allowed} PRBs that it may. "
                f"Unless it is starved, the likely cause is that {self._other_size(load)}"
            )

    def _other_size(self, load: CellLoad) -> str:
        size = 100 * load.rb / (self.percent or 100)
        return f"ocudu.prbs is wrong: it says {self._ocudu.prbs}, and this fits a cell of about {size:.0f}"


class Du:
    """An OCUDU DU, with its `cap` and its `meter`. `unreachable` says why it is not connected.

    A new connection may be to a DU that has restarted, so `cap` and `meter` start over with each.
    """

    def __init__(self, settings: OcuduSettings, timeout: float) -> None:
        self.settings = settings
        self.cap = Cap(settings)
        self.meter = Meter(settings, timeout)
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
            self.unreachable = str(error)
            self.cap = Cap(self.settings)
            return False
        self.unreachable = None
        return connecting

    def raise_if_unreachable(self) -> None:
        """Raise `AgentError` with the cause, if the last poll could not reach the DU."""
        if self.unreachable:
            raise AgentError(self.unreachable)

    def reconnect(self) -> None:
        """Open a new connection, and forget what the old one showed."""
        self._connect_at = monotonic() + _RECONNECT_SECONDS
        self._remote.close()
        self._remote.connect()
        self.cap = Cap(self.settings)
        self.meter = Meter(self.settings, self._timeout)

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
        """Give the slice the operator's own ratio again."""
        self.raise_if_unreachable()
        self._remote.set_ratio(self.settings.max_ratio)
        self.cap = Cap(self.settings)

    def close(self) -> None:
        self._remote.close()

    def _take(self, frames: list[Frame]) -> None:
        was_exceeded = self.cap.exceeded
        for frame in frames:
            load = self.meter.take(frame)
            if load:
                self.cap.judge(load)
        if self.cap.exceeded and not was_exceeded:
            self._resend_at = 0.0
        if self.cap.undershoot:
            log.warning("%s", self.cap.undershoot, extra={"subject": "doubt"})
        if self.meter.lacks_cpu:
            log.warning("OCUDU's CPU is not measured; set metrics.layers.enable_app_usage in the DU")


@contextmanager
def sole_agent(url: str) -> Iterator[None]:
    """Claim the DU at `url`. Raises `InputError` if another agent on this host has it.

    OCUDU counts PRBs, UEs and CPU for the cell, and not for a slice. Two agents would each report all of it as their
    own, and each would take the other's traffic for a breach of its cap.

    The claim is a name in Linux's abstract socket namespace, which has the scope of a loopback address and ends with
    the process. Nothing listens on it.
    """
    if sys.platform != "linux":
        yield
        return
    parts = urlsplit(url)
    host = "127.0.0.1" if parts.hostname in _LOOPBACK else parts.hostname
    name = blake2b(f"{host}:{parts.port}".encode(), digest_size=16).hexdigest()
    with socket.socket(socket.AF_UNIX) as claim:
        try:
            claim.bind(f"\0ddrf-agent-{name}")
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise InputError(
                f"another agent already serves the DU at {url}. OCUDU measures its cell, and not each slice, so a DU "
                "can have only one agent; budget several slices from PM counters, over O1 or A1"
            ) from None
        yield
