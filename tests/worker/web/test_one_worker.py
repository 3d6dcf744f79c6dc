"""The metrics, the JSON, the page and the log of one worker that has read a known input."""

import dataclasses
import json
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from floc_stream import detect
from floc_stream.worker.web.metrics import DEFINITIONS
from tests.support.browser import browser_page  # noqa: F401
from tests.support.fleets import START, comparable, records
from tests.support.status import api, look_up, scrape
from tests.support.waiting import wait_until
from tests.support.workers import App

MARKUP, JAPANESE, ARABIC = '<img src=x onerror="alert(1)">&amp;\n', "温度/東京+1", "مضخة #7"
LENGTH = 900


def known_input():
    noise, index = np.random.default_rng(7).normal(size=(3, LENGTH)), np.arange(LENGTH)
    shapes = [10.0 * (index >= 400), -10.0 * (index >= 800), 0.3 * np.maximum(index - 400, 0)]
    yield from records(dict(zip([MARKUP, JAPANESE, ARABIC], noise + shapes, strict=True)))
    yield from records({b"\xff\x00": noise[0, :30], "test-rig": noise[1, :30]})
    yield from [(ARABIC, json.dumps({"timestamp": START + LENGTH, "value": None}))] * 2
    yield from [(ARABIC, json.dumps({"timestamp": START, "value": 1}))] * 3
    yield from [("junk", "not json")] * 4


@pytest.fixture(scope="module")
def watched(brokers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    window = f'[[windows]]\nmatch = "0x*"\nfrom = {datetime.now(UTC).isoformat()}\nlasts = "1d"\n'
    (folder / "floc.toml").write_text(f'[[rules]]\nmatch = "test-*"\nignore = true\n{window}')
    app = App(brokers, folder, partitions=2)
    try:
        app.produce(known_input())
        flags = [
            "--config",
            folder / "floc.toml",
            "--warmup",
            200,
            "--log-format",
            "json",
            "--log-level",
            "debug",
        ]
        worker = app.start(*flags)
        app.drain()
        ages = [("floc_checkpoint_age_seconds", number, app.input) for number in "01"]
        wait_until(lambda: not any(map(scrape(worker).get, ages)), "the last checkpoint")
        yield app
    finally:
        app.close()


@pytest.fixture
def worker(watched):
    return watched.workers[0]


def test_the_metrics_count_the_input(watched, worker):
    metrics = scrape(worker)

    def values(name):
        return {labels[0]: value for (own, *labels), value in metrics.items() if own == name}

    assert values("floc_records_total") == {
        "used": 3 * LENGTH + 30,
        "missing": 2,
        "late": 3,
        "ignored": 30,
        "planned": 0,
        "dead_lettered": 4,
    }
    assert values("floc_events_total") == {"jump": 2, "kink": 1}
    assert values("floc_series") == {"warming_up": 2, "monitoring": 2, "deciding": 0, "on_disk": 0}
    assert values("floc_partitions") == {"recovering": 0, "active": 2, "releasing": 0}
    for name in ("lag_records", "checkpoint_age_seconds", "recovery_remaining_records"):
        assert values(f"floc_{name}") == {"0": 0, "1": 0}
    checkpoints = metrics["floc_checkpoint_duration_seconds_count",]
    assert values("floc_checkpoint_duration_seconds_bucket")["30.0"] == checkpoints > 2
    assert metrics["floc_cache_bytes",] > 0
    assert worker.get("/healthz") == (200, "ok\n")


def test_the_docs_list_the_metrics_that_are_served(worker):
    manual = (Path(__file__).parents[3] / "docs/monitoring.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(floc_\w+)` \| (\w+) \|(.*?)\| (.*) \|$", manual, re.MULTILINE)
    listed = [
        (name, kind, tuple(re.findall(r"\w+", labels)), meaning.replace("`", ""))
        for name, kind, labels, meaning in rows
    ]
    assert listed == [(each.name, each.kind, each.labels, each.meaning) for each in DEFINITIONS]
    served = re.findall(r"^# TYPE (floc_\w+) (\w+)", worker.get("/metrics")[1], re.MULTILINE)
    assert sorted(served) == sorted(row[:2] for row in listed)


def test_the_json_holds_the_events_and_each_series(watched, worker):
    assert comparable(api(worker, "events")["events"]) == comparable(watched.events())
    (found,) = look_up(worker, MARKUP)["found"]
    assert (found["phase"], found["records"]) == ("monitoring", LENGTH)
    assert found["last_timestamp"] == "2023-11-14T22:28:19Z"
    assert found["noise"] == pytest.approx(1, abs=0.2)
    assert 0 < found["statistic"] < found["threshold"]
    (found,) = look_up(worker, "0xff00")["found"]
    assert (found["phase"], found["warmup_seen"]) == ("warming_up", 30)
    assert look_up(worker, "test-rig")["ignored_by"] == ["test-*"]
    for name in ("", "0xf", "0xFF00", "junk"):
        assert look_up(worker, name)["found"] == []
    assert worker.get("/api/series?name=%ff%00")[0] == 200
    assert worker.get("/api/series")[0] == 400


def test_the_json_log_has_one_line_an_event(worker):
    entries = [json.loads(line) for line in worker.log.splitlines()]
    assert all(entry.keys() >= {"time", "level", "logger", "message"} for entry in entries)
    published = [entry for entry in entries if entry["message"].startswith("published ")]
    assert [entry["level"] for entry in published] == ["debug"] * 3
    assert any(MARKUP in entry["message"] for entry in published)
    assert {entry["level"] for entry in entries if "aiokafka" in entry["logger"]} >= {"info"}
    assert all(e["logger"].startswith("floc_stream") for e in entries if e["level"] == "debug")


def test_the_page_shows_names_as_text_and_looks_them_up(worker, browser_page):  # noqa: F811
    page, address = browser_page, f"http://127.0.0.1:{worker.port}/"
    assert "default-src 'none'" in page.goto(address).headers["content-security-policy"]
    page.wait_for_selector(".event")
    cards = {
        card.locator(".name").text_content(): card.locator(".type").text_content()
        for card in page.locator(".event").all()
    }
    assert cards == {MARKUP: "jump up", JAPANESE: "jump down", ARABIC: "kink up"}
    page.wait_for_selector(".event .band")
    assert page.locator(".event .verdict").all_inner_texts() == ["open"] * 3
    assert page.locator(".event .mark").count() == 3
    assert page.inner_text("#state") == "Running"
    assert page.inner_text("#events-note") == "2 jumps, 1 kink"

    for index, name in enumerate(cards):
        page.locator(".event .name").nth(index).click()
        wait_until(lambda name=name: page.text_content("#answer h3") == name, "the look-up")
        said = page.inner_text("#verdict")
        (found,) = look_up(worker, name)["found"]
        (change,) = found["open_events"]
        assert "Verdict: open. It read" in said and "Monitoring" not in said
        assert change["latest"]["at"] == found["last_timestamp"] and change["chart"]
        page.wait_for_selector("#standing-chart .band")
        assert name.strip() in page.text_content("#particulars li")
    for name, verdict in (
        ("0xff00", "In a planned window"),
        ("test-rig", "Ignored by the rule"),
        (JAPANESE[1:3], "No recent record"),
        ("<b>" * 60, "Not found"),
        (MARKUP[1:-1].upper(), "It is the only name"),
        ("", "4 names on this worker"),
    ):
        page.fill("#name", name)
        page.keyboard.press("Enter")
        page.wait_for_selector(f"#answer :text('{verdict}')")
    assert page.locator("main img").count() == 0

    # The classic method leaves estimates out, and an event's picture must do without them.
    step = np.random.default_rng(1).normal(size=200) + 20 * (np.arange(200) >= 110)
    event, *_ = detect(step, method="classic", warmup=100, jump_threshold=5, kink_threshold=5)
    draw = "async event => (await import('/page/events.js')).eventCard(event).outerHTML"
    card = page.evaluate(draw, dataclasses.asdict(event))
    assert "jump up" in card
    assert not re.search("NaN|null|undefined", card)

    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert page.errors == []
    assert all(request.startswith(address) for request in page.requests)

    page.context.set_offline(True)
    page.wait_for_selector("#state:text('Unreachable')")
