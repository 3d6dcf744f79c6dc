import json

import numpy as np

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline
from floc_stream.worker.partition.sweeps import Expiry
from tests.support.waiting import wait_until


def reading(key, time):
    return key, json.dumps({"timestamp": time, "value": 1})


def test_a_silent_series_expires_in_the_changelog_and_stays_gone(new_app):
    app = new_app(partitions=1)
    # Payload times play no part: the silent series is in the future, the live one in 1970.
    app.produce([reading("silent", 4_000_000_000), reading("live", 0)])
    worker = app.start("--expire-after", "3s")
    app.drain()
    sent = 1

    def has_expired():
        nonlocal sent
        app.produce([reading("live", sent)])
        sent += 1
        return "1 silent series" in worker.log

    wait_until(has_expired, "the silent series to expire")
    worker.kill()
    app.delete_data()
    app.produce([reading("newcomer", 5)])
    worker = app.start()
    app.drain()
    worker.stop()
    assert app.record_counts() == {"live": sent, "newcomer": 1}
    assert set(app.announced()) == {"live", "newcomer"}

    app.produce([reading("silent", 10)])
    worker = app.start()
    app.drain()
    worker.stop()
    assert app.record_counts()["silent"] == 1


class SavedEngine:
    """An engine, and a stand-in for RocksDB with what was saved of it."""

    def __init__(self):
        self.states = {}
        self.engine = Pipeline(PipelineConfig(DetectorSettings()), ("topic", 0))
        self.expiry = Expiry(self, self.engine.table, silence=100)

    def hear(self, key, offset, clock, save=True):
        zero = np.zeros(1, np.int64)
        self.engine.process(Observations([key], zero, zero, np.ones(1), zero + offset), clock)
        if save:
            slots = self.engine.table.find([key])
            (self.states[key],) = self.engine.table.dump(slots)
            self.engine.table.notes["unsaved"][slots] = False

    def states_after(self, key, limit, with_states):
        return dict(sorted(self.states.items()))

    def expired_when_caught_up(self, clock, resume):
        for _ in range(2):
            self.expiry.note(10**6, 10**6, clock)
        return self.expiry.take_expired(resume)[0]


def test_a_backlog_hides_no_active_series():
    saved = SavedEngine()
    saved.hear(b"a", offset=0, clock=0)
    for clock in range(1, 1000):
        saved.expiry.note(position=clock, input_end=5000 + clock, clock=clock)
        assert not saved.expiry.is_due
    saved.hear(b"b", offset=4000, clock=950)
    assert saved.expired_when_caught_up(1000, resume=10**6) == [b"a"]
    assert saved.engine.table.keys == [b"b"]


def test_a_series_waits_while_a_replay_would_bring_it_back_or_its_news_is_unsaved():
    saved = SavedEngine()
    saved.hear(b"a", offset=7, clock=0)
    saved.hear(b"b", offset=2, clock=0)
    saved.hear(b"b", offset=9, clock=499, save=False)
    assert saved.expired_when_caught_up(500, resume=7) == []
    assert saved.expired_when_caught_up(500, resume=8) == [b"a"]
