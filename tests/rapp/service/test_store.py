import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from ddrf_policies import InputError
from ddrf_profiling import load_model
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.loads import Loads, Moment
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.site_settings import SiteSettings
from ddrf_rapp.service.store import FILE_NAME, Record, Retention, Store, recover
from tests.support.loop import Loop
from tests.support.processes import ROOT


def test_state_and_the_newest_history_survive_reopening(tmp_path):
    with closing(Store(tmp_path, Retention(3))) as store:
        assert store.save({"lab": '{"seq": 7}'})
        for number in range(5):
            store.record({"lab": Record.of({"kind": "decision", "number": number})})
        store.record({"roof": Record.of({"kind": "action"})})
    with closing(Store(tmp_path, Retention(3))) as store:
        assert (store.load("lab"), store.load("roof")) == ('{"seq": 7}', None)
        assert [entry["number"] for entry in store.history("lab")] == [4, 3, 2]
        assert [entry["id"] for entry in store.history("lab", before=5)] == [4, 3]


def test_a_newer_format_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="store format 99"):
        Store(tmp_path, Retention(3))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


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
            loads = Loads(time, time % 300 == 0, 60, Moment([("a", time, 1, 9)]))
            store.record({"lab": Record.of({"kind": "decision"}, loads)})
        everything, recent = ([time for time, _ in store.loads("lab", since, 1e9)] for since in (0, 172_000))
    assert everything == list(range(86_400, 172_801, 300))
    assert recent == list(range(172_020, 172_801, 60))


def test_a_garbled_record_is_named_as_damage(tmp_path):
    with closing(Store(tmp_path, Retention(3))) as store:
        store.record({"lab": Record.of({"kind": "action"})})
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        db.execute("UPDATE history SET entry = x'00'")
    with closing(Store(tmp_path, Retention(3))) as store:
        with pytest.raises(InputError, match="ddrf store recover"):
            list(store.history("lab"))
        assert "garbled" in store.problem


def runner_on(store):
    settings = SiteSettings(capacity={"rb": 100, "cpu": 600, "ue": 50})
    return SiteRunner("lab", settings, {None: load_model()}, store, None, lambda: None, 0)


def test_what_was_learnt_from_the_largest_load_can_be_read_again(tmp_path):
    loop = Loop(period=1)
    loop.period(6, a={"rb": 1e9, "ue": 1e9})
    with closing(Store(tmp_path, Retention(3))) as store:
        store.save({"lab": loop.saved})
        store.save_days({"lab": loop.controller.week().model_dump_json()})
        assert max(filter(None, store.load_week("lab").enbs["a"].rb)) > 9e8
        assert [enb.id for enb in runner_on(store).status().enbs] == ["a"]


@pytest.mark.parametrize("day", ["{", '{"format": 1, "enbs": {"a": {"rb": [1e99]}}}'])
def test_a_damaged_week_is_set_aside_and_blocks_no_start(tmp_path, caplog, day):
    with closing(Store(tmp_path, Retention(3))) as store:
        store.save_days({"lab": day})
        runner_on(store), runner_on(store)
        assert (caplog.text.count("set aside"), store.problem) == (1, None)


NO_TEMPORARY_FILES = """
import os, resource, sys
from pathlib import Path
from ddrf_rapp.service.store import Retention, Store
resource.setrlimit(resource.RLIMIT_NOFILE, (5, 5))  # the standard streams, the store and its log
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
        recover(tmp_path / "state", backup)
    with pytest.raises(RunError, match="backup/state: cannot be written"):
        recover(tmp_path / "backup/state", backup)
