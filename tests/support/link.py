"""A poor network between a client and a broker on loopback."""

import socket
import time
from contextlib import suppress
from threading import Thread

_PIECE = 16_384


class Link:
    """Passes bytes on at a limited rate. Once it `is_dead` it drops them, and closes nothing."""

    def __init__(self, port, bytes_a_second=1e12):
        self.is_dead, self.connections = False, 0
        self._port, self._rate = port, bytes_a_second
        self._sockets = [socket.create_server(("127.0.0.1", 0))]
        self.url = f"mqtt://127.0.0.1:{self._sockets[0].getsockname()[1]}"
        Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in self._sockets:
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._sockets[0].accept()[0], socket.create_connection(("127.0.0.1", self._port))
                self._sockets += ends
                self.connections += 1
                for pair in (ends, ends[::-1]):
                    Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, target):
        with suppress(OSError):
            while data := source.recv(_PIECE):
                time.sleep(len(data) / self._rate)
                if not self.is_dead:
                    target.sendall(data)
