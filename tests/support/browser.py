import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import program

expect.set_options(timeout=30_000)


@pytest.fixture
def page():
    chromium = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page()
        browser.close()
