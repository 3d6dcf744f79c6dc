"""The incidents page in a browser, with the events that the detector really gives."""

import dataclasses
import re
import time
from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest

from floc_stream import Fleet
from floc_stream.alerting.listing import shown
from floc_stream.alerting.status import Status
from floc_stream.engine.follow_ups import follow_ups_topic
from floc_stream.incidents.replay import replay
from floc_stream.incidents.settings import IncidentSettings
from tests.support.alerting import AlertRig, event
from tests.support.browser import browser_page  # noqa: F401
from tests.support.kafka import create_topic, produce
from tests.support.status import api
from tests.support.waiting import wait_until

# ruff: noqa: F811

NOW, ROWS, DAY = time.time(), np.arange(1200), 86400
OLD, START = 130, 1_767_225_600


def detected():
    """All of line l1 drops by 40% and recovers. One series of l10 is still 75% down."""
    random, fleet = np.random.default_rng(0), Fleet(kinds="all", label_pattern="{line}/{metric}")
    series = {f"l1/<b>{n}": np.where((ROWS >= 500) & (ROWS < 600), 60, 100) for n in range(30)}
    series["l10/flow"] = np.where(ROWS >= 1150, 25, 100)
    keys, levels = np.repeat(list(series), len(ROWS)), np.concatenate(list(series.values()))
    times = np.tile(int(NOW) - 10 * ROWS[::-1], len(series))
    fleet._pipeline.on_follow_up = (follow_ups := []).append
    events = fleet.update(keys, times, random.normal(levels, 1))
    records = [(each.key, msgspec.json.encode(each)) for each in follow_ups]
    return list(map(dataclasses.asdict, events)), records


@pytest.fixture(scope="module")
def rig(brokers, tmp_path_factory):
    with AlertRig(brokers, tmp_path_factory.mktemp("page")) as made:
        made.publish(event(f"old{n}", NOW - (OLD + 2 - n) * DAY, score=30) for n in range(OLD))
        events, follow_ups = detected()
        made.publish(events)
        topic = create_topic(brokers, follow_ups_topic(made.topic), 3)
        produce(brokers, topic, follow_ups)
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
    assert still.locator(".standing").inner_text() == "open"
    told = re.search(
        r"at ([\d.]+) at .+, where ([\d.]+) was", still.locator(".latest").inner_text()
    )
    assert tuple(map(float, told.groups())) == pytest.approx((25, 100), abs=4)
    assert recovered.locator(".status").inner_text() == "recovered"
    assert recovered.locator(".severity").inner_text().startswith("critical")
    row = recovered.locator(".row").first
    assert row.locator(".type").all_inner_texts() == ["jump down"]
    assert re.search(r"fell from \d+ to \d+ \(-(39|40|41)%\)", row.inner_text())
    assert "ended after 17 min" in row.inner_text()
    assert row.locator(".lasting").bounding_box()["width"] > 150
    widths = {card.bounding_box()["width"] for card in page.locator(".incident").all()}
    assert len(widths) == 1 and widths.pop() > 1000

    page.click("text=and 27 more series")
    page.wait_for_function("() => document.querySelectorAll('.row').length === 30")
    assert set(page.locator(".standing").all_inner_texts()) == {"recovered"}
    assert page.text_content(".incident h2").startswith("30 of 30 recovered")
    assert page.locator("#quieting pre").last.inner_text().count('"l1/<b>') == 30
    page.set_viewport_size({"width": 340, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 340")
    assert page.locator("main b").count() == 0 and page.errors == []


def show_alone(page, values):
    """Serve the incident of a series that has a reading every five minutes, and give its row."""
    fleet, follow_ups, times = Fleet(), [], START + 300 * np.arange(len(values))
    fleet._pipeline.on_follow_up = follow_ups.append
    events = fleet.update(["pump"] * len(values), times, values)
    fleet._pipeline.follow_up_now()
    state = replay(events, float(times[-1]), IncidentSettings(), follow_ups=follow_ups)[-1]
    answer = {"role": "active", "open": 1, "problems": [], "stale_seconds": None, "count": 1}
    body = msgspec.json.encode(answer | {"incidents": [shown(Status(), state, True)]})
    page.route("**/api/incidents*", lambda route: route.fulfill(body=body))
    listed(page, "1 incident")
    page.wait_for_selector(".row .means")
    return page.locator(".row")


def test_a_drift_of_weeks_is_drawn_whole_against_the_detectors_band(page):
    rows = np.arange(35 * 288)
    cycle = 50 + 8 * np.sin(2 * np.pi * rows / 288)
    values = np.random.default_rng(0).normal(cycle) + 0.02 * np.maximum(rows - 14 * 288, 0)
    row = show_alone(page, values)
    assert row.locator(".standing").inner_text() == "open"
    assert f"at {values[-1]:.0f} at 23:55 UTC on 2026-02-04" in row.locator(".latest").inner_text()
    assert "2026-01-15: began to rise" in row.locator(".change-line").inner_text()
    assert re.search(r"2026-01-\d\d .*\(critical, worse\)", page.inner_text(".pages"))

    row.locator(".surface").focus()
    page.keyboard.press("End")
    spans = []
    for _ in range(20):
        page.keyboard.press("ArrowLeft")
        spans.append(row.locator(".readout").inner_text())
    for text in spans:
        period, *numbers = text.split(" · ")
        start, end = re.fullmatch(r"(.+) to (.+) UTC", period).groups()
        first, stop = (row_at(each) for each in (start, start[: -len(end)] + end))
        least, most, _, expected, *_ = map(float, re.findall(r"[\d.]+", " ".join(numbers)))
        own = values[first:stop]
        assert (least, most) == pytest.approx((own.min(), own.max()), abs=0.6)
        assert expected == pytest.approx(cycle[first:stop].mean(), abs=2)
    assert row.locator(".band").bounding_box()["width"] > 500 and page.errors == []


def row_at(text):
    return round((datetime.fromisoformat(f"{text}Z").timestamp() - START) / 300)


def test_an_event_that_eases_a_change_belongs_to_it(page):
    levels = 100 + 0.5 * np.clip(np.arange(1300) - 1000, 0, 150)
    row = show_alone(page, np.random.default_rng(0).normal(levels))
    assert row.locator(".type").all_inner_texts() == ["kink up"]
    assert "stopped rising" in row.locator(".change-line.easing").inner_text()
    assert row.locator(".mark").count() == row.locator(".chart .easing").count() == 1


def test_a_stuck_value_is_drawn_level_and_a_silence_as_a_gap(page):
    stuck = event("a", 2000, delay=500, kind="stuck", levels=(7, 7))
    events = [
        stuck,
        event("a", 5000, kind="stuck", ends=stuck),
        event("a", 5200, delay=100, kind="silent"),
    ]
    story = "async (events) => (await import('/page/story.js')).storyOf('a', events).means"
    means = page.evaluate(story, events)
    assert [(each["start"], each["mean"]) for each in means if each["start"] < 5000] == [
        (1500, 7),
        (4990, 7),
    ]
    assert [each["start"] for each in means if each.get("followsGap")] == [5110]


def test_events_alone_get_no_band(page):
    sketched = page.locator(".incident", has_text=f"old{OLD - 1} ")
    sketched.locator(".means").wait_for()
    assert sketched.locator(".band").get_attribute("d") == ""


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
    page.locator(".incident h3 a").last.scroll_into_view_if_needed()
    place = page.evaluate("scrollY")
    page.locator(".incident h3 a").last.click()
    page.reload()
    assert listed(page, "All incidents") == summaries[-1:]
    assert summaries[-1][:20] in page.title()
    page.go_back()
    assert listed(page, f"121 to {OLD + 2} of {OLD + 2} incidents") == summaries
    assert page.evaluate("scrollY") == pytest.approx(place, abs=2) and place > 500
    page.goto(page.url.split("#")[0] + "#0123456789abcdef")
    page.wait_for_selector("text=This incident is not here")
    assert page.locator(".incident").count() == 0
    starting = {"problems": [], "stale_seconds": None, "count": 0, "incidents": []}
    starting["loading"] = Status().is_loading
    page.route("**/api/incidents*", lambda route: route.fulfill(json=starting))
    page.wait_for_selector("#note:has-text('alert is starting')")


def test_a_standby_knows_the_same_and_the_last_known_stay_in_an_outage(rig, page):
    answer = api(rig.alert, "incidents")
    standby = rig.launch("--external-url", f"http://127.0.0.1:{rig.alert.port}")
    wait_until(lambda: standby.get("/healthz")[0] == 200, "the standby")
    wait_until(lambda: api(standby, "incidents")["incidents"] == answer["incidents"], "its copy")

    wait_until(lambda: not api(standby, "incidents")["loading"], "it to say that it has all")
    first = answer["incidents"][0]
    assert first["url"] == f"http://127.0.0.1:{rig.alert.port}/#{first['id']}"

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
