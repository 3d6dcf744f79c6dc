"""What all of a worker's partitions share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from floc_stream.engine.events import ChangeEvent
from floc_stream.formats.records import Decoder
from floc_stream.worker.input.advice import Advisor
from floc_stream.worker.settings import Job
from floc_stream.worker.stats import Stats
from floc_stream.worker.topics import Topics
from floc_stream.worker.wanted_config import WantedConfig


@dataclass(frozen=True)
class Context:
    job: Job
    topics: Topics
    decoder: Decoder
    rollup_decoder: Decoder | None
    encode_event: Callable[[ChangeEvent], bytes]
    advisor: Advisor
    stats: Stats
    wanted: WantedConfig
    publish_from: int | None
    """The time that --publish-from names, if any, in microseconds since the epoch."""

    def client_options(self) -> dict[str, Any]:
        """The connection options for every aiokafka client of the worker."""
        own = {"bootstrap_servers": self.topics.cluster.addresses, "client_id": "floc-stream"}
        return self.job.connection.aiokafka_options() | own
