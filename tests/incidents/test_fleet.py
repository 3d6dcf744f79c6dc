"""The tracker counts the series that are announced, as well as those that have had an event."""

import json

import pytest
from click.testing import CliRunner

from floc_stream.cli.main import commands
from floc_stream.incidents import catalog
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.publish import incident_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.tracker import Tracker
from tests.support.alerting import START, as_read, event

HOST = {"host": "a"}


@pytest.fixture
def tracker():
    return Tracker(IncidentSettings())


def announce(tracker, names, since=START, labels=HOST):
    for name in names:
        tracker.announce(name, Announcement(labels, since))


def share(tracker, names, days=0):
    """What the incident says that these series open."""
    events = (event(name, START + 86400 * days, HOST) for name in names)
    tracker.take(map(as_read, events))
    return incident_of([*tracker.ledger.open.values()][-1]).summary.split("; ")[1]


def test_a_series_counts_from_its_first_record_on(tracker):
    announce(tracker, "abc")
    announce(tracker, "d", since=None)
    announce(tracker, "ef", since=START + 1)
    announce(tracker, "cf", since=START + 10**7)
    assert share(tracker, "ab") == "2 of 4 series in host=a moved"
    assert share(tracker, "ab", days=1) == "2 of 6 series in host=a moved"


def test_a_later_announcement_replaces_the_labels(tracker):
    announce(tracker, "abcd")
    share(tracker, "ab")
    announce(tracker, "d", labels={"host": "b"})
    assert share(tracker, "ab", days=1) == "2 of 3 series in host=a moved"


def test_a_withdrawn_series_is_forgotten_unless_its_incident_is_open(tracker):
    announce(tracker, "abcdefg")
    share(tracker, "ab")
    share(tracker, "cd", days=1)
    for name in "ace":
        tracker.withdraw(name)
    assert share(tracker, "fg", days=2) == "2 of 5 series in host=a moved"


def test_series_with_events_take_the_room_of_others_at_the_limit(tracker, monkeypatch):
    monkeypatch.setattr(catalog, "MOST_SERIES", 5)
    announce(tracker, "abcdefgh")
    assert share(tracker, "xyz") == "3 of 5 series in host=a moved"
    announce(tracker, "ijk")
    assert share(tracker, "xyz", days=1) == "3 of 5 series in host=a moved"


def test_scan_counts_the_columns_that_have_begun(tmp_path):
    rows = [f"{60 * t},{5 + (t > 300)},{7 + (t > 300)},1,{'1' * (t > 450)}," for t in range(500)]
    (path := tmp_path / "a.csv").write_text("\n".join(["time,a,b,quiet,late,empty", *rows]))
    report = tmp_path / "a.html"
    found = CliRunner().invoke(commands, ["scan", str(path), "--incidents"])
    assert "; 2 of 3 series moved" in json.loads(found.stdout)["summary"]
    CliRunner().invoke(commands, ["scan", str(path), "--report", str(report)])
    assert "2 of 3 series moved" in report.read_text()
