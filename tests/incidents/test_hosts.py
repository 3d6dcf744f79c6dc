"""Series of one host that move together are one incident."""

import pytest

from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.replay import incidents_in
from floc_stream.incidents.settings import IncidentSettings
from tests.support.alerting import START, event, incidents_of, plant_labels

DAY = 86400
NAMINGS = {
    "labels": lambda metric: (f"{metric},host=a", {"host": "a", "metric": metric}),
    "paths": lambda metric: (f"a/{metric}", {}),
    "flat": lambda metric: (metric, {}),
}


@pytest.fixture(params=NAMINGS)
def moved(request):
    def make(metric, seconds, **more):
        key, labels = NAMINGS[request.param](metric)
        return event(key, START + seconds, labels, **more)

    return make


def counts(events, since=0):
    return [each.series_count for each in incidents_of(events)[since:]]


@pytest.mark.parametrize("apart", [0, 30])
def test_two_are_enough(moved, apart):
    assert counts([moved("cpu", 0), moved("load", apart)]) == [2]


def test_however_often_the_host_has_incidents(moved):
    history = [moved(f"m{n}", 200 * n) for n in range(60)]
    pair = [moved("cpu", 12_400), moved("load", 12_400)]
    assert counts(history + pair) == [1] * 60 + [2]


def test_names_that_are_alike_do_not_split_it(moved):
    assert counts([moved(f"{stem}_{n}", 0) for stem in ("cpu", "disk") for n in range(6)]) == [12]


def test_a_fault_that_spreads_is_one_and_a_later_one_is_another(moved):
    spreading = [moved(f"m{n}", 100 * n) for n in range(5)]
    assert counts([*spreading, moved("disk", 1500)]) == [5, 1]


def test_a_slow_event_joins_a_spike_that_is_already_over(moved):
    spike = moved("cpu", 0, kind="spike")
    events = [spike, moved("cpu", 20, kind="spike", ends=spike), moved("load", 90, delay=90)]
    (incident,) = incidents_of(events)
    assert (incident.series_count, incident.status) == (2, "open")


def test_other_hosts_stay_apart():
    keys = ["a/cpu", "a/load", "b/disk", "b/net"]
    found = incidents_of([event(key, START) for key in keys])
    assert sorted(each.summary.split(" in ")[-1] for each in found) == ["a/* moved", "b/* moved"]


def test_a_large_fleet_of_flat_names_is_no_host():
    known = [event(f"m{n}", START - DAY) for n in range(1000)]
    assert counts([*known, event("m1", START), event("m2", START)], since=1) == [1, 1]


def test_numbered_devices_are_no_host_and_each_keeps_its_score():
    known = [event(f"pump-{n}", START - DAY, score=50) for n in range(30)]
    assert incidents_of([*known, event("pump-7", START, score=90)])[-1].score == 90


@pytest.mark.parametrize(("hosts", "counts"), [(10, [9]), (100, [3, 3, 3])])
def test_three_hosts_at_one_moment_have_one_cause_if_they_are_much_of_the_fleet(hosts, counts):
    known = [(f"h{n}/{metric}", Announcement({}, None)) for n in range(hosts) for metric in "abcd"]
    events = [event(f"h{n}/{metric}", START, score=90) for n in range(3) for metric in "abc"]
    found = incidents_in(events, START, IncidentSettings(), known)
    assert [each.series_count for each in found] == counts


def test_an_incident_is_not_named_by_a_label_that_half_of_its_series_lack():
    ports = [f"r{router}/p{port}" for router in range(8) for port in range(8)]
    keys = [f"{port}/{way}" for port in ports for way in ("in", "out")]
    events = [event(key, START, score=90) for key in keys if int(key[4]) % 2 == int(key[1]) % 2]
    known = [(key, Announcement({}, None)) for key in keys]
    (incident,) = incidents_in(events, START, IncidentSettings(), known)
    assert incident.summary.endswith("; 64 of 128 series moved")


def test_a_lines_outage_does_not_take_over_the_incident_of_one_of_its_machines():
    def of(number, time, **how):
        return event(f"m{number}", time, plant_labels(number), interval=300, **how)

    earlier = [of(number, START - 86400 * (200 - number)) for number in range(100)]
    fault = [of(number, START, delay=300, score=60) for number in range(2)]
    outage = [of(number, START + 2400, delay=900, kind="silent") for number in range(20)]
    *_, machine, line = incidents_of(earlier + fault + outage)
    assert (machine.series_count, line.series_count) == (2, 20)
