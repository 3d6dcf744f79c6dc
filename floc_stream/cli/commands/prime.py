"""floc-stream prime: states learnt from history, for an app's workers to go on from."""

import click
from pydantic import Field

from floc_stream.cli.input.scan_settings import RangeSettings, choose_source
from floc_stream.cli.options import SettingsSource, with_settings
from floc_stream.engine.config import PipelineSettings
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.prometheus.settings import PrometheusSettings
from floc_stream.settings import Settings
from floc_stream.worker.settings import AppSettings


class PrimeSettings(Settings):
    overwrite: bool = Field(
        False, description="Also replace the states that know as much as the history."
    )


@click.command("prime")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@with_settings
def command(
    files: tuple[str, ...],
    app: AppSettings,
    request: PrimeSettings,
    wanted: RangeSettings,
    server: PrometheusSettings,
    fields: FileSettings,
    format: FormatSettings,
    pipeline: PipelineSettings,
    connection: Connection,
    settings: SettingsSource,
) -> None:
    """Learn from history, and give the states to an app. No event is published.

    The history is whatever scan reads. Give the settings that run has, best by the same --config.
    The app's workers may be running.
    """
    app_settings = [*FormatSettings.model_fields, *Connection.model_fields]
    kind = choose_source(files, wanted, server, needed_anyway=app_settings)
    if len(app.inputs) > 1:
        raise InputError("give the one --input whose series the history holds")
    config = pipeline.resolve(format.counter_suffix, settings.locate)

    from floc_stream.cli.input.sources import open_source
    from floc_stream.cli.priming import Target, prime

    if kind == "file" and len(format.time_field) > 1:  # Only the file's can be meant.
        format = format.model_copy(update={"time_field": ()})
    fields, format = fields.for_context(config), format.for_context(config)
    source = open_source(kind, files, fields, wanted, server, format, connection)
    prime(source, Target(connection, app, format), config, request.overwrite)
