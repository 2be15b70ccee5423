"""A new store from backups: after damage, or for a replica that takes over sites from others."""

import shutil
import sqlite3
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError

from ddrf_policies import InputError
from ddrf_rapp.control.state import SiteState
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.store.migration import FORMAT, TABLES
from ddrf_rapp.service.store.store import FILE_NAME, claim, open_to_read, open_to_write

_SUFFIXES = ("", "-wal", "-shm")  # of the files that make up one SQLite database

# A site that has moved before has left its history behind, so the copy that was written last is the one that counts.
_LAST_WRITTEN = """
SELECT site, max(time) FROM (
    SELECT site, time FROM {0}.losses UNION ALL SELECT site, time FROM {0}.history
    UNION ALL SELECT site, 0 FROM {0}.sites
) GROUP BY site
"""


def recover(folder: Path, backups: Sequence[Path], is_ours: Callable[[str], bool]) -> tuple[Path | None, list[str]]:
    """Set the store aside, and put in its place what the backups have of our sites.

    Returns where the old store now is, if there was one, and the sites that the new one has.
    """
    for backup in backups:
        _check(backup)
    path = folder / FILE_NAME
    draft = folder / f"{FILE_NAME}.part"
    further = folder / f"{FILE_NAME}.more"
    with closing(claim(folder)):
        aside = folder / f"{FILE_NAME}.before-{datetime.now(UTC):%Y%m%dT%H%M%S.%f}" if path.exists() else None
        try:
            sites = _combine(backups, draft, further, is_ours) if backups else []
            if aside:
                _rename(path, aside)
            if backups:
                draft.rename(path)
        except (OSError, sqlite3.Error) as error:
            raise RunError(f"{folder}: cannot be written: {getattr(error, 'strerror', error)}") from error
        finally:
            _remove(draft)
            _remove(further)
    return aside, sites


def _combine(backups: Sequence[Path], draft: Path, further: Path, is_ours: Callable[[str], bool]) -> list[str]:
    _copy(backups[0], draft, is_ours)
    with closing(open_to_write(draft)) as db:
        for backup in backups[1:]:
            _copy(backup, further, is_ours)
            _take_newer_sites(db, further)
        return sorted(dict(db.execute(_LAST_WRITTEN.format("main"))))


def _copy(backup: Path, copy: Path, is_ours: Callable[[str], bool]) -> None:
    """Make a store in the newest format that has our sites of a backup, without the budgets that were in force."""
    shutil.copyfile(backup, copy)  # unlike SQLite's own copying, this says why it fails
    with closing(open_to_read(backup)) as source, closing(sqlite3.connect(copy)) as target:
        source.backup(target)  # with what its write-ahead log has, if it is the copy of a whole folder
        target.create_function("is_ours", 1, is_ours)
        with target:
            for (table,) in target.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                if table.removeprefix("old_") in TABLES:
                    target.execute(f"DELETE FROM {table} WHERE NOT is_ours(site)")
    with closing(open_to_write(copy)) as db:
        for site, stored in db.execute("SELECT site, state FROM sites").fetchall():
            try:
                state = SiteState.model_validate_json(stored).as_backup()
            except ValidationError as error:
                raise _unsound(backup, f"the state of {site} is garbled") from error
            db.execute("UPDATE sites SET state = ? WHERE site = ?", (state.model_dump_json(exclude_none=True), site))


def _take_newer_sites(db: sqlite3.Connection, other: Path) -> None:
    db.execute("ATTACH ? AS other", (str(other),))
    ours = dict(db.execute(_LAST_WRITTEN.format("main")))
    theirs = dict(db.execute(_LAST_WRITTEN.format("other")))
    newer = [(site,) for site, time in theirs.items() if time > ours.get(site, -1)]
    with db:
        db.execute("BEGIN")
        for table in TABLES:
            db.executemany(f"DELETE FROM main.{table} WHERE site = ?", newer)
            db.executemany(f"INSERT INTO main.{table} SELECT * FROM other.{table} WHERE site = ?", newer)
    db.execute("DETACH other")


def _check(backup: Path) -> None:
    if not backup.is_file():
        raise InputError(f"{backup}: there is no such backup, so nothing was changed")
    try:
        with closing(open_to_read(backup)) as source:
            (verdict,) = source.execute("PRAGMA integrity_check(1)").fetchone()
            (version,) = source.execute("PRAGMA user_version").fetchone()
            source.execute("SELECT json(state) FROM sites").fetchall()
    except sqlite3.Error as error:
        raise _unsound(backup, error) from error
    if verdict != "ok":
        raise _unsound(backup, " ".join(verdict.split()))
    if version > FORMAT:
        raise _unsound(backup, f"it has store format {version}, and this release reads up to {FORMAT}")


def _unsound(backup: Path, cause: object) -> InputError:
    return InputError(f"{backup}: is not a sound backup, so nothing was changed: {cause}")


def _rename(path: Path, new: Path) -> None:
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{new}{suffix}")


def _remove(path: Path) -> None:
    for suffix in _SUFFIXES:
        with suppress(OSError):
            Path(f"{path}{suffix}").unlink()
