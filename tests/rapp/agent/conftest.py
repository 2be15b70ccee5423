"""`make test` runs these scenarios against the stand-in, and `make real-du ODU=PATH` against that `odu`."""

import os

import pytest

from tests.rapp.agent.host import Host
from tests.rapp.agent.real import RealDu
from tests.rapp.agent.setup import Setup
from tests.rapp.agent.stand_in import StandInDu

# No stand-in can show what two DUs do to one core.
collect_ignore = [] if os.environ.get("ODU") else ["test_one_core.py"]


@pytest.fixture
def start_du(tmp_path, cleanup):
    def started(name="du", capped=True, **setup):
        """`capped` says that the scenario needs a slice's ratio to bind."""
        (tmp_path / name).mkdir()
        du = (RealDu if os.environ.get("ODU") else StandInDu)(tmp_path / name)
        if capped and not du.caps_its_traffic:
            pytest.skip("this odu's test traffic is in no slice; see docs/agent.md")
        cleanup(du.kill)
        return du.start(Setup(**setup))

    return started


@pytest.fixture
def stand_in(tmp_path, cleanup):
    """For what a real DU cannot be made to do, or to show."""
    du = StandInDu(tmp_path)
    cleanup(du.kill)
    return du.start()


@pytest.fixture
def host(stand_in, tmp_path, cleanup):
    agent = Host(stand_in, tmp_path)
    cleanup(agent.stop)
    return agent
