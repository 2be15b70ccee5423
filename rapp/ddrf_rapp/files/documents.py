"""JSON input: a file of one document or of many as JSON Lines, and the general problems of `ddrf solve`."""

import io
import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field, ValidationError

from ddrf_policies import InputError, Problem, Solution, Tenant
from ddrf_profiling.documents import explain, parse_json
from ddrf_rapp.terms import Closed, Name

MAX_DOCUMENT_CHARACTERS = 64 * 2**20

_LINES_SUFFIXES = (".jsonl", ".ndjson")
_UNDECODABLE = re.compile("[\udc80-\udcff]")


class Document(NamedTuple):
    """The text of one JSON document. `line` is its place in a JSON Lines file, or None if it is the whole file."""

    text: str
    line: int | None

    def parse(self) -> object:
        """The JSON object in the text, or else `InputError`."""
        if len(self.text) > MAX_DOCUMENT_CHARACTERS:
            raise InputError(f"is larger than the limit of {MAX_DOCUMENT_CHARACTERS // 2**20} MiB a document")
        if not self.text.isascii() and _UNDECODABLE.search(self.text):
            raise InputError("is not valid UTF-8, which JSON must be")
        document = parse_json(self.text)
        if not isinstance(document, dict):
            raise InputError("must be a JSON object; put several on a line each, as JSON Lines")
        return document


def is_json(path: Path) -> bool:
    """Whether a file is JSON, by its name or by how it starts. A pipe cannot be read twice, and is taken for JSON."""
    if path.suffix.lower() in (".json", *_LINES_SUFFIXES) or not path.is_file():
        return True
    with _open(path) as file:
        return file.read(1024).lstrip().startswith("{")


def documents(path: Path) -> Iterator[Document]:
    """The one document in a JSON file, or each line of a JSON Lines file, which is streamed."""
    with _open(path) as file:
        lines = _lines(file)
        head = list(islice(lines, 2))
        if not head:
            raise InputError(f"{path}: is empty")
        if path.suffix.lower() in _LINES_SUFFIXES or (len(head) == 2 and _are_lines(*head)):
            yield from chain(head, lines)
            return
        text = _rejoined(head) + file.read(MAX_DOCUMENT_CHARACTERS)
        yield Document(text.rstrip("\x1a"), None)  # DOS ends a file with that character


def _open(path: Path) -> io.TextIOWrapper:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    encoding = json.detect_encoding(file.peek(4))
    return io.TextIOWrapper(file, encoding, errors="surrogateescape" if "8" in encoding else "replace")


def _lines(file: io.TextIOWrapper) -> Iterator[Document]:
    """The lines that are not blank. Of one that is too long, only enough is kept to refuse it."""
    number = 0
    while text := file.readline(MAX_DOCUMENT_CHARACTERS + 1):
        number += 1
        if text.strip(" \t\n\x1a"):
            yield Document(text.removeprefix("\ufeff"), number)
        while len(text) > MAX_DOCUMENT_CHARACTERS and not text.endswith("\n"):
            text = file.readline(MAX_DOCUMENT_CHARACTERS + 1)


def _rejoined(lines: list[Document]) -> str:
    """The text of a file's first lines with the blank ones put back, so that a syntax error names the right line."""
    text = ""
    previous = 0
    for each in lines:
        number = each.line or 1
        text += "\n" * (number - previous - 1) + each.text
        previous = number
    return text


def _are_lines(first: Document, second: Document) -> bool:
    """Whether a file that begins with these two lines is JSON Lines, and not one document that spans them."""
    return first.text.rstrip().endswith("}") and not second.text.lstrip().startswith((",", "]", "}"))


Quantity = Annotated[float, Field(strict=True)]


class TenantEntry(Closed):
    """One tenant of a problem file."""

    id: Name
    demand: dict[str, Quantity]
    dependencies: tuple[str, ...] = ()
    weight: Quantity = 1.0
    min: dict[str, Quantity] = Field(default_factory=dict)


class ProblemDocument(Closed):
    """One general problem: any resources, and the tenants that share them."""

    name: str | None = None
    capacity: dict[Name, Quantity]
    tenants: list[TenantEntry]


def problem_from_json(document: Any) -> Problem:
    """The general problem in a parsed document, or else `InputError`."""
    try:
        parsed = ProblemDocument.model_validate(document)
    except ValidationError as error:
        raise InputError(explain(error)) from error
    return Problem(parsed.capacity, [Tenant(**vars(entry)) for entry in parsed.tenants])


def solution_document(solution: Solution) -> dict[str, Any]:
    """A solution as `ddrf solve --json` prints it."""
    if not solution.solved:
        return {"policy": solution.policy, "status": solution.status, "reason": solution.reason}
    return {name: value for name, value in vars(solution).items() if name != "reason"}
