"""floc-stream send: a file's rows or a query's samples, published to a topic."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain, islice
from typing import Any

import click
from pydantic import Field

from floc_stream.cli.input.scan_settings import TimeRange, refuse_other_flags
from floc_stream.cli.options import is_typed, with_settings
from floc_stream.cli.service import LogSettings, run_service
from floc_stream.engine.context.settings import ContextSettings
from floc_stream.engine.observations import Observations
from floc_stream.engine.rules import RuleSettings
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.context import ContextFields
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster, TopicSettings
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.publish import Publisher
from floc_stream.prometheus.settings import FollowSettings, PrometheusSettings
from floc_stream.settings import Names
from floc_stream.text import printable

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
@click.argument("files", metavar="[FILE]...", nargs=-1)
@with_settings
def command(
    files: tuple[str, ...],
    connection: Connection,
    target: SendSettings,
    fields: FileSettings,
    context: SentContext,
    server: PrometheusSettings,
    wanted: TimeRange,
    following: FollowSettings,
    logs: LogSettings,
) -> None:
    """Publish a file's rows or a Prometheus query's samples to a topic, keyed by series.

    It reads what scan reads. A worker reads a query's samples with --format prometheus.
    """
    if not (files or server.prometheus):
        raise InputError("give a FILE to send, or --prometheus")
    refuse_other_flags("file" if files else "query", ["topic", *Connection.model_fields])
    fields = fields.with_context(context.fields())
    if files:
        if following.follow and is_typed("follow"):
            raise InputError("--follow needs --prometheus. To follow a file, pipe it into send -")
        sent = _send_files(files, fields, connection, target)
    elif following.follow:
        since, until = wanted.bounds(fields.timezone)
        if until is not None and is_typed("until"):
            raise InputError("give --follow or --until, not both")

        def work() -> None:
            from floc_stream.prometheus.bridge import Bridge, Job

            partitions, delay = target.partitions or BROKER_DEFAULT, following.follow_delay
            job = Job(server, fields.context.fields, target.topic, partitions, since, delay)
            Bridge(Cluster(connection), job).run()

        run_service("send", logs, work)
    else:
        sent = _send_range(server, wanted, fields, connection, target)
    click.echo(f"sent {sent:,} observation{'' if sent == 1 else 's'} to {target.topic}", err=True)


def _send_files(
    files: tuple[str, ...], fields: FileSettings, connection: Connection, target: SendSettings
) -> int:
    from floc_stream.cli.input.file import file_input
    from floc_stream.formats.output import encode_observation

    def records_of(observations: Observations) -> Iterator[tuple[bytes, bytes]]:
        columns = observations.series, observations.times, observations.values
        for series, time, value in zip(*(column.tolist() for column in columns), strict=True):
            yield observations.keys[series], encode_observation(time, value)

    with file_input(files, fields) as batches:
        return _send(batches, records_of, connection, target)


def _send_range(
    server: PrometheusSettings,
    wanted: TimeRange,
    fields: FileSettings,
    connection: Connection,
    target: SendSettings,
) -> int:
    from floc_stream.cli.output.progress import progress_bar
    from floc_stream.prometheus.history import Range, read_history
    from floc_stream.prometheus.records import in_time_order, records_of

    remark = cache(lambda line: click.echo(printable(line), err=True))  # Each page may warn anew.
    with progress_bar("querying") as progress:
        span = Range(*wanted.of_query(fields.timezone))
        pages = read_history(server, span, remark, progress, fields.context.fields)
        return _send(map(in_time_order, pages), records_of, connection, target)


def _send(
    batches: Iterator[Observations],
    records_of: Callable[[Observations], Iterator[tuple[bytes, bytes]]],
    connection: Connection,
    target: SendSettings,
) -> int:
    first = list(islice(batches, 1))  # A source that cannot be read should leave no topic behind.
    topic = Cluster(connection).ensure_topic(target.topic, target.partitions or BROKER_DEFAULT)
    if target.partitions not in (None, topic.partitions):
        click.echo(f"{topic.name} exists, and keeps its {topic.partitions} partition(s)", err=True)
    sent = 0
    with Publisher(connection, topic.name) as publisher:
        try:
            for observations in chain(first, batches):
                for key, value in records_of(observations):
                    publisher.send(key, value)
                sent += len(observations)
        except InputError as error:
            publisher.flush()
            raise InputError(f"{error}; the first {sent:,} observations were sent") from None
    return sent
