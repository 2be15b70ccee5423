"""The operator's own commands, run with no shell."""

import os
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from tempfile import TemporaryFile

from ddrf_policies import InputError
from ddrf_rapp.agent.errors import AgentError


def check_command(setting: str, command: Sequence[str]) -> None:
    if command and shutil.which(command[0]) is None:
        hint = "; give the program and each argument apart" if " " in command[0] else ""
        raise InputError(f"{setting}: {command[0]!r} is not a program that can be run{hint}")


def run_command(command: Sequence[str], variables: Mapping[str, object], timeout: float) -> bytes:
    """Its output. Each variable is set as `DDRF_NAME`. Our own settings may hold a password, and are not passed on."""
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
            raise AgentError(f"{command[0]} exited with {done.returncode}" + f": {last_words!r}" * bool(last_words))
        return output.read()
