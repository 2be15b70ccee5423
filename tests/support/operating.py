import pytest

TOKEN = "s3cret-t0ken"
LAB = """
period = 0.1
headroom = false
[sites.lab]
capacity = { rb = 100, cpu = 600, ue = 50 }
"""


@pytest.fixture
def operate(serve, ddrf, monkeypatch):
    """A running service, with the command pointed at it."""

    def started(settings=LAB):
        rapp = serve(settings, env={"DDRF_HTTP__TOKEN": TOKEN})
        monkeypatch.setenv("DDRF_URL", rapp.url)
        monkeypatch.setenv("DDRF_HTTP__TOKEN", TOKEN)
        return rapp

    return started
