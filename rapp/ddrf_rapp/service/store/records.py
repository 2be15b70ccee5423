"""What goes into the store, packed as it is kept: JSON, compressed with zlib."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import orjson
from isal import isal_zlib

from ddrf_rapp.service.loads import Loads


class PackedLoads(NamedTuple):
    """`Loads`, with their moment packed."""

    time: float
    lasting: bool
    period: float
    moment: bytes


class Record(NamedTuple):
    """An entry of a site's history, and perhaps the load at that time.

    It is packed as soon as it is made. After a whole batch its thousand objects have left the processor's caches, and
    packing them takes three times as long.
    """

    kind: str
    entry: bytes
    loads: PackedLoads | None

    @classmethod
    def of(cls, entry: Mapping[str, Any], loads: Loads | None = None) -> Self:
        """The record of this entry."""
        moment = loads and PackedLoads(loads.time, loads.lasting, loads.period, packed(loads.moment._asdict()))
        return cls(entry["kind"], packed(entry), moment)


def packed(document: object) -> bytes:
    """A document as it is kept. Named tuples become lists, as plain ones do."""
    return compressed(
        orjson.dumps(document, default=tuple, option=orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY)
    )


def compressed(text: bytes) -> bytes:
    """The text in zlib's format, for which the standard library takes three times as long."""
    return isal_zlib.compress(text, 1)
