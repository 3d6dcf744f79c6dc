"""The work of the active copy: read a round of records, track them, and commit what has changed."""

import copy
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

from floc_stream.alerting import paging, trimming
from floc_stream.alerting.announcements import AnnouncementReader
from floc_stream.alerting.buffers import FETCHING, EventBuffers, FollowUpBuffers
from floc_stream.alerting.inbox import Inbox
from floc_stream.alerting.journal import Journal
from floc_stream.alerting.sender import Lease, Sender
from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks.base import Sink, link_to
from floc_stream.alerting.status import Status
from floc_stream.alerting.update import Update
from floc_stream.engine.follow_ups import follow_ups_topic
from floc_stream.incidents.announcements import series_topic
from floc_stream.incidents.publish import Incident, incident_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState
from floc_stream.incidents.tracker import Tracker
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.reader import TopicReader

log = logging.getLogger(__name__)

CHECK_SECONDS = 10.0
_SWEEP_SECONDS = 0.25
# An incident pages nobody if it had been over for more seconds than this when the service was last
# caught up: its events are of replayed history.
_LONG_RESOLVED = 600.0
_LONGEST_CATCH_UP = 600.0  # Seconds, after which a copy that is still behind pages all the same.


@dataclass(frozen=True)
class Setup:
    """What a copy of the service keeps, however often it becomes active."""

    cluster: Cluster
    settings: AlertSettings
    grouping: IncidentSettings
    page_url: str
    make_sinks: Callable[[], list[Sink]]
    as_json: Callable[[bytes], bytes]
    status: Status


class ActiveCopy:
    """The service from its election until it is replaced, fails or stops.

    Making one fences the previous active copy, and restores the state from Kafka.
    """

    def __init__(self, setup: Setup, resources: ExitStack) -> None:
        cluster, settings = setup.cluster, setup.settings
        self._setup, self._status = setup, setup.status
        self._journal, self._tracker = Journal(cluster, settings), Tracker(setup.grouping)
        self._ledger, self._lease = self._tracker.ledger, Lease(settings.session_timeout)
        self._mark = mark = self._journal.restore(self._ledger)
        self._status.incidents = {
            id: copy.copy(each) for id, each in self._ledger.incidents.items()
        }
        self._status.series = self._ledger.catalog.series

        topic, status = settings.topic, setup.status
        self._inbox = Inbox(
            EventBuffers(cluster, topic, mark.topic_id, mark.offsets, status, setup.as_json),
            FollowUpBuffers(
                cluster,
                follow_ups_topic(topic),
                mark.follow_ups_topic_id,
                mark.follow_up_offsets,
                status,
            ),
        )
        resources.callback(self._inbox.close)
        self._inbox.check()
        announcements = resources.enter_context(TopicReader(cluster, series_topic(topic), FETCHING))
        self._announcements = AnnouncementReader(cluster, announcements, self._tracker)
        self._announcements.check()
        self._senders = [
            Sender(cluster, settings.incidents, sink, mark.cursors.get(sink.identity), self._lease)
            for sink in setup.make_sinks()
        ]
        self._status.deliveries = {each.sink.name: each.delivery for each in self._senders}
        for sender in self._senders:
            resources.callback(sender.stop)
        self._could_page_at, self._was_caught_up = time.monotonic(), False
        log.info("active, with %d open incidents", len(self._ledger.open))

    def work(self, is_elected: Callable[[], bool]) -> None:
        """Read, track and commit for as long as this copy is the active one."""
        checked_at = swept_at = time.monotonic()
        while is_elected():
            records = self._inbox.read(self._setup.grouping.group_wait)
            if records is not None:
                self._announcements.catch_up()
                self._tracker.take(records)
            # Time resolves incidents only when no record is waiting, since one that is may be the
            # very ending or change that keeps an incident open.
            is_drained = self._inbox.is_caught_up and self._inbox.is_empty
            if is_drained and (records is not None or time.monotonic() > swept_at + _SWEEP_SECONDS):
                self._tracker.advance(time.time())
                swept_at = time.monotonic()
            if records is not None or self._lease.is_due() or self._has_changes():
                self._commit(is_drained)
            if time.monotonic() - checked_at > CHECK_SECONDS:
                self._inbox.check()
                self._announcements.check()
                checked_at = time.monotonic()
        if self._has_changes():
            self._commit(False)

    def _cursors(self) -> dict[str, int]:
        return {
            each.sink.identity: each.cursor for each in self._senders if each.cursor is not None
        }

    def _has_changes(self) -> bool:
        return bool(self._ledger.changed_incidents) or self._cursors() != self._mark.cursors

    def _commit(self, is_drained: bool) -> None:
        """Publish the changed incidents, store the state, and renew the lease.

        `is_drained` says that no record is left in a backlog or a buffer.
        """
        ledger, mark, began = self._ledger, self._mark, Lease.now()
        is_overdue = time.monotonic() > self._could_page_at + _LONGEST_CATCH_UP
        policy = paging.Policy(
            self._setup.grouping.min_severity, self._inbox.is_caught_up or is_overdue
        )
        if policy.is_caught_up:
            if self._status.role != "active":
                self._start_delivering()
            self._could_page_at = time.monotonic()
        for incident in trimming.fit_in_memory(ledger) if ledger.changed_incidents else ():
            self._status.incidents[incident.id] = copy.copy(incident)
        events, follow_ups = self._inbox.events, self._inbox.follow_ups
        mark.topic_id, mark.offsets = events.topic_id, events.offsets()
        mark.follow_ups_topic_id, mark.follow_up_offsets = follow_ups.topic_id, follow_ups.offsets()
        mark.cursors = self._cursors()
        updates = self._updates(policy, mark.caught_up_at)
        if is_drained:
            mark.caught_up_at = time.time()
        changed, forgotten = ledger.changed_incidents, ledger.forgotten
        self._journal.commit(ledger, mark, updates)
        self._lease.renew(began)
        self._status.incidents.update((id, copy.copy(each)) for id, each in changed.items())
        for identity in forgotten:
            self._status.incidents.pop(identity, None)
        self._status.worked_at = time.monotonic()
        if policy.is_caught_up:
            self._status.role, self._status.is_loading = "active", False

    def _start_delivering(self) -> None:
        """Start the senders, and give them the incidents that receivers were last sent as open."""
        end = self._setup.cluster.offsets(self._setup.settings.incidents, 0).stop
        sent_as_open = [
            each for each in self._ledger.incidents.values() if each.told_status == "open"
        ]
        for sender in self._senders:
            sender.start([self._as_last_sent(each) for each in sent_as_open], end)

    def _updates(self, policy: paging.Policy, caught_up_at: float | None) -> Iterator[Update]:
        """Decide each changed incident's news, and yield its record for the incidents topic."""
        ledger, changed = self._ledger, self._ledger.changed_incidents
        if policy.is_caught_up and not self._was_caught_up:
            changed |= {
                id: each
                for id, each in ledger.incidents.items()
                if paging.has_unsent_news(each, policy)
            }
        self._was_caught_up = policy.is_caught_up
        for incident in changed.values():
            if incident.merged_into and incident.opening_labels is None:
                continue  # It was merged before it was ever published.
            # An incident that is being forgotten cannot wait for the backlog's end, or its
            # receivers would never learn that it resolved.
            is_last_chance = incident.id not in ledger.incidents and incident.told_status == "open"
            its_policy = replace(policy, is_caught_up=True) if is_last_chance else policy
            news = paging.decide_news(incident, its_policy, self._is_stale(incident, caught_up_at))
            trimming.fit_in_record(incident, self._journal.largest_record)
            update = Update(self._published(incident), news, incident.pages)
            incident.opening_labels = update.incident.opening_labels
            yield update

    def _is_stale(self, incident: IncidentState, caught_up_at: float | None) -> bool:
        """True if it was over before the first start, or long before its events were published."""
        if incident.resolved_at is None:
            return False
        if caught_up_at is None:
            return True
        now = time.time()
        over_for = self._ledger.clock.time_of(incident, now) - incident.resolved_at
        return over_for > _LONG_RESOLVED + now - caught_up_at

    def _as_last_sent(self, incident: IncidentState) -> Update:
        """The incident as receivers know it: still open.

        It may have resolved already, but that is yet to be published. Only one event is kept, to
        save memory.
        """
        still_open = copy.copy(incident)
        still_open.resolved_at, still_open.outcome, still_open.events = (
            None,
            None,
            incident.events[:1],
        )
        return Update(self._published(still_open), "page", incident.pages)

    def _published(self, incident: IncidentState) -> Incident:
        return incident_of(incident, link_to(self._setup.page_url, incident.id))
