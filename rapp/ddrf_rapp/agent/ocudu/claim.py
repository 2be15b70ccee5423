"""One agent for each DU.

OCUDU counts PRBs, UEs and CPU for the cell, and not for a slice. Two agents would each report all of it as their own,
and each would take the other's traffic for a breach of its cap.
"""

import errno
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import blake2b
from urllib.parse import urlsplit

from ddrf_policies import InputError

_LOOPBACK = ("localhost", "::1")


@contextmanager
def sole_agent(url: str) -> Iterator[None]:
    """Claim the DU at `url`. Raises `InputError` if another agent on this host has it.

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
