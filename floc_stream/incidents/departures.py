"""Which silences are no news: those of series that routinely come and go, as pods do.

A newcomer is a series that began after the fleet was first watched, so that its whole life is
known. Its silence is routine if it is not much older than earlier newcomers of its group were when
they left, and the group lives on. Times are epoch seconds.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import msgspec

from floc_stream.incidents.event import Event
from floc_stream.incidents.fleet import Census
from floc_stream.incidents.hosts import sources_of
from floc_stream.incidents.labels import Label, is_own

_MEMORY = 14 * 86400.0  # Also the longest life that counts as coming and going.
_PRECEDENTS = 2  # Occasions that make a routine.
_OLDER = 2.0  # A leaver may have lived so many times as long as its precedents.
_OCCASION = (
    0.05  # Of a lifetime. Series that leave within this of each other leave on one occasion.
)
_MOST_OCCASIONS, _MOST_GROUPS = 12, 300  # So that the whole fits in a Kafka record.

Group = tuple[Label, ...]
"""The labels that its series share. With none, it is the whole fleet."""


class Occasion(msgspec.Struct, array_like=True, gc=False):
    time: float
    lifetime: float
    """Of the series that had lived longest,"""
    silence: str
    """and the id of that one's event."""
    series: int = 1


class Record(msgspec.Struct, array_like=True):
    """What has left one group."""

    first_left: float
    occasions: list[Occasion] = []
    """Those with the longest lives."""
    emptied: list[float] = []
    """When it last had no series left."""


class Departures(msgspec.Struct):
    began: float | None = None
    """The time of the fleet's first record."""
    groups: dict[str, Record] = {}
    """The one that lost a series longest ago comes first."""

    def note_start(self, time: float) -> None:
        self.began = time if self.began is None else min(self.began, time)

    def note_return(self, silence: str) -> None:
        """A series that comes back had not left."""
        for record in self.groups.values():
            record.occasions = [each for each in record.occasions if each.silence != silence]

    def routine_among(self, silences: Sequence[Event], census: Census) -> set[str]:
        """The ids of those that are no news. All of them are learnt from."""
        living, routine, leavers = _Living(census, {event.key for event in silences}), set(), []
        for event in silences:
            born = census.born.get(event.key, event.onset - event.index * event.interval)
            self.note_start(born)
            if born > self._newcomers_from(event) and event.onset - born <= _MEMORY:
                groups = self._groups_of(event, born, living)
                leavers.append((event, event.onset - born, groups))
                is_usual = any(self._is_usual(event, born, group, living) for group in groups)
                if is_usual and not self._ends_a_group(event, born, groups, living):
                    routine.add(event.id)
        for event, lifetime, groups in leavers:
            for group in groups:
                self._learn(event, lifetime, group, is_empty=not living.births(group))
        return routine

    def _newcomers_from(self, event: Event) -> float:
        assert self.began is not None
        return self.began + event.slack

    def _groups_of(self, event: Event, born: float, living: "_Living") -> list[Group]:
        """A label that only series of its own age have, such as its pod's name, makes no group."""
        labels = living.census.series[event.key].labels
        sources = sources_of(labels, living.census) or [labels] * (not any(map(is_own, labels)))

        def is_group(group: Group) -> bool:
            births = living.births(group)
            has_others = births and max(born - births[0], births[-1] - born) > event.slack
            return bool(has_others) or _name(group) in self.groups

        return list(filter(is_group, sources)) or [()]

    def _is_usual(self, event: Event, born: float, group: Group, living: "_Living") -> bool:
        record = self.groups.get(_name(group))
        recent = [
            each
            for each in (record.occasions if record else ())
            if event.onset - each.time < _MEMORY and not _is_same_occasion(each, event)
        ]
        if len(recent) < _PRECEDENTS:
            return False
        longest = _OLDER * sorted(each.lifetime for each in recent)[-_PRECEDENTS]
        # Where most newcomers stay, as in a growing fleet of sensors, one that goes has failed.
        births = living.births(group)
        stayed = bisect_left(births, event.onset - longest)
        stayed -= bisect_right(births, self._newcomers_from(event))
        return event.onset - born <= longest and stayed <= sum(each.series for each in recent)

    def _ends_a_group(
        self, event: Event, born: float, groups: list[Group], living: "_Living"
    ) -> bool:
        """Was it the last of a group that seldom loses all its series?"""
        emptied = [group for group in groups if not living.births(group)]
        for record in filter(None, (self.groups.get(_name(group)) for group in emptied)):
            # A release's label goes with its pods, while their service lives on.
            is_release = len(emptied) < len(groups) and record.first_left > (born + event.onset) / 2
            earlier = [time for time in record.emptied if event.onset - _MEMORY < time < born]
            if not is_release and len(earlier) < _PRECEDENTS:
                return True
        return False

    def _learn(self, event: Event, lifetime: float, group: Group, is_empty: bool) -> None:
        record = self.groups.pop(_name(group), None) or Record(event.onset)
        self.groups[_name(group)] = record
        if len(self.groups) > _MOST_GROUPS:
            del self.groups[next(iter(self.groups))]
        if is_empty and event.onset - lifetime > max(record.emptied, default=-math.inf):
            record.emptied = [*record.emptied, event.onset][-_PRECEDENTS:]
        kept = [each for each in record.occasions if event.onset - each.time < _MEMORY]
        if own := next((each for each in kept if _is_same_occasion(each, event)), None):
            own.series += 1
            if lifetime > own.lifetime:
                own.lifetime, own.silence = lifetime, event.id
        else:
            kept.append(Occasion(event.onset, lifetime, event.id))
        record.occasions = sorted(kept, key=lambda each: -each.lifetime)[:_MOST_OCCASIONS]


class _Living:
    """The series that still report, once those of one batch of silences have stopped."""

    def __init__(self, census: Census, leaving: set[str]) -> None:
        self.census, self._leaving = census, leaving
        self._births: dict[Group, list[float]] = {}

    def births(self, group: Group) -> list[float]:
        """Sorted. A series whose first record is not known counts as the oldest."""
        if group not in self._births:
            census = self.census
            keys = filter(self._is_alive, census.having(group) if group else census.keys())
            self._births[group] = sorted(census.born.get(key, -math.inf) for key in keys)
        return self._births[group]

    def _is_alive(self, key: str) -> bool:
        series = self.census.series.get(key)
        is_silent = series and any("silent" in m.open_events.values() for m in series.members)
        return not (is_silent or key in self._leaving)


def _is_same_occasion(occasion: Occasion, event: Event) -> bool:
    return abs(event.onset - occasion.time) <= max(_OCCASION * occasion.lifetime, event.slack)


def _name(group: Group) -> str:
    return ",".join(f"{name}={value}" for name, value in group)[-200:]
