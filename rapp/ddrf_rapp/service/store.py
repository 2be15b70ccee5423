"""SQLite: each site's holdings, its history and its usual day. One process at a time."""

import json
import logging
import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from threading import Lock
from typing import Any

from pydantic_core import to_json

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError

FORMAT = 2
FILE_NAME = "ddrf.sqlite3"

log = logging.getLogger(__name__)

# Each takes a store from the format of its position to the next.
_MIGRATIONS = (
    """
    CREATE TABLE sites (site TEXT PRIMARY KEY, state TEXT NOT NULL);
    CREATE TABLE history (
        site TEXT NOT NULL,
        id INTEGER NOT NULL,
        kind TEXT NOT NULL,
        entry BLOB NOT NULL,  -- JSON, compressed with zlib
        PRIMARY KEY (site, id)
    );
    """,
    "CREATE TABLE days (site TEXT PRIMARY KEY, day BLOB NOT NULL);",  # JSON, compressed with zlib
)
_LAST = "(SELECT coalesce(max(id), 0) FROM history WHERE site = :site)"
_APPEND = f"INSERT INTO history VALUES (:site, {_LAST} + 1, :kind, :entry)"
_PRUNE = f"DELETE FROM history WHERE site = :site AND id <= {_LAST} - :keep"


class Store:
    """A write that fails does not raise: it returns False, and `problem` says why until one works again."""

    def __init__(self, folder: Path, keep: int) -> None:
        self.path, self.keep = folder / FILE_NAME, keep
        self._problems: dict[str, str] = {}
        self._lock = Lock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self.path, timeout=0.5, isolation_level=None, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"state_dir: {folder} cannot be used: {getattr(error, 'strerror', error)}") from error
        try:
            self._open()
        except BaseException:
            self._db.close()
            raise

    @property
    def problem(self) -> str | None:
        return next(iter(self._problems.copy().values()), None)

    def load(self, site: str) -> str | None:
        with self._lock:
            row = self._db.execute("SELECT state FROM sites WHERE site = ?", (site,)).fetchone()
        return row[0] if row else None

    def save(self, states: Mapping[str, str]) -> bool:
        """All of these sites' states or none. Returns once they would survive a power cut."""
        return not states or self._write("state", "FULL", [("REPLACE INTO sites VALUES (?, ?)", states.items())])

    def load_day(self, site: str) -> bytes | None:
        with self._lock:
            row = self._db.execute("SELECT day FROM days WHERE site = ?", (site,)).fetchone()
        return zlib.decompress(row[0]) if row else None

    def save_days(self, days: Mapping[str, str]) -> None:
        if rows := [(site, zlib.compress(day.encode(), 1)) for site, day in days.items()]:
            self._write("history", "NORMAL", [("REPLACE INTO days VALUES (?, ?)", rows)])

    def drop(self, sites: Iterable[str]) -> None:
        self._write("state", "FULL", [("DELETE FROM sites WHERE site = ?", [(site,) for site in sites])])

    def record(self, entries: Mapping[str, dict[str, Any]]) -> None:
        """Add an entry to each of these sites' histories."""
        if entries:
            rows = [
                {"site": site, "kind": entry["kind"], "entry": zlib.compress(to_json(entry), 1), "keep": self.keep}
                for site, entry in entries.items()
            ]
            self._write("history", "NORMAL", [(_APPEND, rows), (_PRUNE, rows)])

    def history(self, site: str, before: int | None, limit: int, kind: str | None = None) -> list[dict[str, Any]]:
        """Newest first."""
        query = (
            "SELECT id, entry FROM history WHERE site = ? AND id < ? AND kind = coalesce(?, kind) "
            "ORDER BY id DESC LIMIT ?"
        )
        with self._lock:
            rows = self._db.execute(query, (site, 2**62 if before is None else before, kind, limit)).fetchall()
        return [{"id": number} | json.loads(zlib.decompress(body)) for number, body in rows]

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _open(self) -> None:
        try:
            # SQLite then keeps its file lock for as long as the process lives, and no longer.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(f"{self.path}: has store format {version}, and this release reads up to {FORMAT}")
            self._db.execute("PRAGMA journal_mode = WAL")
            upgrade = "".join(_MIGRATIONS[version:]) + f"PRAGMA user_version = {FORMAT};" * (version < FORMAT)
            self._db.executescript(f"BEGIN EXCLUSIVE; {upgrade} COMMIT;")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise RunError(f"{self.path}: is in use by another process; give each its own state_dir") from error
            raise InputError(f"{self.path}: cannot be opened as a store: {error}") from error

    def _write(self, what: str, synchronous: str, statements: list[tuple[str, Iterable[Any]]]) -> bool:
        with self._lock:
            try:
                self._db.execute(f"PRAGMA synchronous = {synchronous}")
                self._db.execute("BEGIN")
                for statement, rows in statements:
                    self._db.executemany(statement, rows)
                self._db.execute("COMMIT")
            except sqlite3.Error as error:
                if self._db.in_transaction:
                    self._db.rollback()
                if not self._problems:
                    log.error("%s cannot be written (%s); nobody grows until it can", self.path, error)
                self._problems[what] = f"the store cannot be written: {error}"
                return False
            if self._problems.pop(what, None) and not self._problems:
                log.info("%s can be written again", self.path)
            return True
