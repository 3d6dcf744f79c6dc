import json
from pathlib import Path

import jsonschema
import msgspec
import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from floc_stream.incidents.clock import FleetClock
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState, Series
from floc_stream.incidents.tracker import Tracker
from tests.support.alerting import (
    START,
    as_read,
    event,
    incidents_of,
    planted_faults,
    single_incidents,
    tracked,
)

SCHEMA = json.loads((Path(__file__).parents[2] / "schemas/incident.schema.json").read_text())


def line(name, time=START, site="north", count=15):
    labels = {"site": site, "line": name}
    return [
        event(f"{name}-{n}", time + 30 + 4 * n, labels | {"sensor": f"{name}-{n}"}, 30 + 3 * n)
        for n in range(count)
    ]


def test_a_line_is_one_incident_that_names_it_and_lists_the_first_to_move():
    (incident,) = incidents_of(line("l4"))
    assert incident.labels == {"site": "north", "line": "l4"}
    assert incident.summary.endswith("; 15 of 15 series in line=l4 moved")
    assert [each["key"] for each in incident.events[:2]] == ["l4-0", "l4-1"]
    jsonschema.validate(msgspec.to_builtins(incident), SCHEMA)


@pytest.mark.parametrize("other_site", ["north", "south"])
def test_two_faults_at_one_moment_stay_two(other_site):
    found = incidents_of(line("l4") + line("l7", site=other_site))
    assert sorted((each.labels["line"], each.series_count) for each in found) == [
        ("l4", 15),
        ("l7", 15),
    ]


def test_a_whole_site_is_one_unless_the_labels_are_fixed():
    events = [each for name in ("l1", "l2", "l3", "l4") for each in line(name)]
    assert [each.labels for each in incidents_of(events)] == [{"site": "north"}]
    assert len(incidents_of(events, group_by="line")) == 4


def test_series_without_labels_are_grouped_by_their_names():
    keys = ["pump-7/flow", "pump-7/pressure", "pump-7/current", "fan-2/speed"]
    found = incidents_of([event(key, START) for key in keys])
    assert [each.series_count for each in found] == [3, 1]
    assert "in pump-7/* moved" in found[0].summary and found[0].labels == {}


@pytest.mark.parametrize("is_announced", [False, True])
def test_faults_in_a_large_fleet_with_a_background(is_announced):
    assert single_incidents(*planted_faults(20, seed=1), is_announced).total() >= 17


def test_a_storm_is_one_incident():
    events = [event(f"m{n}", START + n / 100, {"rack": f"r{n % 200}"}) for n in range(4000)]
    assert [each.series_count for each in incidents_of(events)] == [4000]


def test_it_resolves_when_its_events_end_or_the_new_normal_has_held():
    def status(events, seconds):
        return [each.status for each in incidents_of(events, START + seconds)]

    begun, slow = event("a", START), event("a", START, interval=3600)
    assert status([begun], 3500) == status([slow], 86400) == ["open"]
    assert status([event("a", START, kind="silent")], 7200) == ["open"]
    assert (
        status([begun], 3700)
        == status([begun, event("a", START + 50, ends=begun)], 70)
        == ["resolved"]
    )


def test_a_series_that_flaps_reopens_its_incident_once():
    tracker, statuses = Tracker(IncidentSettings()), []
    for minute in range(30):
        begun = event("a", START + 60 * minute)
        for each in (begun, event("a", START + 60 * minute + 20, ends=begun)):
            tracker.take([as_read(each)])
        tracker.advance(START + 60 * minute + 50)
        statuses += [each.status == "open" for each in tracker.ledger.incidents.values()]
    assert statuses == [False] + [True] * 29


def test_a_restored_tracker_goes_on_as_the_first_would():
    events = sorted(planted_faults(6, seed=2)[0], key=lambda each: each["timestamp"])
    first, copy = tracked(events[: len(events) // 2]), Tracker(IncidentSettings())
    kept = first.ledger
    stored = msgspec.json.encode([kept.clock, list(kept.incidents.values()), kept.catalog.series])
    layout = tuple[FleetClock, list[IncidentState], dict[str, Series]]
    copy.ledger.clock, *rest = msgspec.json.decode(stored, type=layout)
    copy.ledger.restore(*rest)
    for tracker in (first, copy):
        tracker.take(map(as_read, events[len(events) // 2 :]))
        tracker.advance(first.ledger.clock.time)
    assert copy.ledger.incidents == first.ledger.incidents


def test_scan_prints_incidents_and_its_report_opens_with_them(tmp_path):
    rows = [
        f"{60 * t},l{n // 5},s{n},{5 + (t > 300 and n < 5)}" for t in range(500) for n in range(9)
    ]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,line,sensor,value", *rows]))
    flags = ["--key-field", "line", "--key-field", "sensor", "--report", str(tmp_path / "a.html")]
    found = json.loads(
        CliRunner().invoke(commands, ["scan", str(path), "--incidents", *flags]).stdout
    )
    assert (found["labels"], found["series_count"], found["status"]) == (
        {"line": "l0"},
        5,
        "open",
    )
    assert "5 of 5 series in line=l0" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(("minutes", "counts"), [(10, [40]), (40, [40, 1])])
def test_one_series_that_moves_again_belongs_to_a_wide_incident_only_at_first(minutes, counts):
    events = line("l4", count=40)
    again = event("l4-3", START + 60 * minutes, events[3]["labels"])
    assert [each.series_count for each in incidents_of([*events, again])] == counts


def test_a_stuck_series_does_not_make_its_incident_swallow_later_faults():
    host = {"host": "a"}
    events = [event("a", START, host, kind="stuck", score=60), event("b", START, host, score=60)]
    events += [event(key, START + 7200, host, score=95) for key in "bc"]
    first, second = incidents_of(events)
    assert (first.status, first.severity, second.severity) == ("open", "warning", "critical")


def test_incidents_before_1970_resolve():
    found = incidents_of([event("a", -1e9), event("b", -1e9 + 86400)])
    assert [each.status for each in found] == ["resolved", "open"]


@pytest.mark.parametrize("wrong", ["fast", "2100"])
def test_scan_is_not_misled_by_one_wrong_clock(tmp_path, wrong):
    rows = [f"{START + 10 * t},{key}/x,{5 + (t > 450)}" for t in range(500) for key in "ab"]
    if wrong == "fast":
        rows += [f"{START + 86400 * 2 + 10 * t},c/x,{5 + (t > 450)}" for t in range(500)]
    else:
        rows.append("4102444800,c/x,1")
    (path := tmp_path / "a.csv").write_text("\n".join(["time,key,value", *rows]))
    lines = CliRunner().invoke(commands, ["scan", str(path), "--incidents"]).stdout.splitlines()
    assert {json.loads(line)["status"] for line in lines} == {"open"}
