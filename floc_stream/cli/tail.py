"""floc-stream tail: a topic's events, printed."""

from contextlib import closing, suppress

import click

from floc_stream.cli.options import with_settings
from floc_stream.cli.topic_settings import TailSettings
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.follow import follow


@click.command("tail")
@with_settings
def command(connection: Connection, source: TailSettings) -> None:
    """Print a topic's events from its start, and wait for more.

    Prints a table on a terminal, and JSON Lines anywhere else.
    """
    from floc_stream.cli.event_output import event_output

    messages = follow(connection, source.topic, to_end=not source.follow)
    with suppress(KeyboardInterrupt), event_output() as output, closing(messages):
        for message in messages:
            try:
                output.record(message.value() or b"")
            except (ValueError, RecursionError):
                place = f"partition {message.partition()}, offset {message.offset()}"
                click.echo(f"skipped {place}: not JSON", err=True)
