"""floc-stream inspect: what a topic holds, and the flags that read it."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click
from pydantic import Field
from pydantic.fields import FieldInfo

from floc_stream.cli.options import is_secret, is_typed, with_settings
from floc_stream.errors import FlocError
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.cluster import TopicSettings
from floc_stream.kafka.connection import Connection
from floc_stream.settings import flag
from floc_stream.text import printable, series_name

if TYPE_CHECKING:
    from floc_stream.formats.inference.findings import Findings

_MOST_LISTED = 8
_BARE_URLS = re.compile(r"(https?://[\w.:\[\]-]+/?,?)+")


class InspectSettings(TopicSettings):
    sample: int = Field(
        2000, ge=1, le=100_000, description="About how many recent records to read."
    )


@click.command("inspect")
@with_settings
def command(connection: Connection, source: InspectSettings, format: FormatSettings) -> None:
    """Sample a topic, and print its format, series and fields, and the command that reads it.

    Format and field flags that you give are kept; the others are guessed. A line that begins
    with try: has flags to add, for a state, a mode or like units.
    """
    from floc_stream.formats.inference.findings import Findings
    from floc_stream.formats.inference.guess import as_flags
    from floc_stream.formats.inference.rollup_advice import rollup_advice
    from floc_stream.kafka.sample import sample_topic

    partitions = sample_topic(connection, source.topic, source.sample)
    count = sum(map(len, partitions))
    if not count:
        raise FlocError(f"topic {source.topic} has no committed records to inspect")
    _show("Topic", f"{source.topic}: {count:,} records from {len(partitions):,} partition(s)")
    findings = Findings(partitions, format)
    advice = rollup_advice(findings)
    has_plain_series = not (advice and advice.replaces_plain)
    for label, text in _describe_format(findings):
        _show(label, text)
    choices = []
    if has_plain_series:
        for label, text in _describe_series(findings):
            _show(label, text)
        if not findings.series:
            raise FlocError("no sampled record gave a number: choose --format or --value-field")
        reason = _why_repartition(findings, len(partitions))
        choices.append([*as_flags(findings.choice), *["--repartition"] * bool(reason)])
        _show(
            "Keys", f"{reason}: use --repartition" if reason else "each series keeps to a partition"
        )
    if advice:
        choices.append(as_flags(advice.settings))
        _show("Rollup", advice.reason + ": see the second command" * has_plain_series)

    if has_plain_series:
        for line in _context_advice(connection, source.topic, findings.settings):
            click.echo(printable(line))

    access, withheld = _access_flags()
    output = f"{source.topic[:200]}-changes"
    # Each suggested command has its own app id, so that both can run.
    for flags, ending in zip(choices, ("", "-rollups"), strict=False):
        words = ["floc-stream", "run", "--brokers", connection.brokers, "--input", source.topic]
        words += ["--output", output, "--app-id", f"floc-{source.topic[:100]}{ending}"]
        click.echo("\n" + printable(shlex.join([*words, *flags, *access, "--kinds", "all"])))
    if withheld:
        click.echo(f"Add {', '.join(withheld)} as given here: secrets are not printed.", err=True)


def _context_advice(connection: Connection, topic: str, settings: FormatSettings) -> list[str]:
    """The newest records show no change of state or mode, so this samples all through the topic."""
    from floc_stream.formats.decoders import build_decoder
    from floc_stream.formats.inference.context.advice import Advisor
    from floc_stream.formats.inference.context.sample import never_failing
    from floc_stream.formats.records import decode_blocking
    from floc_stream.kafka.sample import stretches_of

    advisor = Advisor(settings)
    with never_failing():
        decoder = build_decoder(settings.with_sample(advisor.sample))
        for records in filter(len, stretches_of(connection, topic)):
            advisor.sample.add(decode_blocking(decoder, records).observations)
    return advisor.lines()


def _access_flags() -> tuple[list[str], list[str]]:
    """The typed flags that reach Kafka and the registry, and the names of those kept secret."""
    context = click.get_current_context()
    fields = Connection.model_fields | RegistryConnection.model_fields
    words, withheld = [], []
    for name, value in context.params.items():
        is_access = name == "config" or name in fields or name.removesuffix("_file") in fields
        if not (is_typed(name) and is_access) or name == "brokers":
            continue
        if name in fields and _may_be_secret(fields[name], value):
            withheld.append(flag(name))
        elif isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        else:
            values = value if isinstance(value, tuple) else [value]
            words += [word for each in values for word in (flag(name), str(each))]
    return words, withheld


def _may_be_secret(field: FieldInfo, value: object) -> bool:
    """Whether to withhold a flag's value. A file's path, or a URL of only a host, is safe."""
    if field.repr and not is_secret(field):
        return False
    return not (_BARE_URLS.fullmatch(str(value)) or os.path.isfile(str(value)))  # noqa: PTH113


def _describe_format(findings: "Findings") -> Iterator[tuple[str, str]]:
    fields = findings.fields
    around = f" ({', '.join(fields.envelopes)})" if fields.envelopes else ""
    yield "Format", findings.settings.format + around
    if fields.holds:
        yield "Fields", _listed([f"{path} ({kind})" for path, kind in fields.holds.items()], 40)


def _describe_series(findings: "Findings") -> Iterator[tuple[str, str]]:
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
    """Why the topic needs --repartition, or "" if it does not."""
    if partitions > 1 and findings.null_keys:
        return f"{findings.null_keys:,} records have no key, so a series spreads over partitions"
    spread = sum(len(series.partitions) > 1 for series in findings.series.values())
    return f"{spread:,} series lie in several partitions" if spread else ""


def _show(label: str, text: str) -> None:
    click.echo(f"{label:<9} {printable(text)}")


def _listed(names: list[str], most: int = _MOST_LISTED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
