"""A real cluster on loopback: one controller, and three brokers that hold three replicas."""

import os
import signal
import socket
import struct
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from floc_stream.local.kafka import LOOPBACK, LocalKafka, free_port

REPLICAS = 3
SAFE = {"min.insync.replicas": 2}

_BROKER = {
    "process.roles": "broker",
    "offsets.topic.replication.factor": REPLICAS,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": REPLICAS,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    "log.cleaner.backoff.ms": 2000,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "replica.lag.time.max.ms": 5000,
    "replica.socket.timeout.ms": 5000,
}
# A dead broker is noticed in a few seconds, and takes its partitions back soon after its return.
_ALL = {
    "broker.session.timeout.ms": 4000,
    "broker.heartbeat.interval.ms": 500,
    "leader.imbalance.check.interval.seconds": 5,
}


class _Node(LocalKafka):
    java_options = (*LocalKafka.java_options, "-Xmx500m")


class ThreeBrokers:
    def __init__(self, folder):
        cluster_id, port = uuid.uuid4(), free_port()
        quorum = {**_ALL, "controller.quorum.voters": f"0@{LOOPBACK}:{port}"}
        own = {"process.roles": "controller", "listeners": f"CONTROLLER://{LOOPBACK}:{port}"}
        self._controller = _Node(
            folder / "0", port, quorum | own | {"node.id": 0}, None, cluster_id
        )
        self.brokers = {}
        for number in (1, 2, 3):
            port = free_port()
            own = {"node.id": number, "listeners": f"PLAINTEXT://{LOOPBACK}:{port}"}
            node = _Node(folder / str(number), port, quorum | _BROKER | own, None, cluster_id)
            self.brokers[number] = node
        self.address = ",".join(broker.address for broker in self.brokers.values())

    def __enter__(self):
        nodes = [self._controller, *self.brokers.values()]
        try:
            with ThreadPoolExecutor(len(nodes)) as pool:
                list(pool.map(_Node.start, nodes))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        for node in (*self.brokers.values(), self._controller):
            node.kill()

    def is_whole(self):
        """Is every replica in sync?"""
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        try:
            found = admin.list_topics(timeout=3)
        except KafkaException:
            return False
        partitions = [p for topic in found.topics.values() for p in topic.partitions.values()]
        return len(found.brokers) == 3 and all(len(p.isrs) == len(p.replicas) for p in partitions)

    def coordinator(self, key, is_transactional=False):
        """The broker that coordinates a group, or a transactional id."""
        answer = _call(self.address, 10, 1, _text(key) + bytes([is_transactional]))
        _, code, size = struct.unpack_from(">ihh", answer)
        return None if code else self.brokers[struct.unpack_from(">i", answer, 8 + max(size, 0))[0]]


@contextmanager
def frozen(broker):
    os.kill(broker.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(broker.pid, signal.SIGCONT)


@contextmanager
def produce_quota(brokers, bytes_a_second):
    """On the workers' client id. Neither Python client has a call for this."""

    def alter(is_removal):
        one = struct.pack(">i", 1)
        entity = one + _text("client-id") + _text("floc-stream")
        change = one + _text("producer_byte_rate") + struct.pack(">d?", bytes_a_second, is_removal)
        answer = _call(brokers, 49, 0, one + entity + change + b"\0")
        assert struct.unpack_from(">iih", answer)[2] == 0, answer

    alter(False)
    try:
        yield
    finally:
        alter(True)


def _text(text):
    return struct.pack(">h", len(text)) + text.encode()


def _call(brokers, api_key, version, body):
    host, port = brokers.split(",")[0].split(":")
    request = struct.pack(">hhi", api_key, version, 0) + _text("tests") + body
    with socket.create_connection((host, int(port)), 30) as link, link.makefile("rb") as reader:
        link.sendall(struct.pack(">i", len(request)) + request)
        return reader.read(struct.unpack(">i", reader.read(4))[0])[4:]
