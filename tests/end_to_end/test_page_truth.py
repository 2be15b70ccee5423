"""What the page tells an operator, on the paper's site and on an ordinary server."""

import html
import re
from pathlib import Path
from typing import NamedTuple

import pytest
from playwright.sync_api import expect

from tests.support.operating import TOKEN
from tests.support.processes import until


class Kind(NamedTuple):
    settings: str
    busy: dict
    cause: str
    limits: list


MODEL = Path(__file__).parents[2] / "docs/examples/srsran.json"
KINDS = {
    "paper": Kind(
        "capacity = { rb = 100, cpu = 600, ue = 50 }", {"a": 90, "b": 80}, "short of RBs", ["RB", "CPU", "UE"]
    ),
    "server": Kind(
        f'capacity = {{ cpu = 230 }}\nshared_cpu = true\nmodel = "{MODEL}"',
        {"a": {"rb": 90, "prbs": 100}, "b": {"rb": 80, "prbs": 100}},
        "would overload the shared cores",
        ["RB"],
    ),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.fixture
def start(kind, operate, connect, page):
    """A congested site, and its page."""
    errors = []
    page.on("pageerror", lambda error: errors.append(error))

    def started(more=""):
        rapp, enbs = operate(f"period = 0.1\nstale_after = 1\n{more}\n[sites.lab]\n{kind.settings}"), connect()
        enbs.keep_reporting(kind.busy)
        page.goto(rapp.url)
        expect(page.locator("a.enb")).to_have_count(2)
        return rapp, enbs

    yield started
    assert errors == []


def press(page, name):
    (page if name.endswith("…") else page.get_by_role("dialog")).get_by_role("button", name=name, exact=True).click()


def test_the_page_goes_on_and_keeps_the_users_place_and_old_data_looks_old(start, kind, page):
    rapp, enbs = start()
    a, b = (page.locator(f'a.enb[data-key="enb/{name}"]') for name in "ab")
    expect(a).to_contain_text(kind.cause)
    expect(page.locator(".bar.unlimited").first).to_have_count(0 if "UE" in kind.limits else 1)
    page.get_by_label("Time range").select_option("86400")
    expect(page.locator(".plot").first).to_be_visible()

    a.focus()
    a.locator("h3").select_text()
    enbs.keep_reporting({"b": kind.busy["b"]})
    expect(a).to_contain_text("silent for")
    assert page.evaluate("getSelection().toString()") == "a"
    expect(a).to_be_focused()

    enbs.keep_reporting({})
    expect(page.locator("#title")).to_contain_text("no reports for")
    expect(page.locator("main .chip.good")).to_have_count(0)
    expect(page.locator(".resources .card").first).to_contain_text("demand –")  # noqa: RUF001
    until(lambda: rapp.metric("ddrf_site_report_age_seconds") > 2.5)
    assert rapp.metric("ddrf_site_demand") is None
    enbs.keep_reporting(kind.busy)
    expect(page.locator(".plot").first.locator("polyline.demand")).to_have_count(2)

    page.set_viewport_size({"width": 380, "height": 500})
    expect(a).to_contain_text(kind.cause)
    expect(b).not_to_contain_text("silent for")
    # An update may move the page until the very click, so the place is noted then.
    page.evaluate("addEventListener('click', () => { window.place = scrollY }, {capture: true})")
    b.click()
    place = page.evaluate("window.place")
    expect(page.get_by_text("The figures and charts show b.")).to_be_visible()
    page.go_back()
    until(lambda: page.evaluate("scrollY") == place > 0)
    page.reload()
    expect(page.get_by_label("Time range")).to_have_value("86400")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_a_change_shows_whom_it_affects_and_what_is_confirmed_is_what_was_checked(start, kind, page, ddrf):
    rapp, enbs = start("observe_only = true")
    dialog = page.get_by_role("dialog")
    verdict = page.locator(".findings")
    expect(verdict).to_contain_text("Live, it would have carried")
    advice = verdict.locator(".notice").inner_text()
    assert ddrf("report", "lab", "--out", "out").status == 0
    assert all(advice in text for text in (ddrf("status", "lab").out, ddrf("report", "lab").out))
    assert advice in html.unescape(Path("out/report.html").read_text())

    press(page, "Go live…"), dialog.get_by_label("Token").fill(TOKEN), press(page, "Check")
    expect(dialog.get_by_role("row").first.locator("th")).to_have_text(["eNB", *(f"{r} limit" for r in kind.limits)])
    first = int(re.search(r"none → (\d+)", dialog.get_by_role("row").nth(1).inner_text())[1])
    assert enbs.budgets == {}
    press(page, "Go live"), press(page, "Close")
    until(lambda: enbs.rbs().get("a") == first)
    expect(page.get_by_role("button", name="Observe…")).to_be_focused()

    held = []
    page.route("**/pin?dry_run=true", lambda route: held.append(route), times=1)
    press(page, "Pin…"), dialog.get_by_label("RB").fill("70"), press(page, "Check")
    expect(dialog.get_by_label("UE", exact=True)).to_have_count(int("UE" in kind.limits))
    expect(dialog.get_by_label("RB")).to_be_disabled()
    expect(dialog.get_by_role("button", name="Cancel")).to_be_disabled()
    page.keyboard.press("Escape")
    until(lambda: page.title() and held)
    held[0].continue_()
    expect(dialog.get_by_role("row").nth(2)).to_contain_text(re.compile(r"b\d+ → \d+"))
    after = int(re.search(r"→ (\d+)", dialog.get_by_role("row").nth(2).inner_text())[1])
    dialog.get_by_label("For hours").fill("0.002")
    expect(dialog.get_by_role("row")).to_have_count(0)
    press(page, "Check"), press(page, "Pin"), press(page, "Close")
    until(lambda: enbs.rbs() == {"a": 70, "b": after})

    expect(page.locator('a.enb[data-key="enb/a"]')).to_contain_text("/ 70 /")
    press(page, "What if…"), press(page, "Work it out")
    expect(dialog.get_by_role("row").last).to_contain_text(re.compile("a70.*It is pinned or silent"))
    press(page, "Close")
    expect(page.get_by_text("The pin of a has run out.")).to_be_visible()

    press(page, "Maintenance…"), press(page, "Check"), press(page, "Take out"), press(page, "Close")
    enbs.keep_reporting({"b": kind.busy["b"]})
    expect(page.locator('a.enb[data-key="enb/a"]')).to_contain_text("down for maintenance")
    until(lambda: enbs.rbs()["b"] >= 80)
    assert rapp.metric("ddrf_site_enbs_alerting") == 0
