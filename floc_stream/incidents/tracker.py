"""The life of incidents: changes open them and join them, and recoveries and time resolve them."""

import math
from collections.abc import Iterable, Iterator

from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.event import Event
from floc_stream.incidents.grouping import group
from floc_stream.incidents.hosts import host_of
from floc_stream.incidents.labels import labels_of
from floc_stream.incidents.ledger import Ledger
from floc_stream.incidents.scoring import CRITICAL, WARNING, strength_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState
from floc_stream.incidents.suspects import suspects_among

MOST_OPEN = 20_000
_SWEEP_SECONDS = 600.0  # Of the fleet's clock, between two looks at all open incidents in a replay.


class Tracker:
    def __init__(self, settings: IncidentSettings) -> None:
        self.ledger, self._settings = Ledger(settings), settings
        self._swept_at = -math.inf

    def announce(self, key: str, announcement: Announcement) -> None:
        """A series exists. It counts for the events from its first record's time on."""
        since = -math.inf if announcement.since is None else announcement.since
        self.ledger.census.announce(key, labels_of(key, announcement.labels), since)
        if announcement.since is not None:
            self.ledger.departures.note_start(since)

    def withdraw(self, key: str) -> None:
        """A series no longer exists. It is kept if its incident is open, or can still reopen."""
        ledger = self.ledger
        if series := ledger.census.series.get(key):
            latest = ledger.latest_of(key)
            can_reopen = latest and ledger.clock.time <= latest.active_at + latest.hold
            if not can_reopen and not any(each.incident in ledger.open for each in series.members):
                ledger.forget_series(key)
        else:
            ledger.census.remove(key)

    def take(self, events: Iterable[Event]) -> None:
        for batch in batches(events, self._settings.group_wait):
            self._take_together(batch)
            if self.ledger.clock.time > self._swept_at + _SWEEP_SECONDS:
                self.advance(batch[0].published)

    def advance(self, wall: float) -> None:
        """Resolve what is over, now that the wall clock shows this time."""
        ledger = self.ledger
        for incident in list(ledger.open.values()):
            now = ledger.clock.time_of(incident, wall)
            self._resolve_if_over(incident, now)
            if now > incident.active_at + 2 * incident.hold:
                ledger.gathering.pop(incident.id, None)
        self._swept_at = ledger.clock.time
        ledger.history.forget_old(ledger.clock.time)
        ledger.forget_oldest()

    def advance_series(self, key: str, time: float) -> None:
        """A series has reached this time, so its incidents have too."""
        series = self.ledger.census.series.get(key)
        for member in series.members if series else ():
            if incident := self.ledger.open.get(member.incident):
                self._resolve_if_over(incident, time)

    def _resolve_if_over(self, incident: IncidentState, now: float) -> None:
        if (end := self.ledger.end_of(incident)) <= now:
            self.ledger.resolve(incident, end)

    def _take_together(self, batch: list[Event]) -> None:
        ledger, changes, recoveries = self.ledger, list[Event](), list[Event]()
        ledger.census.advance(batch[-1].time)
        for event in batch:
            ledger.hear(event)
            self.advance_series(event.key, min(batch[0].time, event.published))
            (recoveries if self._is_recovery(event) else changes).append(event)
        group(ledger, self._without_departures(changes, recoveries))
        while ledger.grown:
            identity, time = ledger.grown.popitem()
            if identity in ledger.open:
                self._assess(ledger.open[identity], time)
        for event in recoveries:
            ledger.follow(event)
        for event in batch:
            ledger.clock.hear(event, ledger.census.series[event.key].incident)
        while len(ledger.open) > MOST_OPEN:
            oldest = next(iter(ledger.open.values()))
            ledger.resolve(oldest, max(oldest.active_at, batch[0].time))
        ledger.forget_oldest()

    def _without_departures(self, changes: list[Event], recoveries: list[Event]) -> list[Event]:
        departures, census = self.ledger.departures, self.ledger.census
        for event in recoveries:
            if event.type == "silent" and event.ends:
                departures.note_return(event.ends)
        silences = [event for event in changes if event.type == "silent"]
        routine = departures.routine_among(silences, census)
        news = [event for event in changes if event.id not in routine]
        for key in {event.key for event in silences} - {event.key for event in news}:
            census.set_left(key, True)
        return news

    def _is_recovery(self, event: Event) -> bool:
        members = self.ledger.census.series[event.key].members
        awaited = [m for m in members if m.open_events and m.incident in self.ledger.open]
        return bool(event.ends or (awaited and awaited[-1].is_on_the_way_back(event)))

    def _assess(self, incident: IncidentState, time: float) -> None:
        """Bring the suspects, the score and the severity up to date. The last two never fall."""
        ledger, members = self.ledger, self.ledger.members[incident.id]
        incident.fleet_count = ledger.census.count(incident.scope)
        incident.suspects = suspects_among(members, ledger.census) or incident.suspects
        changes = filter(None, (member.worst for member in members.values()))
        incident.worst = max(
            changes, key=lambda w: (w.octaves, -w.onset, w.description), default=None
        )
        movements = [member.movement for member in members.values() if member.movement]
        strength = max(incident.strength, strength_of(movements, self._group_size(incident)))
        incident.strength = strength
        if incident.score >= WARNING and incident.warning_at is None:
            incident.warning_at = time
        if incident.score >= CRITICAL:
            budget = self._settings.page_budget
            if incident.critical_at is None and (
                budget is None or ledger.history.admits(incident.id, time, strength, budget)
            ):
                incident.critical_at = time
            ledger.history.note(incident.id, incident.opened_at, strength)

    def _group_size(self, incident: IncidentState) -> int:
        """The number of its host's series, or of those that its scope covers if it is wider."""
        census, wanted = self.ledger.census, self._settings.group_by
        fixed = tuple(label for label in incident.shared if label[0] in wanted)
        host = fixed or host_of(incident.lead, census)
        if host and set(host) <= set(incident.shared):
            return max(census.count(host), 1)
        return max(incident.fleet_count, incident.series_count) if incident.series_count > 1 else 1


def batches(events: Iterable[Event], wait: float) -> Iterator[list[Event]]:
    """Events that come within the grouping wait of the first are judged together."""
    batch: list[Event] = []
    for event in sorted(events, key=lambda event: (event.time, event.key, event.id)):
        if batch and event.time > batch[0].time + wait:
            yield batch
            batch = []
        batch.append(event)
    if batch:
        yield batch
