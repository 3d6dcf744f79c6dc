import csv
import re

import numpy as np
import pytest
from click.testing import CliRunner

from floc_stream import plot
from floc_stream.cli.main import commands
from tests.support.browser import browser_page  # noqa: F401

# ruff: noqa: F811

START = 1_767_571_200
NAMES = ['<img src=x onerror="alert(1)">', "</script><!--<script>", "温度センサー", "درجة الحرارة"]


def changing():
    """A jump at 500 and a kink at 1000."""
    line = np.arange(1500)
    noise = np.random.default_rng(0).normal(size=1500)
    return noise + 8 * (line >= 500) + 0.1 * np.maximum(line - 1000, 0)


def scan(path, series, report, *flags):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = (
            (key, START + 60 * row, value)
            for key, values in series.items()
            for row, value in enumerate(values)
            if not np.isnan(value)
        )
        csv.writer(file).writerows([("key", "timestamp", "value"), *rows])
    return CliRunner().invoke(commands, ["scan", str(path), "--report", str(report), *flags])


def open_report(page, folder, series, *flags):
    result = scan(folder / "<b>$title.csv", series, folder / "out.html", *flags)
    assert result.exit_code == 0, result.exception
    page.goto((folder / "out.html").as_uri())
    page.wait_for_selector("article .readings")


def names_shown(page):
    return page.locator("article h3").all_text_contents()


def levels_of(chart):
    texts = chart.locator("text.level").all_text_contents()
    return [float(text.replace("\N{MINUS SIGN}", "-").replace(",", "")) for text in texts]


def test_every_series_is_found_and_names_stay_text(browser_page, tmp_path):
    page, random = browser_page, np.random.default_rng(1)
    series = {name: random.normal(size=30) for name in [*NAMES, *map("fan-{}".format, range(2100))]}
    open_report(
        page, tmp_path, series | {"pump": changing(), "requests": random.poisson(9, 250).cumsum()}
    )
    assert page.inner_text("h1") == "<b>$title.csv"
    assert "2,106 series" in page.inner_text("#scope")
    assert names_shown(page)[0] == "pump"
    assert page.locator("article").first.locator("text.name").all_text_contents() == [
        "jump up",
        "kink up",
    ]

    for name in (*NAMES, "fan-2099"):
        page.fill("#search", name)
        page.get_by_role("img", name=f"Chart of {name}").wait_for()
        assert names_shown(page) == [name]
    page.reload()
    page.wait_for_selector("article")
    assert names_shown(page) == ["fan-2099"]
    page.fill("#search", "counter")
    page.wait_for_selector(".readout:has-text('rate a second')")
    assert names_shown(page) == ["requests"] and max(levels_of(page)) < 1
    assert "warmup200" in page.text_content("#settings")
    assert page.locator("img").count() == 0 and page.errors == []
    assert all(request.startswith("file:") for request in page.requests)
    policy = page.get_attribute("meta[http-equiv=Content-Security-Policy]", "content")
    assert policy.startswith("default-src 'none'; style-src 'sha256-")


def test_an_incident_opens_its_series_at_that_moment_on_a_phone_too(browser_page, tmp_path):
    page, rows = browser_page, np.arange(7 * 1440 + 1)
    noise = np.random.default_rng(0).normal(100, 1, (5, len(rows)))
    noise[:4] *= np.where((rows >= 7200) & (rows < 7260), 0.6, 1)
    series = {f"db/{n}": noise[n] for n in range(4)} | {"web/0": noise[4]}
    page.set_viewport_size({"width": 360, "height": 700})
    open_report(page, tmp_path, series, "--kinds", "all")
    assert page.inner_text("#scope").startswith("7 days, from 2026-01-05 00:00 to 2026-01-12 00:00")
    tiles = page.locator("#tiles .card").all_inner_texts()
    assert "Critical pages" in tiles[0] and "1 1 a week" in tiles[0]
    assert "woken 2026-01-10 00:0" in page.inner_text("#incident-list")
    assert "4 jumps, 0 kinks, 4 spikes" in tiles[3]
    assert page.locator("#incident-list bdi").bounding_box()["width"] > 280
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360

    page.locator("#timeline .critical").click()
    page.wait_for_function("() => document.querySelectorAll('article').length === 4")
    assert sorted(names_shown(page)) == [f"db/{n}" for n in range(4)]
    page.wait_for_selector(".readout:has-text('2026-01-09 23:')")
    assert "ended after" in page.locator("article").first.inner_text()
    assert page.locator("#chosen").bounding_box()["y"] < 700 and page.errors == []


def test_the_chart_shows_gaps_windows_and_outliers_for_what_they_are(browser_page, tmp_path):
    page, values = browser_page, np.random.default_rng(0).normal(20, 1, 4000)
    values[500], values[1000:2000], values[3500:] = -9999, np.nan, values[3500:] + 6
    (config := tmp_path / "floc.toml").write_text(
        f"[[windows]]\nfrom = {START + 60 * 2400}\nlasts = '10h'"
    )
    open_report(page, tmp_path, {"a": values}, "--config", config, "--min-change", "50%")
    chart = page.locator("article .chart")
    assert (
        min(levels_of(chart)) > 10
        and chart.locator("text.cut-off").text_content() == "\N{MINUS SIGN}9,999"
    )
    axis = chart.locator(".axis").bounding_box()

    def is_drawn_at(selector, row):
        """Does the shape cover any height at this record?"""
        x = axis["x"] - chart.locator("svg").bounding_box()["x"] + axis["width"] * row / 3999
        test = "(node, x) => [...Array(250).keys()].some((y) => node.isPointInFill({x, y}))"
        return chart.locator(selector).evaluate(test, x)

    assert [is_drawn_at(".band", row) for row in (800, 1500, 2200, 2700)] == [
        True,
        False,
        True,
        False,
    ]
    assert [is_drawn_at(".readings", row) for row in (1500, 2700)] == [False, True]
    assert [is_drawn_at(".planned", row) for row in (2350, 2450, 2950, 3050)] == [
        False,
        True,
        True,
        False,
    ]
    assert (
        "was not published, as it was smaller than the minimum"
        in chart.locator(".suppressed").text_content()
    )
    assert "6 Jan" in chart.locator("text.tick").all_text_contents()


def test_a_mouse_keys_and_fingers_read_and_zoom_the_chart_and_it_prints(browser_page, tmp_path):
    page, values = browser_page, changing().round(2)
    open_report(page, tmp_path, {"pump": values})
    surface, readout = page.locator("article .surface"), page.locator("article .readout")
    whole = readout.inner_text()
    surface.focus()
    page.keyboard.press("n")
    assert "pump rose from" in readout.inner_text() and page.locator("article .dots").get_attribute(
        "d"
    )
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    assert readout.inner_text().startswith(
        f"2026-01-05 00:01 UTC · {values[1]:g}".replace("-0.", "\N{MINUS SIGN}0.")
    )
    page.keyboard.press("0")

    surface.scroll_into_view_if_needed()
    box = surface.bounding_box()
    left, y = box["x"] + 300, box["y"] + 100
    page.mouse.move(left, y)
    assert "expected" in readout.inner_text()
    page.mouse.down()
    page.mouse.move(left + 100, y)
    page.mouse.up()
    page.mouse.move(0, 0)
    assert hours_shown(readout) == pytest.approx(25 * 100 / box["width"], rel=0.1)
    page.get_by_label("Show all").click()
    assert readout.inner_text() == whole

    touch, y = page.context.new_cdp_session(page), surface.bounding_box()["y"] + 100
    for kind, offsets in (("Start", [0, 100]), ("Move", [-150, 250]), ("End", [])):
        fingers = [{"x": left + x, "y": y, "id": n} for n, x in enumerate(offsets)]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
    page.wait_for_function("() => document.querySelectorAll('article text.name').length < 2")
    assert "expected" in readout.inner_text()

    page.emulate_media(media="print", color_scheme="dark")
    assert (
        page.locator("article .readings").is_visible()
        and not page.get_by_label("Zoom in").is_visible()
    )
    assert page.evaluate("() => getComputedStyle(document.body).color") == "rgb(23, 27, 36)"
    assert page.errors == []


def hours_shown(readout):
    start, end = (
        int(h) + int(m) / 60 for h, m in re.findall(r"(\d\d):(\d\d)", readout.inner_text())
    )
    return end - start


def test_a_notebook_gets_the_same_chart_of_any_series(browser_page):
    page, set_back = browser_page, np.r_[np.arange(700) + 1e6, np.arange(800)]
    plots = [
        plot(changing(), key=NAMES[0] + NAMES[1]),
        plot(changing(), method="classic"),
        plot(changing(), set_back),
        plot(changing(), np.arange(1500) * 3e6),
        plot([1.0]),
        plot([1.0], counter=True),
        plot([1e308, -1e308] * 200),
        plot([1e15 + 1, 1e15] * 200, np.arange(400) / 1e6),
    ]
    for each in plots:
        page.set_content(each._repr_html_())
        frame = page.frame_locator("iframe")
        frame.locator("article .axis").wait_for()
        assert frame.locator("article .mark").count() == sum(not e.ends for e in each.events)
        assert "NaN" not in frame.locator("article").inner_html()
    assert len(plots[0].events) == 2
    assert (page.errors, page.requests) == ([], [])


@pytest.mark.parametrize(
    ("name", "cause"),
    [("in.csv", "it is the file to scan"), ("no/x.html", "does not exist"), (".", "is a folder")],
)
def test_a_report_that_cannot_be_written_is_refused_first(tmp_path, name, cause):
    result = scan(tmp_path / "in.csv", {"pump": changing()}, tmp_path / name)
    assert cause in str(result.exception)
    assert result.stdout == ""
    assert (tmp_path / "in.csv").read_text().startswith("key,")


def test_a_chart_draws_the_limit_and_a_forecast_past_the_last_reading(browser_page, tmp_path):
    filling = np.random.default_rng(0).normal(np.linspace(20, 95, 1500), 0.2)
    open_report(browser_page, tmp_path, {"disk": filling}, "--limit", "100", "--warn-before", "3h")
    chart = browser_page.locator("article").first
    assert chart.locator(".limit-word").text_content() == "limit 100"
    line, ray, readings = (
        chart.locator(f"path.{name}").first.bounding_box()
        for name in ("limit-line", "forecast", "readings")
    )
    assert ray["y"] == pytest.approx(line["y"], abs=5)
    assert ray["x"] + ray["width"] > readings["x"] + readings["width"] + 20
    assert browser_page.errors == []
