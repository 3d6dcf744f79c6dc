"""Scores pages against known faults. `scan --truth` and the benchmarks both count this way.

A page belongs to the faults during which it came, or within its margin; of several with the same
series, to the nearest. A fault is caught by the first page that belongs to it, and any later one is
a repeat. A page that belongs to no fault is needless.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import msgspec
import numpy as np

from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.rules import matcher_of
from floc_stream.incidents.event import seconds_of
from floc_stream.incidents.state import IncidentState

MARGIN_RECORDS = 10
"""People note a fault's times roughly, and a jump is confirmed only by its ninth record."""


@dataclass(frozen=True)
class Fault:
    """Something that is known to have happened. Times are epoch seconds."""

    start: float
    end: float
    """Infinite if it has not ended."""
    match: tuple[str, ...] = ()
    """Patterns for its series' names, as in a rule. With none, it may show in any series."""
    note: str = ""

    @cached_property
    def concerns(self) -> Callable[[str], object]:
        """Tests whether it may show in the series of this name."""
        return matcher_of(self.match or ("*",))


@dataclass(frozen=True)
class Page:
    """One time that a person would have been told. Times are in seconds."""

    at: float
    series: Sequence[str] = ("",)
    early: float = 0.0
    """How long before a fault's start it may come, and still belong to that fault;"""
    late: float = 0.0
    """and how long after its end."""
    incident: str = ""


@dataclass(frozen=True)
class Score:
    faults: Sequence[Fault]
    pages: Sequence[Page]
    """In the order of their times."""
    faults_of_pages: Sequence[Sequence[int]]
    """For each page, the indices of the faults that it belongs to."""
    catches: dict[int, Page]
    """The first page of each caught fault, by the fault's index."""

    @property
    def caught(self) -> int:
        return len(self.catches)

    @property
    def needless(self) -> list[Page]:
        return [page for page, own in zip(self.pages, self.faults_of_pages, strict=True) if not own]

    @property
    def repeats(self) -> int:
        """How many pages came for a fault that had been caught already."""
        return len(self.pages) - len(self.needless) - len(set(map(id, self.catches.values())))

    @property
    def delays(self) -> list[float]:
        """Seconds from each caught fault's start to its page. One that came sooner counts as 0."""
        return [max(page.at - self.faults[n].start, 0.0) for n, page in self.catches.items()]

    @property
    def median_delay(self) -> float | None:
        return median(self.delays) if self.catches else None


def score_pages(pages: Iterable[Page], faults: Sequence[Fault]) -> Score:
    pages = sorted(pages, key=lambda page: page.at)
    starts, ends = (np.array([getattr(f, name) for f in faults]) for name in ("start", "end"))
    faults_of_pages, catches = [], dict[int, Page]()
    for page in pages:
        is_near = (starts - page.early <= page.at) & (page.at <= ends + page.late)
        distances = {
            n: max(faults[n].start - page.at, page.at - faults[n].end, 0.0)
            for n in np.flatnonzero(is_near).tolist()
            if any(map(faults[n].concerns, page.series))
        }
        # Faults of different series do not compete for a page, since its incident holds them all.
        least: dict[tuple[str, ...], float] = {}
        for n, distance in distances.items():
            least[faults[n].match] = min(distance, least.get(faults[n].match, distance))
        faults_of_pages.append([n for n in distances if distances[n] == least[faults[n].match]])
        for n in faults_of_pages[-1]:
            catches.setdefault(n, page)
    return Score(faults, pages, faults_of_pages, catches)


def series_of(
    incidents: Iterable[IncidentState], events: Iterable[ChangeEvent]
) -> dict[str, dict[str, float]]:
    """For each incident's id, the names of its series, each with the time when it began to move.

    A wide incident does not keep all names. Any series whose change began with it stands for those.
    """
    changes: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    for event in events:
        if not event.ends:
            time = seconds_of(event.timestamp)
            changes[event.key].append((time, seconds_of(event.onset_timestamp or event.timestamp)))
    found = {}
    for incident in incidents:
        names = dict.fromkeys(incident.series_names(), incident.onset)
        is_cut = len(names) < incident.series_count
        for name in list(changes if is_cut else names):
            onsets = [on for at, on in changes[name] if incident.onset <= at <= incident.active_at]
            if onsets and (name in names or incident.onset <= onsets[0] <= incident.last_onset):
                names[name] = min(onsets)
        found[incident.id] = names
    return found


def pages_of(
    incidents: Iterable[IncidentState], series: Mapping[str, Mapping[str, float]]
) -> Iterator[Page]:
    """The incidents' pages, each with a margin of MARGIN_RECORDS of its series' records.

    A page is only for the series that had begun to move by then, give or take a record.
    A warning of a limit is meant to come early, so it may do so by as long as it foresaw.
    """
    for incident in incidents:
        if not incident.paged:
            continue
        events = [msgspec.json.decode(each.text, type=ChangeEvent) for each in incident.events]
        # The median, so that one slow series does not widen the margin of many quick ones.
        interval = median([each.interval or 0.0 for each in events] or [0.0])
        margin = MARGIN_RECORDS * interval
        foreseen = [
            (seconds_of(each.timestamp), seconds_of(each.reaches_limit_between[1]))
            for each in events
            if each.type == "limit" and each.reaches_limit_between
        ]
        for page in incident.paged:
            ahead = max([0.0, *(until - page.at for since, until in foreseen if since <= page.at)])
            names = [name for name, on in series[incident.id].items() if on <= page.at + interval]
            yield Page(page.at, names, margin + ahead, margin, incident.id)


@dataclass(frozen=True)
class Check:
    """A backtest held against the known faults."""

    score: Score
    min_score: float | None
    """The --min-score that gave `score`. The classic method has none."""
    by_min_score: dict[float, Score]
    """The scores that several values of --min-score give, in rising order, with that one."""
