"""floc-stream scan: the worker's detection, on a file or a range of a topic."""

import click
from click.core import ParameterSource

from floc_stream.cli.input.scan_settings import RangeSettings, ReportSettings
from floc_stream.cli.options import flag, with_settings
from floc_stream.cli.output.report import check_writable
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.rollups.settings import RollupSettings
from floc_stream.engine.rules import RuleSettings
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.kafka.connection import Connection


@click.command("scan")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@with_settings
def command(
    files: tuple[str, ...],
    output: ReportSettings,
    fields: FileSettings,
    detector: DetectorSettings,
    rules: RuleSettings,
    rolling: RollupSettings,
    grouping: IncidentSettings,
    wanted: RangeSettings,
    format: FormatSettings,
    connection: Connection,
) -> None:
    """Find the changes in files, or in a range of a Kafka topic.

    FILE is CSV, a workbook, JSON, Parquet or a metric format, or a folder or zip of them. - is
    standard input, and is followed. A --topic is read without joining a group or writing anything.
    Prints a table on a terminal, and JSON Lines anywhere else.
    """
    _check_source(bool(files), wanted)
    if output.report:
        check_writable(output.report, files)

    from floc_stream.cli.input.sources import Source
    from floc_stream.cli.scanning import scan

    scan(
        Source(files, fields, wanted, format, connection),
        output,
        detector,
        rules,
        rolling,
        grouping,
    )


def _check_source(has_file: bool, wanted: RangeSettings) -> None:
    """Only flags can be out of place: a config file or the environment may serve both kinds."""
    if not has_file and wanted.topic is None:
        raise InputError("give a FILE to scan, or --topic")
    for_file = FileSettings.model_fields.keys()
    for_topic = RangeSettings.model_fields | FormatSettings.model_fields | Connection.model_fields
    unused = for_topic.keys() - for_file if has_file else for_file - for_topic.keys()
    source = click.get_current_context().get_parameter_source
    for name in sorted(unused):
        if source(name) is ParameterSource.COMMANDLINE:
            raise InputError(f"{flag(name)} does not apply to a {'file' if has_file else 'topic'}")
