"""One broker for a whole test run, started when the first test asks for it."""

import os
import tempfile
import threading
from contextlib import ExitStack, closing
from xmlrpc.server import SimpleXMLRPCServer

from floc_stream.local.kafka import LOOPBACK, LocalKafka


class SharedBroker:
    """Lives in pytest's main process. Its xdist workers call `address` at the URL from `serve`."""

    def __init__(self):
        self._resources = ExitStack()
        self._address = os.environ.get("FLOC_TEST_BROKERS")
        self._url = None

    def address(self):
        if not self._address:
            self._address = self._start_container() if _docker_answers() else self._start_local()
        return self._address

    def serve(self):
        if not self._url:
            server = SimpleXMLRPCServer((LOOPBACK, 0), logRequests=False)
            server.register_function(self.address)
            threading.Thread(target=server.serve_forever, daemon=True).start()
            self._resources.enter_context(server)
            self._resources.callback(server.shutdown)
            self._url = f"http://{LOOPBACK}:{server.server_address[1]}"
        return self._url

    def close(self):
        self._resources.close()

    def _start_local(self):
        folder = self._resources.enter_context(tempfile.TemporaryDirectory(prefix="floc-test-"))
        kafka = LocalKafka(folder)
        self._resources.callback(kafka.kill)
        kafka.start()
        return kafka.address

    def _start_container(self):
        from testcontainers.kafka import KafkaContainer

        container = (
            KafkaContainer()
            .with_kraft()
            .with_env("KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR", "1")
            .with_env("KAFKA_TRANSACTION_STATE_LOG_MIN_ISR", "1")
            .with_env("KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS", "0")
            .with_env("KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS", "1000")
        )
        return self._resources.enter_context(container).get_bootstrap_server()


def _docker_answers():
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False
