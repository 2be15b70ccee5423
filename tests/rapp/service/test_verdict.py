"""What an operator is told of a site: what was on time, why not, and whether to go live."""

import pytest

from ddrf_profiling import load_model
from ddrf_rapp.control import notices, steering
from ddrf_rapp.service.loads import chart_points
from ddrf_rapp.service.report import site_report
from tests.support.loop import Loop
from tests.support.server import Server


def report(loop, model="own.json"):
    return site_report(loop.status(), loop.site.losses.totals(), 1000.0, loop.time, model)


def test_an_overloaded_server_is_told_to_go_live_and_then_carries_about_what_was_said():
    observed, live = Server(observe_only=True), Server()
    for server in (observed, live):
        server.run(10, 30)
        server.run(50, a=90, b=90, c=90, d=10)
    verdict = report(observed)
    assert (verdict.observed, verdict.recommendation, observed.sent) == (1, "go_live", [])
    assert verdict.on_time < 0.1 < 0.9 < verdict.carried
    truth = sum(step.allowed for step in live.steps if not step.is_overloaded) / sum(s.offered for s in live.steps)
    assert verdict.on_time_if_live == pytest.approx(truth, abs=0.08)
    assert {cut.id for cut in verdict.cut_if_live} == {*"abc"}
    assert all(words in " ".join(verdict.findings) for words in ("changed nothing", "steps of 10 s", "own.json fits"))


def test_lateness_that_no_cap_would_mend_is_no_reason_to_go_live():
    server = Server(observe_only=True)
    server.run(3, 30)
    server.late = {*"abcd"}
    server.run(60, 30)
    verdict = report(server)
    assert (verdict.on_time < 0.1, verdict.on_time_if_live < 0.1, verdict.recommendation) == (True, True, "not_yet")
    assert "late although their load should have fitted" in " ".join(verdict.findings)
    assert server.status().summary.loss.late > 0.9


def test_a_calm_site_does_not_need_it_once_it_has_seen_a_day():
    server = Server(observe_only=True, period=900)
    server.run(8, 30)
    assert (report(server).recommendation, "busy day" in report(server).findings[-1]) == ("not_yet", True)
    server.run(90, 30)
    assert (report(server).recommendation, report(server).on_time_if_live) == ("not_needed", 1)


def test_a_site_that_can_show_no_shortage_is_told_what_it_lacks():
    server = Server(observe_only=True, model=load_model(), omits=("cpu_used", "starved"))
    server.run(10, 90)
    assert "nothing could show a shortage" in report(server, "reference").findings[-1]


def test_a_wrong_model_is_said_not_to_fit():
    server = Server(observe_only=True, model=load_model())
    server.run(10, 30)
    assert "The default CPU model does not fit: 4 eNB(s)" in report(server, "reference").findings[-2]


def test_enbs_that_exceed_the_capacity_without_loss_cast_doubt_on_it():
    loop = Loop(observe_only=True)
    loop.period(10, a=90, b=90)
    verdict = report(loop)
    assert (verdict.on_time, verdict.on_time_if_live) == (1, pytest.approx(100 / 180, abs=0.01))
    assert "the settings say that the site is short" in verdict.findings[-1]


def test_our_own_cap_is_named_as_the_cause():
    server = Server(cpu=800)
    server.cores = 450
    server.run(3, 30)
    server.run(12, 70)
    assert "our own caps keep them within" in server.status().enbs[0].reason
    told = " ".join(report(server).findings)
    assert ("our own caps held it" in told, "would need" in told) == (True, False)


def test_on_a_site_that_is_short_the_shortage_comes_before_the_dead_band():
    loop = Loop(cpu=120, headroom=True)
    for step in range(40):
        loop.period(a=60 + step % 7, b=20 + step % 3, c=8 + step % 2)
        assert not any("risen too little" in enb.reason for enb in loop.status().enbs)


@pytest.mark.parametrize("cause", ["eNBs", "broker"])
def test_when_reports_stop_the_site_is_old_and_nothing_is_counted(cause):
    loop = Loop()
    loop.period(5, a=90, b=90)
    loop.period(2)
    before = loop.site.losses.totals()
    for _ in range(20):
        if cause == "broker":
            notices.source_outage(loop.site, loop.now)
        loop.period()
        site = loop.status().summary
        assert (site.is_old, site.demand.rb, site.congested, site.loss.lost) == (True, None, (), 0)
    assert loop.site.losses.totals() == before


def test_going_live_while_frozen_says_that_nothing_is_sent():
    loop = Loop()
    loop.period(3, a=20)
    steering.withdraw(loop.site, loop.now)
    steering.freeze(loop.site, loop.now)
    assert "frozen, so no new budget is sent" in steering.go_live(loop.site, loop.now).detail


def moment(cpu):
    amounts = {"rb": 1, "cpu": cpu, "ue": 1}
    return {
        "enbs": [{"id": "a", "demand": amounts, "budget": amounts, "use": None}],
        "capacity": None,
        "published": True,
    }


def test_a_fortnight_keeps_a_short_overload_of_each_day():
    moments = [
        (time, moment(900 if 0 <= time % 86_400 - 40_000 < 1200 else 300)) for time in range(0, 12 * 86_400, 300)
    ]
    points = chart_points(moments, None, 14 * 86_400 / 299)
    assert {point["time"] // 86_400 for point in points if point["demand"]["cpu"] == 900} == {*range(12)}
    assert (len(points) <= 300, any(point["after_gap"] for point in points)) == (True, False)


def test_an_outage_is_a_gap_and_the_coarser_past_is_none():
    times = [
        *range(0, 6000, 300),
        *range(179_000, 182_000, 300),
        *range(182_000, 182_300, 10),
        *range(182_420, 182_600, 10),
    ]
    points = chart_points([(time, moment(1)) for time in times], None, 1)
    assert [point["time"] for point in points if point["after_gap"]] == [179_000, 182_420]


@pytest.mark.parametrize(
    ("source", "verdict"), [({"model": None}, "cannot tell"), ({"omits": ["cpu_used"]}, "cannot tell"), ({}, "Go live")]
)
def test_a_server_that_was_never_measured_on_time_is_not_told_that_budgets_cannot_help(source, verdict):
    server = Server(observe_only=True, **source)
    server.run(20, 90)
    assert verdict in report(server).findings[-1]
