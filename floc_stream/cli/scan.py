"""floc-stream scan: the worker's detection, on a file."""

import click

from floc_stream.cli.options import with_settings
from floc_stream.detect.settings import DetectorSettings
from floc_stream.engine.rules import RuleSettings
from floc_stream.files.settings import FileSettings


@click.command("scan")
@click.argument("file")
@with_settings
def command(
    file: str, fields: FileSettings, detector: DetectorSettings, rules: RuleSettings
) -> None:
    """Find the changes in a CSV, TSV, JSON Lines or Parquet file (- is standard input).

    Prints a table on a terminal, and JSON Lines anywhere else.
    """
    from floc_stream.cli.event_output import event_output
    from floc_stream.cli.file_input import file_input
    from floc_stream.engine.engine import Engine

    engine = Engine(detector, rules=rules.resolve(detector))
    changes = 0
    with event_output() as output, file_input(file, fields) as batches:
        for observations in batches:
            for event in engine.process(observations):
                output.event(event)
                changes += 1
    counts = engine.counts
    click.echo(
        f"{changes:,} change{'' if changes == 1 else 's'} in {len(engine):,} series;"
        f" observations: {counts.used:,} used, {counts.missing:,} missing, {counts.late:,} late"
        + (f", {counts.ignored:,} ignored" if counts.ignored else ""),
        err=True,
    )
