"""Every state of a site, crossed with every view of it.

In each, `a` had 20 RBs while `b` had 80, and then both came to want 90 of the site's 100.
"""

import re
from typing import NamedTuple

import pytest
from playwright.sync_api import expect

from tests.support.operating import LAB
from tests.support.processes import until


class Truth(NamedTuple):
    """Of `a`. `figures` are its RBs as the page and `ddrf status` show them."""

    state: str
    in_force: int | None
    figures: str
    words: str
    mode: str = "active"
    old: bool = False
    demand: int | None = 90


STATES = {
    "frozen": Truth("capped", 20, "90 / 20 /", "The site is frozen", mode="frozen"),
    "observing": Truth("capped", 20, "90 / 20 (50) /", "is still in force. It would get 50 RB", mode="observing"),
    "withdrawn": Truth("capped", None, "90 / - (50) /", "Gets 50 of 90 RBs", mode="observing"),
    "pinned": Truth("capped", 20, "90 / 20 /", "Pinned by an operator"),
    "silent": Truth("capped", 50, "90* / 50 /", "It is silent, so its budget stays reserved", old=True),
    "suspended": Truth("suspended", 0, "90 / 0 /", "Suspended"),
    "restarted": Truth("capped", 50, "- / 50 /", "has not reported since the rApp started", demand=None),
}
COMMANDS = {
    "frozen": ["freeze", "lab"],
    "observing": ["observe", "lab"],
    "withdrawn": ["withdraw", "lab"],
    "pinned": ["pin", "lab", "a", "--rb", 20, "--ue", 2, "--until", "1h"],
}


def enter(state, rapp, enbs, ddrf):
    enbs.keep_reporting({"a": 20, "b": 80})
    until(lambda: enbs.rbs() == {"a": 20, "b": 80})
    if state in COMMANDS:
        assert ddrf(*COMMANDS[state]).status == 0
    enbs.keep_reporting({"a": 90, "b": 90})
    if state not in COMMANDS:
        until(lambda: enbs.rbs() == {"a": 50, "b": 50})
    if state == "suspended":
        enbs.publish("capacity", {"rb": 100, "cpu": 5, "ue": 50})
    elif state not in COMMANDS:
        enbs.keep_reporting({"b": 90})
    if state == "restarted":
        rapp.kill()
        rapp.start()


@pytest.mark.parametrize("state", STATES)
def test_every_view_tells_the_truth(state, operate, connect, ddrf, page):
    rapp, truth = operate(f"forecast = false\nstale_after = {1 if state == 'silent' else 600}\n{LAB}"), STATES[state]
    enter(state, rapp, connect(), ddrf)

    def api():
        site, (a, b) = (answer := rapp.http.get("/api/v1/sites/lab").json())["summary"], answer["enbs"]
        rbs = [a[key] and a[key]["rb"] for key in ("budget", "demand")]
        told = (
            a["state"],
            *rbs,
            a["demand_is_old"],
            site["mode"],
            "rb" in site["congested"],
            truth.words in a["reason"],
        )
        return told, b["demand"] and b["demand"]["rb"]

    expected = (truth.state, truth.in_force, truth.demand, truth.old, truth.mode, True, True)
    until(lambda: api() == (expected, 90))

    assert [rapp.metric(f"ddrf_enb_{name}", enb="a", resource="rb") for name in ("budget", "demand")] == [
        truth.in_force,
        truth.demand,
    ]
    assert (
        rapp.metric("ddrf_enb_state", enb="a", state=truth.state) == rapp.metric("ddrf_site_mode", mode=truth.mode) == 1
    )
    assert rapp.metric("ddrf_site_congested", resource="rb") == 1
    assert rapp.metric("ddrf_enb_demand_is_old", enb="a") == truth.old
    assert [rapp.metric(f"ddrf_site_{name}_seconds") > 0 for name in ("frozen", "pinned")] == [
        state == "frozen",
        state == "pinned",
    ]
    assert rapp.metric("ddrf_site_enbs_limited") == (0 if state == "withdrawn" else 2)

    _, site_row, *rows = ddrf("status", "lab").out.splitlines()
    (row,) = [each for each in rows if each.startswith("a ")]
    assert (truth.mode in site_row, bool(re.search(r" rb\b", site_row))) == (True, True)
    assert all(part in row for part in (truth.state, truth.figures, truth.words)), row

    explained = ddrf("explain", "lab", "a").out
    assert explained.startswith(f"a is {truth.state}.")
    assert re.search(rf"budget in force +{'-' if truth.in_force is None else truth.in_force} ", explained)
    assert (truth.words in explained, " s old" in explained) == (True, truth.old)
    assert "congested: rb" in explained

    page.goto(rapp.url)
    for part in (truth.state, truth.figures.replace("-", "–"), truth.words):  # noqa: RUF001
        expect(page.locator('a.enb[data-key="enb/a"]')).to_contain_text(part)
    expect(page.locator(".resources .card").first.get_by_text("congested")).to_be_visible()
