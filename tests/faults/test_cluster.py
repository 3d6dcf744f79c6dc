"""Three brokers: losing one ends no worker, and loses or repeats nothing."""

import pytest

from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from tests.faults.rig import Rig
from tests.support.cluster import REPLICAS, ThreeBrokers, frozen
from tests.support.kafka import create_topic


@pytest.fixture
def cluster(tmp_path):
    with ThreeBrokers(tmp_path / "kafka") as started:
        yield started


def test_a_worker_outlasts_a_frozen_and_a_dead_broker(cluster, tmp_path):
    first, *_, last = cluster.brokers.values()
    with Rig(cluster.address, tmp_path, replicas=REPLICAS) as rig:
        app = rig.app
        create_topic(cluster.address, app.dead_letter, 1, replicas=2)
        # It is told of one broker only, and that one will die.
        seat = rig.add_worker("--stall-timeout", 40, "--brokers", first.address)
        rig.settle()
        admin = Cluster(Connection(brokers=first.address), patience=60)
        assert admin.existing_topic(app.output).replicas == REPLICAS
        assert admin.topic_config(app.output)["min.insync.replicas"] == "2"
        assert f"{app.dead_letter} has 2 replicas and min.insync.replicas=1" in rig.log
        assert f"{app.output} has" not in rig.log

        with frozen(last):
            rig.await_progress()
        rig.wait(cluster.is_whole, "every replica to be in sync")
        first.kill()
        for _ in range(5):  # Each question goes to a broker that the client picks.
            assert admin.existing_topic(app.output)
        rig.await_progress()
        assert seat.worker.get("/healthz")[0] == 200
        assert rig.finish().failures == {}
        assert len(app.workers) == 1
