"""The incidents and the series in them. Every change goes through here, so that counts stay true.

Which incident an event belongs to is decided in grouping.py, and when one is over in tracker.py.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable

from floc_stream.incidents import shown
from floc_stream.incidents.budget import PageHistory
from floc_stream.incidents.clock import FleetClock
from floc_stream.incidents.departures import Departures
from floc_stream.incidents.event import Event
from floc_stream.incidents.fleet import MOST_SERIES, Census
from floc_stream.incidents.labels import labels_of
from floc_stream.incidents.member import Member
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState, Series

MOST_RESOLVED = 3000
_HOLD_SECONDS, _HOLD_RECORDS = 3600.0, 30
_CRITICAL_SECONDS = 86400.0  # For which a critical incident waits for its recovery, by default.
_DOWN_HOLDS = 24  # A series that stays stuck or silent keeps its incident open this much longer.
_MOST_MEMBERSHIPS = 8  # Of one series.
_MOST_NAMES, _MOST_NAME_CHARACTERS = 200, 12_000  # That one incident keeps.


class Ledger:
    def __init__(self, settings: IncidentSettings) -> None:
        self.settings = settings
        self.census, self.clock, self.history = Census(), FleetClock(), PageHistory()
        self.departures = Departures()
        self.incidents: dict[str, IncidentState] = {}
        """Oldest first."""
        self.open: dict[str, IncidentState] = {}
        self.gathering: dict[str, IncidentState] = {}
        """The open ones that may still gain series. The others only await their recovery."""
        self.members: defaultdict[str, dict[str, Member]] = defaultdict(dict)
        """By incident and series."""
        self.grown: dict[str, float] = {}
        """The incidents to score again, and as of when."""
        self.changed_incidents: dict[str, IncidentState] = {}
        self.forgotten: set[str] = set()
        self.changed_series: set[str] = set()
        """Whoever stores the state empties these three. The last also names forgotten series."""

    def restore(self, incidents: Iterable[IncidentState], series: dict[str, Series]) -> None:
        for incident in sorted(incidents, key=lambda each: (each.opened_at, each.id)):
            self.incidents[incident.id] = incident
            if not incident.published_at:  # An older release had one clock for all incidents.
                incident.published_at = self.clock.set_at + incident.active_at - self.clock.time
            self.census.note_opening(incident.lead, incident.merged_into is None)
            if incident.resolved_at is None:
                self.open[incident.id] = self.gathering[incident.id] = incident
        for key, own in sorted(series.items(), key=lambda pair: pair[1].heard):
            self.census.add(key, own)
            for member in own.members:
                if member.incident in self.incidents:
                    self.members[member.incident][key] = member

    def end_of(self, incident: IncidentState) -> float:
        """When it will be over, if it has no further event."""
        if not incident.open_series:
            # One that flaps has to stay quiet to resolve.
            wait = incident.hold if incident.has_reopened else self.settings.group_wait
            return incident.active_at + wait
        wait = incident.hold * (_DOWN_HOLDS if incident.down_series else 1)
        if incident.critical_at is not None and self.settings.resolve_after is None:
            wait = max(wait, _CRITICAL_SECONDS)
        return incident.active_at + wait

    def latest_of(self, key: str) -> IncidentState | None:
        series = self.census.series.get(key)
        return self.incidents.get(series.incident) if series else None

    def hear(self, event: Event) -> None:
        known = self.census.series
        if event.key in known:
            known[event.key] = known.pop(event.key)
            self.census.set_left(event.key, False)
        else:
            self.census.add(event.key, Series(labels_of(event.key, event.labels)))
        known[event.key].heard = event.published
        self.changed_series.add(event.key)
        if self.history.since is None:
            self.history.since = event.time

    def open_incident(self, event: Event) -> IncidentState:
        labels = self.census.series[event.key].labels
        # One event can open two: that which it strayed into, and its own.
        identity = _digest(event.id)
        while identity in self.incidents:
            identity = _digest(identity)
        incident = IncidentState(
            identity, event.time, event.onset, event.slack, labels, labels, labels
        )
        incident.last_onset, incident.active_at = event.onset, event.time
        incident.published_at = event.published
        self.incidents[identity] = self.open[identity] = self.gathering[identity] = incident
        self.census.note_opening(labels)
        return incident

    def reopen(self, incident: IncidentState) -> IncidentState:
        if incident.resolved_at is not None:
            incident.resolved_at, incident.outcome, incident.left_changed = None, None, ""
            incident.has_reopened = True
        self.open[incident.id] = self.gathering[incident.id] = incident
        return incident

    def join(self, incident: IncidentState, event: Event) -> None:
        """Add a change to an incident."""
        member = self.members[incident.id].get(event.key) or self._enrol(
            event.key, incident, Member(incident.id)
        )
        least = self.settings.resolve_after or _HOLD_SECONDS
        incident.hold = max(incident.hold, least, _HOLD_RECORDS * event.interval)
        incident.last_onset = max(incident.last_onset, event.onset)
        _count(incident, member, -1)
        member.begin(event, incident.hold)
        _count(incident, member, 1)
        self.grown[incident.id] = max(self.grown.get(incident.id, event.time), event.time)
        self._show(incident, event)
        self.follow(event, but_for=member)

    def follow(self, event: Event, but_for: Member | None = None) -> None:
        """Let the open incidents that await a series' recovery see one of its events."""
        for member in self.census.series[event.key].members:
            incident = self.open.get(member.incident)
            if incident and member is not but_for:
                is_step_back = member.is_on_the_way_back(event)
                _count(incident, member, -1)
                has_ended = member.follow(event)
                _count(incident, member, 1)
                if has_ended or is_step_back:
                    self._show(incident, event)

    def transfer(self, keys: set[str], source: IncidentState, into: IncidentState) -> None:
        """Move series to the incident that explains them better. An emptied one is merged."""
        for key in sorted(keys):
            member = self._dismiss(key, source.id)
            _count(source, member, -1)
            if known := self.members[into.id].get(key):
                _count(into, known, -1)
                member.open_events |= self._dismiss(key, into.id).open_events
                into.series_count -= 1
            member.incident = into.id
            _count(into, self._enrol(key, into, member), 1)
        into.events = shown.selected([*into.events, *(e for e in source.events if e.key in keys)])
        into.hold, into.last_onset = (
            max(into.hold, source.hold),
            max(into.last_onset, source.last_onset),
        )
        if source.active_at > into.active_at:
            into.active_at, into.lag = source.active_at, source.lag
            into.published_at = source.published_at
        self.changed_incidents |= {source.id: source, into.id: into}
        if left := self.members[source.id]:
            source.series_count -= len(keys)
            source.events = tuple(event for event in source.events if event.key not in keys)
            source.names = tuple(name for name in source.names if name not in keys)
            labels = (set(self.census.series[key].labels) for key in left)
            source.shared = tuple(sorted(set.intersection(*labels)))
            self.grown.setdefault(source.id, source.active_at)
        else:
            self._merge(source, into)

    def resolve(self, incident: IncidentState, time: float) -> None:
        incident.resolved_at, self.changed_incidents[incident.id] = time, incident
        del self.open[incident.id]
        self.gathering.pop(incident.id, None)
        if incident.merged_into:
            incident.outcome = "merged"
        elif incident.open_series and not self._are_all_back(incident):
            incident.outcome, incident.left_changed = "new_normal", self._left_changed(incident)
        else:
            incident.outcome = "recovered"

    def forget_oldest(self) -> None:
        if (excess := len(self.incidents) - len(self.open) - MOST_RESOLVED) > 0:
            resolved = (each for each in self.incidents.values() if each.resolved_at is not None)
            for incident in [next(resolved) for _ in range(excess)]:
                self.census.note_opening(incident.lead, -(incident.merged_into is None))
                self.members.pop(incident.id, None)
                self.forgotten.add(self.incidents.pop(incident.id).id)
        while len(self.census.series) > MOST_SERIES:
            self.forget_series(next(iter(self.census.series)))

    def forget_series(self, key: str) -> None:
        for member in self.census.series[key].members:
            self.members.get(member.incident, {}).pop(key, None)
        self.census.remove(key)
        self.changed_series.add(key)

    def _enrol(self, key: str, incident: IncidentState, member: Member) -> Member:
        """Make this the series' latest incident. It leaves those that await nothing of it."""
        series = self.census.series[key]
        awaited = [
            each for each in series.members if each.open_events and each.incident in self.open
        ]
        kept = {each.incident for each in awaited[1 - _MOST_MEMBERSHIPS :]}
        for earlier in series.members:
            if earlier.incident not in kept:
                self._dismiss(key, earlier.incident)
        series.members += (member,)
        self.members[incident.id][key] = member
        incident.series_count += 1
        has_room = len(incident.names) < _MOST_NAMES and key not in incident.names
        if has_room and sum(map(len, incident.names)) + len(key) <= _MOST_NAME_CHARACTERS:
            incident.names += (key,)
        incident.shared = tuple(label for label in incident.shared if label in series.labels)
        return member

    def _dismiss(self, key: str, identity: str) -> Member:
        series = self.census.series[key]
        member = next(each for each in series.members if each.incident == identity)
        series.members = tuple(each for each in series.members if each is not member)
        self.members.get(identity, {}).pop(key, None)
        self.changed_series.add(key)
        return member

    def _merge(self, source: IncidentState, into: IncidentState) -> None:
        source.merged_into = into.id
        into.strength = max(into.strength, source.strength)
        into.warning_at = _earliest(into.warning_at, source.warning_at)
        into.critical_at = _earliest(into.critical_at, source.critical_at)
        self.census.note_opening(source.lead, -1)
        self.history.incidents.pop(source.id, None)
        self.resolve(source, into.active_at)

    def _show(self, incident: IncidentState, event: Event) -> None:
        self.clock.stamp(incident, event)
        incident.events = shown.with_event(incident.events, event)
        self.changed_incidents[incident.id] = incident

    def _are_all_back(self, incident: IncidentState) -> bool:
        changed = [member for member in self.members[incident.id].values() if member.open_events]
        return len(changed) == incident.open_series and all(member.is_back for member in changed)

    def _left_changed(self, incident: IncidentState) -> str:
        """Says where the likeliest suspect that has not recovered stands."""
        members = self.members[incident.id]
        keys = (*(suspect.key for suspect in incident.suspects), *sorted(members))
        key = next((key for key in keys if key in members and members[key].open_events), None)
        if key is None:
            return "not known to have recovered"
        state = members[key].state_text()
        return state if incident.series_count == 1 else f"{key[:200]} is {state}"


def _count(incident: IncidentState, member: Member, sign: int) -> None:
    incident.open_series += sign * bool(member.open_events)
    incident.down_series += sign * member.is_down


def _digest(text: str) -> str:
    return hashlib.sha256(f"incident {text}".encode()).hexdigest()[:16]


def _earliest(*times: float | None) -> float | None:
    return min((time for time in times if time is not None), default=None)
