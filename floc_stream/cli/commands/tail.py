"""floc-stream tail: a topic's events, printed."""

from contextlib import closing, suppress
from threading import Event

import click
from pydantic import Field

from floc_stream.cli.options import with_settings
from floc_stream.errors import InputError
from floc_stream.formats.output import event_reader
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.kafka.cluster import Cluster, TopicSettings
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.reader import follow, read_to_end


class TailSettings(TopicSettings):
    follow: bool = Field(
        True, description="Wait for new events, or stop at the topic's present end."
    )


@click.command("tail")
@with_settings
def command(connection: Connection, source: TailSettings, registry: RegistryConnection) -> None:
    """Print a topic's events from its start, and wait for more.

    Prints a table on a terminal, and JSON Lines anywhere else. Avro events are printed as
    JSON too; those of another version need --registry-url.
    """
    from floc_stream.cli.output.events import event_output

    as_json = event_reader(registry)
    cluster, topic = Cluster(connection), source.topic
    messages = follow(cluster, topic, Event()) if source.follow else read_to_end(cluster, topic)
    with suppress(KeyboardInterrupt), event_output() as output, closing(messages):
        for message in messages:
            try:
                output.record(as_json(message.value() or b""))
            except (ValueError, RecursionError) as error:
                location = f"partition {message.partition()}, offset {message.offset()}"
                reason = error if isinstance(error, InputError) else "not JSON"
                click.echo(f"skipped {location}: {reason}", err=True)
