"""What the service reads from its store and writes to it."""

import json
import logging
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

from ddrf_rapp.control.losses import Loss, Totals
from ddrf_rapp.control.week import Week, week_from
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.loads import LASTING_SECONDS, Moment
from ddrf_rapp.service.store.file import FILE_NAME, DamagedStoreError, is_damage, open_file
from ddrf_rapp.service.store.records import PackedLoads, Record, compressed, packed

log = logging.getLogger(__name__)

_PAGE = 50  # rows that are read at a time, so that a long search does not hold up decisions
# A site's totals are kept each minute. Those of tier 1 are the first in ten minutes, and of tier 2 in an hour.
_TIER_STEPS = (600, 3600)
_TIER_AGES = (3600, 86_400)
_LAST = "(SELECT coalesce(max(id), 0) FROM history WHERE site = :site)"
_APPEND = f"INSERT INTO history VALUES (:site, {_LAST} + 1, :kind, :entry)"
_OF_KIND = "FROM history WHERE site = :site AND kind = :kind"
_PRUNE = {
    "decision": f"DELETE {_OF_KIND} AND id <= {_LAST} - :keep",
    "action": f"DELETE {_OF_KIND} AND id <= (SELECT id {_OF_KIND} ORDER BY id DESC LIMIT 1 OFFSET :keep)",
}


class Retention(NamedTuple):
    """How many decisions, actions and days of load the store keeps for each site."""

    decisions: int
    actions: int = 10_000
    load_days: float = 14.0


class Store:
    """Keeps what must outlast the process.

    A write that fails does not raise: it returns False, and `problem` says why until one works again.
    """

    def __init__(self, folder: Path, keep: Retention) -> None:
        self.path = folder / FILE_NAME
        self.keep = keep
        self._problems: dict[str, str] = {}
        self._lock = Lock()
        self._db = open_file(self.path)

    @property
    def problem(self) -> str | None:
        return next(iter(self._problems.copy().values()), None)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around whatever takes stored data apart. What cannot be is damaged, and `problem` then stays."""
        try:
            yield
        except (sqlite3.DatabaseError, zlib.error, ValueError, KeyError, TypeError) as error:
            if isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise RunError(f"{self.path}: cannot be read: {error}") from error
            damage = error if isinstance(error, DamagedStoreError) else DamagedStoreError(self.path, _cause(error))
            self._problems["damage"] = str(damage)
            raise damage from error

    def load(self, site: str) -> str | None:
        return next((state for (state,) in self._rows("SELECT state FROM sites WHERE site = ?", site)), None)

    def save(self, states: Mapping[str, str]) -> bool:
        """All of these sites' states or none. Returns once they would survive a power cut."""
        return not states or self._write("state", "FULL", [("REPLACE INTO sites VALUES (?, ?)", states.items())])

    def load_week(self, site: str) -> Week | None:
        """What a site has learnt. It can learn that again, so a damaged record is set aside and blocks no start."""
        for (blob,) in self._rows("SELECT day FROM days WHERE site = ?", site):
            try:
                return week_from(json.loads(zlib.decompress(blob)))
            except (zlib.error, ValueError, TypeError):
                log.warning("%s: its usual week in %s is damaged, and is set aside to be learnt anew", site, self.path)
                aside = "UPDATE OR REPLACE days SET site = site || '/damaged' WHERE site = ?"
                self._write("history", "NORMAL", [(aside, [(site,)])])
        return None

    def save_days(self, days: Mapping[str, str]) -> None:
        if rows := [(site, compressed(day.encode())) for site, day in days.items()]:
            self._write("history", "NORMAL", [("REPLACE INTO days VALUES (?, ?)", rows)])

    def drop(self, sites: Iterable[str]) -> None:
        self._write("state", "FULL", [("DELETE FROM sites WHERE site = ?", [(site,) for site in sites])])

    def record(self, records: Mapping[str, Record]) -> None:
        """Add an entry to each of these sites' histories, and a time to their loads."""
        statements: list[tuple[str, Iterable[Any]]] = []
        for kind, keep in (("decision", self.keep.decisions), ("action", self.keep.actions)):
            entries = {site: record.entry for site, record in records.items() if record.kind == kind}
            if rows := [{"site": site, "kind": kind, "entry": entry, "keep": keep} for site, entry in entries.items()]:
                statements += [(_APPEND, rows), (_PRUNE[kind], rows)]
        loads = {site: record.loads for site, record in records.items() if record.loads}
        if loads and self.keep.load_days:
            new = [(site, each.lasting, each.time, each.moment) for site, each in loads.items()]
            old = [(site, each.lasting, each.time - self._longest_kept(each)) for site, each in loads.items()]
            statements += [
                ("REPLACE INTO loads VALUES (?, ?, ?, ?)", new),
                ("DELETE FROM loads WHERE site = ? AND lasting = ? AND time < ?", old),
            ]
        if statements:
            self._write("history", "NORMAL", statements)

    def history(self, site: str, before: int | None = None, kind: str | None = None) -> Iterator[dict[str, Any]]:
        """Newest first."""
        query = (
            f"SELECT id, entry FROM history WHERE site = ? {'AND kind = ?' * bool(kind)} AND id < ? ORDER BY id DESC"
        )
        before = 2**62 if before is None else before
        count = 5  # at first, since a search of all sites looks no further at most of them
        while rows := self._rows(f"{query} LIMIT ?", site, *filter(None, [kind]), before, count):
            yield from ({"id": number} | self._unpack(entry) for number, entry in rows)
            before, count = rows[-1][0], _PAGE

    def save_losses(self, totals: Mapping[str, Totals], time: float, last: Mapping[str, float]) -> None:
        """Keep these sites' totals, and thin out their older ones. `last` is when each was kept before."""
        rows = [
            (site, time, sum(time // step != last.get(site, 0) // step for step in _TIER_STEPS), packed(each))
            for site, each in totals.items()
        ]
        ages = enumerate((*_TIER_AGES, max(self.keep.load_days, 1) * 86_400 + 3600))
        old = [(site, tier, time - age) for tier, age in ages for site in totals]
        prune = "DELETE FROM losses WHERE site = ? AND tier <= ? AND time < ?"
        later = [(site, time) for site in totals]  # than now, since the clock has been set back
        if rows:
            statements: list[tuple[str, Iterable[Any]]] = [("DELETE FROM losses WHERE site = ? AND time > ?", later)]
            self._write(
                "history", "NORMAL", [*statements, ("REPLACE INTO losses VALUES (?, ?, ?, ?)", rows), (prune, old)]
            )

    def losses(self, site: str, time: float) -> tuple[float, Totals] | None:
        """The last totals that were kept by this time, or else the first, with when they were."""
        query = "SELECT time, totals FROM losses WHERE site = ? AND time {} ? ORDER BY time {} LIMIT 1"
        for kept, blob in self._rows(query.format("<=", "DESC"), site, time) or self._rows(
            query.format(">", ""), site, time
        ):
            try:
                whole, enbs, congested, cpu = json.loads(zlib.decompress(blob))
                by_enb = {name: Loss(*each) for name, each in enbs.items()}
                return kept, Totals(Loss(*whole), by_enb, congested, {int(step): each for step, each in cpu.items()})
            except (zlib.error, ValueError, TypeError, AttributeError):
                log.warning("%s: its losses in %s are damaged, and are counted anew", site, self.path)
                self._write("history", "NORMAL", [("DELETE FROM losses WHERE site = ?", [(site,)])])
        return None

    def sampled_loads(self, site: str, since: float, step: float) -> Iterator[tuple[float, Moment]]:
        """Oldest first, and one in each `step` of seconds at most."""
        query = "SELECT min(time), lasting FROM loads WHERE site = ? AND lasting IN (0, 1) AND time >= ?"
        for kept, lasting in self._rows(f"{query} GROUP BY cast(time / ? AS INTEGER) ORDER BY 1", site, since, step):
            for (blob,) in self._rows(
                "SELECT enbs FROM loads WHERE site = ? AND lasting = ? AND time = ?", site, lasting, kept
            ):
                yield kept, self._moment(blob)

    def loads(self, site: str, since: float, until: float) -> Iterator[tuple[float, Moment]]:
        """Oldest first, at the finest step that is kept for all of that time."""
        oldest = "SELECT coalesce(min(time), 1e300) FROM loads WHERE site = ? AND lasting = ? AND time >= ?"
        (recent,), (lasting,) = (self._rows(oldest, site, flag, since)[0] for flag in (0, 1))
        flags = "1" if lasting < recent - LASTING_SECONDS else "0, 1"
        query = f"SELECT time, enbs FROM loads WHERE site = ? AND lasting IN ({flags}) AND time > ? AND time <= ?"
        while rows := self._rows(f"{query} ORDER BY time LIMIT {_PAGE}", site, since, until):
            yield from ((kept, self._moment(blob)) for kept, blob in rows)
            since = rows[-1][0]

    def back_up(self, path: Path) -> None:
        """A consistent copy. Writes go on between its steps, and SQLite carries them over."""

        def let_others_in(*_: int) -> None:
            self._lock.release()
            time.sleep(0.001)
            self._lock.acquire()

        try:
            with self._lock, closing(sqlite3.connect(path)) as copy:
                self._db.backup(copy, pages=256, progress=let_others_in)
                copy.execute("PRAGMA journal_mode = DELETE")  # so that it is one file, which can be read anywhere
        except sqlite3.Error as error:
            raise RunError(f"the backup could not be made in {path.parent}: {error}") from error

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _longest_kept(self, loads: PackedLoads) -> float:
        return self.keep.load_days * 86_400 if loads.lasting else self.keep.decisions * loads.period

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self.reading(), self._lock:
            return self._db.execute(query, values).fetchall()

    def _moment(self, blob: bytes) -> Moment:
        kept = self._unpack(blob)
        return Moment(kept) if isinstance(kept, list) else Moment(**kept)

    def _unpack(self, blob: bytes) -> Any:
        with self.reading():
            return json.loads(zlib.decompress(blob))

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
                cause = DamagedStoreError(self.path, error) if is_damage(error) else error
                if not self._problems:
                    log.error("%s cannot be written (%s); nobody grows until it can", self.path, cause)
                self._problems[what] = f"the store cannot be written: {cause}"
                return False
            if self._problems.pop(what, None) and not self._problems:
                log.info("%s can be written again", self.path)
            return True


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, sqlite3.Error) else "a record in it is garbled"
