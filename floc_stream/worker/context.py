"""What all of a worker's partitions share, including the config that they should run under."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import ChangeEvent
from floc_stream.errors import FlocError, InputError
from floc_stream.formats.records import Decoder
from floc_stream.worker.durability.mark import PartitionConfig, PrimedExtent
from floc_stream.worker.input.advice import Advisor
from floc_stream.worker.primed.copy import PrimedStates
from floc_stream.worker.settings import Job
from floc_stream.worker.stats import Stats
from floc_stream.worker.topics import Topics

log = logging.getLogger(__name__)

_PRIMED_CHECK_SECONDS = 5.0
_RECORD_OVERHEAD = 1000  # Bytes.


class WantedConfig:
    """The latest config, which a reload or newly primed states change.

    Each partition compares its own with it, and switches when it can.
    """

    def __init__(self, job: Job, topics: Topics) -> None:
        settings, self._topics = job.worker, topics
        folder = settings.data_dir / settings.app_id
        self.primed = {
            name: PrimedStates(topics.cluster, settings.primed(name), folder)
            for name in settings.inputs
        }
        self.on_change: Callable[[], None] = lambda: None
        self._by_input: dict[str, PartitionConfig] = {}
        self.change(job.config)

    def of(self, source: str) -> PartitionConfig:
        """The config for the partitions of this input, and of its internal topics."""
        known, extent = self._by_input.get(source), self.primed[source].extent
        if known is None or known.primed != extent:
            known = self._by_input[source] = PartitionConfig(self.pipeline, extent)
        return known

    def change(self, config: PipelineConfig) -> None:
        """Adopt a config, unless it is too large for one record of the changelog."""
        size = len(PartitionConfig(config, PrimedExtent()).encoded) + _RECORD_OVERHEAD
        if size > self._topics.max_batch_bytes:
            raise InputError(
                f"the rules and windows take {size:,} bytes compressed, and a record of the "
                f"changelog may have {self._topics.max_batch_bytes:,}"
            )
        self.pipeline, self._by_input = config, {}
        self.on_change()

    async def watch_primed(self) -> None:
        while True:
            await asyncio.sleep(_PRIMED_CHECK_SECONDS)
            for states in self.primed.values():
                before = states.extent
                try:
                    await asyncio.to_thread(states.refresh)
                except FlocError as error:  # The watchdog ends a worker that has lost Kafka.
                    log.warning("%s; trying again", error)
                if states.extent != before:
                    self.on_change()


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
