"""The settings of the commands that write or read one topic."""

from pydantic import Field

from floc_stream.kafka.cluster import TopicName
from floc_stream.settings import Settings


class TopicSettings(Settings):
    topic: TopicName = Field(description="The Kafka topic.")


class SendSettings(TopicSettings):
    partitions: int | None = Field(
        None,
        ge=1,
        le=100_000,
        description="Partitions, if the topic has to be created. Else the broker's default.",
    )


class TailSettings(TopicSettings):
    follow: bool = Field(
        True, description="Wait for new events, or stop at the topic's present end."
    )


class InspectSettings(TopicSettings):
    sample: int = Field(
        2000, ge=1, le=100_000, description="About how many recent records to read."
    )
