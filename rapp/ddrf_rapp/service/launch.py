"""Start and stop a service: its sites, its adapters and its HTTP server."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import uvicorn

from ddrf_rapp.errors import RunError
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import HttpSettings, Settings
from ddrf_rapp.service.web.app import create_app
from ddrf_rapp.tasks import Tasks

log = logging.getLogger(__name__)


@contextmanager
def running_service(settings: Settings, tasks: Tasks, file: Path | None = None) -> Iterator[tuple[Service, str]]:
    """The service and the address of its page. It stops when the block is left. A reload reads `file`."""
    service = Service(settings, file)
    with closing(service.store), _listen(settings.http) as listener, tasks:
        config = uvicorn.Config(
            create_app(service), log_config=None, access_log=False, ws="none", timeout_graceful_shutdown=2
        )
        server = uvicorn.Server(config)
        tasks.start("scheduler", service.scheduler.run, service.scheduler.interrupt)
        for name, adapter in service.adapters.items():
            tasks.start(name, adapter.run)
        tasks.start("http", lambda _: server.run([listener]), lambda: setattr(server, "should_exit", True))
        host, port = listener.getsockname()[:2]
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        sites, store = len(service.runners), service.store.path
        log.info("serving %d site(s) on %s, as process %d, with state in %s", sites, url, os.getpid(), store)
        yield service, url


def _listen(settings: HttpSettings) -> socket.socket:
    host, port = settings.address
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise RunError(f"http.listen: cannot listen on {settings.listen}: {error.strerror}") from error
