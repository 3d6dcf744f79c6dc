"""floc-stream scan: the worker's detection, on a file."""

import click

from floc_stream.cli.options import with_settings
from floc_stream.detect.settings import DetectorSettings
from floc_stream.engine.rules import RuleSettings
from floc_stream.formats.settings import FieldSettings


@click.command("scan")
@click.argument("file")
@with_settings
def command(
    file: str, fields: FieldSettings, detector: DetectorSettings, rules: RuleSettings
) -> None:
    """Find the changes in a CSV file (- is standard input).

    Prints a table on a terminal, and JSON Lines anywhere else.
    """
    from floc_stream.cli.event_output import event_output
    from floc_stream.engine.engine import Engine
    from floc_stream.files.reader import read_observations

    engine = Engine(detector, rules=rules.resolve(detector))
    changes = 0
    with event_output() as output:
        for observations in read_observations(file, fields):
            for event in engine.process(observations):
                output.event(event)
                changes += 1
    counts = engine.counts
    click.echo(
        f"{changes:,} change{'' if changes == 1 else 's'} in {len(engine):,} series;"
        f" observations: {counts.used:,} used, {counts.missing:,} missing, {counts.late:,} late",
        err=True,
    )
