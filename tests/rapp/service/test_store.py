import sqlite3
from contextlib import closing

import pytest

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.loads import Loads
from ddrf_rapp.service.store import FILE_NAME, Retention, Store


def test_state_and_the_newest_history_survive_reopening(tmp_path):
    with closing(Store(tmp_path, Retention(3))) as store:
        assert store.save({"lab": '{"seq": 7}'})
        for number in range(5):
            store.record({"lab": {"kind": "decision", "number": number}})
        store.record({"roof": {"kind": "action"}})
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
            store.record({}, {"lab": Loads(time, time % 300 == 0, 60, [("a", time, 1, 9)])})
        everything, recent = ([time for time, _ in store.loads("lab", since, 1e9)] for since in (0, 172_000))
    assert everything == list(range(86_400, 172_801, 300))
    assert recent == list(range(172_020, 172_801, 60))


def test_a_garbled_record_is_named_as_damage(tmp_path):
    with closing(Store(tmp_path, Retention(3))) as store:
        store.record({"lab": {"kind": "action"}})
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        db.execute("UPDATE history SET entry = x'00'")
    with closing(Store(tmp_path, Retention(3))) as store:
        with pytest.raises(InputError, match="ddrf store recover"):
            list(store.history("lab"))
        assert "garbled" in store.problem
