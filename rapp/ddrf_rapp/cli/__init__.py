"""The `ddrf` command, with one module for each heading of its help.

Each command imports what it needs when it runs, which keeps start-up short.
"""

import os
import sys

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli import research, run, start, steer, study, watch
from ddrf_rapp.cli.help import group
from ddrf_rapp.cli.output import log_as_a_command, printable
from ddrf_rapp.errors import RunError

app = group(
    "Divide a vRAN site's RBs, CPU and UE slots with Dependency-aware Dominant Resource Fairness.",
    epilog="`ddrf COMMAND -h` has a command's flags and an example, and `ddrf manual` writes out the manual.",
)
for heading in (start, study, run, watch, steer, research):
    app.add_typer(heading.app)


def main() -> None:
    """Run the command line. Exit status 0 is done, 1 a failed run or a problem without a solution, and 2 bad input."""
    try:
        app(prog_name="ddrf")
    except (InputError, RunError) as error:
        print(f"ddrf: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        if os.environ.get("DDRF_TRACEBACK"):
            raise
        print(f"ddrf: failed unexpectedly: {error!r}. Set DDRF_TRACEBACK=1 to see where.", file=sys.stderr)
        sys.exit(1)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ddrf-rapp {version('ddrf-rapp')}")
        raise typer.Exit


@app.callback()
def _options(_: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version.")) -> None:
    log_as_a_command()
