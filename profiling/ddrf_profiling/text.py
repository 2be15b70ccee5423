"""Bytes on disk to text, for every kind of file that people edit."""

import json
import logging
from pathlib import Path

from ddrf_policies import InputError

MAX_FILE_BYTES = 512 * 2**20

log = logging.getLogger(__name__)

# A table is nearly all figures, which is too little text to tell more code pages apart.
_TABLE_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file or a pipe. Raises `InputError` if it cannot be read, or has over `limit` bytes."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= limit:
                # A pipe has no size, so its read is bounded. That reserves the whole limit, which a file need not.
                data = file.read(-1 if path.is_file() else limit + 1)
                if len(data) <= limit:
                    return data
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    raise InputError(f"{path}: is larger than the limit of {limit // 2**20} MiB")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a JSON or TOML file, which is Unicode by definition, with plain line ends."""
    data = read_bytes(path, limit)
    return decode(data, str(path), json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")


def table_encoding(data: bytes, source: str) -> str:
    """The encoding of a table for which the user has named none."""
    from charset_normalizer import from_bytes

    match = from_bytes(data, cp_isolation=_TABLE_ENCODINGS).best()
    if match is None:
        raise InputError(f"{source}: is not a text file in Unicode; save it as UTF-8, or give --encoding")
    if match.encoding == "cp1252":
        log.warning("%s: is not UTF-8 and was read as cp1252; if names look wrong, give --encoding", source)
    return match.encoding


def decode(data: bytes, source: str, encoding: str) -> str:
    """The text of a file, or an `InputError` that names the line at fault."""
    try:
        text = data.decode(encoding)
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{source}, line {line}: is not valid {encoding} text") from error
    # DOS tools end a file with Ctrl-Z, and an interrupted write leaves zeros.
    text = text.removeprefix("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source}: is not a text file")
    return text
