"""The incidents page in a browser, with the events that the detector really gives."""

import dataclasses
import re
import time
from datetime import UTC, datetime

import numpy as np
import pytest

from floc_stream import Fleet
from floc_stream.alerting.status import Status
from tests.support.alerting import AlertRig, event
from tests.support.browser import browser_page  # noqa: F401
from tests.support.status import api
from tests.support.waiting import wait_until

# ruff: noqa: F811

NOW, ROWS, DAY = time.time(), np.arange(1200), 86400
OLD = 130


def detected():
    """All of line l1 drops by 40% and recovers. One series of l10 is still 75% down."""
    random, fleet = np.random.default_rng(0), Fleet(kinds="all", label_pattern="{line}/{metric}")
    series = {f"l1/<b>{n}": np.where((ROWS >= 500) & (ROWS < 600), 60, 100) for n in range(30)}
    series["l10/flow"] = np.where(ROWS >= 1150, 25, 100)
    keys, levels = np.repeat(list(series), len(ROWS)), np.concatenate(list(series.values()))
    times = np.tile(int(NOW) - 10 * ROWS[::-1], len(series))
    return list(map(dataclasses.asdict, fleet.update(keys, times, random.normal(levels, 1))))


@pytest.fixture(scope="module")
def rig(brokers, tmp_path_factory):
    with AlertRig(brokers, tmp_path_factory.mktemp("page")) as made:
        made.publish(event(f"old{n}", NOW - (OLD + 2 - n) * DAY, score=30) for n in range(OLD))
        made.publish(detected())
        made.alert = made.launch().await_ready()
        yield made


@pytest.fixture
def page(rig, browser_page):
    browser_page.goto(f"http://127.0.0.1:{rig.alert.port}/")
    browser_page.wait_for_selector(f"#note:has-text('of {OLD + 2} incidents')")
    return browser_page


def listed(page, note):
    page.wait_for_function(
        "(text) => document.querySelector('#note').textContent === text", arg=note
    )
    return page.locator(".incident h3").all_text_contents()


def test_a_card_tells_the_whole_story(page):
    still, recovered = page.locator(".incident").nth(0), page.locator(".incident").nth(1)
    assert still.locator(".status").inner_text() == "open"
    assert still.locator(".standing").inner_text().endswith("(\N{MINUS SIGN}75%)")
    assert recovered.locator(".status").inner_text() == "recovered"
    assert recovered.locator(".severity").inner_text().startswith("critical")
    row = recovered.locator(".row").first
    assert row.locator(".type").all_inner_texts() == ["jump down"]
    assert re.search(r"fell from \d+ to \d+ \(-(39|40|41)%\)", row.inner_text())
    assert "ended after 17 min" in row.inner_text()
    assert row.locator(".lasting").bounding_box()["width"] > 200
    widths = {card.bounding_box()["width"] for card in page.locator(".incident").all()}
    assert len(widths) == 1 and widths.pop() > 1000

    page.click("text=and 27 more series")
    page.wait_for_function("() => document.querySelectorAll('.row').length === 30")
    assert set(page.locator(".standing").all_inner_texts()) == {"recovered"}
    page.set_viewport_size({"width": 340, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 340")
    assert page.locator("main b").count() == 0 and page.errors == []


def test_filters_are_exact_and_have_an_address(page):
    page.fill("#labels", "line=l1")
    assert "30 of 30 series" in listed(page, "1 incident")[0]
    page.fill("#labels", "old1")
    page.reload()
    assert listed(page, "1 incident")[0].startswith("old1 ")
    for number in (0, 29):  # No more than twenty are its suspects.
        page.goto(page.url.split("#")[0] + f"#q=l1/<b>{number}")
        page.wait_for_selector("h3:has-text('30 of 30 series')")
    day = datetime.fromtimestamp(NOW - 50 * DAY, UTC).date().isoformat()
    page.fill("#labels", "")
    page.fill("[name=until]", day)
    page.wait_for_selector(f"#note:has-text('of {OLD + 2 - 49} incidents')")
    page.select_option("[name=severity]", "critical")
    listed(page, "No incident fits this filter.")


def test_the_oldest_can_be_reached_and_a_link_shows_no_other(page):
    for first in range(21, OLD + 2, 20):
        page.click("text=Older")
        summaries = listed(page, f"{first} to {min(first + 19, OLD + 2)} of {OLD + 2} incidents")
    assert summaries[-1].startswith("old0 ")
    page.locator(".incident h3 a").last.click()
    page.reload()
    assert listed(page, "All incidents") == summaries[-1:]
    page.goto(page.url.split("#")[0] + "#0123456789abcdef")
    page.wait_for_selector("text=This incident is not here")
    assert page.locator(".incident").count() == 0


def test_a_standby_knows_the_same_and_the_last_known_stay_in_an_outage(rig, page):
    answer, standby = api(rig.alert, "incidents"), rig.launch()
    wait_until(lambda: standby.get("/healthz")[0] == 200, "the standby")
    wait_until(lambda: api(standby, "incidents")["incidents"] == answer["incidents"], "its copy")

    stale = answer | {
        "role": "standby",
        "stale_seconds": Status(worked_at=time.monotonic() - 40).stale_for(),
    }
    page.route("**/api/incidents*", lambda route: route.fulfill(json=stale))
    page.wait_for_selector("#problems:has-text('Kafka has not answered for 40 s')")
    assert page.inner_text("#state") == "out of date"
    page.route("**/api/incidents*", lambda route: route.abort())
    page.wait_for_selector("#problems:has-text('does not answer')")
    assert page.locator(".incident").count() == 100
