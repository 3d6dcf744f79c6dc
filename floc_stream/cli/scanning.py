"""The work of scan: read, detect, print, and sum up."""

from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from itertools import chain, islice
from pathlib import Path

import click
import numpy as np

from floc_stream.cli.input.scan_settings import RangeSettings, ReportSettings
from floc_stream.cli.output.events import event_output
from floc_stream.cli.output.report import write_report
from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.engine import Counts, Engine
from floc_stream.engine.events import ChangeEvent, Labeller, rfc3339
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.observations import Observations
from floc_stream.engine.rules import RuleSettings
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.formats.labels import topic_labeller, with_pattern
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.values import quoted
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.fleet import MOST_SERIES
from floc_stream.incidents.publish import Incident
from floc_stream.incidents.replay import incidents_in
from floc_stream.incidents.scoring import SEVERITIES
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.kafka.connection import Connection
from floc_stream.report.collector import Collector
from floc_stream.report.content import content
from floc_stream.report.page import render
from floc_stream.text import number_text, printable, series_name, span_text

Batches = Generator[tuple[int | None, Observations], None, None]
_ROWS = 200_000
_NOTABLE_SHARE = 0.01
_MOST_GROUPED = 100_000  # Events that a report's incidents are made from.


def scan(
    files: tuple[str, ...],
    output: ReportSettings,
    fields: FileSettings,
    detector: DetectorSettings,
    rules: RuleSettings,
    grouping: IncidentSettings,
    wanted: RangeSettings,
    format: FormatSettings,
    connection: Connection,
) -> None:
    remarks: list[str] = []
    found = Remarks()
    if not files:
        from floc_stream.cli.input.topic import topic_batches

        topic, title = wanted.topic, _range_title(wanted)
        batches = topic_batches(connection, wanted, format, remarks)
        labeller = topic_labeller(format)
    else:
        topic, title = None, _files_title(files)
        batches = _file_batches(files, fields, found, remarks)
        labeller = with_pattern(lambda name: found.labeller(name), fields.label_pattern)

    resolved = rules.resolve(detector, format.counter_suffix if topic else "")
    chosen = filter(None, [detector, *(rule.detector for rule in resolved)])
    if files and any("silent" in each.wanted_kinds for each in chosen):
        batches = _by_time(batches, found)
    collector = Collector(detector, resolved) if output.report else None
    engines: dict[int | None, Engine] = {}
    counts, changes = Counts(), 0
    kept: list[ChangeEvent] = []
    first_times: dict[str, int] = {}

    def note_series(key: bytes, time: int) -> None:
        if len(first_times) < MOST_SERIES:
            name = series_name(key)
            first_times[name] = min(time, first_times.get(name, time))

    with event_output() as printed, closing(batches):
        for partition, observations in batches:
            if partition not in engines:
                origin = (topic, partition or 0) if topic else None
                engines[partition] = Engine(detector, origin, rules=resolved, labeller=labeller)
                engines[partition].counts = counts
                if output.incidents or collector:
                    engines[partition].on_new_series = note_series
                if collector:
                    collector.watch(engines[partition], partition)
            engine = engines[partition]
            for event in [*engine.process(observations), *engine.silences()[0]]:
                if not output.incidents:
                    printed.event(event)
                if output.incidents or (collector and changes < _MOST_GROUPED):
                    kept.append(event)
                changes += 1
                if collector:
                    collector.event(event, partition)
        incidents, days = _incidents(kept, engines.values(), first_times, labeller, grouping)
        for incident in incidents if output.incidents else ():
            printed.incident(incident)

    remarks += [*_too_short(engines.values()), *_unused(counts)]
    for line in (*remarks, _summary(changes, sum(map(len, engines.values())), counts)):
        click.echo(printable(line), err=True)
    if output.incidents:
        click.echo(_rates(incidents, days), err=True)
    if output.report and collector:
        write_report(output.report, render(content(collector, counts, title, remarks, incidents)))
        click.echo(printable(f"wrote {output.report}"), err=True)


def _file_batches(
    files: Sequence[str], fields: FileSettings, found: Remarks, remarks: list[str]
) -> Batches:
    from floc_stream.cli.input.file import file_input

    with file_input(files, fields, remarks.append, found) as batches:
        yield from ((None, observations) for observations in batches)


def _by_time(batches: Batches, found: Remarks) -> Batches:
    """Silence is judged by the series around, however the file groups its rows."""
    with closing(batches):
        every = chain(list(islice(batches, 1)), batches)
        if found.is_following:
            yield from every
            return
        whole = interleaved(observations for _, observations in every)
    for start in range(0, len(whole), _ROWS):
        yield None, whole[start : start + _ROWS].without_unused_keys()


def _files_title(files: Sequence[str]) -> str:
    name = "standard input" if files[0] == "-" else Path(files[0]).name
    return name + f" and {len(files) - 1} more" * (len(files) > 1)


def _range_title(wanted: RangeSettings) -> str:
    parts = {"Topic": wanted.topic, "from": wanted.since, "until": wanted.until}
    return " ".join(f"{word} {value}" for word, value in parts.items() if value)


def _incidents(
    events: list[ChangeEvent],
    engines: Iterable[Engine],
    first_times: dict[str, int],
    labeller: Labeller,
    grouping: IncidentSettings,
) -> tuple[list[Incident], float]:
    """The incidents, and how many days the history covers. A few wrong clocks change neither."""
    if not first_times:
        return [], 0.0
    tables = [engine.table for engine in engines]
    lasts = (
        np.concatenate([table.headers["time"][table.headers["count"] > 0] for table in tables])
        / 1e6
    )
    if not len(lasts):
        return [], 0.0
    start = np.quantile(list(first_times.values()), 0.02, method="lower") / 1e6
    days = float(np.quantile(lasts, 0.98, method="higher") - start) / 86400
    if not events:
        return [], days
    end = float(np.quantile(lasts, 0.9, method="lower"))
    going_on = (
        (series_name(table.keys[slot]), int(table.headers["time"][slot]) / 1e6)
        for table in tables
        for slot in np.flatnonzero(table.headers["time"] / 1e6 > end).tolist()
    )
    series = ((name, Announcement(labeller(name), t / 1e6)) for name, t in first_times.items())
    return incidents_in(events, end, grouping, series, going_on), days


def _rates(incidents: list[Incident], days: float) -> str:
    counts = Counter(incident.severity for incident in incidents)
    rates = []
    for severity in reversed(SEVERITIES):
        a_day = counts[severity] / days if days else 0
        rates.append(f"{counts[severity]:,} {severity} ({number_text(a_day, 2)} a day)")
    return f"incidents in {span_text(days * 86400)}: {', '.join(rates)}"


def _too_short(engines: Iterable[Engine]) -> list[str]:
    """Else "0 changes" would pass for good news."""
    count = sum(engine.count_unwatched() for engine in engines)
    if not count:
        return []
    return [
        f"{count:,} series {'was' if count == 1 else 'were'} too short to be watched: "
        "the records ended within the first warm-up"
    ]


def _unused(counts: Counts) -> list[str]:
    total = counts.used + counts.missing + counts.late
    causes = (
        (counts.missing, counts.first_missing, "missing: empty, or a word such as NaN or null"),
        (counts.late, counts.first_late, "late: older than an earlier one of their series"),
    )
    return [
        f"{count / total:.1%} of the observations are {cause}; the first is"
        f" {quoted(series_name(first.key))} at {rfc3339(first.time)}"
        for count, first, cause in causes
        if first and count > _NOTABLE_SHARE * total
    ]


def _summary(changes: int, series: int, counts: Counts) -> str:
    return (
        f"{changes:,} change{'' if changes == 1 else 's'} in {series:,} series;"
        f" observations: {counts.used:,} used, {counts.missing:,} missing, {counts.late:,} late"
        + (f", {counts.ignored:,} ignored" if counts.ignored else "")
    )
