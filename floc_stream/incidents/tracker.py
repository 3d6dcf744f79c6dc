"""The life of incidents: changes open and join them, and recoveries and time resolve them.

`Tracker.take` cuts events into batches of `--group-wait`. For each batch it:

1. Resolves the incidents of the batch's series that were over before it.
2. Separates changes from their endings, and drops routine silences (departures.py).
3. Adds each change to an incident (grouping.py).
4. Scores each incident that changed (scoring.py), sets its severity within the page budget
   (budget.py), ranks its suspects (suspects.py), and notes whether it pages (paging.py).
5. Applies the endings, and moves the fleet's clock on (clock.py).

Between batches come the worker's follow-ups, which raise a series' score or give its verdict
(member.py). Nothing here guesses whether a series is back.

`Tracker.advance` resolves the incidents whose time has run out. The caller reads the results from
the ledger (ledger.py).
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import TypeVar

from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.event import Event, TimedFollowUp
from floc_stream.incidents.grouping import group
from floc_stream.incidents.hosts import host_of
from floc_stream.incidents.labels import labels_of
from floc_stream.incidents.ledger import Ledger
from floc_stream.incidents.paging import note_any_page
from floc_stream.incidents.scoring import CRITICAL, WARNING, strength_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState
from floc_stream.incidents.suspects import suspects_among

MOST_OPEN = 20_000
# In a replay, all open incidents are checked each time that the fleet's clock gains this much.
_SWEEP_SECONDS = 600.0
_MOST_EARLY = 2000

Timed = TypeVar("Timed", Event, TimedFollowUp)


class Tracker:
    """Turns events into incidents, which it keeps in `ledger`."""

    def __init__(self, settings: IncidentSettings) -> None:
        self.ledger, self._settings = Ledger(settings), settings
        self._swept_at = -math.inf
        # The latest follow-ups whose change is not known. Its event may yet come, by its own topic.
        self._early: dict[str, TimedFollowUp] = {}

    def announce(self, key: str, announcement: Announcement) -> None:
        """Record that a series exists. It counts in its groups from its first record's time on."""
        since = -math.inf if announcement.since is None else announcement.since
        self.ledger.catalog.announce(key, labels_of(key, announcement.labels), since)
        if announcement.since is not None:
            self.ledger.departures.note_start(since)

    def withdraw(self, key: str) -> None:
        """Forget a series that no longer exists, unless its incident is open or can reopen."""
        ledger = self.ledger
        if series := ledger.catalog.series.get(key):
            latest = ledger.latest_of(key)
            can_reopen = latest and ledger.clock.time <= latest.active_at + latest.hold
            if not can_reopen and not any(each.incident in ledger.open for each in series.members):
                ledger.forget_series(key)
        else:
            ledger.catalog.remove(key)

    def take(self, records: Iterable[Event | TimedFollowUp]) -> None:
        """Process events and follow-ups, which may be in any order."""
        records, wait, done = list(records), self._settings.group_wait, 0
        follow_ups = sorted((r for r in records if isinstance(r, TimedFollowUp)), key=_order)
        for batch in batches((each for each in records if isinstance(each, Event)), wait):
            due = bisect_left(follow_ups, batch[0].time, done, key=lambda each: each.time)
            self._follow(follow_ups[done:due])
            self._take_batch(batch)
            self._follow([self._early.pop(each.id) for each in batch if each.id in self._early])
            done = due
            if self.ledger.clock.time > self._swept_at + _SWEEP_SECONDS:
                self.advance(batch[0].published)
        self._follow(follow_ups[done:])

    def advance(self, wall: float) -> None:
        """Resolve incidents that are over at the wall-clock time `wall`, and drop old ones."""
        ledger = self.ledger
        for incident in list(ledger.open.values()):
            now = ledger.clock.time_of(incident, wall)
            self._resolve_if_over(incident, now)
            if now > incident.active_at + 2 * incident.hold:
                ledger.joinable.pop(incident.id, None)
        self._swept_at = ledger.clock.time
        ledger.history.forget_old(ledger.clock.time)
        ledger.forget_oldest()

    def advance_series(self, key: str, time: float) -> None:
        """Resolve those of a series' incidents that are over, given that it has reached `time`."""
        series = self.ledger.catalog.series.get(key)
        for member in series.members if series else ():
            if incident := self.ledger.open.get(member.incident):
                self._resolve_if_over(incident, time)

    def _resolve_if_over(self, incident: IncidentState, now: float) -> None:
        if (end := self.ledger.end_of(incident)) <= now:
            self.ledger.resolve(incident, end)

    def _take_batch(self, batch: list[Event]) -> None:
        ledger, changes, recoveries = self.ledger, list[Event](), list[Event]()
        ledger.catalog.advance(batch[-1].time)
        for event in batch:
            ledger.note_event(event)
            self.advance_series(event.key, min(batch[0].time, event.published))
            (recoveries if event.ends or event.eases else changes).append(event)
        group(ledger, self._without_departures(changes, recoveries))
        self._assess_changed()
        for event in recoveries:
            ledger.note_return(event)
        for event in batch:
            ledger.clock.note_event(event, ledger.catalog.series[event.key].incident)
        while len(ledger.open) > MOST_OPEN:
            oldest = next(iter(ledger.open.values()))
            ledger.resolve(oldest, max(oldest.active_at, batch[0].time))
        ledger.forget_oldest()

    def _without_departures(self, changes: list[Event], recoveries: list[Event]) -> list[Event]:
        """The changes other than routine silences, whose series are marked as having left."""
        departures, catalog = self.ledger.departures, self.ledger.catalog
        for event in recoveries:
            if event.type == "silent" and event.ends:
                departures.note_return(event.ends)
        silences = [event for event in changes if event.type == "silent"]
        routine = departures.routine_among(silences, catalog)
        kept = [event for event in changes if event.id not in routine]
        for key in {event.key for event in silences} - {event.key for event in kept}:
            catalog.set_left(key, True)
        return kept

    def _follow(self, follow_ups: list[TimedFollowUp]) -> None:
        for batch in batches(follow_ups, self._settings.group_wait):
            for news in batch:
                self.advance_series(news.key, min(batch[0].time, news.published))
                if holder := self.ledger.holder_of(news.key, news.id):
                    self.ledger.follow(*holder, news)
                else:
                    self._early[news.id] = news
                    if len(self._early) > _MOST_EARLY:
                        del self._early[next(iter(self._early))]
            self._assess_changed()
            for news in batch:  # A verdict may have been all that an incident waited for.
                self.advance_series(news.key, min(news.time, news.published))

    def _assess_changed(self) -> None:
        ledger = self.ledger
        while ledger.to_rescore:
            identity, time = ledger.to_rescore.popitem()
            if identity in ledger.open:
                self._assess(ledger.open[identity], time)

    def _assess(self, incident: IncidentState, time: float) -> None:
        """Bring the suspects, the score and the severity up to date. The last two never fall."""
        ledger, members = self.ledger, self.ledger.members[incident.id]
        incident.fleet_count = ledger.catalog.count(incident.scope)
        incident.suspects = suspects_among(members, ledger.catalog) or incident.suspects
        named = {suspect.key for suspect in incident.suspects}
        incident.charts = {key: chart for key, chart in incident.charts.items() if key in named}
        changes = filter(None, (member.worst for member in members.values()))
        incident.worst = max(
            changes, key=lambda w: (w.octaves, -w.onset, w.description), default=None
        )
        movements = [member.movement for member in members.values() if member.movement]
        strength = max(incident.strength, strength_of(movements, self._group_size(incident)))
        incident.strength = strength
        is_warning = incident.score >= WARNING or incident.min_severity != "info"
        if is_warning and incident.warning_at is None:
            incident.warning_at = time
        if incident.min_severity == "critical" and incident.critical_at is None:
            incident.critical_at = time
        if incident.score >= CRITICAL:
            budget = self._settings.page_budget
            if incident.critical_at is None and (
                budget is None or ledger.history.admits(incident.id, time, strength, budget)
            ):
                incident.critical_at = time
            ledger.history.note(incident.id, incident.opened_at, strength)
        note_any_page(incident, time, self._settings.min_severity)

    def _group_size(self, incident: IncidentState) -> int:
        """The n of the score's formula.

        That is the number of series of the incident's host, or of its scope if it is wider.
        """
        catalog, wanted = self.ledger.catalog, self._settings.group_by
        fixed = tuple(label for label in incident.shared if label[0] in wanted)
        host = fixed or host_of(incident.lead, catalog)
        if host and set(host) <= set(incident.shared):
            return max(catalog.count(host), 1)
        return max(incident.fleet_count, incident.series_count) if incident.series_count > 1 else 1


def _order(record: Event | TimedFollowUp) -> tuple[float, str, str]:
    return record.time, record.key, record.id


def batches(events: Iterable[Timed], wait: float) -> Iterator[list[Timed]]:
    """Sort the events by time, and cut them into batches that each span at most `wait` seconds."""
    batch: list[Timed] = []
    for event in sorted(events, key=_order):
        if batch and event.time > batch[0].time + wait:
            yield batch
            batch = []
        batch.append(event)
    if batch:
        yield batch
