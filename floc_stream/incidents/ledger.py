"""The tracker's state: the incidents, and the series in them.

Series join and leave incidents only through this module, so that the counts stay true. Which
incident an event belongs to is decided in grouping.py, and tracker.py resolves those that are over.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec

from floc_stream.detection.adaptive.tuned import HOLD_RECORDS, HOLD_SECONDS, STUCK_HOLDS
from floc_stream.detection.followed import CHART_POINTS
from floc_stream.incidents import shown
from floc_stream.incidents.budget import PageHistory
from floc_stream.incidents.catalog import MOST_SERIES, SeriesCatalog
from floc_stream.incidents.clock import FleetClock
from floc_stream.incidents.departures import Departures
from floc_stream.incidents.event import Event, TimedFollowUp
from floc_stream.incidents.labels import labels_of
from floc_stream.incidents.member import Member
from floc_stream.incidents.scoring import SEVERITIES
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState, Series
from floc_stream.incidents.suspects import MOST_SUSPECTS

MOST_RESOLVED = 3000
_CRITICAL_SECONDS = 86400.0  # How long a critical incident waits for its recovery, by default.
_CORRECTION_SECONDS = 86400.0  # A return within this long turns a new normal into a recovery.
# An incident waits this long for the worker's next follow-up, which is due every hold. Its series
# may have expired, or moved to a worker that sends none.
_LOST_HOLDS, _LOST_SECONDS = 24, 86400.0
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
        end = incident.active_at + incident.hold * (STUCK_HOLDS if incident.down_series else 1)
        if incident.critical_at is not None and self.settings.resolve_after is None:
            end = max(end, incident.last_onset + _CRITICAL_SECONDS)
        if incident.followed_at is None:
            return end
        # A given `resolve_after` replaces the worker's own wait, but nothing that grows is normal.
        is_own_wait = self.settings.resolve_after is not None
        is_awaited = incident.growing_series if is_own_wait else incident.undecided_series
        patience = max(_LOST_HOLDS * incident.hold, _LOST_SECONDS) if is_awaited else 0.0
        return max(end, incident.followed_at + patience)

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
            incident.came_back_at = None
            incident.has_reopened, incident.was_resolved = True, bool(incident.paged)
            # Series may have recovered or left since it was last stored.
            incident.open_series = incident.down_series = 0
            incident.undecided_series = incident.growing_series = 0
            for member in self.members[incident.id].values():
                _count(incident, member, 1)
        self.open[incident.id] = self.joinable[incident.id] = incident
        return incident

    def join(self, incident: IncidentState, event: Event) -> None:
        """Add a change to an incident."""
        member = self.members[incident.id].get(event.key) or Member(incident.id)
        self._add_member(event.key, incident, member)
        least = self.settings.resolve_after or HOLD_SECONDS
        incident.hold = max(incident.hold, least, HOLD_RECORDS * event.interval)
        incident.last_onset = max(incident.last_onset, event.onset)
        severities = incident.min_severity, event.min_severity or "info"
        incident.min_severity = max(severities, key=SEVERITIES.index)
        with self._changing(incident, event.key):
            member.begin(event, incident.hold)
        self._rescore(incident, event.time)
        self._show(incident, event)

    def holder_of(self, key: str, change: str) -> tuple[IncidentState, Member] | None:
        """The incident that holds the change with this id, and the series' part in that."""
        series = self.catalog.series.get(key)
        for member in series.members if series else ():
            if change in member.changes and (incident := self.incidents.get(member.incident)):
                return incident, member
        return None

    def note_return(self, event: Event) -> None:
        """Apply an event that ends or eases a change."""
        if holder := self.holder_of(event.key, event.ends or event.eases or ""):
            incident, member = holder
            if event.ends:
                with self._changing(incident, event.key):
                    member.end(event)
            if incident.resolved_at is None:
                self._show(incident, event)
            elif event.ends:
                incident.events = shown.with_event(incident.events, event)
                self._correct(incident, event.time)

    def follow(self, incident: IncidentState, member: Member, news: TimedFollowUp) -> None:
        """Apply a follow-up. A change that grows again reopens its incident."""
        had_recovered = member.status == "recovered"
        if incident.resolved_at is not None and news.follow_up.is_growing and not had_recovered:
            self._rescore(self.reopen(incident), news.time)
        with self._changing(incident, news.key):
            is_worse = member.follow(news, incident.hold)
        if incident.resolved_at is not None and member.status != "recovered":
            return
        if incident.resolved_at is not None:
            self._correct(incident, news.time)
        elif is_worse:
            self._rescore(incident, news.time)
        # The settings may have kept its ending from being published.
        if member.status == "recovered" and not had_recovered and incident.resolved_at is None:
            self.clock.stamp(incident, news)
        has_room = news.key in incident.charts or len(incident.charts) < MOST_SUSPECTS
        if has_room and news.follow_up.chart and member.takes_chart_of(news.follow_up):
            chart = msgspec.json.encode(news.follow_up.chart[:CHART_POINTS]).decode()
            incident.charts = incident.charts | {news.key: chart}
        incident.followed_at = max(news.time, incident.followed_at or news.time)
        self.changed_incidents[incident.id] = incident

    def transfer(self, keys: set[str], source: IncidentState, into: IncidentState) -> None:
        """Move series to an incident that explains them better. An emptied `source` is merged."""
        for key in sorted(keys):
            member = self._remove_member(key, source.id)
            _count(source, member, -1)
            if known := self.members[into.id].get(key):
                _count(into, known, -1)
                member.changes = known.changes | member.changes
            member.incident = into.id
            self._add_member(key, into, member)
            _count(into, member, 1)
        into.charts = into.charts | {k: chart for k, chart in source.charts.items() if k in keys}
        into.followed_at = max(filter(None, (into.followed_at, source.followed_at)), default=None)
        into.min_severity = max(into.min_severity, source.min_severity, key=SEVERITIES.index)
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
        elif incident.open_series:
            incident.outcome, incident.left_changed = "new_normal", self._left_changed(incident)
            incident.suspects = tuple(
                msgspec.structs.replace(each, status="new_normal")
                if each.status == "open"
                else each
                for each in incident.suspects
            )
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

    def _add_member(self, key: str, incident: IncidentState, member: Member) -> None:
        """Make this the series' latest incident. It stays a member of the other open ones."""
        series = self.catalog.series[key]
        is_counted = key in self.members[incident.id] or key in incident.names
        others = [
            m for m in series.members if m.incident in self.open and m.incident != incident.id
        ]
        others.sort(key=lambda each: each.status != "recovered")
        kept = {each.incident for each in others[1 - _MOST_MEMBERSHIPS :]}
        for earlier in series.members:
            if earlier.incident not in kept:
                self._remove_member(key, earlier.incident)
        series.members += (member,)
        self.members[incident.id][key] = member
        incident.series_count += not is_counted
        has_room = len(incident.names) < _MOST_NAMES and key not in incident.names
        if has_room and sum(map(len, incident.names)) + len(key) <= _MOST_NAME_CHARACTERS:
            incident.names += (key,)
        incident.shared = tuple(label for label in incident.shared if label in series.labels)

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
        member = self.members[incident.id][event.key]
        member.active_at = max(event.time, member.active_at or event.time)
        incident.events = shown.with_event(incident.events, event)
        self.changed_incidents[incident.id] = incident

    @contextmanager
    def _changing(self, incident: IncidentState, key: str) -> Iterator[None]:
        """Keep the incident's counts and suspects true while one of its members changes."""
        member = self.members[incident.id][key]
        _count(incident, member, -1)
        yield
        _count(incident, member, 1)
        self.changed_series.add(key)
        is_current = incident.resolved_at is None or member.status == "recovered"
        incident.suspects = tuple(
            msgspec.structs.replace(each, status=member.status, latest=member.latest)
            if each.key == key and is_current
            else each
            for each in incident.suspects
        )

    def _correct(self, incident: IncidentState, time: float) -> None:
        """Say that a resolved incident's series has come back after all.

        If the last one does so within a day, the incident was no new normal, and ends only now.
        """
        self.changed_incidents[incident.id] = incident
        if incident.outcome != "new_normal" or incident.resolved_at is None:
            return
        if incident.open_series:
            incident.left_changed = self._left_changed(incident)
        elif time <= incident.resolved_at + _CORRECTION_SECONDS:
            incident.outcome, incident.left_changed = "recovered", ""
            incident.resolved_at = incident.active_at = max(time, incident.resolved_at)
        else:
            incident.came_back_at = incident.came_back_at or time

    def _rescore(self, incident: IncidentState, time: float) -> None:
        self.to_rescore[incident.id] = max(self.to_rescore.get(incident.id, time), time)

    def _left_changed(self, incident: IncidentState) -> str:
        """Describe the likeliest suspect that has not recovered, and when that was."""
        members = self.members[incident.id]
        keys = (*(suspect.key for suspect in incident.suspects), *sorted(members))
        key = next((key for key in keys if key in members and members[key].unrecovered), None)
        if key is None:
            return "not known to have recovered"
        state = members[key].standing()
        return state if incident.series_count == 1 else f"{key[:200]} was {state}"


def _count(incident: IncidentState, member: Member, sign: int) -> None:
    """Add the member to the incident's counts (`sign` 1), or take it out of them (-1)."""
    incident.open_series += sign * bool(member.unrecovered)
    incident.down_series += sign * member.is_down
    incident.undecided_series += sign * member.is_undecided
    incident.growing_series += sign * member.is_growing


def _digest(text: str) -> str:
    return hashlib.sha256(f"incident {text}".encode()).hexdigest()[:16]


def _earliest(*times: float | None) -> float | None:
    return min((time for time in times if time is not None), default=None)
