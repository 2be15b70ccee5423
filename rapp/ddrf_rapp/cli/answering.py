"""Answer each document of a JSON or JSON Lines file. One bad line does not stop the others."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from ddrf_policies import InputError
from ddrf_rapp.cli.output import print_json, printable

if TYPE_CHECKING:
    from ddrf_rapp.files.documents import Document


def answer_each(path: Path, as_json: bool, answer: Callable[["Document"], int]) -> None:
    """`answer` prints its result and returns an exit status. The command ends with the worst."""
    from ddrf_rapp.files.documents import documents

    worst = 0
    for document in documents(path):
        if document.line and not as_json:
            print(f"\n== line {document.line} ==", flush=True)
        try:
            worst = max(worst, answer(document))
        except InputError as error:
            if document.line is None:
                raise InputError(f"{path}: {error}") from error
            message, worst = f"{path}, line {document.line}: {error}", 2
            if as_json:
                print_json({"error": printable(message)})
            print(f"ddrf: {printable(message)}", file=sys.stderr)
    raise typer.Exit(worst)
