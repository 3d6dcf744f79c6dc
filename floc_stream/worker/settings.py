"""The worker's own settings, and everything that one run is given."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.routing import CohortHash, cohort_hash, routing_of
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.cluster import TopicName, legal_name
from floc_stream.kafka.connection import Connection
from floc_stream.settings import Duration, Metavar, Names, Settings

DAY = 86400.0
REBALANCE_SECONDS = 90.0  # Long enough for a worker to save a million states before it rejoins.


class AppSettings(Settings):
    """The settings that name an app's topics, which `reset` and `prime` need as well as `run`."""

    app_id: Annotated[TopicName, Metavar("ID")] = Field(
        "floc-stream", description="Names the consumer group and the state. Copies share it."
    )
    input: Annotated[Names, Metavar("TOPIC")] = Field(
        min_length=1, description="A topic of observations. Repeat the flag for more."
    )

    @property
    def inputs(self) -> list[str]:
        return sorted(set(self.input))

    def internal(self, topic: str) -> str:
        """Where --repartition puts an input's observations."""
        return f"{self.app_id}-{topic}-repartition"

    def rollup_topic(self, topic: str) -> str:
        """Where the values of an input's rollups go."""
        return f"{self.app_id}-{topic}-rollups"

    def primed(self, topic: str) -> str:
        """Where `prime` leaves the states of an input's series."""
        return f"{self.app_id}-{topic}-primed"

    def topics_of(self, topic: str) -> tuple[str, str, str]:
        """An input and its two internal topics. Detectors may read any of them."""
        return topic, self.internal(topic), self.rollup_topic(topic)

    def changelog(self, topic: str) -> str:
        """The name of the changelog of an input, or of one of its internal topics."""
        return (
            f"{topic}-changelog" if topic not in self.input else f"{self.app_id}-{topic}-changelog"
        )

    def reset_advice(self, topic: str) -> str:
        topic = next(name for name in self.input if topic in self.topics_of(name))
        return (
            "To start over, stop the workers and run: floc-stream reset "
            f"--app-id {self.app_id} --input {topic} --to earliest (or latest, or a time)"
        )

    @model_validator(mode="after")
    def _topic_names_are_legal(self) -> Self:
        for name in (*self.input, *map(self.changelog, map(self.internal, self.input))):
            try:
                legal_name(name)
            except ValueError as error:
                raise ValueError(f"the topic name {name!r} {error}") from None
        return self


class WorkerSettings(AppSettings):
    output: TopicName = Field(description="The topic for change events.")
    dead_letter: Annotated[TopicName | None, Metavar("TOPIC")] = Field(
        None, description="The topic for unreadable records. Default: APP_ID-dead-letter."
    )
    data_dir: Path = Field(
        Path("floc-data"), description="The folder for RocksDB. It is rebuilt if it is lost."
    )
    publish_from: Annotated[str | None, Metavar("TIME|now")] = Field(
        None,
        description="Learn from older records without publishing their events. "
        "`now` is fixed at the app's first start.",
    )
    repartition: bool = Field(
        False, description="Gather series that are spread over partitions, as with null keys."
    )
    reorder_window: Duration = Field(
        5.0, description="With --repartition: how long a record waits for earlier ones."
    )
    checkpoint_interval: Duration = Field(5.0, description="How often changed states are saved.")
    session_timeout: Duration = Field(
        30.0, description="How long a silent worker keeps its partitions."
    )
    stall_timeout: Duration = Field(
        120.0, description="How long to wait for Kafka before exiting with an error."
    )
    expire_after: Duration = Field(
        90 * DAY, description="Forget a series that has sent nothing for this long."
    )
    cache_mb: float = Field(
        3000, gt=0, description="Megabytes of states held in memory. The rest stay on disk."
    )
    replication_factor: int | None = Field(
        None, ge=1, description="For topics that the worker creates. Default: the input's."
    )
    web_host: Annotated[str, Metavar("HOST")] = Field(
        "127.0.0.1", description="The address that HTTP binds to."
    )
    web_port: Annotated[int, Metavar("PORT")] = Field(
        6066, ge=0, le=65535, description="The HTTP port; 0 takes a free one."
    )

    @property
    def request_timeout(self) -> float:
        """Seconds for one request. Several must fit in a stall: each may go to a frozen broker."""
        return min(max(self.stall_timeout / 8, 2.5), 15.0)

    @property
    def dead_letter_topic(self) -> str:
        return self.dead_letter or f"{self.app_id}-dead-letter"

    @model_validator(mode="after")
    def _topics_differ(self) -> Self:
        names = [name for topic in self.inputs for name in self.topics_of(topic)]
        names += [*dict.fromkeys(map(self.changelog, names)), self.output, self.dead_letter_topic]
        names += dict.fromkeys(map(self.primed, self.inputs))
        for name in names:
            if names.count(name) > 1:
                raise ValueError(
                    f"topic {name} is named twice: the input, output, dead-letter and changelog "
                    "topics must all differ"
                )
        return self


@dataclass(frozen=True)
class Job:
    """All the settings of one run of the worker."""

    connection: Connection
    worker: WorkerSettings
    format: FormatSettings
    config: PipelineConfig
    """The config at the start. After a reload, `WantedConfig` has the current one."""

    @property
    def repartitions(self) -> bool:
        """A context needs that too, since no topic can be trusted to be keyed by cohort."""
        return self.worker.repartition or bool(self.config.contexts)

    @cached_property
    def cohort_hash(self) -> CohortHash | None:
        return cohort_hash(self.config, self.format.naming)

    def routing(self, topic: str) -> str:
        """How the series of a watched topic are spread; empty unless that is by cohort."""
        return "" if self.holds_rollups(topic) else routing_of(self.config, self.format.naming)

    @cached_property
    def watched(self) -> dict[str, str]:
        """Maps each topic that the group shares out and the detectors read to its input topic."""
        worker, found = self.worker, {}
        for name in worker.inputs:
            if self.config.watches_plain_series:
                found[worker.internal(name) if self.repartitions else name] = name
            if self.config.rollups:
                found[worker.rollup_topic(name)] = name
        return found

    def holds_rollups(self, topic: str) -> bool:
        return topic == self.worker.rollup_topic(self.watched[topic])
