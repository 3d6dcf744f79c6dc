"""The tracker's state: the incidents, and the series in them.

Series join and leave incidents only through this module, so that the counts stay true. Which
incident an event belongs to is decided in grouping.py, and tracker.py resolves those that are over.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable

from floc_stream.incidents import shown
from floc_stream.incidents.budget import PageHistory
from floc_stream.incidents.catalog import MOST_SERIES, SeriesCatalog
from floc_stream.incidents.clock import FleetClock
from floc_stream.incidents.departures import Departures
from floc_stream.incidents.event import Event
from floc_stream.incidents.labels import labels_of
from floc_stream.incidents.member import Member
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState, Series

MOST_RESOLVED = 3000
# An incident's hold is the longer of these. `--resolve-after` replaces the first.
_HOLD_SECONDS, _HOLD_RECORDS = 3600.0, 30
_CRITICAL_SECONDS = 86400.0  # How long a critical incident waits for its recovery, by default.
_DOWN_HOLDS = 24  # A series that stays stuck or silent keeps its incident open for this many holds.
_MOST_MEMBERSHIPS = 8  # The most incidents that one series can be a member of.
# Limits on the series' names that one incident keeps.
_MOST_NAMES, _MOST_NAME_CHARACTERS = 200, 12_000


class Ledger:
    """All that the tracker knows, with a note of what has changed since it was last stored."""

    def __init__(self, settings: IncidentSettings) -> None:
        self.settings = settings
        self.catalog, self.clock, self.history = SeriesCatalog(), FleetClock(), PageHistory()
        self.departures = Departures()
        self.incidents: dict[str, IncidentState] = {}
        """The open and the resolved incidents by id, oldest first."""
        self.open: dict[str, IncidentState] = {}
        self.joinable: dict[str, IncidentState] = {}
        """The open incidents that may still gain series. The others only await their recovery."""
        self.members: defaultdict[str, dict[str, Member]] = defaultdict(dict)
        """By the incident's id, and then by the series' key."""
        self.to_rescore: dict[str, float] = {}
        """The ids of the incidents to score again, each with the event time of its change."""
        # Whoever stores the state empties these three. The last also names forgotten series.
        self.changed_incidents: dict[str, IncidentState] = {}
        self.forgotten: set[str] = set()
        self.changed_series: set[str] = set()

    def restore(self, incidents: Iterable[IncidentState], series: dict[str, Series]) -> None:
        """Load stored incidents and series, and rebuild what is derived from them."""
        for incident in sorted(incidents, key=lambda each: (each.opened_at, each.id)):
            self.incidents[incident.id] = incident
            if not incident.published_at:  # An older release had one clock for all incidents.
                incident.published_at = self.clock.set_at + incident.active_at - self.clock.time
            self.catalog.note_opening(incident.lead, incident.merged_into is None)
            if incident.resolved_at is None:
                self.open[incident.id] = self.joinable[incident.id] = incident
        for key, restored in sorted(series.items(), key=lambda pair: pair[1].heard):
            self.catalog.add(key, restored)
            for member in restored.members:
                if member.incident in self.incidents:
                    self.members[member.incident][key] = member

    def end_of(self, incident: IncidentState) -> float:
        """The event time at which the incident will be over, if it has no further event."""
        if not incident.open_series:
            # All its series have recovered. If it has flapped, it must stay quiet for a whole hold.
            wait = incident.hold if incident.has_reopened else self.settings.group_wait
            return incident.active_at + wait
        wait = incident.hold * (_DOWN_HOLDS if incident.down_series else 1)
        if incident.critical_at is not None and self.settings.resolve_after is None:
            wait = max(wait, _CRITICAL_SECONDS)
        return incident.active_at + wait

    def latest_of(self, key: str) -> IncidentState | None:
        """The incident that the series joined last, if that is still remembered."""
        series = self.catalog.series.get(key)
        return self.incidents.get(series.incident) if series else None

    def note_event(self, event: Event) -> None:
        """Make the event's series known, and record that it is the latest to have had an event."""
        known = self.catalog.series
        if event.key in known:
            known[event.key] = known.pop(event.key)
            self.catalog.set_left(event.key, False)
        else:
            self.catalog.add(event.key, Series(labels_of(event.key, event.labels)))
        known[event.key].heard = event.published
        self.changed_series.add(event.key)
        if self.history.since is None:
            self.history.since = event.time

    def open_incident(self, event: Event) -> IncidentState:
        """Open an empty incident, whose id and onset come from the event. `join` adds the event."""
        labels = self.catalog.series[event.key].labels
        # One event can open two incidents: a first that is then regrouped around other series, and
        # one for its own series. The second needs another id.
        identity = _digest(event.id)
        while identity in self.incidents:
            identity = _digest(identity)
        incident = IncidentState(
            identity, event.time, event.onset, event.slack, labels, labels, labels
        )
        incident.last_onset, incident.active_at = event.onset, event.time
        incident.published_at = event.published
        self.incidents[identity] = self.open[identity] = self.joinable[identity] = incident
        self.catalog.note_opening(labels)
        return incident

    def reopen(self, incident: IncidentState) -> IncidentState:
        if incident.resolved_at is not None:
            incident.resolved_at, incident.outcome, incident.left_changed = None, None, ""
            incident.has_reopened = True
        self.open[incident.id] = self.joinable[incident.id] = incident
        return incident

    def join(self, incident: IncidentState, event: Event) -> None:
        """Add a change to an incident."""
        member = self.members[incident.id].get(event.key) or self._add_member(
            event.key, incident, Member(incident.id)
        )
        least = self.settings.resolve_after or _HOLD_SECONDS
        incident.hold = max(incident.hold, least, _HOLD_RECORDS * event.interval)
        incident.last_onset = max(incident.last_onset, event.onset)
        _count(incident, member, -1)
        member.begin(event, incident.hold)
        _count(incident, member, 1)
        self.to_rescore[incident.id] = max(self.to_rescore.get(incident.id, event.time), event.time)
        self._show(incident, event)
        self.follow(event, except_for=member)

    def follow(self, event: Event, except_for: Member | None = None) -> None:
        """Apply an event to its series' members in open incidents, where it may close changes."""
        for member in self.catalog.series[event.key].members:
            incident = self.open.get(member.incident)
            if incident and member is not except_for:
                is_step_back = member.is_on_the_way_back(event)
                _count(incident, member, -1)
                has_ended = member.follow(event)
                _count(incident, member, 1)
                if has_ended or is_step_back:
                    self._show(incident, event)

    def transfer(self, keys: set[str], source: IncidentState, into: IncidentState) -> None:
        """Move series to an incident that explains them better. An emptied `source` is merged."""
        for key in sorted(keys):
            member = self._remove_member(key, source.id)
            _count(source, member, -1)
            if known := self.members[into.id].get(key):
                _count(into, known, -1)
                member.open_events |= self._remove_member(key, into.id).open_events
                into.series_count -= 1
            member.incident = into.id
            _count(into, self._add_member(key, into, member), 1)
        into.events = shown.selected([*into.events, *(e for e in source.events if e.key in keys)])
        into.hold, into.last_onset = (
            max(into.hold, source.hold),
            max(into.last_onset, source.last_onset),
        )
        if source.active_at > into.active_at:
            into.active_at, into.lag = source.active_at, source.lag
            into.published_at = source.published_at
        self.changed_incidents |= {source.id: source, into.id: into}
        if remaining := self.members[source.id]:
            source.series_count -= len(keys)
            source.events = tuple(event for event in source.events if event.key not in keys)
            source.names = tuple(name for name in source.names if name not in keys)
            labels = (set(self.catalog.series[key].labels) for key in remaining)
            source.shared = tuple(sorted(set.intersection(*labels)))
            self.to_rescore.setdefault(source.id, source.active_at)
        else:
            self._merge(source, into)

    def resolve(self, incident: IncidentState, time: float) -> None:
        incident.resolved_at, self.changed_incidents[incident.id] = time, incident
        del self.open[incident.id]
        self.joinable.pop(incident.id, None)
        if incident.merged_into:
            incident.outcome = "merged"
        elif incident.open_series and not self._are_all_back(incident):
            incident.outcome, incident.left_changed = "new_normal", self._left_changed(incident)
        else:
            incident.outcome = "recovered"

    def forget_oldest(self) -> None:
        """Drop the oldest resolved incidents and the longest quiet series, beyond their limits."""
        if (excess := len(self.incidents) - len(self.open) - MOST_RESOLVED) > 0:
            resolved = (each for each in self.incidents.values() if each.resolved_at is not None)
            for incident in [next(resolved) for _ in range(excess)]:
                self.catalog.note_opening(incident.lead, -(incident.merged_into is None))
                self.members.pop(incident.id, None)
                self.forgotten.add(self.incidents.pop(incident.id).id)
        while len(self.catalog.series) > MOST_SERIES:
            self.forget_series(next(iter(self.catalog.series)))

    def forget_series(self, key: str) -> None:
        for member in self.catalog.series[key].members:
            self.members.get(member.incident, {}).pop(key, None)
        self.catalog.remove(key)
        self.changed_series.add(key)

    def _add_member(self, key: str, incident: IncidentState, member: Member) -> Member:
        """Make this the series' latest incident.

        The series stays a member only of those open incidents in which it has not recovered.
        """
        series = self.catalog.series[key]
        unrecovered = [
            each for each in series.members if each.open_events and each.incident in self.open
        ]
        kept = {each.incident for each in unrecovered[1 - _MOST_MEMBERSHIPS :]}
        for earlier in series.members:
            if earlier.incident not in kept:
                self._remove_member(key, earlier.incident)
        series.members += (member,)
        self.members[incident.id][key] = member
        incident.series_count += 1
        has_room = len(incident.names) < _MOST_NAMES and key not in incident.names
        if has_room and sum(map(len, incident.names)) + len(key) <= _MOST_NAME_CHARACTERS:
            incident.names += (key,)
        incident.shared = tuple(label for label in incident.shared if label in series.labels)
        return member

    def _remove_member(self, key: str, identity: str) -> Member:
        series = self.catalog.series[key]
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
        self.catalog.note_opening(source.lead, -1)
        self.history.incidents.pop(source.id, None)
        self.resolve(source, into.active_at)

    def _show(self, incident: IncidentState, event: Event) -> None:
        """Record the event as the incident's latest, and offer it to those that are shown."""
        self.clock.stamp(incident, event)
        incident.events = shown.with_event(incident.events, event)
        self.changed_incidents[incident.id] = incident

    def _are_all_back(self, incident: IncidentState) -> bool:
        """True if every series with an open change was last seen at its original level."""
        changed = [member for member in self.members[incident.id].values() if member.open_events]
        return len(changed) == incident.open_series and all(member.is_back for member in changed)

    def _left_changed(self, incident: IncidentState) -> str:
        """Describe the likeliest suspect that has not recovered, such as "a/x is still at 20"."""
        members = self.members[incident.id]
        keys = (*(suspect.key for suspect in incident.suspects), *sorted(members))
        key = next((key for key in keys if key in members and members[key].open_events), None)
        if key is None:
            return "not known to have recovered"
        state = members[key].state_text()
        return state if incident.series_count == 1 else f"{key[:200]} is {state}"


def _count(incident: IncidentState, member: Member, sign: int) -> None:
    """Add the member to the incident's counts (`sign` 1), or take it out of them (-1)."""
    incident.open_series += sign * bool(member.open_events)
    incident.down_series += sign * member.is_down


def _digest(text: str) -> str:
    return hashlib.sha256(f"incident {text}".encode()).hexdigest()[:16]


def _earliest(*times: float | None) -> float | None:
    return min((time for time in times if time is not None), default=None)
