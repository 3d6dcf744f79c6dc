"""The work of scan: read, detect, print, and sum up."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial

import click
import msgspec
import numpy as np

from floc_stream.cli.input.scan_settings import ReportSettings
from floc_stream.cli.input.sources import ROLLUPS, Source, TopicSource
from floc_stream.cli.output.events import event_output
from floc_stream.cli.output.report import write_report
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import ChangeEvent, rfc3339
from floc_stream.engine.follow_ups import FollowUp
from floc_stream.engine.naming import ROLLUP_NAMING, Naming
from floc_stream.engine.observations import Counts
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.views import count_unwatched
from floc_stream.errors import InputError
from floc_stream.formats.inference.context.advice import Advisor
from floc_stream.formats.values import quoted
from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.catalog import MOST_SERIES
from floc_stream.incidents.publish import incident_of
from floc_stream.incidents.replay import replay
from floc_stream.incidents.scoring import SEVERITIES
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.report.collector import Collector
from floc_stream.report.content import Paging, content
from floc_stream.report.page import render
from floc_stream.text import number_text, printable, series_name, span_text

_NOTABLE_SHARE = 0.01  # Missing or late observations get a remark above this share of all.
_MOST_GROUPED = 100_000  # Events that a report's incidents are made from.


def scan(
    source: Source,
    output: ReportSettings,
    config: PipelineConfig,
    grouping: IncidentSettings,
    advisor: Advisor | None = None,
) -> None:
    """With an `advisor`, it also suggests the flags of any context that it was not told of."""
    topic = source.topic if isinstance(source, TopicSource) else None
    reports_silence = "silent" in config.kinds
    collector = Collector(config) if output.report or output.expected else None
    pipelines: dict[int | None, Pipeline] = {}
    counts, changes = Counts(), 0
    kept: list[ChangeEvent] = []
    follow_ups: list[FollowUp] = []
    first_times: dict[bytes, tuple[int, Naming]] = {}

    def note_series(naming: Naming, key: bytes, time: int) -> None:
        if len(first_times) < MOST_SERIES:
            first_times[key] = min(time, first_times.get(key, (time,))[0]), naming

    def note_follow_up(partition: int | None, follow_up: FollowUp) -> None:
        if collector and output.report:
            collector.follow_up(follow_up, partition)
        if output.incidents or changes < _MOST_GROUPED:
            # Only `alert`'s page draws these charts, and they would take most of the memory.
            follow_ups.append(msgspec.structs.replace(follow_up, chart=[]))

    def pipeline_for(partition: int | None) -> Pipeline:
        if partition not in pipelines:
            naming = ROLLUP_NAMING if partition == ROLLUPS else source.naming
            origin = (topic, partition or 0) if topic else None
            pipelines[partition] = pipeline = Pipeline(config, origin, None, naming)
            if partition != ROLLUPS:
                pipeline.counts = counts
            if output.incidents or output.report:
                pipeline.on_new_series = partial(note_series, naming)
                pipeline.on_follow_up = partial(note_follow_up, partition)
            if collector:
                collector.watch(pipeline, partition)
        return pipelines[partition]

    def detect() -> Generator[tuple[int | None, ChangeEvent], None, None]:
        for partition, observations in source.batches(config, reports_silence):
            pipeline = pipeline_for(partition)
            if advisor and partition != ROLLUPS:
                advisor.sample.add(observations)
            for event in [*pipeline.process(observations), *pipeline.silences()[0]]:
                yield partition, event
        if isinstance(source, TopicSource) and reports_silence and source.wanted.until is None:
            yield from _silences_of_quiet_partitions(source, pipelines)
        for pipeline in pipelines.values():
            pipeline.follow_up_now()

    with event_output() as printed, closing(detect()) as events:
        for partition, event in events:
            if not output.incidents:
                printed.event(event)
            if output.incidents or (output.report and changes < _MOST_GROUPED):
                kept.append(event)
            changes += 1
            if collector and output.report:
                collector.event(event, partition)
        paging = _paging(kept, follow_ups, pipelines.values(), first_times, grouping)
        for incident in paging.incidents if output.incidents else ():
            printed.incident(incident_of(incident))

    remarks = [*dict.fromkeys(source.remarks), *_too_short(pipelines.values())]
    remarks += _on_context(pipelines.values())
    remarks += _unused(counts, "older than an earlier one of their series")
    remarks += _unused(source.rollup_counts, "their window had closed (raise --lateness)")
    counts = counts if config.watches_plain_series else source.rollup_counts
    series = sum(len(each.table) for each in pipelines.values())
    advice = advisor.lines() if advisor else []
    for line in (*remarks, *advice, _summary(changes, series, counts)):
        click.echo(printable(line), err=True)
    if output.incidents:
        click.echo(_rates(paging), err=True)
    if output.expected and collector:
        from floc_stream.report.expected import write_expected

        write_expected(collector, output.expected)
        click.echo(printable(f"wrote {output.expected}"), err=True)
    if output.report and collector:
        if len(kept) < changes:
            remarks.append(f"The incidents are those of the first {len(kept):,} events alone.")
        write_report(
            output.report, render(content(collector, counts, source.title, remarks, paging))
        )
        click.echo(printable(f"wrote {output.report}"), err=True)


def _silences_of_quiet_partitions(
    source: TopicSource, pipelines: dict[int | None, Pipeline]
) -> Iterator[tuple[int | None, ChangeEvent]]:
    """Finds silences by the time that the topic's other partitions have reached.

    A partition whose series have all stopped has no later record of its own to judge their silence
    by.
    """
    if not (partitions := [number for number in pipelines if number not in (None, ROLLUPS)]):
        return
    from floc_stream.formats.decoders import build_decoder
    from floc_stream.kafka.cluster import Cluster
    from floc_stream.kafka.leads import leads_over

    leads = leads_over(
        Cluster(source.connection), source.topic, build_decoder(source.format), partitions
    )
    for number, lead in leads.items():
        pipelines[number].silence.lead = lead.time
        yield from ((number, event) for event in pipelines[number].silences()[0])


def _paging(
    events: list[ChangeEvent],
    follow_ups: list[FollowUp],
    pipelines: Iterable[Pipeline],
    first_times: dict[bytes, tuple[int, Naming]],
    grouping: IncidentSettings,
) -> Paging:
    """Groups the events into incidents as alert would, and finds the time that the scan covers.

    The start and the end are quantiles of the series' first and last times, so that a few wrong
    clocks change neither the incidents nor the time covered.
    """
    if not first_times:
        return Paging([], 0.0, 0.0)
    tables = [pipeline.table for pipeline in pipelines]
    lasts = (
        np.concatenate([table.headers["time"][table.headers["count"] > 0] for table in tables])
        / 1e6
    )
    if not len(lasts):
        return Paging([], 0.0, 0.0)
    start = np.quantile([time for time, _ in first_times.values()], 0.02, method="lower") / 1e6
    covered = float(start), float(np.quantile(lasts, 0.98, method="higher"))
    if not events:
        return Paging([], *covered)
    end = float(np.quantile(lasts, 0.9, method="lower"))
    later_last_times = (
        (series_name(table.keys[slot]), int(table.headers["time"][slot]) / 1e6)
        for table in tables
        for slot in np.flatnonzero(table.headers["time"] / 1e6 > end).tolist()
    )
    series = (
        (series_name(key), Announcement(naming.labels(key), time / 1e6))
        for key, (time, naming) in first_times.items()
    )
    return Paging(replay(events, end, grouping, series, later_last_times, follow_ups), *covered)


def _rates(paging: Paging) -> str:
    counts = Counter(incident.severity for incident in paging.incidents)
    days = (paging.end - paging.start) / 86400
    rates = []
    for severity in reversed(SEVERITIES):
        per_day = counts[severity] / days if days else 0
        rates.append(f"{counts[severity]:,} {severity} ({number_text(per_day, 2)} a day)")
    return f"incidents in {span_text(days * 86400)}: {', '.join(rates)}"


def _too_short(pipelines: Iterable[Pipeline]) -> list[str]:
    """A remark on series that ended within their warm-up, lest "0 changes" pass for good news."""
    count = sum(count_unwatched(pipeline.table) for pipeline in pipelines)
    if not count:
        return []
    return [
        f"{count:,} series {'was' if count == 1 else 'were'} too short to be watched: "
        "the records ended within the first warm-up"
    ]


def _on_context(pipelines: Iterable[Pipeline]) -> list[str]:
    """Remarks on the context. A field that no partition has is an error, as it must be misspelt."""
    each = [pipeline.context_remarks() for pipeline in pipelines if pipeline.table.context]
    found = {remark.subject: remark for remarks in each for remark in remarks}
    counts = Counter(remark.subject for remarks in each for remark in remarks)
    for subject, remark in found.items():
        if remark.is_fatal and counts[subject] == len(each):
            raise InputError(remark.text)
    return [remark.text for remark in found.values()]


def _unused(counts: Counts, why_late: str) -> list[str]:
    """Remarks on missing and late observations, where they are a notable share."""
    total = counts.used + counts.missing + counts.late
    causes = (
        (counts.missing, counts.first_missing, "missing: empty, or a word such as NaN or null"),
        (counts.late, counts.first_late, f"late: {why_late}"),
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
        + (f", {counts.planned:,} in planned windows" if counts.planned else "")
    )
