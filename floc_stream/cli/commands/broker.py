"""floc-stream broker: the local Kafka, in the foreground."""

import time
from pathlib import Path

import click
from pydantic import Field

from floc_stream.cli.options import with_settings
from floc_stream.settings import Settings
from floc_stream.text import printable


class BrokerSettings(Settings):
    port: int = Field(
        9092, ge=0, le=65535, description="The loopback port to listen on; 0 picks a free one."
    )
    data_dir: Path = Field(
        Path("floc-data"), description="Kafka keeps its topics and its log in kafka/ under this."
    )


@click.command("broker")
@with_settings
def command(settings: BrokerSettings) -> None:
    """Run a local Apache Kafka until Ctrl-C, with no Java or Docker installed.

    It is one node on loopback with no authentication, for trials and tests.
    """
    from floc_stream.local.child import until_interrupted
    from floc_stream.local.kafka import KAFKA_VERSION, LocalKafka

    with until_interrupted(), LocalKafka(settings.data_dir / "kafka", settings.port) as kafka:
        click.echo(f"Kafka {KAFKA_VERSION} is ready at {kafka.address}")
        click.echo(f"Its data is in {printable(str(kafka.data_dir))}. Ctrl-C stops it.")
        while True:
            kafka.check()
            time.sleep(0.2)
