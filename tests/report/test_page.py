import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

from floc_stream import plot
from floc_stream.cli.main import commands
from tests.support.browser import browser_page  # noqa: F401

# ruff: noqa: F811

NAMES = ['<img src=x onerror="alert(1)">', "</script><!--<script>", "温度センサー", "درجة الحرارة"]


def changing():
    """A jump at 500 and a kink at 1000."""
    line = np.arange(1500)
    noise = np.random.default_rng(0).normal(size=1500)
    return noise + 8 * (line >= 500) + 0.1 * np.maximum(line - 1000, 0)


def scan(path, series, report):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = ((key, *row) for key, values in series.items() for row in enumerate(values))
        csv.writer(file).writerows([("key", "timestamp", "value"), *rows])
    return CliRunner().invoke(commands, ["scan", str(path), "--report", str(report)])


def test_the_page_draws_searches_and_keeps_names_as_text(browser_page, tmp_path):
    page, random, report = browser_page, np.random.default_rng(1), tmp_path / "out.html"
    series = {name: random.normal(size=300) for name in [*NAMES, *map("fan-{}".format, range(60))]}
    series |= {"pump": changing(), "requests": random.poisson(9, 250).cumsum()}
    result = scan(tmp_path / "<b>$title.csv", series, report)
    events = list(map(json.loads, result.stdout.splitlines()))
    assert [event["type"] for event in events] == ["jump", "kink"]

    page.goto(report.as_uri())
    assert page.inner_text("h1") == "<b>$title.csv"
    listed = page.locator("article h2").all_text_contents()
    assert (listed[0], set(listed)) == ("pump", set(series))
    first = page.locator("article").first
    first.locator("svg").wait_for()
    assert first.locator("text.label").all_text_contents() == ["jump up", "kink up"]
    assert first.locator("tbody td:nth-child(6)").all_text_contents() == [
        f"{event['index']:,}" for event in events
    ]
    assert first.locator(".warming").count() >= 1

    def box(selector):
        return first.locator(selector).evaluate(
            "node => ({x: node.getBBox().x, width: node.getBBox().width})"
        )

    axis = box(".threshold")
    for event in events:
        for mark, index in (("onset", event["onset_index"]), ("alarm", event["index"])):
            at = box(f"g.{event['type']} .{mark}")["x"]
            assert at == pytest.approx(axis["x"] + axis["width"] * index / 1499, abs=0.3)
    assert page.locator("article svg").count() < 10
    first.locator("svg").hover()
    assert "of threshold" in first.locator(".readout").inner_text()

    for name in NAMES:
        page.fill("#search", name)
        page.get_by_role("img", name=f"Plot of {name}").wait_for()
        assert page.locator("article:visible h2").all_text_contents() == [name]
    page.fill("#search", "counter")
    assert page.locator("article:visible h2").all_text_contents() == ["requests"]
    assert "its rate is watched" in page.inner_text("article:visible .learnt")
    assert "warmup200" in page.text_content("#settings")

    page.fill("#search", "pump")
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.querySelector('article svg').clientWidth < 360")
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    assert page.locator("img").count() == 0
    assert (page.errors, page.requests) == ([], [report.as_uri()])
    policy = page.get_attribute("meta[http-equiv=Content-Security-Policy]", "content")
    assert policy.startswith("default-src 'none'; style-src 'sha256-")


def test_a_notebook_gets_the_same_plot_of_any_series(browser_page):
    page, set_back = browser_page, np.r_[np.arange(700) + 1e6, np.arange(800)]
    plots = [
        plot(changing(), key=NAMES[0] + NAMES[1]),
        plot(changing(), method="classic"),
        plot(changing(), set_back),
        plot([1.0]),
        plot([1.0], counter=True),
        plot([1e308, -1e308] * 200),
        plot([1e15 + 1, 1e15] * 200, np.arange(400) / 1e6),
    ]
    for each in plots:
        page.set_content(each._repr_html_())
        frame = page.frame_locator("iframe")
        frame.locator("article svg").wait_for()
        assert frame.locator("article .mark").count() == len(each.events)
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
