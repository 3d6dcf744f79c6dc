import dataclasses
import json

import numpy as np
import pytest

from floc_stream import detect
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.rules import Matcher, Rule, RuleSettings
from floc_stream.errors import InputError
from tests.support.fleets import comparable, fleet
from tests.support.processes import run_cli

DEFAULT = DetectorSettings(warmup=100)
OWN = {"sensor-1": {"season": 50}, "sensor-2": {"min_jump": 20}, "sensor-3": {"method": "classic"}}


def resolve(*tables, **options):
    return RuleSettings(rules=list(tables)).resolve(DEFAULT, **options)


@pytest.mark.parametrize(
    ("pattern", "name", "matches"),
    [
        ("pump-*", "pump-7/temp", True),
        ("pump", "pump-7", False),
        ("*/temp", "a\nb/temp", True),
        ("Pump-*", "pump-7", False),
        ("pump-?", "pump-é", True),
        ("t[0]{a=1}", "t[0]{a=1}", True),
        ("a*a*a", "aa", False),
        ("*a*b*", "xbxaxb", True),
        ("*a" * 20 + "*b", "a" * 4000, False),
    ],
)
def test_patterns(pattern, name, matches):
    found = Matcher([Rule((pattern,), None)]).first_rules([name.encode()])
    assert found.tolist() == [0 if matches else 1]


def test_each_series_gets_its_first_rule_through_eviction_and_reloading():
    values, store = fleet(series=6), {}
    tables = [{"match": key, **settings} for key, settings in OWN.items()]
    rules = resolve(*tables, {"match": ["*-1", "*-4"], "ignore": True})
    engine = Pipeline(
        PipelineConfig(DEFAULT, rules), None, lambda keys: [store.get(key) for key in keys]
    )
    keys, table = [key.encode() for key in values], np.column_stack(list(values.values()))
    random, events = np.random.default_rng(0), []
    for rows in np.array_split(np.arange(len(table)), 40):
        series, times = np.tile(np.arange(6), len(rows)), np.repeat(rows, 6) * 10**6
        events += engine.process(Observations(keys, series, times, table[rows].ravel()))
        evicted = random.permutation(len(engine.table))[: random.integers(0, 5)]
        evicted_keys = [engine.table.keys[slot] for slot in evicted]
        store.update(zip(evicted_keys, engine.table.dump(evicted), strict=True))
        engine.table.remove(evicted)

    expected = [
        event
        for key, series in values.items()
        if key != "sensor-4"
        for event in detect(series, key=key, warmup=100, **OWN.get(key, {}))
    ]
    assert comparable(map(dataclasses.asdict, events)) == comparable(
        map(dataclasses.asdict, expected)
    )
    assert {event.key for event in events} == {"sensor-0", "sensor-1", "sensor-3", "sensor-5"}
    assert engine.counts.ignored == len(table)
    quiet = Pipeline(PipelineConfig(DEFAULT, rules))  # No followed change adds to these states.
    quiet.process(Observations(keys, np.arange(2), np.zeros(2, int), np.ones(2)))
    plain, seasonal = quiet.table.dump(quiet.table.slots(keys[:2]))
    assert len(plain) <= 2600 < len(seasonal)


def test_marked_counters_keep_their_rule():
    rules = resolve({"match": "a*", "arl": 500, "severity": "warning"}, counter_suffix="/total")
    chosen = [*(rule.detector for rule in rules), DEFAULT]
    indices = Matcher(rules).first_rules([b"a/total", b"a", b"b/total", b"b"])
    found = [(chosen[index].arl, chosen[index].counter) for index in indices]
    assert found == [(500, True), (500, None), (None, True), (None, None)]
    assert [rule.severity for rule in rules] == ["warning", "warning", None]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"arl": 500}, "rule 1: match is required"),
        ({"match": "a", "min-jmp": 1}, "rule 1: min_jmp is not a setting"),
        ({"match": "a", "warmup": 5}, "rule 1: the adaptive method needs a warmup"),
        ({"match": "a", "ignore": True, "arl": 500}, "rule 1: ignore leaves nothing for arl"),
        ({"match": "a", "ignore": True, "severity": "info"}, "ignore leaves nothing for severity"),
        ({"match": "a", "severity": "high"}, "rule 1: severity.*'warning' or 'critical'"),
    ],
)
def test_a_bad_rule_is_named(table, message):
    with pytest.raises(InputError, match=message):
        resolve(table)


def test_scan_takes_rules_from_the_config_file(tmp_path):
    (tmp_path / "floc.toml").write_text('[[rules]]\nmatch = "b*"\nmin-jump = 10\n')
    rows = [f"{t},{5 * (t >= 300)},{5 * (t >= 300)}\n" for t in range(400)]
    (tmp_path / "data.csv").write_text("timestamp,a,b\n" + "".join(rows))
    result = run_cli("scan", tmp_path / "data.csv", "--config", tmp_path / "floc.toml")
    assert [json.loads(line)["key"] for line in result.stdout.splitlines()] == ["a"]
