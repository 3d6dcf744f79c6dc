"""Publishes the simulated fleet without end, for the Compose file. It is not a public command."""

import time
from collections.abc import Iterator
from itertools import count

import click

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.publish import Publisher
from floc_stream.local.child import until_interrupted
from floc_stream.local.fleet import LENGTH, Fleet
from floc_stream.local.pipeline import PARTITIONS
from floc_stream.text import printable


def endless_rounds(now: float) -> Iterator[tuple[int, list[tuple[bytes, bytes]]]]:
    """Each second with its records, from one whole run of the fleet before `now`.

    That history gives events at once. The clock seeds each run, so a restart continues the same
    series. Between runs the sensors return to their levels, which is a change too.
    """
    for run in count(int(now) // LENGTH - 1):
        yield from enumerate(Fleet(seed=run, interval=1).rounds(run * LENGTH), run * LENGTH)


def simulate(connection: Connection, topic: str) -> None:
    Cluster(connection).ensure_topic(topic, PARTITIONS)
    with Publisher(connection, topic) as publisher, until_interrupted():
        for second, records in endless_rounds(time.time()):
            if second > time.time():
                publisher.flush()
                time.sleep(max(0.0, second - time.time()))
            for key, value in records:
                publisher.send(key, value)


@click.command()
@click.option("--brokers", required=True, metavar="HOST:PORT")
@click.option("--topic", required=True, metavar="TOPIC", help="Created if it is missing.")
def main(brokers: str, topic: str) -> None:
    """Publish the demo's simulated sensors, a record a second each, until stopped."""
    try:
        simulate(Connection.parse({"brokers": brokers}), topic)
    except FlocError as error:
        click.echo(f"error: {printable(str(error))}", err=True)
        raise SystemExit(error.exit_status) from None


if __name__ == "__main__":
    main()
