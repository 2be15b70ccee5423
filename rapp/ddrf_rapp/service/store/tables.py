"""The store's format. Every BLOB is a JSON document with named fields, compressed with zlib."""

import json
import zlib
from typing import Any

from pydantic_core import to_json

FORMAT = 4
TABLES = ("sites", "days", "losses", "loads", "history")

# A search reads only the columns of `history` that come before `entry`. Its `enbs` are a JSON list.
SCHEMA = """
CREATE TABLE sites (site TEXT PRIMARY KEY, state TEXT NOT NULL);
CREATE TABLE days (site TEXT PRIMARY KEY, day BLOB NOT NULL);
CREATE TABLE losses (
    site TEXT NOT NULL, time REAL NOT NULL, tier INTEGER NOT NULL, totals BLOB NOT NULL, PRIMARY KEY (site, time)
);
CREATE TABLE loads (
    site TEXT NOT NULL,
    lasting INTEGER NOT NULL,
    time REAL NOT NULL,
    moment BLOB NOT NULL,
    PRIMARY KEY (site, lasting, time)
);
CREATE TABLE history (
    site TEXT NOT NULL,
    id INTEGER NOT NULL,
    kind TEXT NOT NULL,
    time REAL NOT NULL,
    action TEXT,
    enbs TEXT NOT NULL,
    entry BLOB NOT NULL,
    input BLOB,
    PRIMARY KEY (site, id)
);
CREATE INDEX history_of_a_kind ON history (site, kind, id);
CREATE INDEX history_by_time ON history (time, id, kind, action, site);
"""


def packed(document: object) -> bytes:
    """A document as a BLOB has it."""
    return zlib.compress(to_json(document), level=1)


def unpacked(blob: bytes) -> Any:
    """The document in a BLOB."""
    return json.loads(zlib.decompress(blob))
