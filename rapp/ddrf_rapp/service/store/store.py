"""The SQLite store: its file, and the writes that sites share."""

import json
import logging
import sqlite3
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from threading import Lock
from typing import Any, Literal, NamedTuple

from ddrf_policies import InputError
from ddrf_rapp.control.losses import Loss, Totals
from ddrf_rapp.control.state import SiteState
from ddrf_rapp.control.week import Week
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.history import Entry, Search, concerned, site_file
from ddrf_rapp.service.loads import LASTING_SECONDS, Loads, Moment
from ddrf_rapp.service.store.migration import FORMAT, migrate, packed, unpacked

FILE_NAME = "ddrf.sqlite3"

Statements = list[tuple[str, Iterable[Any]]]  # SQL, each with the rows of values to run it on

log = logging.getLogger(__name__)

_LOCK_NAME = "ddrf.lock"
_PAGE = 100  # loads that are read at a time
# A site's totals are kept each minute. Those of tier 1 are the first in ten minutes, and of tier 2 in an hour.
_TIER_STEPS = (600, 3600)
_TIER_AGES = (3600, 86_400)
_LAST = "(SELECT coalesce(max(id), 0) FROM history WHERE site = :site)"
_APPEND = f"INSERT INTO history VALUES (:site, {_LAST} + 1, :kind, :time, :action, :enbs, :entry, :input)"
_OF_KIND = "FROM history WHERE site = :site AND kind = :kind"
_MATCHES = """
(:kind IS NULL OR kind = :kind) AND (:action IS NULL OR action = :action)
AND time BETWEEN coalesce(:since, -1e300) AND coalesce(:until, 1e300)
AND (:enb IS NULL OR :enb IN (SELECT value FROM json_each(enbs)))
"""
_PRUNE = {
    "decision": f"DELETE {_OF_KIND} AND id <= {_LAST} - :keep",
    "action": f"DELETE {_OF_KIND} AND id <= (SELECT id {_OF_KIND} ORDER BY id DESC LIMIT 1 OFFSET :keep)",
}


class DamagedStoreError(InputError):
    """The store cannot be read, and an operator must set it aside."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path}: cannot be opened as a store: {cause}. With the service stopped, run `ddrf store recover --config "
            "FILE`, with `--from BACKUP` if you have one. That keeps this file, and the budgets in force are read back"
        )


def _is_damage(error: sqlite3.Error) -> bool:
    """Whether an error comes from the file's contents, and not from the disk or another process."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def claim(folder: Path) -> sqlite3.Connection:
    """Have a state folder to ourselves, until the result is closed or the process dies.

    The lock is on a file of its own, so that this process can read the store over several connections.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as on_failure:
            lock = sqlite3.connect(folder / _LOCK_NAME, timeout=0.5, isolation_level=None, check_same_thread=False)
            on_failure.callback(lock.close)
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE;")
            on_failure.pop_all()
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise _in_use(folder / FILE_NAME) from error
        raise InputError(f"state_dir: {folder} cannot be used: {getattr(error, 'strerror', error)}") from error
    return lock


def open_to_write(path: Path) -> sqlite3.Connection:
    """The store in a folder that has been claimed, in the newest format."""
    try:
        with ExitStack() as on_failure:
            db = sqlite3.connect(path, timeout=0.5, isolation_level=None, check_same_thread=False)
            on_failure.callback(db.close)
            db.execute("PRAGMA temp_store = MEMORY")  # under a read-only root there is no folder for temporary files
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(f"{path}: has store format {version}, and this release reads up to {FORMAT}")
            db.execute("PRAGMA journal_mode = WAL")
            migrate(db)
            on_failure.pop_all()
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise _in_use(path) from error
        if _is_damage(error):
            raise DamagedStoreError(path, error) from error
        raise InputError(f"{path}: cannot be opened as a store: {error}") from error
    return db


def open_to_read(path: Path) -> sqlite3.Connection:
    """A connection that holds up no write, however long its query takes."""
    db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)
    db.execute("PRAGMA temp_store = MEMORY")
    return db


def _in_use(path: Path) -> RunError:
    return RunError(f"{path}: is in use by another process; stop the service first, or give each its own state_dir")


class Record(NamedTuple):
    """What a site has to keep: an entry of its history, a decision's `input` to go with that, and its load."""

    entry: Entry | None
    input: Entry | None = None
    loads: Loads | None = None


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
        with ExitStack() as opened:
            opened.enter_context(closing(claim(folder)))
            self._db = opened.enter_context(closing(open_to_write(self.path)))
            self._opened = opened.pop_all()

    @property
    def problem(self) -> str | None:
        """Why the store cannot be used, if it cannot."""
        return next(iter(self._problems.copy().values()), None)

    def load(self, site: str) -> SiteState | None:
        """What a site stored last, if anything."""
        rows = self._rows("SELECT state FROM sites WHERE site = ?", (site,))
        with self._reading():
            return SiteState.model_validate_json(rows[0][0]) if rows else None

    def save(self, states: Mapping[str, SiteState]) -> bool:
        """All of these sites' states or none. Returns once they would survive a power cut."""
        rows = [(site, state.model_dump_json(exclude_none=True)) for site, state in states.items()]
        return not rows or self._write("state", [("REPLACE INTO sites VALUES (?, ?)", rows)])

    def load_week(self, site: str) -> Week | None:
        """What a site has learnt. It can learn that again, so a damaged record is set aside and blocks no start."""
        for (blob,) in self._rows("SELECT day FROM days WHERE site = ?", (site,)):
            try:
                return Week.model_validate(unpacked(blob))
            except (zlib.error, ValueError, TypeError):
                log.warning("%s: its usual week in %s is damaged, and is set aside to be learnt anew", site, self.path)
                aside = "UPDATE OR REPLACE days SET site = site || '/damaged' WHERE site = ?"
                self._write("history", [(aside, [(site,)])])
        return None

    def save_week(self, site: str, week: Week) -> None:
        """Keep what a site has learnt of its usual load."""
        self._write("history", [("REPLACE INTO days VALUES (?, ?)", [(site, packed(week))])])

    def drop(self, sites: Iterable[str]) -> None:
        """Forget the state of these sites."""
        self._write("state", [("DELETE FROM sites WHERE site = ?", [(site,) for site in sites])])

    def record(self, records: Mapping[str, Record]) -> None:
        """Add an entry to each of these sites' histories, and a time to their loads."""
        statements: Statements = []
        for site, record in records.items():
            entry = record.entry
            if entry:
                keep = self.keep.decisions if entry["kind"] == "decision" else self.keep.actions
                rows = [_history_row(site, entry, record.input) | {"keep": keep}]
                statements += [(_APPEND, rows), (_PRUNE[entry["kind"]], rows)]
        loads = {site: record.loads for site, record in records.items() if record.loads}
        if loads and self.keep.load_days:
            new = [(site, each.lasting, each.time, packed(each.moment)) for site, each in loads.items()]
            old = [(site, each.lasting, each.time - self._longest_kept(each)) for site, each in loads.items()]
            statements += [
                ("REPLACE INTO loads VALUES (?, ?, ?, ?)", new),
                ("DELETE FROM loads WHERE site = ? AND lasting = ? AND time < ?", old),
            ]
        if statements:
            self._write("history", statements)

    def history(self, site: str, search: Search) -> list[Entry]:
        """A site's entries that match, the newest first."""
        query = f"SELECT id, entry FROM history WHERE site = :site AND id < coalesce(:before, 1e300) AND {_MATCHES}"
        rows = self._rows(f"{query} ORDER BY id DESC LIMIT :limit", search._asdict() | {"site": site})
        return [{"id": number} | self._unpack(entry) for number, entry in rows]

    def history_of_all(self, sites: Collection[str], search: Search) -> list[Entry]:
        """The entries of these sites that match, the newest first, each with its `site`."""
        query = (
            "SELECT site, id, entry FROM history INDEXED BY history_by_time "
            f"WHERE site IN (SELECT value FROM json_each(:sites)) AND {_MATCHES} "
            "ORDER BY time DESC, id DESC LIMIT :limit"
        )
        rows = self._rows(query, search._asdict() | {"sites": json.dumps(list(sites))})
        return [{"id": number} | self._unpack(entry) | {"site": site} for site, number, entry in rows]

    def decision_input(self, site: str, number: int) -> Entry | None:
        """The request of the decision with this id, if the history has one."""
        rows = self._rows("SELECT input FROM history WHERE site = ? AND id = ? AND kind = 'decision'", (site, number))
        with self._reading():
            return site_file(unpacked(rows[0][0])) if rows else None

    def save_losses(self, totals: Mapping[str, Totals], time: float, last: Mapping[str, float]) -> None:
        """Keep these sites' totals, and thin out their older ones. `last` is when each was kept before."""
        if not totals:
            return
        later = [(site, time) for site in totals]  # than now, since the clock has been set back
        new = [(site, time, _tier(time, last.get(site, 0)), _packed_totals(each)) for site, each in totals.items()]
        ages = (*_TIER_AGES, max(self.keep.load_days, 1) * 86_400 + 3600)
        old = [(site, tier, time - age) for tier, age in enumerate(ages) for site in totals]
        statements: Statements = [
            ("DELETE FROM losses WHERE site = ? AND time > ?", later),
            ("REPLACE INTO losses VALUES (?, ?, ?, ?)", new),
            ("DELETE FROM losses WHERE site = ? AND tier <= ? AND time < ?", old),
        ]
        self._write("history", statements)

    def losses(self, site: str, time: float) -> tuple[float, Totals] | None:
        """The last totals that were kept by this time, or else the first, with when they were."""
        query = "SELECT time, totals FROM losses WHERE site = ? AND time {} ? ORDER BY time {} LIMIT 1"
        earlier = self._rows(query.format("<=", "DESC"), (site, time))
        for kept, blob in earlier or self._rows(query.format(">", ""), (site, time)):
            try:
                return kept, _unpacked_totals(blob)
            except (zlib.error, ValueError, TypeError, KeyError, AttributeError):
                log.warning("%s: its losses in %s are damaged, and are counted anew", site, self.path)
                self._write("history", [("DELETE FROM losses WHERE site = ?", [(site,)])])
        return None

    def first_load(self, site: str, since: float) -> float | None:
        """The time of a site's oldest load from then on, if it has any."""
        query = "SELECT min(time) FROM loads WHERE site = ? AND lasting IN (0, 1) AND time >= ?"
        first: float | None = self._rows(query, (site, since))[0][0]
        return first

    def sampled_loads(self, site: str, since: float, step: float) -> list[tuple[float, Moment]]:
        """A site's loads from then on, the oldest first, and one in each `step` of seconds at most."""
        firsts = (
            "SELECT min(time), rowid AS first FROM loads WHERE site = ? AND lasting IN (0, 1) AND time >= ? "
            "GROUP BY cast(time / ? AS INTEGER)"
        )
        query = f"SELECT time, moment FROM loads WHERE rowid IN (SELECT first FROM ({firsts})) ORDER BY time"
        return [(kept, self._unpack(blob)) for kept, blob in self._rows(query, (site, since, step))]

    def loads(self, site: str, since: float, until: float) -> Iterator[list[tuple[float, Moment]]]:
        """A site's loads in pages, the oldest first, at the finest step that is kept for all of that time."""
        oldest = "SELECT coalesce(min(time), 1e300) FROM loads WHERE site = ? AND lasting = ? AND time >= ?"
        (recent,), (lasting,) = (self._rows(oldest, (site, flag, since))[0] for flag in (0, 1))
        flags = "1" if lasting < recent - LASTING_SECONDS else "0, 1"
        query = f"SELECT time, moment FROM loads WHERE site = ? AND lasting IN ({flags}) AND time > ? AND time <= ?"
        while rows := self._rows(f"{query} ORDER BY time LIMIT {_PAGE}", (site, since, until)):
            yield [(kept, self._unpack(blob)) for kept, blob in rows]
            since = rows[-1][0]

    def back_up(self, path: Path) -> None:
        """Write a consistent copy, while the service goes on."""
        try:
            with closing(open_to_read(self.path)) as db, closing(sqlite3.connect(path)) as copy:
                db.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")  # so that it is one file, which can be read anywhere
        except sqlite3.Error as error:
            raise RunError(f"the backup could not be made in {path.parent}: {error}") from error

    def close(self) -> None:
        """Close the file, and give up the claim on its folder."""
        with self._lock:
            self._opened.close()

    def _longest_kept(self, loads: Loads) -> float:
        return self.keep.load_days * 86_400 if loads.lasting else self.keep.decisions * loads.period

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Raise `DamagedStoreError` if the block cannot parse what is stored. `problem` then says so for good."""
        try:
            yield
        except (sqlite3.DatabaseError, zlib.error, ValueError, KeyError, TypeError) as error:
            if isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise RunError(f"{self.path}: cannot be read: {error}") from error
            damage = error if isinstance(error, DamagedStoreError) else DamagedStoreError(self.path, _cause(error))
            self._problems["damage"] = str(damage)
            raise damage from error

    def _rows(self, query: str, values: tuple[object, ...] | dict[str, object]) -> list[Any]:
        with self._reading(), closing(open_to_read(self.path)) as db:
            return db.execute(query, values).fetchall()

    def _unpack(self, blob: bytes) -> Any:
        with self._reading():
            return unpacked(blob)

    def _write(self, what: Literal["state", "history"], statements: Statements) -> bool:
        """Run the statements in one transaction. Only state waits for the disk, since budgets go out once it is in."""
        synchronous = "FULL" if what == "state" else "NORMAL"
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
                cause = DamagedStoreError(self.path, error) if _is_damage(error) else error
                if not self._problems:
                    log.error("%s cannot be written (%s); nobody grows until it can", self.path, cause)
                self._problems[what] = f"the store cannot be written: {cause}"
                return False
            if self._problems.pop(what, None) and not self._problems:
                log.info("%s can be written again", self.path)
            return True


def _history_row(site: str, entry: Entry, request: Entry | None) -> dict[str, Any]:
    searched = {"kind": entry["kind"], "time": entry["time"], "action": entry.get("action")}
    documents = {"enbs": json.dumps(concerned(entry)), "entry": packed(entry), "input": request and packed(request)}
    return {"site": site} | searched | documents


def _tier(time: float, last: float) -> int:
    """The tier of the totals at `time`: how many of the tiers' steps have begun anew since the totals at `last`."""
    return len([step for step in _TIER_STEPS if time // step != last // step])


def _packed_totals(totals: Totals) -> bytes:
    enbs = {name: loss._asdict() for name, loss in totals.enbs.items()}
    return packed(totals._asdict() | {"site": totals.site._asdict(), "enbs": enbs})


def _unpacked_totals(blob: bytes) -> Totals:
    kept = unpacked(blob)
    enbs = {name: Loss(**loss) for name, loss in kept["enbs"].items()}
    cpu = {int(step): seconds for step, seconds in kept["cpu"].items()}
    return Totals(Loss(**kept["site"]), enbs, kept["congested"], cpu)


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, sqlite3.Error) else "a record in it is garbled"
