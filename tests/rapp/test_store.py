import sqlite3
from contextlib import closing

import pytest

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError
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
