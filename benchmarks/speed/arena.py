"""The broker, the backlogs and the contenders that the sections share."""

import shutil
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
from confluent_kafka.admin import AdminClient

from benchmarks.speed import backlogs
from benchmarks.speed.backlogs import Backlog
from benchmarks.speed.runs import Run, running
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.pipeline import Pipeline
from floc_stream.local.jars import class_path, java
from floc_stream.local.kafka import KAFKA_VERSION
from tests.support.kafka import create_topic, unique

OURS, STREAMS, QUIX, FAUST, BARE = (
    "floc-stream",
    "Kafka Streams",
    "Quix Streams",
    "Stock Faust",
    "Bare loop",
)
RELEASE = "An earlier release"
_PEERS = Path(__file__).parent / "peers"
_QUIX = "quixstreams[avro]==3.28.1"
_STREAMS_JARS = (
    f"org.apache.kafka:kafka-streams:{KAFKA_VERSION}"
    "+com.fasterxml.jackson.core:jackson-databind:2.21.4+org.slf4j:slf4j-simple:1.7.36"
)


class Arena:
    def __init__(
        self,
        brokers: str,
        folder: Path,
        tools: Path,
        rounds: int,
        scale: float,
        release: Path | None,
    ) -> None:
        """`tools` keeps what is installed and compiled. `scale` shrinks the backlogs."""
        self.release = release
        self.brokers = brokers
        self.folder = folder
        self.rounds = range(rounds)
        self.scale = scale
        self.admin = AdminClient({"bootstrap.servers": brokers, "log_level": 0})
        table = Pipeline(PipelineConfig(DetectorSettings())).table
        self.state_bytes = len(table.dump(table.slots([b""]))[0])
        self._tools = tools

    def fill(self, series: int, seconds: int, **options) -> Backlog:
        return backlogs.fill(self.brokers, max(int(series * self.scale), 40), seconds, **options)

    @cached_property
    def thousand(self) -> Backlog:
        return self.fill(1000, 20_000)

    @cached_property
    def million(self) -> Backlog:
        return self.fill(1_000_000, 28)

    @contextmanager
    def app(self) -> Iterator[str]:
        """An app id, whose topics and folders are deleted afterwards."""
        name = unique("bench")
        (self.folder / name).mkdir()
        create_topic(self.brokers, f"{name}-out", backlogs.PARTITIONS)
        try:
            yield name
        finally:
            own = [topic for topic in self.admin.list_topics(timeout=30).topics if name in topic]
            for deletion in self.admin.delete_topics(own).values():
                deletion.result()
            shutil.rmtree(self.folder / name)

    @contextmanager
    def start(
        self, contender: str, backlog: Backlog, app: str, *flags: object, data: str = "data"
    ) -> Iterator[Run]:
        folder = self.folder / app / data
        job = {
            "brokers": self.brokers,
            "app": app,
            "topic": backlog.topic,
            "format": backlog.format,
            "folder": str(folder),
            "state_bytes": self.state_bytes,
            "series": backlog.series,
        }
        if contender == STREAMS:
            # With many series, one thread is faster: RocksDB needs the other core.
            threads = 1 if backlog.series > 100_000 else 2
            rehearsal = backlog if backlog.pointer or backlog.has_orders else self.thousand
            job |= {"rehearsal": rehearsal.topic, "threads": threads, "pointer": backlog.pointer}
            job["has_orders"] = backlog.has_orders
        command = [*self._command(contender, job), *map(str, flags)]
        print(f"{time.strftime('%T')} {contender}, {backlog.series:,} series", file=sys.stderr)
        checkout = self.release if contender == RELEASE else None
        with running(command, job, folder.with_suffix(".log"), checkout) as run:
            yield run

    @contextmanager
    def once(self, contender: str, backlog: Backlog, *flags: object) -> Iterator[Run]:
        with self.app() as app, self.start(contender, backlog, app, *flags) as run:
            yield run

    def in_turn(self, trials: dict[str, Callable[[], object]]) -> dict[str, np.ndarray]:
        """Each trial's result in each round. Taking turns spreads the machine's drift evenly."""
        results = [[trial() for trial in trials.values()] for _ in self.rounds]
        return {name: np.array([row[n] for row in results]) for n, name in enumerate(trials)}

    def _command(self, contender: str, job: dict) -> list[str]:
        module = [sys.executable, "-m"]
        if contender in (OURS, RELEASE):
            return [
                *(*module, "benchmarks.speed.peers.ours", "run", "--brokers", self.brokers),
                *("--app-id", job["app"], "--input", job["topic"], "--output", job["app"] + "-out"),
                *("--data-dir", job["folder"], "--format", job["format"], "--web-port", "0"),
                # Short runs would otherwise hold too few checkpoints.
                *("--checkpoint-interval", "1"),
            ]
        if contender == STREAMS:
            options = "-Xmx3g", "-XX:+UseParallelGC", "--enable-native-access=ALL-UNNAMED"
            scratch = f"-Djava.io.tmpdir={Path(job['folder']).parent}"
            return [str(java()), *options, scratch, "-cp", self._streams_classes, "StreamsPeer"]
        if contender == QUIX:
            return [self._quix_python, str(_PEERS / "quix.py")]
        if contender == FAUST:
            return [*module, "benchmarks.speed.peers.stock_faust", "worker", "--without-web"]
        return [*module, "benchmarks.speed.peers.bare"]

    @cached_property
    def _streams_classes(self) -> str:
        if not shutil.which("javac"):
            sys.exit("the Kafka Streams peer needs javac, version 17 or later")
        jars, classes = class_path(_STREAMS_JARS), self._tools / "classes"
        subprocess.run(
            ["javac", "-cp", jars, "-d", classes, _PEERS / "StreamsPeer.java"], check=True
        )
        return f"{classes}:{jars}"

    @cached_property
    def _quix_python(self) -> str:
        """It needs an older confluent-kafka than ours, and so an environment of its own."""
        python = self._tools / "quix" / "bin" / "python"
        if not python.exists():
            venv.create(python.parents[1], with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", _QUIX], check=True, stdout=sys.stderr)
        return str(python)
