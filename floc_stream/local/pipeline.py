"""A throwaway pipeline: a local Kafka and a real worker in a temporary folder."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from queue import SimpleQueue
from threading import Event

import msgspec
from confluent_kafka import Message

from floc_stream.engine.events import ChangeEvent
from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.publish import Publisher
from floc_stream.kafka.reader import follow, read_to_end
from floc_stream.local.child import Child
from floc_stream.local.kafka import LOOPBACK, LocalKafka, free_port

INPUT, OUTPUT, APP_ID = "readings", "changes", "demo"
PARTITIONS = 4
PATIENCE = 300.0
# Each of these is compiled in a process of its own while Kafka starts. The worker then finds them
# in numba's cache.
_COMPILED_PARTS = {
    "detector": "from floc_stream import Fleet; Fleet(kinds='all').update(['a'], [0], [0])",
    "readers": "from floc_stream.worker.warm import warm_up; warm_up([])",
}


@contextmanager
def local_pipeline(config: str, announce: Callable[[str], None]) -> Iterator["Pipeline"]:
    """Start everything, and leave no process or file behind however the block ends.

    `config` is the text of the worker's config file.
    """
    with ExitStack() as resources:
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="floc-demo-")))
        announce("Starting a local Kafka, and compiling the detector if this is the first time")
        compilers = [_start_compiling(part, folder) for part in _COMPILED_PARTS]
        for compiler in compilers:
            resources.callback(compiler.kill)
        kafka = LocalKafka(folder / "kafka")
        resources.callback(kafka.kill)  # Its data is about to be deleted.
        kafka.start()
        cluster = Cluster(Connection.parse({"brokers": kafka.address}))
        for topic in (INPUT, OUTPUT):
            cluster.ensure_topic(topic, PARTITIONS)

        announce("Starting a worker")
        while any(compiler.running for compiler in compilers):
            time.sleep(0.1)
        web_port = free_port()
        worker = _start_worker(kafka.address, config, folder, web_port)
        resources.callback(worker.kill)
        pipeline = Pipeline(kafka, cluster, worker, web_port, resources)
        pipeline.wait_for(lambda: _get(web_port, "/readyz") is not None, "take its partitions")
        announce(f"Streaming: {INPUT} -> worker -> {OUTPUT}, on Kafka at {kafka.address}")
        announce(f"Live page: http://{LOOPBACK}:{web_port}/")
        yield pipeline


class Pipeline:
    """Sends records to the running worker, and collects its events."""

    def __init__(
        self,
        kafka: LocalKafka,
        cluster: Cluster,
        worker: Child,
        web_port: int,
        resources: ExitStack,
    ) -> None:
        self._kafka, self._cluster, self._worker = kafka, cluster, worker
        self._publisher = resources.enter_context(Publisher(cluster.connection, INPUT))
        self._web_port, self._sent = web_port, 0
        self._arrivals: SimpleQueue[Message] = SimpleQueue()
        stop = Event()
        self._reader = resources.enter_context(ThreadPoolExecutor(1)).submit(self._read, stop)
        resources.callback(stop.set)

    def send(self, records: list[tuple[bytes, bytes]]) -> None:
        self._check()
        for key, value in records:
            self._publisher.send(key, value)
        self._sent += len(records)

    def new_events(self) -> Iterator[ChangeEvent]:
        while not self._arrivals.empty():
            yield _event(self._arrivals.get())

    def finish(self) -> list[ChangeEvent]:
        """Let the worker process all that was sent, stop it, and return all of its events."""
        self._publisher.flush()
        self.wait_for(lambda: self._processed() >= self._sent, "process every record")
        if self._worker.stop() != 0:
            raise self._worker_failure()
        return [_event(found) for found in read_to_end(self._cluster, OUTPUT)]

    def wait_for(self, condition: Callable[[], bool], action: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            self._check()
            if time.monotonic() > deadline:
                raise FlocError(f"the worker did not {action} within {PATIENCE:.0f} s")
            time.sleep(0.1)

    def _read(self, stop: Event) -> None:
        for message in follow(self._cluster, OUTPUT, stop):
            self._arrivals.put(message)

    def _processed(self) -> int:
        """How many records the worker has processed. Offsets would not tell, as it repartitions."""
        status = _get(self._web_port, "/api/status")
        return sum(msgspec.json.decode(status)["records"].values()) if status else 0

    def _check(self) -> None:
        self._kafka.check()
        if not self._worker.running:
            raise self._worker_failure()
        if self._reader.done():
            self._reader.result()

    def _worker_failure(self) -> FlocError:
        last_line = self._worker.output().strip().rpartition("\n")[2].removeprefix("error: ")
        status = self._worker.wait()
        cause = f": {last_line}" if last_line and status > 0 else ""
        return FlocError(f"the worker ended with status {status}{cause}")


def _start_compiling(part: str, folder: Path) -> Child:
    return Child([sys.executable, "-c", _COMPILED_PARTS[part]], folder / f"{part}.log")


def _start_worker(brokers: str, config: str, folder: Path, web_port: int) -> Child:
    (folder / "worker.toml").write_text(config)
    settings = {
        "config": folder / "worker.toml",
        "brokers": brokers,
        "input": INPUT,
        "output": OUTPUT,
        "app-id": APP_ID,
        "data-dir": folder / "worker",
        "web-port": web_port,
        "checkpoint-interval": 1,
        "reorder-window": 1,
        "kinds": "all",
    }
    flags = [f"--{name}={value}" for name, value in settings.items()]
    # The user's variables are meant for their own cluster and data.
    env = {name: value for name, value in os.environ.items() if not name.startswith("FLOC_")}
    return Child([sys.executable, "-m", "floc_stream", "run", *flags], folder / "worker.log", env)


def _get(web_port: int, path: str) -> bytes | None:
    """The worker's answer, or None if it gives no good one."""
    try:
        with closing(HTTPConnection(LOOPBACK, web_port, timeout=2)) as http:
            http.request("GET", path)
            response = http.getresponse()
            return response.read() if response.status == 200 else None
    except (OSError, HTTPException):
        return None


def _event(message: Message) -> ChangeEvent:
    return msgspec.json.decode(message.value() or b"", type=ChangeEvent)
