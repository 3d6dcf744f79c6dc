import json

import jsonschema
import msgspec
import pytest

from floc_stream.cli.output.events import Table
from floc_stream.engine.events import rfc3339
from floc_stream.incidents.publish import Incident, Reached
from floc_stream.incidents.scoring import MOST_OCTAVES, WARNING, divisor_of
from tests.incidents.test_tracker import SCHEMA
from tests.support.alerting import START, event, incidents_of

HOST = {"host": "a"}


def at(seconds):
    return rfc3339((START + seconds) * 10**6)


def expected(octaves, group_size):
    return pytest.approx(100 * (1 - 2 ** -(octaves / divisor_of(group_size))), abs=0.051)


def last_of(events, names, labels=HOST):
    """The latest incident, where the series `names` are known from events of the day before."""
    earlier = [event(name, START - 86400, labels, score=50) for name in names]
    return incidents_of(earlier + events)[-1]


@pytest.mark.parametrize(
    ("score", "severity", "reached"),
    [
        (40, "info", Reached()),
        (70, "warning", Reached(at(0))),
        (90, "critical", Reached(at(0), at(0))),
    ],
)
def test_a_series_that_stands_alone_keeps_its_score(score, severity, reached):
    (incident,) = incidents_of([event("a", START, score=score)])
    assert (incident.score, incident.severity, incident.reached) == (score, severity, reached)
    jsonschema.validate(msgspec.to_builtins(incident), SCHEMA)


def test_series_add_up_each_once_and_capped_over_the_size_of_their_group():
    scores = [("a", 75), ("a", 50), ("b", 97), ("c", 50)]
    events = [event(key, START + n, HOST, score=score) for n, (key, score) in enumerate(scores)]
    assert last_of(events, "abcdefghij").score == expected(2 + MOST_OCTAVES + 1, 10)


@pytest.mark.parametrize(
    ("labels", "size"),
    [
        (lambda host, metric: (f"{host}/{metric}", {}), 5),
        (lambda host, metric: (f"dc.{host}.{metric}", {}), 5),
        (lambda host, metric: (f"{host}_{metric}", {}), 15),
        (lambda host, metric: (host + metric, {"box": host, "metric": metric, "dc": "x"}), 5),
        (lambda host, metric: (host + metric, {"host": host, "what": metric}), 5),
        (lambda host, metric: (host + metric, {"metric": metric}), 1),
    ],
)
def test_one_series_is_weighed_against_its_host_and_not_its_metric(labels, size):
    fleet = [labels(host, metric) for host in "abc" for metric in "vwxyz"]
    events = [event(key, START - 86400, own) for key, own in fleet]
    events.append(event(fleet[0][0], START, fleet[0][1], score=75))
    assert incidents_of(events)[-1].score == expected(2, size)


@pytest.mark.parametrize(("score", "severity"), [(90, "info"), (98, "warning"), (99.5, "critical")])
def test_one_series_that_is_very_far_out_counts_in_any_host(score, severity):
    names = [f"m{n}" for n in range(150)]
    assert last_of([event("m0", START, HOST, score=score)], names).severity == severity


def test_series_that_move_in_turn_do_not_add_up():
    events = [first := event("a", START, HOST, score=75), event("b", START, HOST, score=50)]
    events += [event("a", START + 20, HOST, ends=first), event("c", START + 40, HOST, score=75)]
    incident = last_of(events, "abc")
    assert (incident.series_count, incident.score) == (3, expected(3, 3))


def test_the_score_never_falls_and_each_severity_keeps_its_first_time():
    scores = [40, 70, 90, 50]
    events = [event("a", START + 100 * n, score=score) for n, score in enumerate(scores)]
    events.insert(3, event("a", START + 250, ends=events[2]))
    assert [incidents_of(events[:n])[0].score for n in range(1, 6)] == [40, 70, 90, 90, 90]
    assert incidents_of(events)[0].reached == Reached(at(100), at(200))


def test_a_merge_keeps_the_highest_score_and_the_earliest_times():
    def rack(name, time, count, score):
        labels = {"site": "x", "rack": name}
        return [event(f"{name}{n}", time, labels, time - START, score=score) for n in range(count)]

    events = rack("a", START, 6, 10) + rack("b", START + 15, 5, 75)
    apart = incidents_of(events)
    assert [each.severity for each in apart] == ["info", "critical"]
    events += [each for name in "cdefg" for each in rack(name, START + 30, 5, 1)]
    (merged,) = incidents_of(events)
    assert (merged.id, merged.score) == (apart[0].id, apart[1].score)
    assert merged.reached == Reached(at(15), at(15))


@pytest.mark.parametrize("count", [1, 30])
def test_changes_with_no_score_are_exactly_a_warning(count):
    names = [f"m{n}" for n in range(30)]
    incident = last_of([event(name, START, HOST) for name in names[:count]], names)
    assert (incident.score, incident.severity) == (WARNING, "warning")
    assert incident.reached == Reached(at(0))


def test_a_late_recovery_is_no_warning_though_it_has_no_score():
    begun = event("a", START, score=40)
    found = incidents_of([begun, event("a", START + 86400, ends=begun)])
    assert {each.severity for each in found} == {"info"}


def test_an_older_releases_incident_is_valid_and_reads_as_a_warning():
    older = msgspec.to_builtins(incidents_of([event("a", START, score=90)])[0])
    for name in ("score", "severity", "reached", "suspects", "outcome"):
        del older[name]
    jsonschema.validate(older, SCHEMA)
    read = msgspec.json.decode(json.dumps(older), type=Incident)
    assert (read.severity, read.reached) == ("warning", Reached(at(0)))


def test_the_table_shows_the_severity_and_the_score(capsys):
    Table().incident(incidents_of([event("a", START, score=90)])[0])
    heading, row = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (heading[3:5], row[3:5]) == (["severity", "score"], ["critical", "90.0"])
