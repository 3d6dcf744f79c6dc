"""floc-stream send: a file's rows, published as observations."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import click
from pydantic import Field

from floc_stream.cli.options import with_settings
from floc_stream.engine.context.settings import ContextSettings
from floc_stream.engine.observations import Observations
from floc_stream.engine.rules import RuleSettings
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.context import ContextFields
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster, TopicSettings
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.publish import Publisher
from floc_stream.settings import Names

_CONTEXT: Any = ContextSettings.model_fields


class SendSettings(TopicSettings):
    partitions: int | None = Field(
        None,
        ge=1,
        le=100_000,
        description="Partitions, if the topic has to be created. Else the broker's default.",
    )


class SentContext(RuleSettings):
    """The settings that name a context's fields, which are sent even if they hold words."""

    when: str = _CONTEXT["when"]
    mode: str = _CONTEXT["mode"]
    given: Names = _CONTEXT["given"]

    def fields(self) -> ContextFields:
        tables = (
            {name: value for name, value in table.items() if name in _CONTEXT}
            for table in (self.model_dump(), *self.rules)
        )
        return ContextFields.of([ContextSettings.parse(table).resolve() for table in tables])


@click.command("send")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@with_settings
def command(
    files: tuple[str, ...],
    connection: Connection,
    target: SendSettings,
    fields: FileSettings,
    context: SentContext,
) -> None:
    """Publish a file's rows as observations, keyed by series. It reads what scan reads."""
    from floc_stream.cli.input.file import file_input

    with file_input(files, fields.with_context(context.fields())) as batches:
        sent = _send(batches, connection, target)
    click.echo(f"sent {sent:,} observation{'' if sent == 1 else 's'} to {target.topic}", err=True)


def _send(batches: Iterator[Observations], connection: Connection, target: SendSettings) -> int:
    first = list(islice(batches, 1))  # A file that cannot be read should leave no topic behind.
    topic = Cluster(connection).ensure_topic(target.topic, target.partitions or BROKER_DEFAULT)
    if target.partitions not in (None, topic.partitions):
        click.echo(f"{topic.name} exists, and keeps its {topic.partitions} partition(s)", err=True)
    sent = 0
    with Publisher(connection, topic.name) as publisher:
        try:
            for observations in chain(first, batches):
                _publish(publisher, observations)
                sent += len(observations)
        except InputError as error:
            publisher.flush()
            raise InputError(f"{error}; the first {sent:,} observations were sent") from None
    return sent


def _publish(publisher: Publisher, observations: Observations) -> None:
    from floc_stream.formats.output import encode_observation

    columns = observations.series, observations.times, observations.values
    for series, time, value in zip(*(column.tolist() for column in columns), strict=True):
        publisher.send(observations.keys[series], encode_observation(time, value))
