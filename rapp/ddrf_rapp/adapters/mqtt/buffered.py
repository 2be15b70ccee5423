"""paho with one system call for many packets, where it would make three for each that it reads.

Every call hands the interpreter to another thread, which costs a fleet more than the packets do. The three methods
that are replaced are private to paho. If a release renames them, they are not called and it is merely slower.
"""

from collections.abc import Callable
from io import BytesIO

from paho.mqtt.client import DISCONNECT, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

_CHUNK = 65_536


class BufferedClient(Client):
    def __init__(self, client_id: str, on_message: Callable[[MQTTMessage], None]) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._received, self._received_size = BytesIO(), 0
        self._unsent, self._deliver = bytearray(), on_message
        self.on_message = lambda _client, _userdata, message: on_message(message)

    @property
    def has_unread(self) -> bool:
        """Whether there is input that a `select` on the socket would not show."""
        decrypted = getattr(self.socket(), "pending", None)
        return self._received.tell() < self._received_size or bool(decrypted and decrypted())

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent) or self.want_write()

    def flush(self) -> None:
        """Send as much as the socket takes. Raises `OSError` if the connection is lost."""
        try:
            while self._unsent and self.socket():
                del self._unsent[: super()._sock_send(bytes(self._unsent))]
        except BlockingIOError:
            return

    def _handle_on_message(self, message: MQTTMessage) -> None:
        """paho would look for a callback by topic, and leave a reference cycle behind each time."""
        self._deliver(message)

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._received.read(bufsize):
            return data
        chunk = super()._sock_recv(_CHUNK)
        self._received, self._received_size = BytesIO(chunk), len(chunk)
        return self._received.read(bufsize)

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if len(self._unsent) > _CHUNK:
            raise BlockingIOError  # paho keeps the packet, and tries again
        self._unsent += buf
        if buf[0] == DISCONNECT:  # paho closes the socket next
            self.flush()
        return len(buf)
