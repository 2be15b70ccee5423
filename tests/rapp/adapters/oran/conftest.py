import pytest

from tests.support.smo import Smo


@pytest.fixture
def smo(cleanup):
    stand_in = Smo()
    cleanup(stand_in.close)
    return stand_in
