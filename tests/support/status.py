"""Reading a worker's HTTP port."""

import json
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families


def scrape(worker):
    """Each sample's value, by its name and then its labels' values in the order of their names."""
    status, text = worker.get("/metrics")
    assert status == 200, worker.log
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def api(worker, path):
    status, text = worker.get(f"/api/{path}")
    assert status == 200, text
    return json.loads(text)


def look_up(worker, name):
    return api(worker, f"series?name={quote(name, safe='')}")
