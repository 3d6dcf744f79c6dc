"""Decides which incident each change belongs to. The first of these that fits is chosen:

1. An incident that began at the same time, if a label explains both (explain.py).
2. The incident of the series' host, if a change in that has only just begun, since a fault spreads
   through a host.
3. The incident that the series was last in, if that was a short while ago, since faults flap.
4. A new incident.

Only the events' own times decide, so the result does not depend on when they are read.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from statistics import median_high

from floc_stream.incidents.event import Event, read_event
from floc_stream.incidents.explain import Explainer, Group
from floc_stream.incidents.hosts import single_host_of
from floc_stream.incidents.ledger import Ledger
from floc_stream.incidents.scoring import CRITICAL
from floc_stream.incidents.state import IncidentState

# A fault that comes back within this many holds rejoins its incident. A later one is new.
_REJOIN_HOLDS = 0.5
_LONGEST_DELAY_HOLDS = 3.0  # An onset more than this many holds before its event is not trusted.
# For this many holds after an incident opens, later events may show that it is part of another.
_YOUNG_HOLDS = 0.25
_MOST_REGROUPED = 300  # An incident with more series than this is not regrouped.
_ENGULFING = 3  # Times as many series as an incident's scope has.
# The least duration, in seconds, that is added to the spread of a cluster's onsets.
_LEAST_SPAN = 60.0
# The history is taken to be at least this many times as long as the cluster.
_LEAST_HISTORY_SPANS = 20


def group(ledger: Ledger, changes: list[Event]) -> None:
    """Add each change to an incident, opening, reopening and merging incidents as needed."""
    for cluster in _onset_clusters(changes):
        _group_cluster(ledger, cluster)


def _onset_clusters(events: list[Event]) -> Iterator[list[Event]]:
    """Split the events wherever two consecutive onsets are further apart than their slacks."""
    cluster: list[Event] = []
    for event in sorted(events, key=lambda event: event.onset):
        if cluster and event.onset - cluster[-1].onset > event.slack + cluster[-1].slack:
            yield cluster
            cluster = []
        cluster.append(event)
    if cluster:
        yield cluster


def _group_cluster(ledger: Ledger, cluster: list[Event]) -> None:
    """Group changes that began together, along with the young incidents that began then too."""
    first, last, now = cluster[0].onset, cluster[-1].onset, min(event.time for event in cluster)
    slack = median_high(event.slack for event in cluster)
    near = [
        incident
        for incident in ledger.joinable.values()
        if first - slack - incident.slack <= incident.onset <= last + slack + incident.slack
        and now < min(ledger.end_of(incident), incident.active_at + incident.hold)
    ]
    settled = [i for i in near if _is_settled(i, now) and not _is_engulfed(ledger, i, cluster)]
    settled.sort(key=lambda incident: incident.fleet_count)
    near = [i for i in near if now < i.opened_at + i.hold * _YOUNG_HOLDS]
    unassigned = defaultdict(list)
    for event in cluster:
        labels = ledger.catalog.series[event.key].labels
        if incident := next((i for i in settled if all(x in labels for x in i.scope)), None):
            ledger.join(incident, event)
        else:
            unassigned[event.key].append(event)
    if not unassigned:
        return
    # The first few events of a fault can mislead, so the series of the young incidents are grouped
    # again, together with the new ones.
    holders = {
        key: incident
        for incident in near
        for key in ledger.members[incident.id]
        if ledger.catalog.series[key].incident == incident.id
    }
    # The closer together they began, the less likely it is that they met by chance.
    onsets = [first, last, *(incident.onset for incident in near)]
    interval = median_high(event.interval for event in cluster)
    apart = 2 * (max(onsets) - min(onsets)) + max(interval, _LEAST_SPAN)
    groups = _explain(ledger, {*unassigned, *holders}, now, min(apart, last - first + 4 * slack))
    claimed: set[str] = set()
    for each in sorted(groups, key=lambda each: -len(each.keys)):
        events = [
            event for key in sorted(each.keys & unassigned.keys()) for event in unassigned[key]
        ]
        _assign(ledger, each, sorted(events, key=lambda event: event.onset), holders, claimed)


def _is_settled(incident: IncidentState, now: float) -> bool:
    """True if the incident is too large or too old to be regrouped.

    It then simply takes each change of the same onset whose series has its scope's labels.
    """
    is_old = now >= incident.opened_at + incident.hold * _YOUNG_HOLDS
    return incident.series_count > _MOST_REGROUPED or (is_old and bool(incident.scope))


def _is_engulfed(ledger: Ledger, incident: IncidentState, cluster: list[Event]) -> bool:
    """True if the changes reach far beyond a small incident's scope, as a line's outage does.

    They then have a cause of their own, and must not take over the incident of one machine.
    """
    if incident.series_count > _MOST_REGROUPED:
        return False
    shared, series = set(incident.shared), ledger.catalog.series
    around = {event.key for event in cluster if not shared.isdisjoint(series[event.key].labels)}
    return len(around) > _ENGULFING * incident.fleet_count


def _explain(ledger: Ledger, keys: set[str], now: float, span: float) -> list[Group]:
    """Group the series by `--group-by`, or else by the labels that explain them best.

    `span` is the length of time, in seconds, within which their changes began.
    """
    if wanted := ledger.settings.group_by:
        groups = defaultdict(set)
        for key in sorted(keys):
            labels = ledger.catalog.series[key].labels
            groups[tuple(label for label in labels if label[0] in wanted) or key].add(key)
        return [
            Group(scope if isinstance(scope, tuple) else (), grouped)
            for scope, grouped in groups.items()
        ]
    # The oldest few incidents are left out of the history's length, as their clock may be wrong.
    count = len(ledger.incidents)
    skipped = min(count // 4, 5)
    oldest = next(islice(ledger.incidents.values(), skipped, None), None)
    history = (now - oldest.opened_at) * count / (count - skipped) if oldest else 0.0
    return Explainer(ledger.catalog, span / max(history, _LEAST_HISTORY_SPANS * span)).groups(keys)


def _assign(
    ledger: Ledger,
    group: Group,
    events: list[Event],
    holders: dict[str, IncidentState],
    claimed: set[str],
) -> None:
    """Put a group's series and new events in one incident.

    That is the incident that holds most of the group already, or else its host's, its earlier one
    or a new one. `holders` gives the present incident of each series that is being regrouped.
    `claimed` holds the ids of the incidents that larger groups have taken.
    """
    held = sorted(key for key in group.keys if key in holders)
    sources = {holders[key].id: holders[key] for key in held}
    shares = Counter(holders[key].id for key in held).most_common()
    free = (sources[identity] for identity, _ in shares if identity not in claimed)
    incident, scope = next((each for each in free if each.resolved_at is None), None), group.scope
    if len(group.keys) == 1 and held:
        # A single series stays in its incident, unless it lacks the labels that explain that.
        is_outside_scope = not set(holders[held[0]].scope) <= set(
            ledger.catalog.series[held[0]].labels
        )
        incident = None if is_outside_scope else holders[held[0]]
    if incident is None:
        first = events[0] if events else _first_shown(held, holders)
        if first is None:
            return
        if not held and (incident := _incident_of_host(ledger, group, first)):
            scope = ledger.catalog.scope_of(group.keys | ledger.members[incident.id].keys())
        elif not held and (incident := _earlier_incident(ledger, group, first)):
            scope = incident.scope
        incident = _resumed(ledger, incident, first) if incident else ledger.open_incident(first)
    claimed.add(incident.id)
    if scope or len(group.keys) > 1:
        incident.scope = scope
    for source in sources.values():
        if source is not incident:
            ledger.transfer({key for key in held if holders[key] is source}, source, incident)
            ledger.to_rescore.setdefault(
                incident.id, events[0].time if events else incident.active_at
            )
    for event in events:
        ledger.join(incident, event)


def _first_shown(keys: list[str], holders: dict[str, IncidentState]) -> Event | None:
    """The earliest event of these series that their present incidents still show."""
    shown = [event for key in keys for event in holders[key].events if event.key == key]
    if not shown:
        return None
    first = min(shown)
    return read_event(first.text.encode(), holders[first.key].published_at)


def _resumed(ledger: Ledger, incident: IncidentState, event: Event) -> IncidentState:
    """Make the incident ready for a further event, by reopening it if it is over.

    One that was over by the event's time counts as reopened even if it had not been resolved yet,
    so that the result does not depend on when `Tracker.advance` was called.
    """
    if incident.resolved_at is None and ledger.end_of(incident) <= event.time:
        ledger.resolve(incident, ledger.end_of(incident))
    return ledger.reopen(incident)


def _incident_of_host(ledger: Ledger, group: Group, first: Event) -> IncidentState | None:
    """The latest young incident of the group's host in which changes were still beginning."""
    catalog = ledger.catalog
    host = single_host_of(catalog.series[first.key].labels, catalog)
    if ledger.settings.group_by or not host:
        return None
    keys = catalog.having(host)
    if not all(key in keys for key in group.keys):
        return None
    fitting = (
        incident
        for incident in filter(None, map(ledger.latest_of, keys))
        if incident.onset - incident.slack <= first.onset + first.slack
        and first.onset - first.slack <= incident.last_onset + incident.slack
        and _began(first, incident) < incident.opened_at + incident.hold
        and set(host) <= set(incident.shared)
    )
    return max(fitting, key=lambda incident: (incident.active_at, incident.id), default=None)


def _earlier_incident(ledger: Ledger, group: Group, first: Event) -> IncidentState | None:
    """The recent incident that most of the group was last in, if this is that fault again."""
    is_small_jump = first.type == "jump" and (first.score or 0) < CRITICAL
    is_gradual = first.type in ("kink", "outlier") or is_small_jump
    # The series may have been in another incident since its drift began, such as an outage's.
    growing = (each for each in ledger.catalog.series[min(group.keys)].members if each.is_growing)
    drifting = next(filter(None, (ledger.open.get(each.incident) for each in growing)), None)
    earlier = drifting if drifting and is_gradual else ledger.latest_of(min(group.keys))
    if earlier is None:
        return None
    recent = _began(first, earlier) - earlier.hold * _REJOIN_HOLDS
    if first.time < earlier.onset:
        return None
    # Other series' events do not count. Else a few restless series would keep an incident ready to
    # swallow every later fault of the others.
    members = ledger.members[earlier.id]
    flapping = [
        key
        for key in group.keys & members.keys()
        if (members[key].active_at or earlier.active_at) >= recent
        or (is_gradual and members[key].is_growing)  # Its drift has been found again.
    ]
    # A few series of a wide incident that move again have a cause of their own, unless it has only
    # just begun. Else a large fleet's background would keep it open for ever.
    is_aftermath = (
        len(group.keys) == 1 and first.time < earlier.opened_at + earlier.hold * _YOUNG_HOLDS
    )
    host = single_host_of(ledger.catalog.series[first.key].labels, ledger.catalog)
    share = 1 / 20 if host and set(host) <= set(earlier.shared) else 1 / 4
    is_enough = is_aftermath or len(group.keys) >= share * earlier.series_count
    return earlier if is_enough and 2 * len(flapping) > len(group.keys) else None


def _began(event: Event, incident: IncidentState) -> float:
    """The event's onset. That of a slow change, found long after it began, is not trusted."""
    return max(event.onset, event.time - incident.hold * _LONGEST_DELAY_HOLDS)
