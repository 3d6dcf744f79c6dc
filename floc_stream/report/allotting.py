"""Divides the page's budget of charts and points among series, leaving out what matters least."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import islice

import numpy as np

from floc_stream.engine.events import ChangeEvent
from floc_stream.report.collector import Collector, Series
from floc_stream.report.details import Allotment
from floc_stream.report.missed import Miss

MOST_CHARTS = 10_000
_OVERVIEW_POINTS = 400_000  # In all charts together.
_FEWEST_POINTS, _MOST_POINTS = 60, 20_000  # In one chart.
# This many of the most important charts get at least this many points.
_FINE_CHARTS, _FINE_POINTS = 100, 1200
_RAW_POINTS = 300_000  # Records drawn singly around events, in all charts together.
_CONTEXT_RECORDS = 60  # Records on each side of an event.


def allot(collector: Collector) -> dict[int, Allotment]:
    """Each series' Allotment, by its number. A series that has none is only listed."""
    allotments: defaultdict[int, Allotment] = defaultdict(Allotment)
    charted = _by_importance(collector.series)[:MOST_CHARTS]
    share = int(np.clip(_OVERVIEW_POINTS // max(len(charted), 1), _FEWEST_POINTS, _MOST_POINTS))
    for rank, series in enumerate(charted):
        allotments[series.number].points = max(share, _FINE_POINTS * (rank < _FINE_CHARTS))

    raw_points_left = _RAW_POINTS
    for change in collector.changes():
        allotment = allotments[change.series.number]
        allotment.changes.append(change)
        if allotment.points and raw_points_left > 0:
            stretches = [_stretch(event) for event in (change.event, change.ending) if event]
            allotment.raw += stretches
            raw_points_left -= sum(last - first for first, last in stretches)

    for number, row in zip(*collector.suppressed(), strict=True):
        if known := allotments.get(int(number)):
            known.suppressed.append(row)
    return allotments


def make_room(allotments: dict[int, Allotment], misses: Iterable[Miss]) -> None:
    """Gives a chart to each series that explains a missed fault, with the readings of that time."""
    sightings = (sighting for miss in misses for sighting in miss.sightings)
    for sighting in islice(sightings, _RAW_POINTS // (2 * _CONTEXT_RECORDS)):
        allotment = allotments.setdefault(sighting.series.number, Allotment())
        allotment.points = max(allotment.points, _FEWEST_POINTS)
        index = sighting.index_of_record
        allotment.raw.append((max(index - _CONTEXT_RECORDS, 0), index + _CONTEXT_RECORDS))


def _by_importance(series: list[Series]) -> list[Series]:
    """Rank the series, alternating between the highest scores and the most events."""
    worst = sorted(series, key=lambda each: (-each.worst_score, each.name))
    most = sorted(series, key=lambda each: (-each.counts.total(), each.name))
    return list(dict.fromkeys(each for pair in zip(worst, most, strict=True) for each in pair))


def _stretch(event: ChangeEvent) -> tuple[int, int]:
    """The first and the last index of the records to draw singly around an event."""
    onset = event.index if event.onset_index is None else event.onset_index
    first = max(onset, event.index - 4 * _CONTEXT_RECORDS) - _CONTEXT_RECORDS
    return max(first, 0), min(
        event.decided_index, event.index + 4 * _CONTEXT_RECORDS
    ) + _CONTEXT_RECORDS
