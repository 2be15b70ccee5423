"""A file of one JSON document, or of many as JSON Lines, which are streamed."""

import io
import json
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_profiling.documents import parse_json

MAX_DOCUMENT_CHARACTERS = 64 * 2**20

_LINES_SUFFIXES = (".jsonl", ".ndjson")
_UNDECODABLE = re.compile("[\udc80-\udcff]")


class Document(NamedTuple):
    """`line` is its place in a JSON Lines file, and None where it is the whole file."""

    text: str
    line: int | None

    def parse(self) -> object:
        if len(self.text) > MAX_DOCUMENT_CHARACTERS:
            raise InputError(f"is larger than the limit of {MAX_DOCUMENT_CHARACTERS // 2**20} MiB a document")
        if not self.text.isascii() and _UNDECODABLE.search(self.text):
            raise InputError("is not valid UTF-8, which JSON must be")
        if not isinstance(document := parse_json(self.text), dict):
            raise InputError("must be a JSON object; put several on a line each, as JSON Lines")
        return document


def is_json(path: Path) -> bool:
    """By its name, or by how it starts. A pipe cannot be read twice, and is taken for JSON."""
    if path.suffix.lower() in (".json", *_LINES_SUFFIXES) or not path.is_file():
        return True
    with _open(path) as file:
        return file.read(1024).lstrip().startswith("{")


def documents(path: Path) -> Iterator[Document]:
    with _open(path) as file:
        lines = _lines(file)
        head = [line for _, line in zip(range(2), lines, strict=False)]
        if not head:
            raise InputError(f"{path}: is empty")
        if path.suffix.lower() in _LINES_SUFFIXES or (len(head) == 2 and _are_lines(*head)):
            yield from chain(head, lines)
            return
        start = "".join(
            "\n" * ((d.line or 1) - before - 1) + d.text
            for d, before in zip(head, (0, head[0].line or 1), strict=False)
        )
        yield Document((start + file.read(MAX_DOCUMENT_CHARACTERS)).rstrip("\x1a"), None)


def _open(path: Path) -> io.TextIOWrapper:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    encoding = json.detect_encoding(file.peek(4))
    return io.TextIOWrapper(file, encoding, errors="surrogateescape" if "8" in encoding else "replace")


def _lines(file: io.TextIOWrapper) -> Iterator[Document]:
    number = 0
    while text := file.readline(MAX_DOCUMENT_CHARACTERS + 1):
        number += 1
        if text.strip(" \t\n\x1a"):
            yield Document(text.removeprefix("\ufeff"), number)
        while len(text) > MAX_DOCUMENT_CHARACTERS and not text.endswith("\n"):
            text = file.readline(MAX_DOCUMENT_CHARACTERS + 1)


def _are_lines(first: Document, second: Document) -> bool:
    return first.text.rstrip().endswith("}") and not second.text.lstrip().startswith((",", "]", "}"))
