"""Where members routinely come and go, one that leaves is no news."""

import pytest

from floc_stream.alerting import stored
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.departures import Departures
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import Series
from floc_stream.incidents.tracker import Tracker
from tests.support.alerting import START, as_read, event

LIFE, PACE = 600, 10
PODS = LIFE // PACE


class Cluster:
    """One pod of the service begins every PACE seconds, and ends after LIFE."""

    def __init__(self):
        self.tracker, self.series, self.number = Tracker(IncidentSettings()), {}, 0
        self.begin("db", START, "db")

    @property
    def now(self):
        return START + PACE * self.number

    def begin(self, name, time, service="cart"):
        self.series[name] = Announcement({"pod": name, "service": service}, time)
        self.tracker.announce(name, self.series[name])

    def stop(self, *names):
        """Stop these series. Returns those that are now in an incident."""
        labels = {name: self.series[name].labels for name in names}
        self.tracker.take(as_read(event(n, self.now, labels[n], 60, "silent")) for n in names)
        return [name for name in names if self.tracker.ledger.latest_of(name)]

    def run(self, steps):
        reported = []
        for _ in range(steps):
            self.number += 1
            self.begin(f"p{self.number}", self.now)
            if self.number > PODS:
                reported += self.stop(f"p{self.number - PODS}")
        return reported

    def restart(self):
        def reopened(state, kind):
            return stored.decode(stored.encode(state), kind, "state")

        old, self.tracker = self.tracker.ledger, Tracker(IncidentSettings())
        self.tracker.ledger.departures = reopened(old.departures, Departures)
        series = {key: reopened(own, Series) for key, own in old.catalog.series.items()}
        self.tracker.ledger.restore(old.incidents.values(), series)
        for name, announcement in self.series.items():
            self.tracker.announce(name, announcement)


@pytest.fixture
def cluster():
    made = Cluster()
    assert 0 < len(made.run(200)) < 30
    return made


def test_a_pod_that_retires_every_ten_seconds_is_no_news(cluster):
    assert cluster.run(1000) == []
    cluster.restart()
    assert cluster.run(100) == []
    assert cluster.tracker.ledger.catalog.count([("service", "cart")]) < PODS + 30


def test_the_death_of_a_lasting_member_is_reported(cluster):
    cluster.begin("leader", cluster.now)
    cluster.run(500)
    assert cluster.stop("leader") == ["leader"]
    assert cluster.stop("db") == ["db"]


def test_the_death_of_a_newcomer_in_another_service_is_reported(cluster):
    cluster.begin("cache", cluster.now, "cache")
    cluster.run(PODS)
    assert cluster.stop("cache") == ["cache"]


@pytest.mark.parametrize("restarts", [False, True])
def test_the_death_of_the_whole_group_is_reported(cluster, restarts):
    cluster.run(200)
    if restarts:
        cluster.restart()
    alive = [f"p{cluster.number - back}" for back in range(PODS)]
    cluster.number += 7
    assert cluster.stop(*alive) == alive


def test_where_most_newcomers_stay_each_death_is_reported():
    cluster = Cluster()
    for day in range(1, 11):
        for index in range(20):
            cluster.begin(f"s{day}-{index}", START + 86400 * day + 600 * index)
        cluster.number = (86400 * day + 20_000) // PACE
        assert cluster.stop(f"s{day}-0") == [f"s{day}-0"]


def test_a_series_that_comes_back_counts_again(cluster):
    catalog, name = cluster.tracker.ledger.catalog, f"p{cluster.number - PODS}"
    before, silence = len(catalog), {"id": f"{name}@{cluster.now}"}
    back = event(name, cluster.now + 5, cluster.series[name].labels, kind="silent", ends=silence)
    cluster.tracker.take([as_read(back)])
    assert len(catalog) == before + 1


def test_the_last_of_a_group_that_dwindles_is_reported():
    cluster = Cluster()
    for number, name in enumerate("abc", 1):
        cluster.begin(name, START + 6000 * number)
    for minute, name in ((1100, "a"), (1400, "b"), (1700, "c")):
        cluster.number = 60 * minute // PACE
        assert cluster.stop(name) == [name]
