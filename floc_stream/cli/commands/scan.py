"""floc-stream scan: the worker's detection, on files, a range of a topic or a query."""

import click

from floc_stream.cli.input.scan_settings import (
    TRUTH_SETTINGS,
    RangeSettings,
    ReportSettings,
    choose_source,
)
from floc_stream.cli.options import SettingsSource, with_settings
from floc_stream.cli.output.report import check_writable
from floc_stream.engine.config import PipelineSettings
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.kafka.connection import Connection
from floc_stream.prometheus.settings import PrometheusSettings


@click.command("scan")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@with_settings
def command(
    files: tuple[str, ...],
    output: ReportSettings,
    fields: FileSettings,
    pipeline: PipelineSettings,
    grouping: IncidentSettings,
    wanted: RangeSettings,
    server: PrometheusSettings,
    format: FormatSettings,
    connection: Connection,
    settings: SettingsSource,
) -> None:
    """Find the changes in files, in a range of a Kafka topic, or in a Prometheus query.

    FILE is CSV, a workbook, JSON, Parquet or a metric format, or a folder or zip of them. - is
    standard input, and is followed. A --topic is read without joining a group or writing anything.
    Prints a table on a terminal, and JSON Lines anywhere else.
    """
    kind = choose_source(files, wanted, server, TRUTH_SETTINGS if output.truth else ())
    suffix = format.counter_suffix if kind == "topic" else ""
    config = pipeline.resolve(suffix, settings.locate)
    for path in filter(None, [output.report, output.expected]):
        check_writable(path, files, output.truth)

    from floc_stream.cli.checking import Truth
    from floc_stream.cli.input.sources import open_source
    from floc_stream.cli.scanning import scan
    from floc_stream.formats.inference.context.advice import Advisor, leaves_room_for_advice

    truth = None
    if output.truth:
        if str(output.truth) == "-" and "-" in files:
            raise InputError("standard input cannot hold both the readings and the faults")
        truth = Truth(output.truth, fields, pipeline, suffix, settings.locate)
    if kind == "topic":
        format = format.for_context(config)
    else:
        fields = fields.for_context(config)
    advisor = None
    if leaves_room_for_advice(config):
        advisor = Advisor(format if kind == "topic" else fields, config)
        fields, format = fields.with_sample(advisor.sample), format.with_sample(advisor.sample)
    source = open_source(kind, files, fields, wanted, server, format, connection)
    scan(source, output, config, grouping, advisor, truth)
