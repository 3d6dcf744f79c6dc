"""New rules and windows in a running worker."""

import signal

import pytest

from tests.support.driver import Driver
from tests.support.fleets import START, comparable, expected_events, fleet, records
from tests.support.runs import run_to_end
from tests.support.status import scrape
from tests.support.waiting import wait_until

VALUES = fleet(series=6, length=2400)
QUIET_0 = '[[rules]]\nmatch = "sensor-0"\nignore = true\n'


class ConfigMap:
    """As Kubernetes mounts one: the file is a link into a folder whose own link is replaced."""

    def __init__(self, folder):
        self._folder, self._versions = folder, 0
        self.path = folder / "floc.toml"
        self.path.symlink_to("..data/floc.toml")
        self.update("")

    def update(self, text):
        self._versions += 1
        (version := self._folder / f"..{self._versions}").mkdir()
        (version / "floc.toml").write_text(text)
        (self._folder / "..draft").symlink_to(version.name)
        (self._folder / "..draft").replace(self._folder / "..data")


def decided_within(events, start, stop, but=()):
    return [e for e in events if start <= e["decided_index"] < stop and e["key"] not in but]


def test_a_config_map_a_bad_file_and_a_setting_that_needs_a_restart(app, tmp_path):
    config, expected = ConfigMap(tmp_path), expected_events(VALUES)
    worker = app.start("--config", config.path)
    app.produce(records(VALUES, 0, 600))
    app.drain()
    rebalances = worker.log.count("took ")

    config.update('warmup = 300\napp-id = "overridden"\n' + QUIET_0)
    worker.await_log("these settings need a restart to change: warmup\n")
    app.produce(records(VALUES, 600, 1200))
    app.drain()

    config.update("rules = " + "[" * 5000 + "]" * 5000)
    worker.await_log("nested too deeply")
    config.update('[[rules]]\nmatch = "*"\nmin-jmup = 100\n')
    worker.await_log("was refused, and the rules and windows stay as they were: rule 1: min_jmup")
    metrics = scrape(worker)
    assert metrics[("floc_config_last_reload_successful",)] == 0
    assert metrics[("floc_config_settings_needing_restart",)] == 1
    app.produce(records(VALUES, 1200, 1800))
    app.drain()
    so_far = decided_within(expected, 0, 600) + decided_within(expected, 600, 1800, ["sensor-0"])
    assert comparable(app.events()) == comparable(so_far)

    config.update(f"[[windows]]\nfrom = {START + 1800}\nlasts = '1h'\n")
    worker.process.send_signal(signal.SIGHUP)
    wait_until(lambda: worker.log.count("now apply") == 2, "the reload")
    app.produce(records(VALUES, 1800))
    app.drain()
    metrics = scrape(worker)
    assert metrics["floc_records_total", "planned"] == 6 * 600
    assert metrics[("floc_config_last_reload_successful",)] == 1
    assert comparable(app.events()) == comparable(so_far)
    assert worker.log.count("took ") == rebalances and "released" not in worker.log


def test_a_replay_meets_the_rules_that_its_records_first_met(new_app, tmp_path):
    app = new_app(partitions=1)
    (config := tmp_path / "floc.toml").write_text('[[rules]]\nmatch = "sensor-1"\nignore = true\n')
    flags = "--config", config, "--checkpoint-interval", "1h"  # So that no state is saved.
    worker = app.start(*flags)
    app.produce(records(VALUES, 0, 1200))
    expected = expected_events(VALUES)
    early = decided_within(expected, 0, 1200, ["sensor-1"])
    wait_until(lambda: len(app.events()) == len(early), "the events")
    worker.kill()
    (mark,) = app.marks().values()
    assert mark.resume == 0 < mark.published

    app.produce(records(VALUES, 1200))
    config.write_text('[[rules]]\nmatch = "sensor-0"\nignore = true\n')
    run_to_end(app, "--config", config)
    # Each round has six records: first sensor-0's, and then sensor-1's.
    before = {"sensor-0": -(-mark.published // 6), "sensor-1": (mark.published + 4) // 6}
    counts = app.record_counts()
    assert (counts["sensor-0"], counts["sensor-1"]) == (
        before["sensor-0"],
        2400 - before["sensor-1"],
    )
    others = [event for event in app.events() if event["key"] != "sensor-1"]
    assert comparable(others) == comparable(
        early + decided_within(expected, 1200, 2400, ["sensor-0", "sensor-1"])
    )


def rule(number, **settings):
    return {"match": f"sensor-{number}", **(settings or {"min_score": 80})}


def planned(number, first):
    return {"match": f"sensor-{number}", "from": START + first, "lasts": 100}


# Each config follows the one before, with the series that must be saved for it.
CONFIGS = [
    ([rule(0), rule(1, ignore=True)], [], {0, 1}),
    ([rule(2, jump_bins="3,30"), rule(0), rule(1, ignore=True)], [planned(3, 750)], {2, 3}),
    (
        [rule(2, jump_bins="3,30"), rule(1, ignore=True)],
        [planned(4, 9), planned(3, 1000)],
        {0, 3, 4},
    ),
    ([rule(1, ignore=True), rule(5)], [planned(3, 1000)], {2, 4, 5}),
    ([rule(5)], [planned(3, 1000)], {0, 2, 3, 4, 5}),
    ([rule(5)], [{"from": START + 2000, "lasts": 100}], {0, 1, 2, 3, 4, 5}),
]


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_reload_saves_only_the_series_that_it_concerns(tmp_path, is_killed):
    def driver(name):
        (tmp_path / name).mkdir()
        return Driver(tmp_path / name, kinds="all")

    worker, restarted = driver("reloaded"), driver("restarted")
    for number, (rules, windows, concerned) in enumerate(CONFIGS):
        for each in (worker, restarted):
            each.send(list(records(VALUES, 300 * number, 300 * (number + 1))))
        before = worker.record_counts()
        worker.reload(rules, windows)
        saved = {key for key, count in worker.record_counts().items() if count != before.get(key)}
        assert saved == {f"sensor-{each}" for each in concerned}
        if is_killed:
            worker.start()
        restarted.stop()
        restarted.start()
        restarted.reload(rules, windows)
    for each in (worker, restarted):
        each.send(list(records(VALUES, 300 * len(CONFIGS))))
        each.stop()
    assert worker.events() == restarted.events() != []
    assert worker.record_counts() == restarted.record_counts()
