import re

from playwright.sync_api import expect

from tests.support.operating import LAB, TOKEN
from tests.support.processes import until

SETTINGS = """
period = 0.1
headroom = false
stale_after = 2
capacity = { rb = 100, cpu = 600, ue = 50 }
[sites.lab]
[sites.roof]
"""


def test_the_page_from_empty_through_live_and_stale_to_disconnected(page, serve, connect, broker):
    rapp, enbs, errors, requests = serve(SETTINGS), connect(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"{rapp.url}#lbb")
    expect(page.get_by_text("This process has no site “lbb”.")).to_be_visible()
    expect(page.get_by_role("toolbar")).to_be_hidden()
    page.goto(f"{rapp.url}#lab")
    expect(page.get_by_text("Reports must come on ddrf/v1/lab/enb/+/report")).to_be_visible()

    enbs.settle_on({"a": 80, "b": 20}, a=90, b=20)
    row = page.locator("a.enb").first
    expect(row).to_contain_text("Gets 80 of 90 RBs")
    expect(row).to_contain_text("90 / 80 /")
    drawn = page.get_by_role("img", name="Resource blocks over time")
    until(lambda: enbs.settle_on({"a": 80, "b": 20}, a=90, b=20) or drawn.is_visible())
    row.click()
    expect(page.get_by_text("The figures and charts show a.")).to_be_visible()
    expect(page.locator(".resources .card").first).to_contain_text("budget 80")
    expect(row).to_be_focused()
    expect(row).to_contain_text("silent for")

    markup = "<img src=x onerror=alert(1)>"
    enbs.publish("enb/c/budget", {"seq": 1, "time": 0, "state": "full", "rb": 0, "cpu": 1, "ue": 0})
    enbs.report("b", 20, breach=markup)
    expect(page.get_by_text(markup)).to_be_visible()
    expect(page.get_by_text("another rApp")).to_be_visible()

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("link", name="All sites").click()
    expect(page.locator("a.site").first).to_contain_text(re.compile(r"lab.*losing \d+%"))
    expect(page.locator("a.site").last).to_contain_text("never heard from")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("link", name="roof").click()
    expect(page.get_by_role("heading", level=2)).to_have_text("roof")

    broker.kill()
    expect(page.get_by_role("alert")).to_contain_text("Not ready: no connection")
    rapp.kill()
    expect(page.get_by_role("status")).to_have_text("Disconnected")
    assert errors == []
    assert all(url.startswith((rapp.url, "data:")) for url in requests)


def test_the_controls_change_nothing_without_a_confirmation_and_the_token(page, operate, connect):
    rapp, enbs, errors = operate("stale_after = 1\n" + LAB), connect(), []
    page.on("pageerror", lambda error: errors.append(error))
    enbs.keep_reporting({"a": 90, "..": 80})
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(rapp.url)
    dialog = page.get_by_role("dialog")

    def press(name):
        (page if name.endswith("…") else dialog).get_by_role("button", name=name, exact=True).click()

    def actions():
        return rapp.http.get("/api/v1/sites/lab/history?kind=action").json()["entries"]

    press("What if…"), dialog.get_by_label("The site's RB").fill("60"), press("Work it out")
    expect(dialog.get_by_role("row").nth(1)).to_contain_text("50 → 30")
    press("Close"), press("Freeze…"), press("Cancel")
    press("Freeze…"), dialog.get_by_label("Token").fill("wrong"), press("Freeze")
    expect(dialog).to_contain_text("the right bearer token")
    assert actions() == []
    dialog.get_by_label("Token").fill(TOKEN), press("Freeze"), press("Close")
    expect(page.get_by_text("frozen for")).to_be_visible()
    press("Resume…"), press("Check"), press("Resume"), press("Close")

    press("Pin…"), dialog.get_by_label("eNB").select_option("..")
    dialog.get_by_label("RB").fill("100"), dialog.get_by_label("UE", exact=True).fill("2"), press("Check")
    expect(dialog).to_contain_text("this suspends a")
    assert page.evaluate("document.querySelector('dialog').getBoundingClientRect().right") <= 360
    dialog.get_by_label("RB").fill("40"), press("Check"), press("Pin"), press("Close")
    until(lambda: enbs.rbs() == {"a": 60, "..": 40})
    press("Unpin…"), press("Check"), press("Unpin"), press("Close")
    enbs.keep_reporting({"a": 90})
    press("Release…"), press("Check"), press("Release"), press("Close")
    until(lambda: enbs.rbs() == {"a": 90, "..": 0})
    press("Observe…"), press("Check"), press("Observe"), press("Close")
    press("Withdraw…"), press("Check"), press("Withdraw"), press("Close")
    until(lambda: enbs.budgets["a"].get("withdrawn"))
    press("Go live…"), press("Check"), press("Go live"), press("Close")
    expect(page.locator(".plot").first.locator(".action")).to_have_count(8)
    assert [(each["action"], each["by"]) for each in actions()] == [
        (name, "the page at 127.0.0.1")
        for name in ("observe", "withdraw", "observe", "release", "unpin", "pin", "resume", "freeze")
    ]

    plot = page.locator(".plot").first
    expect(plot.locator(".tick.y")).to_have_text(["0", "50", "100", "150", "200"][: plot.locator(".tick.y").count()])
    expect(plot.locator(".tick.x").first).to_have_text(re.compile(r"\d\d:\d\d"))
    plot.hover()
    expect(page.get_by_role("tooltip")).to_contain_text("capacity 100")
    assert errors == []
