"""The work of scan: read, detect, print, and sum up."""

import math
from collections import Counter
from collections.abc import Generator, Iterable
from contextlib import closing

import click

from floc_stream.cli.backtest import Backtest
from floc_stream.cli.checking import Truth
from floc_stream.cli.input.scan_settings import ReportSettings
from floc_stream.cli.input.sources import ROLLUPS, Source, TopicSource
from floc_stream.cli.output.check import check_lines
from floc_stream.cli.output.events import event_output
from floc_stream.cli.output.report import write_report
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import ChangeEvent, rfc3339
from floc_stream.engine.observations import Counts
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.views import count_unwatched
from floc_stream.errors import InputError
from floc_stream.formats.inference.context.advice import Advisor
from floc_stream.formats.values import quoted
from floc_stream.incidents.publish import incident_of
from floc_stream.incidents.scoring import SEVERITIES
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.report.collector import Collector
from floc_stream.report.content import content
from floc_stream.report.page import render
from floc_stream.report.paging import Paging
from floc_stream.text import number_text, printable, series_name, span_text

_NOTABLE_SHARE = 0.01  # Missing or late observations get a remark above this share of all.
_MOST_GROUPED = 100_000  # Events that a report's incidents are made from.


def scan(
    source: Source,
    output: ReportSettings,
    config: PipelineConfig,
    grouping: IncidentSettings,
    advisor: Advisor | None = None,
    truth: Truth | None = None,
) -> None:
    """With an `advisor`, it also suggests the flags of any context that it was not told of."""
    collector = Collector(config) if output.report or output.expected else None
    most_grouped = math.inf if output.incidents or truth else _MOST_GROUPED * bool(output.report)
    backtest = Backtest(source, config, most_grouped, collector, bool(output.report))
    trials = {
        min_score: Backtest(source, other, math.inf)
        for min_score, other in (truth.other_configs if truth else {}).items()
    }

    def detect() -> Generator[ChangeEvent, None, None]:
        for partition, observations in source.batches(config, "silent" in config.kinds):
            if advisor and partition != ROLLUPS:
                advisor.sample.add(observations)
            yield from backtest.process(partition, observations)
            for trial in trials.values():
                trial.process(partition, observations)
        leads = _leads_of_partitions(source, backtest) if "silent" in config.kinds else {}
        yield from backtest.finish(leads)
        for trial in trials.values():
            trial.finish(leads)

    with event_output() as printed, closing(detect()) as events:
        for event in events:
            if not output.incidents:
                printed.event(event)
        paging = backtest.paging(grouping)
        for incident in paging.incidents if output.incidents else ():
            printed.incident(incident_of(incident))

    pipelines = backtest.pipelines.values()
    remarks = [*dict.fromkeys(source.remarks), *_too_short(pipelines), *_on_context(pipelines)]
    remarks += _unused(backtest.counts, "older than an earlier one of their series")
    remarks += _unused(source.rollup_counts, "their window had closed (raise --lateness)")
    check = truth.check(backtest, paging, trials, grouping, remarks) if truth else None
    counts = backtest.counts if config.watches_plain_series else source.rollup_counts
    series = sum(len(each.table) for each in pipelines)
    lines = [*remarks, *(advisor.lines() if advisor else [])]
    lines += [_summary(backtest.changes, series, counts), *[_rates(paging)] * output.incidents]
    for line in (*lines, *(check_lines(check) if check else ())):
        click.echo(printable(line), err=True)
    if output.expected and collector:
        from floc_stream.report.expected import write_expected

        write_expected(collector, output.expected)
        click.echo(printable(f"wrote {output.expected}"), err=True)
    if output.report and collector:
        if backtest.changes > most_grouped:
            remarks.append(f"The incidents are those of the first {most_grouped:,} events alone.")
        page = render(content(collector, counts, source.title, remarks, paging, check))
        write_report(output.report, page)
        click.echo(printable(f"wrote {output.report}"), err=True)


def _leads_of_partitions(source: Source, backtest: Backtest) -> dict[int, int]:
    """For each partition of a topic, the time that the topic's other partitions have reached.

    A partition whose series have all stopped has no later record of its own to judge their silence
    by.
    """
    partitions = [number for number in backtest.pipelines if number not in (None, ROLLUPS)]
    if not (isinstance(source, TopicSource) and source.wanted.until is None and partitions):
        return {}
    from floc_stream.formats.decoders import build_decoder
    from floc_stream.kafka.cluster import Cluster
    from floc_stream.kafka.leads import leads_over

    leads = leads_over(
        Cluster(source.connection), source.topic, build_decoder(source.format), partitions
    )
    return {number: lead.time for number, lead in leads.items()}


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
