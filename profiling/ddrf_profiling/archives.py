"""Gzip and zip, within a limit on what they unpack to."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath

from ddrf_policies import InputError

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_CHUNK = 2**20


def unpacked(data: bytes, limit: int) -> dict[str, bytes]:
    """An archive's files by name. Anything else, a workbook too, is one file without a name. Raises `InputError`."""
    if data.startswith(_GZIP):
        data = _gunzipped(data, limit)
    if not data.startswith(_ZIP):
        return {"": data}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), limit)
            if _WORKBOOK_PARTS & set(archive.namelist()):
                return {"": data}
            names = [name for name in sorted(archive.namelist()) if not _is_clutter(name)]
            return {name: archive.read(name) for name in names}
    except InputError:
        raise
    except Exception as error:  # `zipfile` passes on whatever its decoders and `struct` raise
        raise InputError(f"is not a workbook or a zip file that can be read: {error}") from error


def _gunzipped(data: bytes, limit: int) -> bytes:
    """Unpack gzip. The data is measured first, a piece at a time, since the size that it states may be wrong."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while file.read(_CHUNK):
                _check_size(file.tell(), limit)
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is not valid gzip: {error}") from error


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"unpacks to a size larger than the limit of {limit // 2**20} MiB")


def _is_clutter(name: str) -> bool:
    """Whether a member of a zip file is a folder, a hidden file or macOS metadata."""
    return name.endswith("/") or any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
