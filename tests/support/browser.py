"""Headless Chromium. A test module imports `browser_page`, and asks for it as a fixture.

The page lists its console errors in `page.errors`, and every address it asked for in
`page.requests`.
"""

import pytest

from tests.support.processes import required_tool

_NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture
def browser_page():
    executable = required_tool(*_NAMES)

    from playwright.sync_api import sync_playwright

    # Not shared between tests: Playwright's running event loop would break their asyncio.run.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        page.errors, page.requests = [], []
        page.on("console", lambda said: said.type == "error" and page.errors.append(said.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.requests.append(request.url))
        yield page
        browser.close()
