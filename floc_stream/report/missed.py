"""For each fault that no page caught: what was seen then, and what held it back."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from floc_stream.detection.method import IS_JUDGED, IS_PLANNED, RETURN, WANTED
from floc_stream.incidents.event import seconds_of, time_in_words
from floc_stream.incidents.scoring import CRITICAL, WARNING
from floc_stream.incidents.state import IncidentState
from floc_stream.incidents.truth import MARGIN_RECORDS, Fault
from floc_stream.kinds import KIND_NAMES, SPIKE
from floc_stream.report.collector import Change, Series
from floc_stream.report.departures import reason_text
from floc_stream.report.details import Chart
from floc_stream.report.paging import Paging
from floc_stream.report.recording import IS_RATE, IS_SKIPPED, IS_WARMING, is_in_context
from floc_stream.text import number_text, slope_text, span_text, told_apart

_MOST_SIGHTINGS = 4  # For one fault.
_FEWEST_REPEATS = 10  # Readings. Fewer equal ones are never taken for a stuck value.
# What says most about a fault comes first.
_EVENT, _NEARBY_EVENT, _HELD_BACK, _READING, _NEARBY, _INSIDE = range(6, 0, -1)


class Sighting(NamedTuple):
    """Something that one series showed during a fault."""

    weight: tuple[int, float]
    series: Series
    index_of_record: int
    text: str


@dataclass
class Miss:
    fault: Fault
    sightings: list[Sighting] = field(default_factory=list)
    series: int = 0
    """How many series it concerns,"""
    without_readings: int = 0
    """and how many of those had no reading then."""
    readings: int = 0
    outside: int = 0
    has_band: bool = False
    """The classic method has none."""
    unjudged: Counter[str] = field(default_factory=Counter)
    """The readings that were not judged, by the reason."""
    incident: IncidentState | None = None
    """The strongest that holds an event of that time."""
    earlier: IncidentState | None = None
    """One of its series' incidents that had paged before it, and was still open."""

    def add(self, sighting: Sighting) -> None:
        """Keep it, if it is the weightiest of its sort in its series, and among those of all."""
        ranked = sorted([*self.sightings, sighting], key=lambda each: each.weight, reverse=True)
        firsts = {(each.series, each.weight[0]): each for each in reversed(ranked)}
        self.sightings = [each for each in ranked if each in firsts.values()][:_MOST_SIGHTINGS]


class Misses:
    """It is shown each series in turn."""

    def __init__(self, faults: Sequence[Fault], paging: Paging, kinds: set[str]) -> None:
        self.each = [Miss(fault) for fault in faults]
        self._paging, self._kinds = paging, kinds
        self._starts = np.array([fault.start for fault in faults])
        self._ends = np.array([fault.end for fault in faults])
        self._by_match = defaultdict(list)
        for number, fault in enumerate(faults):
            self._by_match[fault.match].append(number)
        self._incidents_of_series = defaultdict(list)
        for incident in paging.incidents:
            for name in paging.series[incident.id]:
                self._incidents_of_series[name].append(incident)

    def look_at(self, chart: Chart) -> None:
        series, rows = chart.series, chart.rows
        numbers = [
            number
            for own in self._by_match.values()
            if self.each[own[0]].fault.concerns(series.name)
            for number in own
        ]
        if not numbers:
            return
        order = np.argsort(rows["time"], kind="stable")
        times = rows["time"][order] / 1e6
        if series.context.peers and (peering := series.engine.config.peering):
            times -= peering.every / 1e6  # A window has the time of its end.
        interval = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        margin, starts, ends = MARGIN_RECORDS * interval, self._starts[numbers], self._ends[numbers]
        # A fault that is shorter than the interval still has the readings beside it.
        room = np.where(ends - starts < interval, interval, 0.0)
        during, near = (
            zip(
                np.searchsorted(times, starts - more).tolist(),
                np.searchsorted(times, ends + more, "right").tolist(),
                strict=True,
            )
            for more in (room, margin)
        )
        unjudged = list(_unjudged(series, rows))
        for number, own, wider in zip(numbers, during, near, strict=True):
            miss, then = self.each[number], order[slice(*own)]
            miss.series += 1
            miss.has_band |= series.settings.method == "adaptive"
            miss.earlier = miss.earlier or self._open_at(miss.fault.start, series)
            miss.without_readings += not len(then)
            miss.readings += len(then)
            miss.outside += int(chart.departures.is_outside[then].sum())
            miss.unjudged.update({why: np.count_nonzero(mask[then]) for why, mask in unjudged})
            for sighting in _of_readings(chart, order[slice(*wider)], then):
                miss.add(sighting)
        self._look_at_changes(chart, numbers, starts - margin, ends + margin)

    def _look_at_changes(
        self, chart: Chart, numbers: list[int], starts: np.ndarray, ends: np.ndarray
    ) -> None:
        def misses_at(*times: float) -> Iterator[tuple[Miss, bool]]:
            """Each with whether a time lies in the fault itself, and not only in its margin."""
            is_then = np.any([(starts <= time) & (time <= ends) for time in times], axis=0)
            for miss in (self.each[numbers[n]] for n in np.flatnonzero(is_then).tolist()):
                yield miss, any(miss.fault.start <= time <= miss.fault.end for time in times)

        series = chart.series
        for change in chart.allotment.changes:
            event = change.event
            time = seconds_of(event.timestamp)
            onset = seconds_of(event.onset_timestamp or event.timestamp)
            for miss, is_during in misses_at(time, onset):
                text = event.summary.removeprefix(event.key).strip(" :")
                text += "" if change.score is None else f" (score {int(change.score)})"
                weight = _EVENT if is_during else _NEARBY_EVENT
                miss.add(Sighting((weight, change.importance), series, event.index, text))
                known = filter(None, (miss.incident, self._incident_of(change, time)))
                miss.incident = max(known, key=lambda each: each.strength, default=None)
        for row in chart.allotment.suppressed:
            for miss, is_during in misses_at(row["time"] / 1e6, row["onset_time"] / 1e6):
                miss.add(_of_suppressed(series, row, is_during))

    def _open_at(self, time: float, series: Series) -> IncidentState | None:
        own = (each for each in self._incidents_of_series[series.name] if each.paged)
        return next((e for e in own if e.paged[0].at <= time <= (e.resolved_at or np.inf)), None)

    def _incident_of(self, change: Change, time: float) -> IncidentState | None:
        """Of the series' incidents that were active at that time, the one that began last."""
        own = self._incidents_of_series[change.event.key]
        active = [each for each in own if each.onset <= time <= each.active_at]
        return max(active, key=lambda each: each.onset, default=None)

    def cause(self, miss: Miss) -> list[str]:
        """Sentences on why no page came."""
        if not miss.series:
            return ["No series that was watched matches it."]
        if miss.incident:
            return [self._why_no_page(miss.incident, miss.fault)]
        sentences, unjudged = [], +miss.unjudged
        if any(each.weight[0] >= _NEARBY_EVENT for each in miss.sightings):
            sentences.append("An event was published, but it opened no incident.")
        if miss.without_readings:
            who = "Its series" if miss.series == 1 else f"{miss.without_readings:,} of its series"
            asked = "silent" in self._kinds
            why = "that was too short or too usual for a silence" if asked else ""
            why = why or "silences were not asked for (--kinds all)"
            sentences.append(f"{who} had no reading then, and {why}.")
        if unjudged:
            reasons = ", ".join(f"{why} ({count:,})" for why, count in unjudged.most_common())
            sentences.append(
                f"{unjudged.total():,} of {miss.readings:,} readings were not judged: {reasons}."
            )
        if judged := miss.readings - unjudged.total():
            which = f"{judged:,} {'judged ' * bool(unjudged)}readings in {miss.series:,} series"
            what = "left the band" if miss.has_band else "raised an alarm"
            sentences.append(f"{miss.outside or 'None'} of {which} {what}.")
        if miss.earlier:
            at = time_in_words(miss.earlier.paged[0].at)
            sentences.append(f"An incident that had paged at {at} was still open.")
        return sentences

    def _why_no_page(self, incident: IncidentState, fault: Fault) -> str:
        settings = self._paging.settings
        if not incident.paged:
            needed = CRITICAL if settings.min_severity == "critical" else WARNING
            text = f"Its incident scored {int(incident.score)}"
            if incident.score >= needed:
                return (
                    f"{text}, but --page-budget kept it a warning, below --min-severity critical."
                )
            text += f", and a page needs {needed:g} (--min-severity {settings.min_severity})."
            if incident.fleet_count > incident.series_count:
                text += (
                    f" A change counts less in a large group, and {incident.series_count:,} of"
                    f" {incident.fleet_count:,} series moved."
                )
            return text
        if earlier := [page.at for page in incident.paged if page.at <= fault.end]:
            return (
                f"It joined an incident that had paged at {time_in_words(earlier[-1])}, and did not"
                " make that enough worse to page again."
            )
        at = incident.paged[0].at
        return (
            f"Its incident paged too late, {span_text(at - fault.end)} after the fault had ended."
        )


def _unjudged(series: Series, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Masks of the rows that were not judged, each with its reason."""
    is_skipped = rows["flags"] & IS_SKIPPED > 0
    reasons = rows["reason"] if is_in_context(rows) else np.full(len(rows), IS_JUDGED)
    reasons = np.where(is_skipped & (reasons == IS_JUDGED), IS_PLANNED, reasons)
    words = series.reason_words
    for reason in np.unique(reasons[reasons != IS_JUDGED]).tolist():
        yield words[reason], reasons == reason
    is_warming = rows["flags"] & IS_WARMING > 0
    yield "warming up", is_warming & (reasons == IS_JUDGED)
    yield "no forecast", np.isnan(rows["expected"]) & ~is_warming & (reasons == IS_JUDGED)


def _of_readings(chart: Chart, near: np.ndarray, then: np.ndarray) -> Iterator[Sighting]:
    """The farthest reading, a value that stood still, and what another check has proposed."""
    series, rows, departures = chart.series, chart.rows, chart.departures
    choices = (
        (_READING, then[departures.is_outside[then]]),
        (_NEARBY, near[departures.is_outside[near]]),
        (_INSIDE, then[departures.sizes[then] > 0]),
    )
    for weight, among in [each for each in choices if len(each[1])][:1]:
        row = int(among[departures.sizes[among].argmax()])
        value, expected = told_apart(*rows[row][["value", "expected"]].item())
        when = time_in_words(rows["time"][row] / 1e6)
        when += ", just outside the fault's time" * (weight == _NEARBY)
        why = "that is inside its band" if weight == _INSIDE else departures.why(row)
        unit = " a second" * bool(rows["flags"][row] & IS_RATE)
        text = f"read {value}{unit} at {when}, where {expected} was expected; {why}"
        size = float(departures.sizes[row])
        score = size if weight == _INSIDE else 100 - 100 / max(size, 1.0)
        yield Sighting((weight, score), series, chart.axis.index_of(row), text)
    proposed = near[(rows["candidate"][near] > SPIKE) & (rows["verdict"][near] != WANTED)]
    if len(proposed):
        row = int(proposed[rows["score"][proposed].argmax()])
        kind, verdict, score = rows[row][["candidate", "verdict", "score"]].item()
        why = reason_text(verdict, KIND_NAMES[kind], series.settings)
        text = f"an event of the kind {KIND_NAMES[kind]} (score {score}) was held back, as {why}"
        yield Sighting((_READING, score), series, chart.axis.index_of(row), text)
        return
    then = then[rows["flags"][then] & IS_SKIPPED == 0]
    if len(then) >= _FEWEST_REPEATS and "stuck" not in series.settings.wanted_kinds:
        readings, before = rows["reading"][then], rows["reading"][: then[0]][-3 * len(then) :]
        varied = np.count_nonzero(np.diff(before)) > len(before) / 2
        if varied and np.count_nonzero(np.diff(readings)) <= 2:
            text = (
                f"stood still at {number_text(np.median(readings), 6)}, but stuck values were not"
                " asked for (--kinds all)"
            )
            yield Sighting((_HELD_BACK, WARNING), series, chart.axis.index_of(then[0]), text)


def _of_suppressed(series: Series, row: np.void, is_during: bool) -> Sighting:
    kind, (size, score) = (
        KIND_NAMES[row["type"]],
        np.nan_to_num(row[["size", "score"]].item()).tolist(),
    )
    amount = slope_text(size) if kind == "kink" else f"{'+' * (size > 0)}{number_text(size)}"
    text = (
        f"a {kind} of {amount} at {time_in_words(row['onset_time'] / 1e6)} (score {int(score)}) was"
        f" held back, as {reason_text(int(row['reason']), kind, series.settings, score)}"
    )
    # One that scored little says less than a far reading.
    weight = _HELD_BACK if score >= WARNING else _READING
    # The end of something says little about its start.
    if row["reason"] == RETURN or not is_during:
        weight = _NEARBY
    return Sighting((weight, score), series, int(row["onset_index"]), text)
