"""What are we losing, where, and why?"""

import time
from pathlib import Path

import pytest

from tests.support.processes import until

FLEET = """
period = 0.1
forecast = false
[sites.calm]
capacity = { rb = 100, cpu = 600, ue = 50 }
[sites.hill]
capacity = { rb = 100, cpu = 83, ue = 50 }
[sites.unheard]
capacity = { rb = 100, cpu = 600, ue = 50 }
"""


@pytest.fixture
def rapp(operate, connect):
    """Two eNBs idle on 59 CPU, and their UEs and 70 RBs would cost 36.6 more."""
    rapp = operate(FLEET)
    for site in ("calm", "hill"):
        connect(site).keep_reporting({"a": 60, "b": 10})
    until(lambda: rapp.metric("ddrf_site_offered_rb_seconds_total", site="hill") > 200)
    return rapp


def test_the_short_site_comes_first_everywhere_and_its_loss_outlasts_a_restart(rapp, ddrf):
    hill, *others = ddrf("report", "--json").json["sites"]
    given = sum(enb["budget"]["rb"] for enb in rapp.http.get("/api/v1/sites/hill/budgets").json())
    assert (hill["id"], hill["estimated"], hill["cpu"], hill["most_cut"][0]["id"]) == ("hill", False, 83, "a")
    assert hill["carried"] <= given / 70 + 0.1 < 0.9
    assert hill["cpu_needed"] == pytest.approx(2 * (26.55 + 2.8 + 2 * 3.46) + 0.325 * 70, abs=1.5)
    assert [each["carried"] for each in others] == [1, 1]
    lost = [rapp.metric("ddrf_site_lost_rb_seconds_total", site=site) for site in ("hill", "calm")]
    assert (lost[0] >= hill["lost_rb_seconds"] - 0.1, lost[1]) == (True, 0)
    assert rapp.metric("ddrf_enb_capped_seconds_total", site="hill", enb="a") > 1

    assert [row.split()[0] for row in ddrf("status").out.splitlines()[1:4]] == ["hill", "unheard", "calm"]
    troubled = ddrf("status", "--trouble").out
    assert ("calm" in troubled, "waiting for reports on ddrf/v1/unheard/enb/+/report" in troubled) == (False, True)
    assert "It was short of CPU" in ddrf("report", "--since", "1h").out

    assert rapp.stop() == 0
    rapp.start()
    assert ddrf("report", "--json").json["sites"][0]["lost_rb_seconds"] >= hill["lost_rb_seconds"]


def test_one_site_is_replayed_and_its_page_is_fit_to_forward(rapp, ddrf):
    (hill,) = ddrf("report", "hill", "--out", "out", "--json").json["sites"]
    assert 0 < hill["replayed"]["planned"]["on_time"] < 1
    page = Path("out/report.html").read_text()
    places = [page.index(words) for words in ("reference CPU model", "hill carried", "CPU at hill", "with hindsight.")]
    assert places == sorted(places)
    assert ddrf("report", "nowhere").refused("no site 'nowhere'")
    assert "has had no load" in ddrf("report", "unheard", "--out", "empty").out


def test_the_history_spans_sites_and_says_what_changed(rapp, ddrf):
    assert ddrf("pin", "calm", "a", "--rb", 7, "--ue", 2, "--until", "1h").status == ddrf("freeze", "hill").status == 0
    minute = time.strftime("%H:%M", time.localtime(time.time() - 120))
    entries = ddrf("history", "--actions", "--since", minute, "--json").json["entries"]
    assert [(each["site"], each["action"]) for each in entries] == [("hill", "freeze"), ("calm", "pin")]
    until(lambda: "-> 7 RB" in ddrf("history", "calm", "--limit", 200).out)
    until(lambda: "No change" in ddrf("history").out)
