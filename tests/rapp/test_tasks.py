import pytest

from ddrf_rapp.errors import RunError
from ddrf_rapp.tasks import Tasks


def test_when_a_vital_task_dies_the_others_stop_and_the_run_fails():
    def run():
        with Tasks() as tasks:
            tasks.start("patient", lambda stop: stop.wait())
            tasks.start("doomed", lambda _: 1 / 0)
            assert tasks.stop.wait(30)

    with pytest.raises(RunError, match="'doomed' died: ZeroDivisionError"):
        run()
