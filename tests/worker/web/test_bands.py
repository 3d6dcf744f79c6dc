"""A worker's bands, in a real Prometheus and in the look-up."""

import json
import urllib.request
from urllib.parse import quote

import numpy as np
import pytest

from tests.support.browser import browser_page  # noqa: F401
from tests.support.fleets import START
from tests.support.prometheus import prometheus
from tests.support.status import api
from tests.support.waiting import wait_until
from tests.support.workers import App

ROWS, ODD = np.arange(600), 'a\\ "b'
FLAGS = "--format", "influx", "--kinds", "all", "--min-change", "20%"


@pytest.fixture(scope="module")
def watched(brokers, tmp_path_factory):
    random, app = np.random.default_rng(0), App(brokers, tmp_path_factory.mktemp("bands"), 2)
    noise = random.normal(100, 1, (3, len(ROWS)))
    series = {
        f"cpu,host={ODD},key=k,1st.tag=x idle": noise[0] + 8 * (ROWS >= 300),
        "cpu,host=b idle": np.where(ROWS >= 500, 100.5, noise[1]),
        "net,host=b sent": random.poisson(500, len(ROWS)).cumsum(),
    }
    app.produce(
        (head, f"{head}={values[row]} {START + 10 * row}000000000")
        for row in ROWS
        for head, values in series.items()
    )
    app.produce((f"m{n}", f"many,n={n} v=1 {START + 5990}000000000") for n in range(10_001))
    try:
        app.start(*FLAGS)
        app.drain()
        yield app
    finally:
        app.close()


def test_prometheus_scrapes_the_bands_with_their_labels(watched, tmp_path):
    job = {
        "job_name": "bands",
        "scrape_interval": "1s",
        "metrics_path": "/metrics/series",
        "params": {"match": ["cpu*", "net*"]},
        "static_configs": [{"targets": [f"127.0.0.1:{watched.workers[-1].port}"]}],
    }
    with prometheus(tmp_path, config=json.dumps({"scrape_configs": [job]})) as url:

        def ask(query):
            with urllib.request.urlopen(f"{url}/api/v1/query?query={quote(query)}") as answer:
                return json.load(answer)["data"]["result"]

        inside = wait_until(
            lambda: ask("floc_expected_low < floc_value < floc_expected_high"), "it"
        )
        assert len(inside) == 3
        (odd,) = ask('floc_expected{exported_key="k",exported_1st_tag="x"}')
        assert odd["metric"]["host"] == 'a "b' and float(odd["value"][1]) == pytest.approx(
            108, abs=1
        )
        (rate,) = ask('floc_value{key="net,host=b/sent"}')
        assert float(rate["value"][1]) == pytest.approx(50, rel=0.2)


def test_too_many_series_and_no_pattern_are_refused(watched):
    worker = watched.workers[-1]
    assert worker.get("/metrics/series?match=many*") == (
        400,
        "more than 10,000 series match: narrow the pattern\n",
    )
    assert worker.get("/metrics/series")[0] == 400
    assert worker.get("/metrics/series?match=many,n=1???/*")[1].count("floc_value{") == 1000


def test_the_look_up_tells_what_is_open_even_after_a_restart(watched, browser_page):  # noqa: F811
    page = browser_page
    page.goto(f"http://127.0.0.1:{watched.workers[-1].port}/")
    page.fill("#name", "1ST.t")
    name = page.locator("#names option").get_attribute("value")
    page.fill("#name", name)
    page.keyboard.press("Enter")
    page.wait_for_selector("#verdict :text('Monitoring')")
    assert "inside its band of" in page.inner_text(".level")
    assert "was not published, as it was smaller than the minimum" in page.inner_text(
        "#particulars"
    )
    assert ", score " in page.inner_text("#particulars")
    page.wait_for_selector("#standing-chart .band")
    assert page.errors == []

    watched.workers[-1].stop()
    worker = watched.start(*FLAGS)
    assert api(worker, "names?text=cpu,host=b") == {"names": ["cpu,host=b/idle"]}
    page.goto(f"http://127.0.0.1:{worker.port}/#series={quote('cpu,host=b/idle')}")
    page.wait_for_selector("#verdict .open-event:has-text('Stuck')")
    assert "Monitoring" not in page.inner_text("#verdict")
