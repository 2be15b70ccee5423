"""The store's file: its format, opening it, and going on when it is damaged."""

import shutil
import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError

FORMAT = 3
FILE_NAME = "ddrf.sqlite3"

# Each takes a store from the format of its position to the next. Every BLOB is JSON, compressed with zlib.
_MIGRATIONS = (
    """
    CREATE TABLE sites (site TEXT PRIMARY KEY, state TEXT NOT NULL);
    CREATE TABLE history (
        site TEXT NOT NULL, id INTEGER NOT NULL, kind TEXT NOT NULL, entry BLOB NOT NULL, PRIMARY KEY (site, id)
    );
    """,
    """
    CREATE INDEX history_by_kind ON history (site, kind, id);
    CREATE TABLE days (site TEXT PRIMARY KEY, day BLOB NOT NULL);
    CREATE TABLE loads (
        site TEXT NOT NULL,
        lasting INTEGER NOT NULL,
        time REAL NOT NULL,
        enbs BLOB NOT NULL,
        PRIMARY KEY (site, lasting, time)
    );
    """,
    """
    CREATE TABLE losses (
        site TEXT NOT NULL, time REAL NOT NULL, tier INTEGER NOT NULL, totals BLOB NOT NULL, PRIMARY KEY (site, time)
    );
    """,
)


class DamagedStoreError(InputError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path}: cannot be opened as a store: {cause}. With the service stopped, run `ddrf store recover --config "
            "FILE`, with `--from BACKUP` if you have one. That keeps this file, and the budgets in force are read back"
        )


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def open_file(path: Path) -> sqlite3.Connection:
    """Locked for this process, and in the newest format."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(path, timeout=0.5, isolation_level=None, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"state_dir: {path.parent} cannot be used: {getattr(error, 'strerror', error)}") from error
    try:
        _upgrade(db, path)
    except BaseException:
        db.close()
        raise
    return db


def recover(folder: Path, backup: Path | None) -> Path | None:
    """Set the store aside, and put a copy of the backup in its place. Returns where the old one now is."""
    path, draft = folder / FILE_NAME, folder / f"{FILE_NAME}.part"
    aside = folder / f"{FILE_NAME}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}" if path.exists() else None
    if aside:
        _refuse_if_in_use(path)
    try:
        if backup:
            _copy_without_holdings(backup, draft)
        for suffix in ("", "-wal", "-shm") if aside else ():
            with suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
        if backup:
            draft.rename(path)
    except OSError as error:
        raise RunError(f"{folder}: cannot be written: {error.strerror}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
    return aside


def _upgrade(db: sqlite3.Connection, path: Path) -> None:
    try:
        # SQLite then keeps its file lock for as long as the process lives, and no longer.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("PRAGMA temp_store = MEMORY")  # under a read-only root there is no folder for temporary files
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise InputError(f"{path}: has store format {version}, and this release reads up to {FORMAT}")
        db.execute("PRAGMA journal_mode = WAL")
        upgrade = "".join(_MIGRATIONS[version:]) + f"PRAGMA user_version = {FORMAT};" * (version < FORMAT)
        db.executescript(f"BEGIN EXCLUSIVE; {upgrade} COMMIT;")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise RunError(f"{path}: is in use by another process; give each its own state_dir") from error
        if is_damage(error):
            raise DamagedStoreError(path, error) from error
        raise InputError(f"{path}: cannot be opened as a store: {error}") from error


def _reading(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, timeout=0.5)


def _refuse_if_in_use(path: Path) -> None:
    try:
        with closing(_reading(path)) as db:
            db.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise RunError(f"{path}: is in use; stop the service first") from error


def _copy_without_holdings(backup: Path, copy: Path) -> None:
    """Budgets have changed since the backup, so those in force must be read back from the sinks."""
    _check_backup(backup)
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(backup, copy)  # unlike SQLite's own copying, this says why it fails
    outdated = "json_set(state, '$.holdings', json('{}'), '$.withdrawn', json('{}'), '$.from_backup', json('true'))"
    try:
        with closing(_reading(backup)) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)  # with what its write-ahead log has, if it is the copy of a whole folder
            with target:
                target.execute(f"UPDATE sites SET state = {outdated}")
    except sqlite3.Error as error:
        raise RunError(f"{copy.parent}: cannot be written, so nothing was changed: {error}") from error


def _check_backup(backup: Path) -> None:
    if not backup.is_file():
        raise InputError(f"{backup}: there is no such backup, so nothing was changed")
    try:
        with closing(_reading(backup)) as source:
            source.execute("PRAGMA temp_store = MEMORY")
            if (verdict := source.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))
            if (version := source.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise sqlite3.DatabaseError(f"it has store format {version}, and this release reads up to {FORMAT}")
            source.execute("SELECT json(state) FROM sites").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{backup}: is not a sound backup, so nothing was changed: {error}") from error
