import shutil
import sqlite3
import subprocess
import sys
import zlib
from contextlib import closing

import pytest

from ddrf_policies import InputError
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.steering import Action
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.history import Search, action_entry
from ddrf_rapp.service.loads import Loads, Moment
from ddrf_rapp.service.store import FILE_NAME, Record, Retention, Store, migration, recover
from ddrf_rapp.service.web.api import HistoryFilters
from tests.support.fleet import Fleet
from tests.support.loop import Loop
from tests.support.processes import ROOT


def decision(time, *enbs):
    return Record({"kind": "decision", "time": time, "enbs": [{"id": name} for name in enbs]})


def action(time, kind="freeze", enb=None, harmed=()):
    return Record(action_entry(Action(kind, "Done.", enb, harmed), "a test", time))


def old_store(folder, number):
    folder.mkdir(exist_ok=True)
    return shutil.copy(ROOT / f"tests/surface/store-format-{number}.sqlite3", folder / FILE_NAME)


def rows_of(path):
    with closing(sqlite3.connect(path)) as db:
        tables = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: rows for name in tables if (rows := db.execute(f"SELECT * FROM {name}").fetchall())}


def test_state_and_the_newest_history_survive_reopening(tmp_path):
    loop = Loop()
    loop.period(a=80, b=80)
    with closing(Store(tmp_path, Retention(3))) as store:
        assert store.save({"lab": loop.saved})
        for time in range(5):
            store.record({"lab": decision(time)})
        store.record({"roof": action(9)})
    with closing(Store(tmp_path, Retention(3))) as store:
        assert (store.load("lab"), store.load("roof")) == (loop.saved, None)
        assert [entry["time"] for entry in store.history("lab", Search(9))] == [4, 3, 2]
        assert [entry["id"] for entry in store.history("lab", Search(9, before=5))] == [4, 3]


@pytest.mark.parametrize(
    ("search", "times"),
    [
        (Search(9), [5, 4, 3, 2, 1]),
        (Search(2), [5, 4]),
        (Search(9, kind="action"), [4, 2]),
        (Search(9, action="pin"), [2]),
        (HistoryFilters(kind="decision", action="pin").search(), []),
        (Search(9, enb="a"), [2, 1]),
        (Search(9, enb="ab"), [3, 2]),
        (Search(9, enb='%"'), []),
        (Search(9, since=2, until=4), [4, 3, 2]),
    ],
)
def test_a_search_finds_its_entries_at_one_site_and_at_all(tmp_path, search, times):
    with closing(Store(tmp_path, Retention(9))) as store:
        for record in (decision(1, "a"), action(2, "pin", "a", ("ab",)), decision(3, "ab"), action(4), decision(5)):
            store.record({"lab": record, "gone": record})
        assert [entry["time"] for entry in store.history("lab", search)] == times
        assert [entry["time"] for entry in store.history_of_all(["lab", "roof"], search)] == times


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_migration_loses_no_row_and_goes_on_after_an_interruption(tmp_path, monkeypatch, number):
    monkeypatch.setattr(migration, "real_time", lambda: Now(1e9, 0))
    monkeypatch.setattr(migration, "_ROWS_AT_ONCE", 1)
    whole, interrupted = old_store(tmp_path / "whole", number), old_store(tmp_path / "interrupted", number)
    before = {table: len(rows) for table, rows in rows_of(whole).items()}
    Store(whole.parent, Retention(3)).close()
    assert {table: len(rows) for table, rows in rows_of(whole).items()} == before

    conversions = [migration._CONVERSIONS["history"]]  # enough for one row
    with monkeypatch.context() as patch:
        patch.setitem(migration._CONVERSIONS, "history", lambda *row: conversions.pop()(*row))
        with pytest.raises(IndexError):
            Store(interrupted.parent, Retention(3))
    assert {"history", "old_history"} <= rows_of(interrupted).keys()
    Store(interrupted.parent, Retention(3)).close()
    assert rows_of(interrupted) == rows_of(whole)


def test_of_a_site_that_several_backups_have_the_one_written_last_is_kept(tmp_path):
    for name, times in {"one": {"a": 1, "b": 9, "theirs": 1}, "two": {"a": 5, "b": 2, "c": 3}}.items():
        with closing(Store(tmp_path / name, Retention(3))) as store:
            store.record({site: action(time) for site, time in times.items()})
    backups = [tmp_path / "one" / FILE_NAME, tmp_path / "two" / FILE_NAME, old_store(tmp_path / "old", 1)]
    assert recover(tmp_path / "new", backups, lambda site: site != "theirs") == (None, ["a", "b", "c", "lab"])
    with closing(Store(tmp_path / "new", Retention(3))) as store:
        kept = store.history_of_all(["a", "b", "c", "theirs"], Search(9))
        assert [(entry["site"], entry["time"]) for entry in kept] == [("b", 9), ("a", 5), ("c", 3)]
        assert (store.load("lab").overrides.pins.keys(), store.load("lab").books.holdings) == ({"b"}, {})


def test_a_newer_format_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="store format 99"):
        Store(tmp_path, Retention(3))
    assert [path.read_bytes() for path in tmp_path.glob(f"{FILE_NAME}*")] == [before]


def test_a_file_that_is_no_store_is_refused_untouched(write, tmp_path):
    path = write(FILE_NAME, "somebody's notes" * 100)
    with pytest.raises(InputError, match="cannot be opened as a store"):
        Store(tmp_path, Retention(3))
    assert path.read_text() == "somebody's notes" * 100


def test_a_store_has_one_user_at_a_time(tmp_path):
    Store(tmp_path, Retention(3)).close()
    with closing(Store(tmp_path, Retention(3))), pytest.raises(RunError, match="in use"):
        Store(tmp_path, Retention(3))


def test_a_long_trace_is_thinned_and_bounded_and_a_recent_one_has_every_period(tmp_path):
    with closing(Store(tmp_path, Retention(decisions=20, load_days=1))) as store:
        for time in range(60, 2 * 86_400 + 1, 60):
            loads = Loads(time, time % 300 == 0, 60, Moment(enbs=[], capacity=None, published=True))
            store.record({"lab": Record(None, None, loads)})
        everything, recent = (
            [time for page in store.loads("lab", since, 1e9) for time, _ in page] for since in (0, 172_000)
        )
    assert everything == list(range(86_400, 172_801, 300))
    assert recent == list(range(172_020, 172_801, 60))


def test_a_garbled_record_is_named_as_damage(tmp_path):
    with closing(Store(tmp_path, Retention(3))) as store:
        store.record({"lab": action(1)})
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        db.execute("UPDATE history SET entry = x'00'")
    with closing(Store(tmp_path, Retention(3))) as store:
        with pytest.raises(InputError, match="ddrf store recover"):
            store.history("lab", Search(1))
        assert "garbled" in store.problem


def runner_on(store):
    return Fleet(store, None).add(name="lab")


def test_what_was_learnt_from_the_largest_load_can_be_read_again(tmp_path):
    loop = Loop(period=1)
    loop.period(6, a={"rb": 1e9, "ue": 1e9})
    with closing(Store(tmp_path, Retention(3))) as store:
        store.save({"lab": loop.saved})
        store.save_week("lab", loop.site.week.dump())
        assert max(filter(None, store.load_week("lab").enbs["a"].rb)) > 9e8
        assert [enb.id for enb in runner_on(store).status().enbs] == ["a"]


@pytest.mark.parametrize("day", ["{", '{"format": 1, "enbs": {"a": {"rb": [1e99]}}}'])
def test_a_damaged_week_is_set_aside_and_blocks_no_start(tmp_path, caplog, day):
    with closing(Store(tmp_path, Retention(3))) as store:
        store._db.execute("INSERT INTO days VALUES ('lab', ?)", [zlib.compress(day.encode())])
        runner_on(store), runner_on(store)
        assert (caplog.text.count("set aside"), store.problem) == (1, None)


NO_TEMPORARY_FILES = """
import os, resource, sys
from pathlib import Path
from ddrf_rapp.service.store import Retention, Store
resource.setrlimit(resource.RLIMIT_NOFILE, (7, 7))  # the standard streams, the lock, the store and its two logs
Store(Path(sys.argv[1]), Retention(3)).close()
"""


def test_a_large_store_is_upgraded_without_a_temporary_file(tmp_path):
    shutil.copy(ROOT / "tests/surface/store-format-1.sqlite3", tmp_path / FILE_NAME)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        rows = ((f"site-{site:060}", number) for site in range(50) for number in range(1000))
        db.executemany("INSERT INTO history VALUES (?, ?, 'decision', x'00')", rows)
    subprocess.run([sys.executable, "-c", NO_TEMPORARY_FILES, tmp_path], check=True)


def test_a_recovery_that_cannot_write_blames_the_folder_and_not_the_backup(tmp_path):
    backup = shutil.copy(ROOT / "tests/surface/store-format-2.sqlite3", tmp_path / "backup")
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / f"{FILE_NAME}.part").symlink_to("/dev/full")
    with pytest.raises(RunError, match="state: cannot be written: No space left"):
        recover(tmp_path / "state", [backup], bool)
    with pytest.raises(InputError, match="backup/state cannot be used"):
        recover(tmp_path / "backup/state", [backup], bool)
