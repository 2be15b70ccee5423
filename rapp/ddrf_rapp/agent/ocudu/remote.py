"""OCUDU's remote control socket.

Commands and metrics share the one WebSocket, so a frame's place in the stream tells which ratio it came after.
"""

import json
from collections import deque
from collections.abc import Iterator
from time import monotonic
from typing import Any

from pydantic import ValidationError
from websockets.exceptions import WebSocketException
from websockets.sync.client import ClientConnection, connect

from ddrf_profiling.documents import explain
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.ocudu.metrics import Frame
from ddrf_rapp.agent.settings import OcuduSettings
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__)

_SET_RATIO = "rrm_policy_ratio_set"
_PING_SECONDS = 3.0


class RemoteControl:
    """A client of the DU's WebSocket. Each method raises `AgentError` if that is lost, and `connected` turns False."""

    def __init__(self, settings: OcuduSettings, timeout: float) -> None:
        self._settings = settings
        self._timeout = timeout
        self._socket: ClientConnection | None = None
        self._unread: deque[Frame] = deque(maxlen=1000)

    @property
    def connected(self) -> bool:
        return self._socket is not None

    def connect(self) -> None:
        """Open the socket, and subscribe to the DU's metrics."""
        try:
            self._socket = connect(
                self._settings.url,
                open_timeout=min(self._timeout, _PING_SECONDS),
                ping_interval=_PING_SECONDS,
                ping_timeout=self._timeout,
                close_timeout=1,
                max_queue=None,  # or a slow command of the operator's would keep the DU's pong from being read
                proxy=None,
            )
        except (OSError, WebSocketException) as error:
            raise self._lost(error) from error
        self._send({"cmd": "metrics_subscribe"})

    def close(self) -> None:
        socket, self._socket = self._socket, None
        self._unread.clear()
        if socket:
            socket.close()

    def set_ratio(self, percent: int) -> None:
        """Set the slice's maximum PRB ratio, and wait for the reply.

        A good reply proves nothing: the DU also gives one for a slice that it does not have.
        """
        slice_ = self._settings
        member = {"plmn": slice_.plmn, "sst": slice_.sst}
        if slice_.sd:
            member["sd"] = int(slice_.sd, 16)
        policies = {
            "resourceType": "PRB",
            "rRMPolicyMemberList": [member],
            # The DU resets a ratio that is left out, and ignores a cap that is below the minimum.
            "min_prb_policy_ratio": min(slice_.min_ratio, percent),
            "max_prb_policy_ratio": percent,
        }
        if slice_.dedicated_ratio:
            policies["dedicated_ratio"] = min(slice_.dedicated_ratio, percent)
        self._send({"cmd": _SET_RATIO, "policies": policies})
        deadline = monotonic() + self._timeout
        for frame in self._receive(deadline):
            if frame.cmd != _SET_RATIO:
                self._unread.append(frame)
            elif frame.error:
                raise AgentError(f"OCUDU refused the ratio: {frame.error!r:.200}")
            else:
                return
        raise self._lost(f"no reply within {self._timeout:g} s")

    def frames(self) -> list[Frame]:
        """Take all the frames that have arrived, without waiting."""
        self._unread.extend(self._receive(deadline=0.0))
        return self.frames_before_reply()

    def frames_before_reply(self) -> list[Frame]:
        """Take only the frames that arrived while the last command was under way."""
        frames = list(self._unread)
        self._unread.clear()
        return frames

    def _send(self, command: dict[str, Any]) -> None:
        try:
            self._open_socket().send(json.dumps(command))
        except (OSError, WebSocketException) as error:
            raise self._lost(error) from error

    def _receive(self, deadline: float) -> Iterator[Frame]:
        """Yield frames until none has come by the `deadline`."""
        while True:
            try:
                text = self._open_socket().recv(max(deadline - monotonic(), 0.0))
                yield Frame.model_validate_json(text)
            except TimeoutError:
                return
            except ValidationError as error:
                log.warning("OCUDU sent a frame that cannot be read: %s", explain(error), extra={"subject": "frame"})
            except (OSError, WebSocketException) as error:
                raise self._lost(error) from error

    def _open_socket(self) -> ClientConnection:
        if self._socket is None:
            raise AgentError(f"OCUDU at {self._settings.url} does not answer")
        return self._socket

    def _lost(self, cause: object) -> AgentError:
        self.close()
        return AgentError(f"OCUDU at {self._settings.url} does not answer: {getattr(cause, 'strerror', 0) or cause}")
