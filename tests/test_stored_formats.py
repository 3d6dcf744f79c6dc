"""What a release wrote must keep opening. Never regenerate a fixture: add one for a new version."""

import base64
import json
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from floc_stream import Detector
from floc_stream.api.portable import FLEET
from floc_stream.detection.followed import FOLLOWED
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig, config_of_keywords
from floc_stream.engine.context.load import LOAD
from floc_stream.engine.context.state import MEMBER
from floc_stream.engine.gathering import without_stamps
from floc_stream.engine.migrations import MIGRATIONS
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.sections import SECTION_FORMATS, contents_of
from floc_stream.engine.state import HEADER, NewerFormatError
from floc_stream.incidents.event import read_follow_up
from floc_stream.worker.durability.mark import (
    PartitionConfig,
    PrimedExtent,
    decode_config,
    decode_mark,
)
from floc_stream.worker.durability.store import Position
from floc_stream.worker.primed.fit import Origin, fit_of, origin_of
from tests.support.rollups import NOW, as_values, observations_of, stage_of, table

FIXTURES = Path(__file__).parent / "fixtures"
VERSION_1, VERSION_2, OPEN_IN_VERSION_2, VERSION_3, VERSION_4, STORED_FORMATS = (
    json.loads((FIXTURES / f"{name}.json").read_text())
    for name in ("state-v1", "state-v2", "state-v2-open", "state-v3", "state-v4", "layouts")
)
LIMIT_IN_VERSION_4 = json.loads((FIXTURES / "state-v4-limit.json").read_text())
# Names are not stored, so these have changed with no new version.
RENAMED = {"pulse": "heartbeat", "lulls": "pauses", "slot_": "segment_", "aftermath": "line_error"}
for old, new in RENAMED.items():
    STORED_FORMATS = json.loads(json.dumps(STORED_FORMATS).replace(old, new))


# Between them, these have every section that a detector keeps.
WIDEST = {
    "classic": {"method": "classic"},
    "limit": {"when": "running", "limit": 100, "warn_before": "1d"},
    "angle": {"wraps_at": 360},
}


def widest_state(name):
    return Pipeline(config_of_keywords({"kinds": "all", **WIDEST[name]})).table.pools[0].dtype


@pytest.mark.parametrize("case", VERSION_1["series"], ids=lambda case: case["key"])
def test_a_version_1_state_gives_the_events_that_followed_it(case):
    state = base64.b64decode(case["state"])
    engine = Pipeline(
        PipelineConfig(DetectorSettings.parse(case["settings"])), ("readings", 0), lambda _: [state]
    )
    # The state already includes the first ten, so their wild values must be skipped.
    values = np.array([1e6] * 10 + case["values"])
    offsets = case["first"] - 10 + np.arange(len(values))
    times = (VERSION_1["start"] + offsets) * 10**6

    events = engine.process(
        Observations([case["key"].encode()], 0 * offsets, times, values, offsets)
    )

    assert len(events) == len(case["events"]) > 0
    for event, expected in zip(events, case["events"], strict=True):
        # It is the same event. Its estimates come from today's fit.
        same = ("id", "type", "direction", "timestamp", "onset_index")
        assert {name: getattr(event, name) for name in same} == {n: expected[n] for n in same}
        assert event.decided_index == pytest.approx(expected["decided_index"], abs=2)
        assert event.size == (expected["size"] and pytest.approx(expected["size"], rel=0.05))


LATER = [
    pytest.param(case, id=f"{version}-{case['key']}")
    for version, stored in (
        ("2", VERSION_2),
        ("2", OPEN_IN_VERSION_2),
        ("3", VERSION_3),
        ("4", VERSION_4),
        ("4", LIMIT_IN_VERSION_4),
    )
    for case in stored["series"]
]


@pytest.mark.parametrize("case", LATER)
def test_a_later_state_gives_the_events_that_followed_it(case):
    detector = Detector(state=base64.b64decode(case["state"]), **case["settings"])
    times = case["spacing"] * (case["first"] + np.arange(len(case["values"])))
    events = list(filter(None, map(detector.update, case["values"], times)))
    assert [[e.type, e.direction, e.onset_index] for e in events] == case["events"] != []
    if "ends" in case:  # What was open gets its ending.
        assert [event.ends for event in events] == case["ends"]


@pytest.mark.parametrize("name", WIDEST)
def test_no_layout_changes_without_a_new_version(name):
    """If this fails, see engine/sections.py, and add the new format to layouts.json."""
    state_dtype = widest_state(name)
    for (section, version), _ in contents_of(state_dtype):
        assert str(state_dtype[section].base.descr) == STORED_FORMATS[f"{section} {version}"]


def test_every_layout_keeps_its_code_and_is_current_or_has_a_migration():
    assert [f"{section} {version}" for section, version in SECTION_FORMATS] == list(STORED_FORMATS)
    states = map(widest_state, WIDEST)
    current = {layout for state in states for layout, _ in contents_of(state)}
    appended = {"followed": FOLLOWED, "fleet": FLEET, "context": MEMBER, "load": LOAD}
    current |= {(section, 1) for section in ("pending", "series", *appended)}
    assert set(SECTION_FORMATS) - current == MIGRATIONS.keys()
    for section, dtype in appended.items():
        assert str(dtype.descr) == STORED_FORMATS[f"{section} 1"]


def test_states_of_both_versions_load_together_and_a_damaged_one_warms_up_again(caplog):
    old = base64.b64decode(VERSION_1["series"][0]["state"])
    new = Detector(state=old).state()
    stored = {b"old": old, b"new": new, b"cut": new[:-3], b"old cut": old[:-3]}
    engine = Pipeline(
        PipelineConfig(DetectorSettings()), load=lambda keys: [stored[key] for key in keys]
    )
    slots = engine.table.slots(list(stored))
    assert [engine.table.status(slot).phase for slot in slots] == 2 * ["monitoring"] + 2 * [
        "warming_up"
    ]
    assert engine.table.dump(slots[:2]) == [new, new]
    assert caplog.text.count("is damaged") == 2


def test_a_section_from_a_newer_release_is_refused():
    state = bytearray(Detector().state())
    state[HEADER.itemsize + 1] = len(SECTION_FORMATS)
    with pytest.raises(NewerFormatError, match="a section that is newer"):
        Detector(state=bytes(state))


def test_a_version_1_mark_of_rollups_gives_the_windows_that_followed_it():
    stored = json.loads((FIXTURES / "rollups-v1.json").read_text())
    mark = decode_mark(stored["mark"].encode()).shuffle
    stage = stage_of(mark.rollups, **stored["settings"])
    rows = table(stored["rows"])[mark.lanes[0].resume :]
    stage.add(stage.open_lane(mark.lanes[0]), *without_stamps(observations_of(rows)), NOW)
    found = as_values(iter(stage.release, None))
    assert [[*place, value] for place, value in sorted(found.items())] == stored["values"]
    with pytest.raises(NewerFormatError):
        decode_mark(stored["mark"].replace('"version":1,', '"version":2,').encode())


def test_a_version_1_mark_and_position_open():
    mark = decode_mark(VERSION_1["mark"].encode())
    assert (mark.published, mark.resume, mark.series, mark.clock) == (505, 500, 3, 12.5)
    assert mark.shape == Pipeline(PipelineConfig(DetectorSettings())).shape
    assert msgspec.json.decode(VERSION_1["position"], type=Position).offset == 9


def test_a_version_1_config_opens_and_a_newer_one_is_refused():
    stored = base64.b64decode(json.loads((FIXTURES / "config-v1.json").read_text())["config"])
    config = decode_config(stored)
    (ignoring, own), (weekly, once) = config.pipeline.rules, config.pipeline.windows
    assert (config.pipeline.detector.kinds, config.primed.end) == ("all", 7)
    assert (ignoring.patterns, ignoring.detector) == (("test-*",), None)
    assert (own.detector.min_score, own.detector.season) == (80, 5400)
    assert (weekly.cron, weekly.zone, weekly.length) == ("0 2 * * sun", "Europe/Berlin", 7200e6)
    assert (once.patterns, once.start) == (("db*",), 1772330400e6)
    with pytest.raises(NewerFormatError):
        decode_config(zlib.compress(b'{"version": 3}'))


def test_a_config_without_context_is_still_stored_as_version_1():
    config = config_of_keywords({}, [{"match": "test-*", "ignore": True}])
    encoded = PartitionConfig(config, PrimedExtent()).encoded
    assert decode_config(encoded).encoded == encoded
    stored = json.loads(zlib.decompress(encoded))
    assert list(stored) == ["version", "detector", "rules", "windows", "primed"]
    assert stored["version"] == 1
    assert stored["rules"] == [
        {"patterns": ["test-*"], "detector": None, "suffix": "", "severity": None}
    ]


def test_a_version_2_config_opens():
    stored = base64.b64decode(json.loads((FIXTURES / "config-v2.json").read_text())["config"])
    config = decode_config(stored).pipeline
    general = {"when": "state == running", "mode": "recipe", "settle": "10m"}
    rule = {"match": "*/tank*", "peers": False, "given": ["inflow"]}
    expected = config_of_keywords(general | {"peers": True, "by": ["line"], "every": "5m"}, [rule])
    assert (config.contexts, config.peering) == (expected.contexts, expected.peering)


def test_a_primed_states_settings_open_and_an_earlier_release_wrote_none():
    stored = (FIXTURES / "primed-settings-v1.json").read_bytes()
    needed = origin_of(Pipeline(config_of_keywords({"kinds": "all"})).table.pools[0])
    assert fit_of(Origin(needed.shape, stored), needed) == (
        False,
        "--timezone Asia/Tokyo (not UTC)",
    )
    assert fit_of(Origin(needed.shape, b""), needed) == (True, "")


def test_a_version_1_follow_up_opens():
    stored = (FIXTURES / "follow-up-v1.json").read_bytes()
    reread = json.loads(msgspec.json.encode(read_follow_up(stored, 0.0).follow_up))
    assert {name: reread[name] for name in json.loads(stored)} == json.loads(stored)
    assert (reread["key"], reread["status"], reread["schema_version"]) == ("pump", "open", 1)
