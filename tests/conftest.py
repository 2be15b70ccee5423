import logging
import os

import pytest
from hypothesis import HealthCheck, settings

from ddrf_rapp.logs import Reminders

pytest_plugins = ["tests.support.fixtures", "tests.support.operating", "tests.support.browser", "tests.support.agent"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_warning_has_been_logged_yet():
    for logger in logging.root.manager.loggerDict.copy().values():
        for each in getattr(logger, "filters", ()):
            if isinstance(each, Reminders):
                each._logged_at.clear()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything that a test can need, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report
