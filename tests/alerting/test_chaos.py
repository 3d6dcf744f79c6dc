"""One of each fault. `python -m benchmarks.alerting` does a hundred, on three brokers."""

from tests.alerting.chaos import Chaos


def test_no_page_is_lost_or_false_and_the_incidents_are_those_of_scan(brokers, tmp_path):
    with Chaos(brokers, tmp_path, seed=0) as chaos:
        done = chaos.run(steps=6)
    assert done["incidents"] >= 6 and done["wrong clock"] == 1
