"""Recognises routine silences: those of series that come and go, as pods do.

A routine silence opens no incident. A newcomer is a series that began after the fleet was first
watched, so that its whole life is known. Its silence is routine if it is not much older than
earlier newcomers of its group were when they left, and the group lives on. Times are epoch seconds.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import msgspec

from floc_stream.engine.series import Label
from floc_stream.incidents.catalog import SeriesCatalog
from floc_stream.incidents.event import Event
from floc_stream.incidents.hosts import sources_of
from floc_stream.incidents.labels import is_own

# How long a departure is remembered, and the longest life that counts as coming and going.
_MEMORY_SECONDS = 14 * 86400.0
_PRECEDENTS = 2  # A group needs this many earlier occasions before a departure is routine.
# A series that leaves may have lived this many times as long as its precedents.
_LIFETIME_FACTOR = 2.0
# Series that leave within this share of a lifetime of each other leave on one occasion.
_OCCASION_SHARE = 0.05
_MOST_OCCASIONS, _MOST_GROUPS = 12, 300  # So that the whole fits in a Kafka record.

Group = tuple[Label, ...]
"""The labels that a group's series share. With no labels, the group is the whole fleet."""


class Occasion(msgspec.Struct, array_like=True, gc=False):
    """Series that left a group at about the same time, as in one rollout."""

    time: float
    lifetime: float
    """The longest lifetime among those series, in seconds."""
    silence: str
    """The id of the `silent` event of the series that had that lifetime."""
    series: int = 1
    """How many series left."""


class GroupHistory(msgspec.Struct, array_like=True):
    """The history of the departures from one group."""

    first_left: float
    """When a series first left the group."""
    occasions: list[Occasion] = []
    """The recent occasions with the longest lifetimes."""
    emptied: list[float] = []
    """The latest times at which the group lost its last series."""


class Departures(msgspec.Struct):
    """What has been learnt of how series leave each group."""

    began: float | None = None
    """The time of the fleet's first record."""
    groups: dict[str, GroupHistory] = {}
    """By the group's name. The group that lost a series longest ago comes first."""

    def note_start(self, time: float) -> None:
        self.began = time if self.began is None else min(self.began, time)

    def note_return(self, silence: str) -> None:
        """Forget the occasion that this `silent` event stands for, since its series came back."""
        for history in self.groups.values():
            history.occasions = [each for each in history.occasions if each.silence != silence]

    def routine_among(self, silences: Sequence[Event], catalog: SeriesCatalog) -> set[str]:
        """Return the ids of the silences that are routine, and learn from every newcomer's."""
        living, routine, leavers = _Living(catalog, {event.key for event in silences}), set(), []
        for event in silences:
            born = catalog.born.get(event.key, event.onset - event.index * event.interval)
            self.note_start(born)
            if born > self._newcomers_from(event) and event.onset - born <= _MEMORY_SECONDS:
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
        """The time after which a series must have begun, to count as a newcomer."""
        assert self.began is not None
        return self.began + event.slack

    def _groups_of(self, event: Event, born: float, living: "_Living") -> list[Group]:
        """The groups that the silent series leaves, or else the whole fleet.

        A label that only series of its own age have, such as its pod's name, makes no group, unless
        that group already has a history.
        """
        labels = living.catalog.series[event.key].labels
        sources = sources_of(labels, living.catalog) or [labels] * (not any(map(is_own, labels)))

        def is_group(group: Group) -> bool:
            births = living.births(group)
            has_others = births and max(born - births[0], births[-1] - born) > event.slack
            return bool(has_others) or _name(group) in self.groups

        return list(filter(is_group, sources)) or [()]

    def _is_usual(self, event: Event, born: float, group: Group, living: "_Living") -> bool:
        """True if series have often enough left the group at about this age, or older."""
        history = self.groups.get(_name(group))
        recent = [
            each
            for each in (history.occasions if history else ())
            if event.onset - each.time < _MEMORY_SECONDS and not _is_same_occasion(each, event)
        ]
        if len(recent) < _PRECEDENTS:
            return False
        longest = _LIFETIME_FACTOR * sorted(each.lifetime for each in recent)[-_PRECEDENTS]
        # Where most newcomers stay, as in a growing fleet of sensors, one that goes has failed.
        births = living.births(group)
        stayed = bisect_left(births, event.onset - longest)
        stayed -= bisect_right(births, self._newcomers_from(event))
        return event.onset - born <= longest and stayed <= sum(each.series for each in recent)

    def _ends_a_group(
        self, event: Event, born: float, groups: list[Group], living: "_Living"
    ) -> bool:
        """True if the series was the last of a group that seldom loses all its series."""
        emptied = [group for group in groups if not living.births(group)]
        for history in filter(None, (self.groups.get(_name(group)) for group in emptied)):
            # A label such as a release's version disappears with its pods, while their service
            # lives on. Such a group lost its first series only late in this series' life.
            is_release = (
                len(emptied) < len(groups) and history.first_left > (born + event.onset) / 2
            )
            earlier = [
                time for time in history.emptied if event.onset - _MEMORY_SECONDS < time < born
            ]
            if not is_release and len(earlier) < _PRECEDENTS:
                return True
        return False

    def _learn(self, event: Event, lifetime: float, group: Group, is_empty: bool) -> None:
        """Add a departure to the group's history. `is_empty` says that no series is left in it."""
        history = self.groups.pop(_name(group), None) or GroupHistory(event.onset)
        self.groups[_name(group)] = history
        if len(self.groups) > _MOST_GROUPS:
            del self.groups[next(iter(self.groups))]
        if is_empty and event.onset - lifetime > max(history.emptied, default=-math.inf):
            history.emptied = [*history.emptied, event.onset][-_PRECEDENTS:]
        kept = [each for each in history.occasions if event.onset - each.time < _MEMORY_SECONDS]
        if same := next((each for each in kept if _is_same_occasion(each, event)), None):
            same.series += 1
            if lifetime > same.lifetime:
                same.lifetime, same.silence = lifetime, event.id
        else:
            kept.append(Occasion(event.onset, lifetime, event.id))
        history.occasions = sorted(kept, key=lambda each: -each.lifetime)[:_MOST_OCCASIONS]


class _Living:
    """The series that still report, once those of one batch of silences have stopped."""

    def __init__(self, catalog: SeriesCatalog, leaving: set[str]) -> None:
        self.catalog, self._leaving = catalog, leaving
        self._births: dict[Group, list[float]] = {}

    def births(self, group: Group) -> list[float]:
        """The start times of the group's living series, sorted. An unknown one is -inf."""
        if group not in self._births:
            catalog = self.catalog
            keys = filter(self._is_alive, catalog.having(group) if group else catalog.keys())
            self._births[group] = sorted(catalog.born.get(key, -math.inf) for key in keys)
        return self._births[group]

    def _is_alive(self, key: str) -> bool:
        series = self.catalog.series.get(key)
        changes = (
            (each for member in series.members for each in member.unrecovered) if series else ()
        )
        is_silent = any(change.type == "silent" for change in changes)
        return not (is_silent or key in self._leaving)


def _is_same_occasion(occasion: Occasion, event: Event) -> bool:
    return abs(event.onset - occasion.time) <= max(_OCCASION_SHARE * occasion.lifetime, event.slack)


def _name(group: Group) -> str:
    return ",".join(f"{name}={value}" for name, value in group)[-200:]
