"""Which incident a change belongs to. In order, it is:

1. One that began at the same time, if a label explains both (explain.py).
2. That of its host, if a change in that has only just begun: a fault spreads through a host.
3. That which its series was last in, if that was a short while ago: a fault flaps.
4. A new one.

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
from floc_stream.incidents.state import IncidentState

_REJOINS = 0.5  # Of an incident's hold. A fault that comes back later is a new incident.
_LATEST_FOUND = 3.0  # Holds. An onset that is longer ago than this is not trusted.
_YOUNG = 0.25  # Of its hold. For so long, later events may show that it is part of another.
_LARGE = 300  # Series.
_LEAST_SPAN = 60.0  # Seconds.
_LEAST_HISTORY = 20  # Spans.


def group(ledger: Ledger, changes: list[Event]) -> None:
    for moment in _moments(changes):
        _group_moment(ledger, moment)


def _moments(events: list[Event]) -> Iterator[list[Event]]:
    """Runs of events whose onsets cannot be told apart from the next."""
    moment: list[Event] = []
    for event in sorted(events, key=lambda event: event.onset):
        if moment and event.onset - moment[-1].onset > event.slack + moment[-1].slack:
            yield moment
            moment = []
        moment.append(event)
    if moment:
        yield moment


def _group_moment(ledger: Ledger, moment: list[Event]) -> None:
    first, last, now = moment[0].onset, moment[-1].onset, min(event.time for event in moment)
    slack = median_high(event.slack for event in moment)
    near = [
        incident
        for incident in ledger.gathering.values()
        if first - slack - incident.slack <= incident.onset <= last + slack + incident.slack
        and now < min(ledger.end_of(incident), incident.active_at + incident.hold)
    ]
    settled = sorted((i for i in near if _is_settled(i, now)), key=lambda i: i.fleet_count)
    near = [i for i in near if now < i.opened_at + i.hold * _YOUNG]
    news = defaultdict(list)
    for event in moment:
        labels = ledger.census.series[event.key].labels
        if incident := next((i for i in settled if all(x in labels for x in i.scope)), None):
            ledger.join(incident, event)
        else:
            news[event.key].append(event)
    if not news:
        return
    # The first few events of a fault can mislead, so what is near is explained afresh.
    holders = {
        key: incident
        for incident in near
        for key in ledger.members[incident.id]
        if ledger.census.series[key].incident == incident.id
    }
    # The closer together they began, the less likely it is that they met by chance.
    onsets = [first, last, *(incident.onset for incident in near)]
    pace = median_high(event.interval for event in moment)
    apart = 2 * (max(onsets) - min(onsets)) + max(pace, _LEAST_SPAN)
    groups = _explain(ledger, {*news, *holders}, now, min(apart, last - first + 4 * slack))
    claimed: set[str] = set()
    for each in sorted(groups, key=lambda each: -len(each.keys)):
        own = [event for key in sorted(each.keys & news.keys()) for event in news[key]]
        _assign(ledger, each, sorted(own, key=lambda event: event.onset), holders, claimed)


def _is_settled(incident: IncidentState, now: float) -> bool:
    """It simply takes what fits its labels, since it is too large or too old to be regrouped."""
    is_old = now >= incident.opened_at + incident.hold * _YOUNG
    return incident.series_count > _LARGE or (is_old and bool(incident.scope))


def _explain(ledger: Ledger, keys: set[str], now: float, span: float) -> list[Group]:
    if wanted := ledger.settings.group_by:
        groups = defaultdict(set)
        for key in sorted(keys):
            labels = ledger.census.series[key].labels
            groups[tuple(label for label in labels if label[0] in wanted) or key].add(key)
        return [
            Group(scope if isinstance(scope, tuple) else (), own) for scope, own in groups.items()
        ]
    # The oldest few incidents are left out of the history's length, as their clock may be wrong.
    count = len(ledger.incidents)
    skipped = min(count // 4, 5)
    oldest = next(islice(ledger.incidents.values(), skipped, None), None)
    history = (now - oldest.opened_at) * count / (count - skipped) if oldest else 0.0
    return Explainer(ledger.census, span / max(history, _LEAST_HISTORY * span)).groups(keys)


def _assign(
    ledger: Ledger,
    group: Group,
    events: list[Event],
    holders: dict[str, IncidentState],
    claimed: set[str],
) -> None:
    """Make a group one incident: that which holds most of it already, or another.

    `claimed` names the incidents that larger groups have taken.
    """
    held = sorted(key for key in group.keys if key in holders)
    sources = {holders[key].id: holders[key] for key in held}
    shares = Counter(holders[key].id for key in held).most_common()
    free = (sources[identity] for identity, _ in shares if identity not in claimed)
    incident, scope = next((each for each in free if each.resolved_at is None), None), group.scope
    if len(group.keys) == 1 and held:
        is_stray = not set(holders[held[0]].scope) <= set(ledger.census.series[held[0]].labels)
        incident = None if is_stray else holders[held[0]]
    if incident is None:
        first = events[0] if events else _first_shown(held, holders)
        if first is None:
            return
        if not held and (incident := _incident_of_host(ledger, group, first)):
            scope = ledger.census.scope_of(group.keys | ledger.members[incident.id].keys())
        elif not held and (incident := _earlier_incident(ledger, group, first)):
            scope = incident.scope
        incident = _taken_up(ledger, incident, first) if incident else ledger.open_incident(first)
    claimed.add(incident.id)
    if scope or len(group.keys) > 1:
        incident.scope = scope
    for source in sources.values():
        if source is not incident:
            ledger.transfer({key for key in held if holders[key] is source}, source, incident)
            ledger.grown.setdefault(incident.id, events[0].time if events else incident.active_at)
    for event in events:
        ledger.join(incident, event)


def _first_shown(keys: list[str], holders: dict[str, IncidentState]) -> Event | None:
    shown = [event for key in keys for event in holders[key].events if event.key == key]
    if not shown:
        return None
    first = min(shown)
    return read_event(first.text.encode(), holders[first.key].published_at)


def _taken_up(ledger: Ledger, incident: IncidentState, event: Event) -> IncidentState:
    """An incident that was over by the event's time reopens, whether or not that was noticed."""
    if incident.resolved_at is None and ledger.end_of(incident) <= event.time:
        ledger.resolve(incident, ledger.end_of(incident))
    return ledger.reopen(incident)


def _incident_of_host(ledger: Ledger, group: Group, first: Event) -> IncidentState | None:
    census = ledger.census
    host = single_host_of(census.series[first.key].labels, census)
    if ledger.settings.group_by or not host:
        return None
    keys = census.having(host)
    if not all(key in keys for key in group.keys):
        return None
    fitting = (
        incident
        for incident in filter(None, map(ledger.latest_of, keys))
        if incident.onset - incident.slack <= first.onset + first.slack
        and first.onset - first.slack <= incident.last_onset + incident.slack
        and set(host) <= set(incident.shared)
    )
    return max(fitting, key=lambda incident: (incident.active_at, incident.id), default=None)


def _earlier_incident(ledger: Ledger, group: Group, first: Event) -> IncidentState | None:
    earlier = ledger.latest_of(min(group.keys))
    if earlier is None:
        return None
    # A slow change is found long after it began, and its onset is then only a rough guess.
    began = max(first.onset, first.time - earlier.hold * _LATEST_FOUND)
    if first.time < earlier.onset or began > earlier.active_at + earlier.hold * _REJOINS:
        return None
    members = ledger.members[earlier.id].keys()
    # A few series of a wide incident that move again have a cause of their own, unless it has only
    # just begun. Else a large fleet's background would keep it open for ever.
    is_aftermath = len(group.keys) == 1 and first.time < earlier.opened_at + earlier.hold * _YOUNG
    host = single_host_of(ledger.census.series[first.key].labels, ledger.census)
    share = 1 / 20 if host and set(host) <= set(earlier.shared) else 1 / 4
    is_enough = is_aftermath or len(group.keys) >= share * earlier.series_count
    return earlier if is_enough and 2 * len(members & group.keys) > len(group.keys) else None
