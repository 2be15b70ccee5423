"""The store's file: opening it, and keeping other processes off it."""

import sqlite3
from contextlib import ExitStack
from pathlib import Path

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.store.migration import migrate
from ddrf_rapp.service.store.tables import FORMAT

FILE_NAME = "ddrf.sqlite3"

_LOCK_NAME = "ddrf.lock"


class DamagedStoreError(InputError):
    """The store cannot be read, and an operator must set it aside."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path}: cannot be opened as a store: {cause}. With the service stopped, run `ddrf store recover --config "
            "FILE`, with `--from BACKUP` if you have one. That keeps this file, and the budgets in force are read back"
        )


def is_damage(error: sqlite3.Error) -> bool:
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
        if is_damage(error):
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
