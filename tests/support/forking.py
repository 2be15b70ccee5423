"""`ddrf` in a process of its own, forked from one that has done the imports. Those take most of a short test's CPU.

The tests that follow the manual or the deployment start a fresh interpreter instead.
"""

import multiprocessing
import os
import sys

from ddrf_rapp.cli import main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "ddrf_rapp.service.launch", "ddrf_rapp.agent.agent"])


class Fork:
    """It has those methods of `subprocess.Popen` that tests use."""

    def __init__(self, arguments, log_path, env):
        self._process = _FORKS.Process(target=_run, args=(arguments, log_path, env))
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, "the process did not end in time"
        return self.poll()

    def send_signal(self, number):
        os.kill(self.pid, number)


def _run(arguments, log_path, env):
    with log_path.open("ab") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["ddrf", *arguments]
    main()
