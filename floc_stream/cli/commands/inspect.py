"""floc-stream inspect: what a topic holds, and the flags that read it."""

import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from floc_stream.cli.input.topic_settings import InspectSettings
from floc_stream.cli.options import with_settings
from floc_stream.errors import FlocError
from floc_stream.formats.settings import FieldSettings, FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.text import printable, series_name

if TYPE_CHECKING:
    from floc_stream.formats.inference.findings import Findings

_MOST_LISTED = 8


@click.command("inspect")
@with_settings
def command(connection: Connection, source: InspectSettings, format: FormatSettings) -> None:
    """Sample a topic, and print its format, series and fields, and the flags that read it.

    Format and field flags that you give are kept; the others are guessed.
    """
    from floc_stream.formats.inference.findings import Findings
    from floc_stream.formats.inference.guess import as_flags
    from floc_stream.kafka.sample import sample_topic

    partitions = sample_topic(connection, source.topic, source.sample)
    count = sum(map(len, partitions))
    if not count:
        raise FlocError(f"topic {source.topic} has no committed records to inspect")
    _show("Topic", f"{source.topic}: {count:,} records from {len(partitions):,} partition(s)")
    findings = Findings(partitions, format)
    for label, text in _describe(findings):
        _show(label, text)
    if not findings.series:
        raise FlocError("no sampled record gave a number: choose --format or --value-field")

    flags = as_flags(findings.choice)
    if reason := _why_repartition(findings, len(partitions)):
        flags.append("--repartition")
    _show("Keys", f"{reason}: use --repartition" if reason else "each series keeps to a partition")
    if counters := findings.counters:
        are_all = len(counters) == len(findings.series)
        flags += ["--counter"] * are_all
        _show("Counters", _listed(list(map(series_name, counters))))
        remedy = "--counter" if are_all else "a rule with counter = true in --config"
        _show("", f"these look like counters: {remedy} watches their rate")

    names = ["--output", f"{source.topic[:200]}-changes", "--app-id", f"floc-{source.topic[:100]}"]
    words = ["floc-stream", "run", "--brokers", connection.brokers, "--input", source.topic, *names]
    click.echo("\n" + printable(shlex.join(words + flags)))
    given = connection.model_fields_set | format.model_fields_set
    if given - {"brokers", *FieldSettings.model_fields, "format"}:  # They may hold secrets.
        click.echo("Give run the same security and registry settings as here.", err=True)


def _describe(findings: "Findings") -> Iterator[tuple[str, str]]:
    survey = findings.survey
    around = f" ({', '.join(survey.envelopes)})" if survey.envelopes else ""
    yield "Format", findings.settings.format + around
    if survey.fields:
        yield "Fields", _listed([f"{path} ({kind})" for path, kind in survey.fields.items()], 40)
    yield "Series", f"{len(findings.series):,}"
    for key in sorted(findings.series)[:_MOST_LISTED]:
        values = [value for _, value in findings.series[key].values]
        yield "", f"{series_name(key)}: {len(values):,} from {min(values):g} to {max(values):g}"
    if len(findings.series) > _MOST_LISTED:
        yield "", "..."
    if findings.missing:
        yield "Missing", f"{findings.missing:,} values"
    for reason, _ in findings.reasons.most_common(1):
        yield "Unread", f"{findings.reasons.total():,} records, such as: {reason}"


def _why_repartition(findings: "Findings", partitions: int) -> str:
    if partitions > 1 and findings.null_keys:
        return f"{findings.null_keys:,} records have no key, so a series spreads over partitions"
    spread = sum(len(series.partitions) > 1 for series in findings.series.values())
    return f"{spread:,} series lie in several partitions" if spread else ""


def _show(label: str, text: str) -> None:
    click.echo(f"{label:<9} {printable(text)}")


def _listed(names: list[str], most: int = _MOST_LISTED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
