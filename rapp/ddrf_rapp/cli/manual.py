"""`ddrf manual`"""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli.output import printable

_PACKAGE = Path(__file__).parents[1]


def manual(folder: Annotated[Path, typer.Argument(help="A new or empty folder.")] = Path("ddrf-manual")) -> None:
    """Write out the manual, with example settings and a sample export."""
    # A wheel carries them in the package, and a checkout has them at its top.
    source = _PACKAGE / "manual" if (_PACKAGE / "manual").is_dir() else _PACKAGE.parents[1]
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty; name a new folder, so that nothing of yours is overwritten")
        for name in ("docs", "deploy"):
            shutil.copytree(source / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("README.md", "CHANGELOG.md"):
            shutil.copy(source / name, folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from error
    print(printable(f"Start at {folder / 'README.md'}. The manual's commands are to be run in that folder."))
