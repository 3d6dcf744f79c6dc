"""How `alert` merges follow-ups with events, on a real broker."""

import json
from contextlib import ExitStack

import pytest
from confluent_kafka import Producer

from floc_stream.alerting import buffers
from floc_stream.alerting.buffers import EventBuffers, FollowUpBuffers
from floc_stream.alerting.inbox import Inbox
from floc_stream.alerting.status import Status
from floc_stream.engine.follow_ups import follow_ups_topic
from floc_stream.incidents.event import Event
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.places import EventPlace
from tests.support.admin import Admin
from tests.support.alerting import START, event, follow_up
from tests.support.kafka import TIMEOUT, create_topic, unique
from tests.support.waiting import wait_until


class Rig(ExitStack):
    """An inbox on two topics, and the rounds that it has given."""

    def __init__(self, brokers):
        super().__init__()
        self.brokers, self.status, self.rounds = brokers, Status(), []
        self.events = create_topic(brokers, unique("changes"), 2)
        self.follow_ups = follow_ups_topic(self.events)
        self._cluster, self.inbox = Cluster(Connection(brokers=brokers)), None

    def start(self):
        """Begin a new inbox, from the offsets that the last one would have committed."""
        marks = [("", {}), ("", {})]
        if self.inbox:
            marks = [(t.topic_id, t.offsets()) for t in (self.inbox.events, self.inbox.follow_ups)]
            self.inbox.close()
        self.inbox = Inbox(
            EventBuffers(self._cluster, self.events, *marks[0], self.status, bytes),
            FollowUpBuffers(self._cluster, self.follow_ups, *marks[1], self.status),
        )
        self.callback(self.inbox.close)
        self.inbox.check()

    def send(self, topic, records, producer=None):
        """Each record is a partition, a value and perhaps the place of its event."""
        producer = producer or Producer({"bootstrap.servers": self.brokers})
        producer.list_topics(topic, timeout=TIMEOUT)
        for partition, value, *places in records:
            headers = [EventPlace(*place).header for place in places]
            producer.produce(topic, json.dumps(value), partition=partition, headers=headers)
        assert producer.flush(TIMEOUT) == 0

    def read(self, count):
        """Read until this many records have been in rounds. Returns each one's kind and key."""

        def has_enough():
            self.rounds += filter(None, [self.inbox.read(0.1)])
            return sum(map(len, self.rounds)) >= count

        wait_until(has_enough, f"{count} records", 20)
        return [
            ("event" if isinstance(each, Event) else "follow-up", each.key)
            for records in self.rounds
            for each in records
        ]


@pytest.fixture
def rig(brokers):
    with Rig(brokers) as made:
        yield made


def test_a_follow_up_waits_for_an_event_behind_an_open_transaction_and_nothing_else_does(rig):
    create_topic(rig.brokers, rig.follow_ups, 2)
    dead_worker = Producer({"bootstrap.servers": rig.brokers, "transactional.id": rig.events})
    dead_worker.init_transactions(TIMEOUT)
    dead_worker.begin_transaction()
    rig.send(rig.events, [(0, event("aborted", START))], dead_worker)
    hidden, other, lost = (event(key, START) for key in ("hidden", "other", "lost"))
    rig.send(rig.events, [(0, hidden), (1, other)])
    rig.send(
        rig.follow_ups,
        [
            (0, follow_up(hidden, START), (0, 1)),
            (0, follow_up(hidden, START + 1)),
            (1, "no follow-up"),
            (1, follow_up(lost, START), (1, 500)),  # As if the events topic had been recreated.
            (1, follow_up(lost, START + 1), (7, 0)),
        ],
    )
    rig.start()
    assert rig.read(3) == [("event", "other"), *[("follow-up", "lost")] * 2]
    assert rig.inbox.follow_ups.offsets() == {0: 0, 1: 3}
    assert rig.status.unreadable == 1
    rig.send(rig.events, [(1, event("later", START + 5))])
    assert rig.read(4)[3:] == [("event", "later")]
    assert rig.inbox.is_caught_up and not rig.inbox.is_empty

    dead_worker.abort_transaction(TIMEOUT)
    assert rig.read(7)[4:] == [("event", "hidden"), *[("follow-up", "hidden")] * 2]


def test_a_backlog_of_both_topics_is_merged_in_time_order_through_a_restart(rig, monkeypatch):
    monkeypatch.setattr(buffers, "_MOST_BYTES", 200_000)
    monkeypatch.setattr(buffers, "_POLL_RECORDS", 50)
    create_topic(rig.brokers, rig.follow_ups, 2)
    changes = [event(f"s{n}", START + 100 * n) for n in range(200)]
    rig.send(rig.events, [(n % 2, each) for n, each in enumerate(changes)])
    rig.send(
        rig.follow_ups,
        [
            (n % 2, follow_up(each, START + 100 * n + later), *[(n % 2, n // 2)] * (not later))
            for n, each in enumerate(changes)
            for later in (0, 20, 40)
        ],
    )
    rig.start()
    rig.read(200)
    rig.start()
    assert len(rig.read(800)) == 800

    times = [sorted(each.time for each in records) for records in rig.rounds]
    merged = [time for own in times for time in own]
    assert merged == [START + 100 * n + later for n in range(200) for later in (0, 0, 20, 40)]
    assert max(map(len, times)) < 400


def test_the_follow_ups_topic_may_appear_later_and_be_recreated(rig, caplog):
    change = event("a", START)
    rig.send(rig.events, [(0, change)])
    rig.start()
    rig.inbox.check()
    assert rig.read(1) == [("event", "a")]
    assert caplog.text.count(f"{rig.follow_ups} does not exist") == 1

    create_topic(rig.brokers, rig.follow_ups, 1)
    rig.send(rig.follow_ups, [(0, follow_up(change, START))])
    rig.inbox.check()
    assert rig.read(2)[1:] == [("follow-up", "a")]

    for count, notice in ((3, rig.inbox.check), (4, rig.start)):
        Admin(rig.brokers).recreate(rig.follow_ups, 1)
        rig.send(rig.follow_ups, [(0, follow_up(event(f"b{count}", START), START))])
        notice()
        assert rig.read(count)[count - 1 :] == [("follow-up", f"b{count}")]
