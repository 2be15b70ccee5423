"""The time of day: learnt, seeded from an export, and kept across a restart."""

from contextlib import closing
from pathlib import Path
from threading import Event

import numpy as np
import pytest

from ddrf_policies import Resources
from ddrf_profiling import load_model
from ddrf_rapp.control.settings import MAX_MEMBERS
from ddrf_rapp.control.week import WeeklyLoads
from ddrf_rapp.files.days import day_of, read_day
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import Settings
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import read_trace

SITE = {"capacity": {"rb": 100, "cpu": 900, "ue": 20}}
CHANGES = [8, 17]  # the hours at which the load moves between the office and the homes


@pytest.fixture
def export(write):
    def written(days):
        rows = [
            f"2026-03-{day + 1:02} {hour:02}:00,{name},{(80 if (8 <= hour < 17) == by_day else 10) + hour % 3},2,10"
            for day in range(days)
            for hour in range(24)
            for name, by_day in (("office", True), ("homes", False))
        ]
        return write("export.csv", "\n".join(["time,enb,rb,ue,mcs", *rows]))

    return written


def carried_at_changes(trace, day=None):
    """For each day, the part carried in the hours that nothing but the time of day foretells."""
    outcome = run_policy(Experiment(trace, load_model(), day=day), Resources(**SITE["capacity"]), "ddrf-fill")
    return (outcome.carried.sum(axis=1) / trace.rb.sum(axis=1)).reshape(-1, 24)[:, CHANGES].mean(axis=1)


def test_a_daily_change_of_load_is_foreseen_after_some_days(export):
    first, *_, last = carried_at_changes(read_trace(export(5)))
    assert first < 0.6
    assert last > 0.9


def test_an_export_makes_the_first_day_good(export):
    usual = day_of(read_trace(export(5)))
    assert carried_at_changes(read_trace(export(1)), usual)[0] > 0.9


def test_what_is_kept_grows_neither_with_time_nor_with_ever_new_ids():
    pattern, hour = WeeklyLoads(), np.array([3600.0])
    for step in range(MAX_MEMBERS + 50):
        pattern.learn([f"e{step}"], step * hour, hour, np.ones((2, 1)))
    enbs = pattern.dump().enbs
    assert (len(enbs), "e0" in enbs, {len(each.rb) for each in enbs.values()}) == (MAX_MEMBERS, False, {7 * 96})


def test_a_seeded_day_survives_a_restart_without_its_file(ddrf, export, tmp_path):
    made = ddrf("profile", "day", export(2), "-o", "day.json", "--utc-offset", 2)
    assert made.status == 0, made.err
    office = read_day(tmp_path / "day.json").enbs["office"]
    assert [office.rb[4 * hour] > 50 for hour in (5, 6, 14, 15)] == [False, True, True, False]

    stopped = Event()
    stopped.set()
    for extra in ({"day_file": tmp_path / "day.json"}, {}):
        service = Service(Settings(state_dir=tmp_path / "state", sites={"lab": SITE | extra}))
        with closing(service.store):
            assert service.runners["lab"].week().enbs["office"].rb == office.rb
            service.scheduler.run(stopped)


def test_bad_input_is_refused(ddrf, write, export):
    steps = write("steps.csv", "time,enb,rb,ue,mcs\nfirst,a,1,1,1\nsecond,a,1,1,1")
    assert ddrf("profile", "day", steps, "-o", "day.json").refused("steps.csv")
    assert not Path("day.json").exists()
    simulate = ["simulate", "--trace", export(1), "--rb", 9, "--cpu", 99, "--ue", 9, "--day"]
    assert ddrf(*simulate, write("newer.json", {"format": 3})).refused("newer.json", "day format 3")
    assert ddrf(*simulate, write("other.json", {"format": 1})).refused("other.json", "ddrf profile day")
