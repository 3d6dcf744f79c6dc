"""The life of incidents: events open them and join them, and time and endings resolve them."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from statistics import median_high

from floc_stream.incidents.announcements import Announcement
from floc_stream.incidents.explain import Explainer, Group
from floc_stream.incidents.fleet import MOST_SERIES, Census
from floc_stream.incidents.hosts import host_of, single_host_of
from floc_stream.incidents.model import Case, Movement, Notice, Series, labels_of, read_notice
from floc_stream.incidents.scoring import CRITICAL, WARNING, octaves_of, score_of
from floc_stream.incidents.settings import IncidentSettings

MOST_EVENTS = 20
"""That an incident shows."""
MOST_RESOLVED = 3000
_MOST_EVENT_BYTES = 30_000  # So that an incident fits in a Kafka record.
_HOLD_RECORDS = 30
_REOPENS = 0.5  # Of an incident's hold. A fault that comes back later is a new incident.
_DOWN_HOLDS = 24  # A series that stays stuck or silent keeps its incident open this much longer.
_MOST_OPEN_EVENTS = 8
_SETTLED = 300  # Series. An incident that is larger simply takes what fits its labels.
_LEAST_SPAN = 60.0  # Seconds.
_LEAST_HISTORY = 20  # Moments.


class Tracker:
    """Time is the events' own, and never runs back."""

    def __init__(self, settings: IncidentSettings) -> None:
        self.now = 0.0
        self.census = Census()
        self.cases: dict[str, Case] = {}
        """Oldest first."""
        self.changed_cases: dict[str, Case] = {}
        self.changed_series: set[str] = set()
        """Whoever stores the state empties these two. They also name what has been forgotten."""
        self._settings = settings
        self._open: dict[str, Case] = {}
        self._members: defaultdict[str, set[str]] = defaultdict(set)
        self._grown: dict[str, float] = {}  # The incidents to score again, and as of when.

    def restore(self, now: float, cases: Iterable[Case], series: dict[str, Series]) -> None:
        self.now = now
        for case in sorted(cases, key=lambda case: (case.opened_at, case.id)):
            self.cases[case.id] = case
            self.census.note_opening(case, case.merged_into is None)
            if case.resolved_at is None:
                self._open[case.id] = case
        for key, own in sorted(series.items(), key=lambda pair: pair[1].heard):
            self.census.add(key, own)
            if own.incident in self.cases:
                self._members[own.incident].add(key)

    @property
    def open_cases(self) -> list[Case]:
        return list(self._open.values())

    def announce(self, key: str, announcement: Announcement) -> None:
        """A series exists. It counts for the events from its first record's time on."""
        since = -math.inf if announcement.since is None else announcement.since
        self.census.announce(key, labels_of(key, announcement.labels), since)

    def withdraw(self, key: str) -> None:
        """A series no longer exists. It is kept if its incident is open, or can still reopen."""
        if series := self.census.series.get(key):
            case = self.cases.get(series.incident or "")
            if not case or (case.resolved_at is not None and self.now > case.active_at + case.hold):
                self._forget(key)
        else:
            self.census.remove(key)

    def take(self, notices: Iterable[Notice]) -> None:
        """Events that come within the grouping wait of the first are judged together."""
        batch: list[Notice] = []
        for notice in sorted(notices, key=lambda notice: (notice.time, notice.key, notice.id)):
            if batch and notice.time > batch[0].time + self._settings.group_wait:
                self._take_together(batch)
                batch = []
            batch.append(notice)
        if batch:
            self._take_together(batch)

    def advance(self, now: float) -> None:
        """Resolve what is over by `now`."""
        self.now = max(self.now, now)
        for case in self.open_cases:
            if (end := self._end_of(case)) <= self.now:
                self._resolve(case, end)

    def _end_of(self, case: Case) -> float:
        if case.open_series or case.has_reopened:  # One that flaps has to stay quiet to resolve.
            return case.active_at + case.hold * (_DOWN_HOLDS if case.down_series else 1)
        return case.active_at + self._settings.group_wait

    def _take_together(self, batch: list[Notice]) -> None:
        self.advance(batch[0].time)
        self.now = max(self.now, batch[-1].time)
        self.census.advance(batch[-1].time)
        for notice in batch:
            self._hear(notice)
        begun = {notice.id for notice in batch}
        for moment in _moments([notice for notice in batch if self._is_opening(notice, begun)]):
            self._group(moment)
        for notice in batch:
            if notice.ends:
                self._end(notice)
        for case in self._open.values():
            if case.active_at == self.now:
                case.fleet_count = self.census.count(case.scope)
        while self._grown:
            identity, time = self._grown.popitem()
            if identity in self._open:
                self._score(self._open[identity], time)
        self._forget_oldest()

    def _score(self, case: Case, time: float) -> None:
        members = (self.census.series[key] for key in self._members[case.id])
        movements = [series.movement for series in members if series.movement]
        _raise_score(case, score_of(movements, self._group_size(case)), time, time)

    def _group_size(self, case: Case) -> int:
        """The number of its host's series, or of those that its scope covers if it is wider."""
        wanted = self._settings.group_by
        fixed = tuple(label for label in case.shared if label[0] in wanted)
        host = fixed or host_of(case.lead, self.census)
        if host and set(host) <= set(case.shared):
            return max(self.census.count(host), 1)
        return max(case.fleet_count, case.series_count) if case.series_count > 1 else 1

    def _is_opening(self, notice: Notice, begun: set[str]) -> bool:
        """A level that comes back after it had become the new normal has changed again."""
        series = self.census.series[notice.key]
        is_awaited = notice.ends in begun or (
            series.incident in self._open and notice.ends in series.open_events
        )
        return not notice.ends or (notice.type in ("jump", "kink", "noise") and not is_awaited)

    def _hear(self, notice: Notice) -> None:
        known = self.census.series
        if notice.key in known:
            known[notice.key] = known.pop(notice.key)
        else:
            self.census.add(notice.key, Series(labels_of(notice.key, notice.labels)))
        known[notice.key].heard = self.now
        self.changed_series.add(notice.key)

    def _group(self, moment: list[Notice]) -> None:
        """`moment` holds events that began at about one time."""
        first, last = moment[0].onset, moment[-1].onset
        slack = median_high(notice.slack for notice in moment)
        near = [
            case
            for case in self._open.values()
            if first - slack - case.slack <= case.onset <= last + slack + case.slack
        ]
        news = defaultdict(list)
        settled = sorted(
            (c for c in near if c.series_count > _SETTLED), key=lambda c: c.fleet_count
        )
        for notice in moment:
            labels = self.census.series[notice.key].labels
            if case := next((c for c in settled if all(x in labels for x in c.scope)), None):
                self._join(case, notice)
            else:
                news[notice.key].append(notice)
        if not news:
            return
        # The first few events of a fault can mislead, so what is near is explained afresh.
        keys = set(news).union(*(self._members[case.id] for case in near))
        unclaimed = {case.id for case in near}
        # The closer together they began, the less likely it is that they met by chance.
        onsets = [first, last, *(case.onset for case in near)]
        pace = median_high(notice.interval for notice in moment)
        apart = 2 * (max(onsets) - min(onsets)) + max(pace, _LEAST_SPAN)
        groups = self._explain(keys, min(apart, last - first + 4 * slack))
        for group in sorted(groups, key=lambda group: -len(group.keys)):
            own = [notice for key in sorted(group.keys & news.keys()) for notice in news[key]]
            self._place(group, sorted(own, key=lambda notice: notice.onset), near, unclaimed)

    def _explain(self, keys: set[str], span: float) -> list[Group]:
        if wanted := self._settings.group_by:
            groups = defaultdict(set)
            for key in sorted(keys):
                scope = tuple(
                    label for label in self.census.series[key].labels if label[0] in wanted
                )
                groups[scope or key].add(key)
            return [
                Group(scope if isinstance(scope, tuple) else (), own)
                for scope, own in groups.items()
            ]
        oldest = next(iter(self.cases.values()), None)
        history = max(self.now - oldest.opened_at if oldest else 0.0, _LEAST_HISTORY * span)
        return Explainer(self.census, span / history).groups(keys)

    def _place(
        self, group: Group, notices: list[Notice], near: list[Case], unclaimed: set[str]
    ) -> None:
        """Make a group one incident: that which holds most of it already, or a new one."""
        holders = {case.id: case for case in near}
        held = [key for key in sorted(group.keys) if self.census.series[key].incident in holders]
        shares = Counter(self.census.series[key].incident or "" for key in held)
        free = [holders[each] for each, _ in shares.most_common() if each in unclaimed]
        case = next((each for each in free if each.resolved_at is None), None)
        if len(group.keys) == 1 and held:
            case = holders[next(iter(shares))]
            is_stray = not set(case.scope) <= set(self.census.series[held[0]].labels)
            case = None if is_stray else case
        if case is None:
            first = notices[0] if notices else self._first_event(held)
            if first is None:
                return
            if not held and (case := self._case_of_host(group, first)):
                keys = group.keys | self._members[case.id]
                group = Group(self.census.scope_of(keys), group.keys)
            elif not held and (case := self._earlier_case(group)):
                group = Group(case.scope, group.keys)
            case = case or self._open_case(first)
        unclaimed.discard(case.id)
        if group.scope or len(group.keys) > 1:
            case.scope = group.scope
        for source in (holders[each] for each in shares if each != case.id):
            self._transfer(group.keys & self._members[source.id], source, case)
            self._grown.setdefault(case.id, notices[0].time if notices else self.now)
        for notice in notices:
            self._join(case, notice)

    def _first_event(self, keys: list[str]) -> Notice | None:
        cases = {self.census.series[key].incident or "" for key in keys}
        events = sorted(event for each in cases for event in self.cases[each].events)
        return next((read_notice(text.encode()) for _, key, text in events if key in keys), None)

    def _case_of_host(self, group: Group, first: Notice) -> Case | None:
        """The incident of these series' host alone that was still having events when they began.

        A fault reaches a host's series one after another, and the first may already be back.
        """
        host = single_host_of(self.census.series[first.key].labels, self.census)
        if self._settings.group_by or not host:
            return None
        keys = self.census.having(host)
        if not all(key in keys for key in group.keys):
            return None
        known = self.census.series
        identities = {known[key].incident or "" for key in keys if key in known}
        cases = [
            case
            for case in filter(None, map(self.cases.get, identities))
            if set(host) <= set(case.shared)
            and case.onset - case.slack <= first.onset + first.slack
            and first.onset - first.slack <= case.active_at + case.slack
        ]
        latest = max(cases, key=lambda case: (case.active_at, case.id), default=None)
        return latest and self._reopened(latest)

    def _reopened(self, case: Case) -> Case:
        if case.resolved_at is not None:
            case.resolved_at, case.has_reopened, self._open[case.id] = None, True, case
        return case

    def _earlier_case(self, group: Group) -> Case | None:
        """The incident that most of these series are in, or have only just left."""
        earlier = self.cases.get(self.census.series[min(group.keys)].incident or "")
        if earlier is None:
            return None
        members = self._members[earlier.id]
        # A few series of a wide incident that move again have a cause of their own, unless it has
        # only just begun. Else a large fleet's background would keep it open for ever.
        is_aftermath = len(group.keys) == 1 and self.now < earlier.opened_at + earlier.hold / 4
        is_enough = is_aftermath or len(group.keys) >= len(members) / 20
        if not (is_enough and 2 * len(members & group.keys) > len(group.keys)):
            return None
        is_over = (
            earlier.resolved_at is not None
            and self.now > earlier.active_at + earlier.hold * _REOPENS
        )
        return None if is_over else self._reopened(earlier)

    def _open_case(self, notice: Notice) -> Case:
        labels = self.census.series[notice.key].labels
        identity = notice.id
        # One event can open two: that which it strayed into, and its own.
        while (
            identity := hashlib.sha256(f"incident {identity}".encode()).hexdigest()[:16]
        ) in self.cases:
            pass
        case = Case(identity, notice.time, notice.onset, notice.slack, labels, labels, labels)
        self.cases[identity] = self._open[identity] = case
        self.census.note_opening(case)
        return case

    def _join(self, case: Case, notice: Notice) -> None:
        series = self.census.series[notice.key]
        if series.incident != case.id:
            self._mark(series, (), False)
            self._move(notice.key, case)
            series.movement = None
        is_down = series.is_down or notice.type in ("stuck", "silent")
        self._mark(series, (*series.open_events, notice.id)[-_MOST_OPEN_EVENTS:], is_down)
        case.hold = max(case.hold, self._settings.resolve_after, _HOLD_RECORDS * notice.interval)
        if not notice.ends:  # A return to an earlier level adds nothing to the score.
            _note_movement(series, notice, case.hold)
        self._grown[case.id] = max(self._grown.get(case.id, notice.time), notice.time)
        self._show(case, notice)

    def _move(self, key: str, case: Case) -> None:
        series = self.census.series[key]
        if series.incident and series.incident in self._members:
            self._members[series.incident].discard(key)
        series.incident = case.id
        self._members[case.id].add(key)
        case.series_count += 1
        case.shared = tuple(label for label in case.shared if label in series.labels)
        self.changed_series.add(key)

    def _mark(self, series: Series, open_events: tuple[str, ...], is_down: bool) -> None:
        """Set what is open in a series, and keep its incident's counts true."""
        if case := self.cases.get(series.incident or ""):
            case.open_series += bool(open_events) - bool(series.open_events)
            case.down_series += is_down - series.is_down
            if case.resolved_at is None:
                self.changed_cases[case.id] = case
        series.open_events, series.is_down = open_events, is_down

    def _show(self, case: Case, notice: Notice) -> None:
        case.active_at, self.changed_cases[case.id] = self.now, case
        has_room = len(case.events) < MOST_EVENTS or notice.onset < case.events[-1][0]
        if has_room and len(notice.whole) <= _MOST_EVENT_BYTES:
            events = {*case.events, (notice.onset, notice.key, notice.whole.decode())}
            case.events = sorted(events)[:MOST_EVENTS]

    def _end(self, notice: Notice) -> None:
        series = self.census.series[notice.key]
        if (case := self._open.get(series.incident or "")) and notice.ends in series.open_events:
            left = tuple(event for event in series.open_events if event != notice.ends)
            self._mark(series, left, series.is_down and notice.type not in ("stuck", "silent"))
            if series.movement and not left:
                series.movement.end = max(notice.time, series.movement.start)
            self._show(case, notice)

    def _transfer(self, keys: set[str], source: Case, into: Case) -> None:
        for key in sorted(keys):
            series = self.census.series[key]
            state = series.open_events, series.is_down
            self._mark(series, (), False)
            self._move(key, into)
            self._mark(series, *state)
        moving = [event for event in source.events if event[1] in keys]
        into.events = sorted({*into.events, *moving})[:MOST_EVENTS]
        into.hold, into.active_at = max(into.hold, source.hold), self.now
        if left := self._members[source.id]:
            source.series_count -= len(keys)
            source.events = [event for event in source.events if event[1] not in keys]
            labels = (set(self.census.series[key].labels) for key in left)
            source.shared = tuple(sorted(set.intersection(*labels)))
        elif source.resolved_at is None:
            source.merged_into = into.id
            _raise_score(into, source.score, source.warning_at, source.critical_at)
            self.census.note_opening(source, -1)
            self._resolve(source, self.now)

    def _resolve(self, case: Case, time: float) -> None:
        case.resolved_at, self.changed_cases[case.id] = time, case
        del self._open[case.id]

    def _forget_oldest(self) -> None:
        while len(self.cases) - len(self._open) > MOST_RESOLVED:
            case = next(case for case in self.cases.values() if case.resolved_at is not None)
            self.census.note_opening(case, -(case.merged_into is None))
            self._members.pop(case.id, None)
            self.changed_cases[case.id] = self.cases.pop(case.id)
        while len(self.census.series) > MOST_SERIES:
            self._forget(next(iter(self.census.series)))

    def _forget(self, key: str) -> None:
        self._members.get(self.census.series[key].incident or "", set()).discard(key)
        self.census.remove(key)
        self.changed_series.add(key)


def _note_movement(series: Series, notice: Notice, hold: float) -> None:
    movement = series.movement
    if movement is None or movement.end < notice.onset:
        movement = series.movement = Movement(notice.onset, notice.time)
    movement.start = min(movement.start, notice.onset)
    movement.end = max(movement.end, notice.time + hold)
    if notice.score is None:
        movement.is_unscored = True
    else:
        movement.octaves = max(movement.octaves, octaves_of(notice.score))


def _raise_score(
    case: Case, score: float, warning_at: float | None, critical_at: float | None
) -> None:
    """Keep the higher score, and the earlier time for each severity that `score` has."""
    case.score = max(case.score, score)
    if score >= WARNING:
        case.warning_at = _earliest(case.warning_at, warning_at)
    if score >= CRITICAL:
        case.critical_at = _earliest(case.critical_at, critical_at)


def _earliest(*times: float | None) -> float | None:
    return min((time for time in times if time is not None), default=None)


def _moments(notices: list[Notice]) -> Iterator[list[Notice]]:
    """Runs of events whose onsets cannot be told apart from the next."""
    moment: list[Notice] = []
    for notice in sorted(notices, key=lambda notice: notice.onset):
        if moment and notice.onset - moment[-1].onset > notice.slack + moment[-1].slack:
            yield moment
            moment = []
        moment.append(notice)
    if moment:
        yield moment
