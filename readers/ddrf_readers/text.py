"""Bytes on disk to text, for every kind of file that people edit."""

import codecs
import logging
import re
from pathlib import Path

from ddrf_policies import InputError

MAX_FILE_BYTES = 512 * 2**20

log = logging.getLogger(__name__)

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1254", "mac_roman"]


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so its read is bounded. That reserves the whole limit, which a file can do without.
            size = path.stat().st_size
            too_large = size > limit or len(data := file.read(-1 if path.is_file() else limit + 1)) > limit
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if too_large:
        raise InputError(f"{path}: is larger than the limit of {limit // 2**20} MiB")
    return data


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a JSON or TOML file, which is Unicode by definition, with plain line ends."""
    data = read_bytes(path, limit)
    return decode(data, str(path), unicode_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")


def unicode_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show, or else UTF-8."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > len(head[:200]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Decode as `encoding`. Without one, a file that is not Unicode is read in its likeliest code page."""
    try:
        text = data.decode(encoding or unicode_encoding(data))
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}") from error
    except UnicodeError as error:
        if encoding or unicode_encoding(data) != "utf-8":
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{source}, line {line}: is not valid {encoding or 'Unicode'} text") from error
        text = _decode_legacy(data, source)
    # DOS tools end a file with Ctrl-Z, and an interrupted write leaves zeros.
    text = text.removeprefix("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source}: is not a text file")
    return text


def _decode_legacy(data: bytes, source: str) -> str:
    """Accents among plain letters are taken for Western European. Other scripts must be beyond doubt."""
    sample = data[: 2**22]
    lenient = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        return decode(data, source, "utf-8")  # UTF-8 with damage, which this names
    runs = re.findall(rb"[\x80-\xff]+", sample)
    encoding = "cp1252" if sum(map(len, runs)) <= 1.3 * len(runs) else _other_script(sample, source)
    log.warning("%s: is not UTF-8 and was read as %s; if names look wrong, give --encoding", source, encoding)
    return decode(data, source, encoding)


def _other_script(sample: bytes, source: str) -> str:
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(word for word in re.split(rb"[,;\t\r\n\x22]", sample) if not word.isascii()))
    matches = list(from_bytes(words, cp_isolation=_CODE_PAGES))
    likely = [match.encoding for match in matches if match.coherence > 0.2] or [m.encoding for m in matches]
    if len(likely) != 1:
        choices = ", ".join(likely or _CODE_PAGES)
        raise InputError(f"{source}: is not UTF-8; save it as that, or give --encoding (perhaps {choices})")
    return likely[0]
