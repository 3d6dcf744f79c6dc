"""floc-stream reset: makes an app forget some series, or all of them and reread its inputs."""

from typing import Annotated, Self
from zoneinfo import ZoneInfo

import click
from confluent_kafka.admin import OffsetSpec
from pydantic import Field, model_validator

from floc_stream.cli.options import with_settings
from floc_stream.errors import InputError
from floc_stream.formats.times import to_microseconds
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.connection import Connection
from floc_stream.settings import Metavar, Names, ZoneSettings
from floc_stream.worker.durability import reset
from floc_stream.worker.settings import AppSettings


class ResetSettings(ZoneSettings):
    to: Annotated[str | None, Metavar("earliest|latest|TIME")] = Field(
        None, description="Forget every series, and read the inputs from here."
    )
    key: Annotated[Names, Metavar("SERIES")] = Field(
        (), description="Forget this series alone, named as in its events. Repeat it for more."
    )

    @model_validator(mode="after")
    def _one_request(self) -> Self:
        if (self.to is None) == (not self.key):
            raise ValueError("give either --to or --key")
        return self


@click.command("reset")
@with_settings
def command(app: AppSettings, request: ResetSettings, connection: Connection) -> None:
    """Reprocess the inputs, or make a series warm up again. Stop the app's workers first."""
    if request.to is None:
        reset.forget_series(Cluster(connection), app, request.key)
        click.echo(f"{len(set(request.key))} series will warm up again when the workers start")
        return
    start = _start(request.to, request.timezone)
    for (topic, partition), offset in reset.start_over(Cluster(connection), app, start).items():
        click.echo(f"{topic} partition {partition} will start over at offset {offset}")


def _start(position: str, zone: str) -> OffsetSpec:
    if position in ("earliest", "latest"):
        return OffsetSpec.earliest() if position == "earliest" else OffsetSpec.latest()
    try:
        return OffsetSpec.for_timestamp(max(to_microseconds(position, ZoneInfo(zone)) // 1000, 0))
    except InputError as error:
        raise InputError(f"--to takes earliest, latest or a time: {error}") from None
