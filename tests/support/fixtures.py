import io
import json
import logging
import os
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import pytest

from ddrf_rapp.cli import main
from tests.support.processes import Enbs, Mosquitto, Rapp


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *words):
        """Exit status 2, and one line that has all the words."""
        assert (self.status, self.err.count("\n")) == (2, 1), self.err
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def ddrf(monkeypatch, tmp_path):
    """The command, run in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("DDRF_") and name != "DDRF_TEST_DATA"]:
        monkeypatch.delenv(name)

    def run(*arguments):
        out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
        with monkeypatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
            patch.setattr(sys, "argv", ["ddrf", *map(str, arguments)])
            patch.setattr(logging.root, "handlers", [])
            with pytest.raises(SystemExit) as ended:
                main()
        return Result(ended.value.code, out.buffer.getvalue().decode(), err.getvalue())

    return run


@pytest.fixture
def write(tmp_path):
    def written(name, content):
        text = json.dumps(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return written


@pytest.fixture(scope="session")
def data():
    return Path(os.environ.get("DDRF_TEST_DATA") or pytest.skip("DDRF_TEST_DATA does not name the public data sets"))


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack.callback


@pytest.fixture
def broker(tmp_path, cleanup):
    mosquitto = Mosquitto(tmp_path)
    cleanup(mosquitto.kill)
    return mosquitto.start()


@pytest.fixture
def serve(tmp_path, broker, cleanup):
    def started(settings, name="rapp", env=None, ready=True):
        rapp = Rapp(tmp_path / name, broker.url, settings, env, forked=True)
        cleanup(rapp.kill)
        return rapp.start(ready)

    return started


@pytest.fixture
def connect(broker, cleanup):
    def connected(site="lab"):
        enbs = Enbs(broker.port, site)
        cleanup(enbs.close)
        return enbs

    return connected
