from contextlib import closing
from threading import Event

import pytest

from ddrf_profiling import load_model
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.messages import Report
from ddrf_rapp.errors import RunError
from ddrf_rapp.service import runner
from ddrf_rapp.service.site_settings import SiteSettings
from ddrf_rapp.service.store import Store
from ddrf_rapp.tasks import Tasks
from tests.support.processes import until


def site(name, rb, store):
    settings = SiteSettings(capacity={"rb": rb, "cpu": 600, "ue": 50}, period=0.1, policy="mmf")
    one = runner.SiteRunner(name, settings, {None: load_model()}, store, send=lambda _: None, phase=0)
    one.sink_up()
    return one


def test_a_site_that_hangs_or_fails_delays_no_other_and_a_flood_is_bounded(tmp_path, monkeypatch):
    real, hanging, release = runner.make_plan, Event(), Event()

    def troubled(question):
        if question.site.capacity.rb == 1:
            hanging.set()
            release.wait()
        return real(question) if question.site.capacity.rb != 2 else 1 / 0

    monkeypatch.setattr(runner, "make_plan", troubled)
    with closing(Store(tmp_path, keep=5)) as store, Tasks() as tasks:
        sites = [site(f"s{index}", rb, store) for index, rb in enumerate((1, 1, 1, 2, 3))]
        slow, *_, broken, sound = sites
        for each in sites:
            tasks.start(each.name, each.run, each.interrupt)
        assert hanging.wait(30)
        for index in range(10_000):
            slow.report(f"new-{index}", Report(time=real_time().wall, rb=1, ue=1, mcs=1))
        until(lambda: sum(sound.counts.decisions) >= 3 and broken.counts.failures >= 3)
        assert sum(slow.counts.decisions) == 0
        assert slow.counts.rejected["mqtt", "overflow"] == 10_000 - runner.MAX_INBOX // 2
        assert len(slow.status().enbs) == 256
        release.set()


def test_when_a_vital_task_dies_the_others_stop_and_the_run_fails():
    def run():
        with Tasks() as tasks:
            tasks.start("patient", lambda stop: stop.wait())
            tasks.start("doomed", lambda _: 1 / 0)
            assert tasks.stop.wait(30)

    with pytest.raises(RunError, match="'doomed' died: ZeroDivisionError"):
        run()
