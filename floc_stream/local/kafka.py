"""One Apache Kafka node on loopback, with no system Java and no Docker."""

import base64
import errno
import os
import re
import socket
import time
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Self

import javaproperties

from floc_stream.errors import FlocError
from floc_stream.local.child import Child
from floc_stream.local.jars import class_path, from_local_extra, java

LOOPBACK = "127.0.0.1"
KAFKA_VERSION = "4.3.1"
KAFKA_JARS = f"org.apache.kafka:kafka_2.13:{KAFKA_VERSION}+org.slf4j:slf4j-simple:1.7.36"
START_TIMEOUT = 120.0

_JAVA_OPTIONS = (
    "-Xmx1g",
    "-XX:-UsePerfData",
    "--enable-native-access=ALL-UNNAMED",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)
_READY_LINE = "Kafka Server started"
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
}


class LocalKafka:
    """A broker that can be stopped, and started again with the same data and address.

    Port 0 picks a free port. `properties` add to the server's own, or replace them.
    `listeners` gives the security protocol of each further listener, by name; see `addresses`.
    Nodes that form a cluster share a `cluster_id`.
    """

    # These options save two fifths of the work of starting, at some cost in peak throughput.
    java_options: tuple[str, ...] = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")

    def __init__(
        self,
        data_dir: Path | str,
        port: int = 0,
        properties: Mapping[str, object] | None = None,
        listeners: Mapping[str, str] | None = None,
        cluster_id: uuid.UUID | None = None,
    ) -> None:
        self.data_dir = Path(data_dir).absolute()
        self.port = port or free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self._protocols = {"PLAINTEXT": "PLAINTEXT", **(listeners or {})}
        self.addresses = {"PLAINTEXT": self.address}
        for name in listeners or {}:
            self.addresses[name] = self._unused_address()
        self._cluster_id = cluster_id or uuid.uuid4()
        self._properties = dict(properties or {})
        self._child: Child | None = None
        # Kafka takes its own lock only after its controller has opened the metadata log.
        self._lock = from_local_extra("filelock").FileLock(
            self.data_dir / "in-use.lock", timeout=0, thread_local=False
        )

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.running

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child and self.running else None

    def start(self) -> None:
        """Return once the broker takes requests."""
        if self.running:
            return
        runtime = [str(java()), *_JAVA_OPTIONS, *self.java_options, "-cp", class_path(KAFKA_JARS)]
        free_port(self.port)
        try:
            self._launch(runtime)
        except BaseException as error:
            self.kill()
            if isinstance(error, OSError):
                raise FlocError(f"cannot run Kafka in {self.data_dir}: {error.strerror}") from None
            raise

    def stop(self) -> None:
        if self._child:
            self._child.stop()
        self._lock.release(force=True)

    def kill(self) -> None:
        if self._child:
            self._child.kill()
        self._lock.release(force=True)

    def check(self) -> None:
        """Raise a FlocError with Kafka's own reason if it is not running."""
        if self._child and not self._child.running:
            raise self._failure(self._child)

    def _launch(self, runtime: list[str]) -> None:
        # Codecs unpack native libraries, and a killed broker leaves them behind.
        scratch = self.data_dir / "tmp"
        scratch.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire()
        except TimeoutError:
            raise FlocError(f"another broker is using {self.data_dir}") from None
        runtime = [*runtime, f"-Djava.io.tmpdir={scratch}"]
        config, log = self._write_config(), self.data_dir / "kafka.log"
        if not (self.data_dir / "topics" / "meta.properties").exists():
            cluster_id = base64.urlsafe_b64encode(self._cluster_id.bytes).decode().rstrip("=")
            arguments = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}"]
            self._child = formatter = Child([*runtime, *arguments, "-c", config], log)
            self._await(lambda: not formatter.running)
            if formatter.wait() != 0:
                raise self._failure(formatter)
        self._child = server = Child([*runtime, "kafka.Kafka", config], log)
        self._await(lambda: not server.running or _READY_LINE in server.output())
        self.check()

    def _unused_address(self) -> str:
        while (address := f"{LOOPBACK}:{free_port()}") in self.addresses.values():
            pass
        return address

    def _write_config(self) -> Path:
        controller = self._unused_address()
        addresses = {**self.addresses, "CONTROLLER": controller}
        protocols = {**self._protocols, "CONTROLLER": "PLAINTEXT"}
        properties = {
            **_SINGLE_NODE,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": ",".join(map("://".join, addresses.items())),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "log.dirs": self.data_dir / "topics",
            **self._properties,
        }
        config = self.data_dir / "server.properties"
        texts = {name: str(value) for name, value in properties.items()}
        config.write_text(javaproperties.dumps(texts, timestamp=False))
        return config

    def _await(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_TIMEOUT
        while not condition():
            if time.monotonic() > deadline:
                log = self.data_dir / "kafka.log"
                raise FlocError(f"Kafka did not start within {START_TIMEOUT:.0f} s; see {log}")
            time.sleep(0.05)

    def _failure(self, child: Child) -> FlocError:
        output = child.output()
        causes = re.findall(r"(?:Exception|Error): (.+)", output)
        status = child.wait()
        cause = f": {causes[-1].strip()}" if causes and status > 0 else ""
        return FlocError(f"Kafka ended with status {status}{cause} (see {child.log})")


def free_port(port: int = 0) -> int:
    """Return `port` if a server could listen there now, or for 0 any such port."""
    with socket.socket() as probe:
        if os.name == "posix":  # As servers do, so that a closed connection is no obstacle.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise FlocError(f"port {port} is in use: choose another") from None
            raise FlocError(f"cannot listen on port {port}: {error.strerror}") from None
        return probe.getsockname()[1]
