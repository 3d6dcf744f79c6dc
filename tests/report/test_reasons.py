"""What the report says of readings outside the band, and how one finds one's way in it."""

import numpy as np
import pytest

from floc_stream import plot
from tests.report.test_content import details, points, shown
from tests.report.test_page import changing, names_shown, open_report
from tests.support.browser import browser_page  # noqa: F401

# ruff: noqa: F811


def spiking(count=3000, row=2000):
    values = np.random.default_rng(0).normal(50, 1, count)
    values[row] = 950
    return values


def reasons(series):
    """The reason for each point outside the band, by its number."""
    outside = details(series)["outside"]
    return {point: outside["texts"][text] for point, _, text in outside["points"]}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "not reported: spikes were not asked for (--kinds all); as one, its distance would"),
        ({"kinds": "all"}, "reported as part of the spike"),
        ({"kinds": "all", "direction": "down"}, "other direction (--direction down)"),
        ({"kinds": "all", "min_score": 99.9}, "below --min-score 99.9"),
        ({"kinds": "all", "min_jump": 1000}, "smaller than the minimum (--min-jump 1000)"),
    ],
)
def test_a_spike_says_what_became_of_it(settings, words):
    series = shown(spiking(), **settings)
    why = reasons(series)[2000]
    assert words in why
    is_held = why.startswith("not")
    assert [each["at"] for each in details(series)["heldSpikes"]] == [2000] * is_held
    assert sum(count for count, _ in series["heldSpikes"]) == is_held


def test_every_reading_outside_the_band_has_a_reason_and_no_other_has():
    values = np.random.default_rng(0).standard_t(3, 4000) + 20 * (np.arange(4000) >= 3000)
    series = shown(values, kinds="all")
    drawn, why = points(series), reasons(series)
    beyond = np.maximum(drawn["most"] - drawn["high"], drawn["low"] - drawn["least"])
    assert set(np.flatnonzero(beyond > 0.05)) <= set(why) and len(why) > 20
    assert all(beyond[row] > -0.05 for row in why)
    assert all(why[row].startswith("reported as part of") for row in range(3000, 3008))


def test_an_angle_is_outside_its_band_only_by_the_shorter_way():
    angles = np.random.default_rng(0).normal(0, 2, 2000) % 360
    assert len(reasons(shown(angles, wraps_at=360))) < 10


def test_the_band_of_a_stuck_value_does_not_grow():
    values = np.random.default_rng(0).normal(50, 1, 6000)
    values[100:] = values[100]
    drawn = points(shown(values, warmup=50))
    assert np.nanmax(drawn["high"] - drawn["low"]) < 15


def test_the_settings_say_that_counters_are_recognised():
    assert ("counter", "if recognised") in plot([1.0])._content["settings"]
    assert ("counter", "off") in plot([1.0], counter=False)._content["settings"]


def point_at(page, row, rows):
    box = page.locator("article .axis").bounding_box()
    page.mouse.move(box["x"] + box["width"] * row / (rows - 1), box["y"] - 60)


def test_a_pointer_finds_a_lone_reading_and_a_cut_list_says_so(browser_page, tmp_path):
    page, values = browser_page, spiking(60_000, 40_000)
    values[1000:30_000:100] += 200
    open_report(page, tmp_path, {"a": values}, "--page-budget=5/w", "--no-habits")
    page.locator("article .surface").scroll_into_view_if_needed()
    point_at(page, 40_070, 60_000)
    readout = page.inner_text(".readout")
    assert "· 950 ·" in readout and "spikes were not asked for" in readout
    assert "Only 200 of these 291" in page.inner_text(".unpublished summary")
    assert "page-budget5/w" in page.text_content("#settings") and page.errors == []


def test_the_readout_and_the_arrows_keep_to_the_view(browser_page, tmp_path):
    page, rows = browser_page, np.arange(4000)
    values = np.random.default_rng(0).normal(size=4000) + 20.0 * (rows // 1000) ** 2
    open_report(page, tmp_path, {"a": values})
    page.locator("article .surface").scroll_into_view_if_needed()

    def drag_between_events():
        page.get_by_label("Show all").click()
        point_at(page, 2300, 4000)
        page.mouse.down()
        point_at(page, 2700, 4000)
        page.mouse.up()

    drag_between_events()
    for edge in (1, 3998):
        point_at(page, edge, 4000)
        assert "expected" in (readout := page.inner_text(".readout")) and "rose" not in readout
    page.get_by_label("Next event").click()
    assert "a rose from 80" in page.inner_text(".readout")
    page.get_by_label("Next event").click()
    assert page.inner_text(".readout") == "There is no later event."
    drag_between_events()
    for onset in ("at 09:20", "at 16:40"):
        page.get_by_label("Previous event").click()
        assert page.inner_text(".readout").endswith(onset)


def test_series_are_searched_listed_and_opened(browser_page, tmp_path):
    page, quiet = browser_page, np.zeros(30)
    series = {f"hall {n // 60}/fan-{n}/temp": quiet for n in range(120)} | {"pump (a)": changing()}
    open_report(page, tmp_path, series)
    assert "N and P" in page.inner_text("#keys")
    for text, found in {"TEMP fan-11": 11, "1/*-6?/": 10, "(a) p*p": 1, "fan pump": 0}.items():
        page.fill("#search", text)
        assert page.inner_text("#found") == f"{found} of 121 series"
    page.fill("#search", "")
    page.select_option("#series-view", "list")
    assert page.locator("#series tbody tr").first.inner_text().split("\t")[:2] == ["1", "pump (a)"]
    page.select_option("#series-only", "quiet")
    page.reload()
    assert page.inner_text("#found") == "120 of 121 series"
    page.click("#more-series")
    name = page.wait_for_selector("#series a:focus").inner_text()
    page.keyboard.press("Enter")
    page.wait_for_selector("article")
    assert names_shown(page) == [name] and page.title().startswith(name)
    page.go_back()
    assert page.wait_for_selector("#series a:focus").inner_text() == name

    for address in ("incident=0", "fault=1", "series=x", "nonsense"):
        page.goto("about:blank")
        page.goto(f"{(tmp_path / 'out.html').as_uri()}#{address}")
        assert "This report has no" in page.inner_text("#chosen")
    page.locator("article .events button").first.click()
    assert page.evaluate("() => document.activeElement.className") == "surface"
    assert page.errors == []
