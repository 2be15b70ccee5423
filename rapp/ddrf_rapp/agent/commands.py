"""The operator's own commands: the way to enforce a budget on an eNB that the agent cannot control itself.

A budget's text comes from the network, so it reaches a command only through the environment, and no shell is used.
"""

import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from tempfile import TemporaryFile
from time import monotonic

from ddrf_policies import InputError
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.budget import EnforcedTerms
from ddrf_rapp.agent.settings import AgentSettings


class BudgetCommand:
    """Runs the operator's program for each new budget. That may be costly, so a failed run waits a whole period."""

    def __init__(self, settings: AgentSettings) -> None:
        self._settings = settings
        self._terms: EnforcedTerms | None = None
        self._failure: str | None = None
        self._retry_at = 0.0

    def apply(self, terms: EnforcedTerms) -> bool:
        """Run the program if these terms are new, and return whether it ran. Raises `AgentError` until it succeeds."""
        settings = self._settings
        if not settings.command or (terms == self._terms and self._failure is None):
            return False
        if terms == self._terms and monotonic() < self._retry_at:
            raise AgentError(self._failure)
        self._terms = terms
        try:
            run_command(settings.command, self._variables(terms), settings.timeout)
        except AgentError as error:
            self._failure = str(error)
            self._retry_at = monotonic() + settings.period
            raise
        self._failure = None
        return True

    def forget(self) -> None:
        """Have the program run again for the same terms, since the eNB may have lost them."""
        self._terms = None

    def _variables(self, terms: EnforcedTerms) -> dict[str, object]:
        return {
            "site": self._settings.site,
            "enb": self._settings.enb,
            "seq": terms.seq,
            "state": terms.state,
            "rb": terms.rb,
            "cpu": terms.cpu,
            "ue": terms.ue,
            "limits": ",".join(terms.limits),
            "reason": terms.reason,
            "withdrawn": int(terms.withdrawn),
        }


def run_command(command: Sequence[str], variables: Mapping[str, object], timeout: float) -> bytes:
    """Run a command, and return its output. Raises `AgentError` if it fails or times out.

    Each of `variables` is set as `DDRF_NAME`. Our own `DDRF_` variables may hold a password, and are not passed on.
    """
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DDRF_")}
    environment |= {f"DDRF_{name.upper()}": str(value).replace("\0", "") for name, value in variables.items()}
    # Files and not pipes: a DU that the command leaves running would keep a pipe open, and us waiting.
    with TemporaryFile() as output, TemporaryFile() as errors:
        try:
            done = subprocess.run(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, timeout=timeout
            )
        except subprocess.TimeoutExpired:
            raise AgentError(f"{command[0]} took more than {timeout:g} s") from None
        except OSError as error:
            raise AgentError(f"{command[0]} cannot be run: {error.strerror}") from error
        output.seek(0)
        errors.seek(0)
        if done.returncode:
            last_words = errors.read()[-300:].decode(errors="replace").strip()
            detail = f": {last_words!r}" if last_words else ""
            raise AgentError(f"{command[0]} exited with {done.returncode}{detail}")
        return output.read()


def check_command(setting: str, command: Sequence[str]) -> None:
    """Raise `InputError`, which names `setting`, if a command's program cannot be found."""
    if command and shutil.which(command[0]) is None:
        hint = "; give the program and each argument apart" if " " in command[0] else ""
        raise InputError(f"{setting}: {command[0]!r} is not a program that can be run{hint}")
