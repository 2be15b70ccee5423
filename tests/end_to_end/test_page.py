import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import program

SETTINGS = """
period = 0.1
headroom = false
stale_after = 2
capacity = { rb = 100, cpu = 600, ue = 50 }
[sites.lab]
[sites.roof]
"""

expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page()
        browser.close()


def test_the_page_from_empty_through_live_and_stale_to_disconnected(page, serve, connect, broker):
    rapp, enbs, errors, requests = serve(SETTINGS), connect(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(rapp.url)
    expect(page.get_by_text("No eNB has reported for lab yet.")).to_be_visible()

    enbs.settle_on({"a": 80, "b": 20}, a=90, b=20)
    row = page.locator("a.enb").first
    expect(row).to_contain_text("Gets 80 of 90 RBs")
    expect(row).to_contain_text("90 / 80 /")
    expect(page.get_by_role("img", name="Resource blocks over time")).to_be_visible()
    row.click()
    expect(page.get_by_text("The charts show a.")).to_be_visible()
    expect(row).to_contain_text("silent for")

    markup = "<img src=x onerror=alert(1)>"
    enbs.publish("enb/c/budget", {"seq": 1, "time": 0, "state": "full", "rb": 0, "cpu": 1, "ue": 0, "reason": markup})
    expect(page.get_by_text(markup)).to_be_visible()
    expect(page.get_by_text("another rApp")).to_be_visible()

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("link", name="roof").click()
    expect(page.get_by_role("heading", level=2)).to_have_text("roof")

    broker.kill()
    expect(page.get_by_role("alert")).to_contain_text("Not ready: no connection")
    rapp.kill()
    expect(page.get_by_role("status")).to_have_text("Disconnected")
    assert errors == []
    assert all(url.startswith((rapp.url, "data:")) for url in requests)
