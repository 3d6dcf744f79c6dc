"""One copy of the service: a standby until its group elects it, and then the one that works."""

import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from threading import Event

from confluent_kafka import Consumer, KafkaException

from floc_stream.alerting.courier import Courier
from floc_stream.alerting.inbox import Inbox
from floc_stream.alerting.journal import Journal, UnusableStateError, Update
from floc_stream.alerting.roster import Roster
from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks.base import Sink
from floc_stream.alerting.status import Status
from floc_stream.errors import FlocError
from floc_stream.incidents.model import Case
from floc_stream.incidents.publish import incident_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.tracker import Tracker
from floc_stream.kafka.cluster import Cluster, is_same_topic
from floc_stream.kafka.consumer import plain_consumer

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0
_CHECK_SECONDS = 10.0
_LONG_RESOLVED = 600.0  # Seconds of the events' time. What was over by then pages nobody.
_SHOWN_RESOLVED = 200


@dataclass(frozen=True)
class Service:
    cluster: Cluster
    settings: AlertSettings
    grouping: IncidentSettings
    sinks: list[Sink]
    as_json: Callable[[bytes], bytes]
    status: Status
    stop: Event

    def run(self) -> None:
        """Until `stop`. After a failure with Kafka it starts again from what Kafka holds."""
        while not self.stop.is_set():
            try:
                with self.cluster.asking("keep the incidents"), self._ballot() as ballot:
                    self._stand(ballot)
            except UnusableStateError:
                raise
            except FlocError as error:
                if "uthoriz" in str(error):
                    raise
                self.status.cause = str(error)
                log.warning("%s; trying again", error)
                self.stop.wait(_RETRY_SECONDS)

    def _ballot(self) -> AbstractContextManager[Consumer]:
        session = int(self.settings.session_timeout * 1000)
        own = {
            "group.id": self.settings.incidents,
            "session.timeout.ms": session,
            "heartbeat.interval.ms": min(session // 4, 1000),
            "partition.assignment.strategy": "cooperative-sticky",  # A newcomer unseats nobody.
            "auto.offset.reset": "latest",
        }
        return plain_consumer(self.cluster.connection, "alert", own)

    def _stand(self, ballot: Consumer) -> None:
        """Whoever the group gives the state topic's first partition to is active."""

        def is_elected() -> bool:
            if (
                (message := ballot.poll(0))
                and (error := message.error())
                and "uthoriz" in error.str()
            ):
                raise KafkaException(error)
            if assigned := ballot.assignment():
                ballot.pause(assigned)
            return any(place.partition == 0 for place in assigned) and not self.stop.is_set()

        ballot.subscribe([self.settings.state_topic])
        while not self.stop.wait(0.1):
            self.status.role = "standby"
            if is_elected():
                try:
                    with ExitStack() as resources:
                        _Term(self, resources).work(is_elected)
                finally:
                    self.status.role, self.status.incidents = "standby", {}
            elif time.monotonic() - self.status.worked_at > _CHECK_SECONDS:
                self.cluster.brokers()
                self.status.worked_at = time.monotonic()


class _Term:
    """The time for which one copy is the active one."""

    def __init__(self, service: Service, resources: ExitStack) -> None:
        self._service, self._status = service, service.status
        cluster, settings = service.cluster, service.settings
        self._journal, self._tracker = Journal(cluster, settings), Tracker(service.grouping)
        self._mark = mark = self._journal.restore(self._tracker)
        topic_id = cluster.existing_topic(settings.topic).id
        if is_same_topic(mark.topic_id, topic_id) is False:
            log.warning("topic %s was recreated, and is read from its start", settings.topic)
            mark.offsets = {}
        mark.topic_id = topic_id
        own = {
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 10,
            "queued.max.messages.kbytes": 16384,
        }
        consumer = resources.enter_context(plain_consumer(cluster.connection, "alert", own))
        self._inbox = Inbox(
            cluster, consumer, settings.topic, mark.offsets, service.as_json, self._status
        )
        consumer = resources.enter_context(plain_consumer(cluster.connection, "alert", own))
        self._roster = Roster(cluster, consumer, settings.topic, self._tracker)
        self._roster.check()
        self._show([*self._tracker.cases.values()][-_SHOWN_RESOLVED:] + self._tracker.open_cases)
        self._couriers = [
            Courier(
                cluster, settings.incidents, sink, mark.cursors.get(sink.identity), self._status
            )
            for sink in service.sinks
        ]
        for courier in self._couriers:
            resources.callback(courier.stop)
        log.info("active, with %d open incidents", len(self._tracker.open_cases))

    def work(self, is_elected: Callable[[], bool]) -> None:
        inbox, tracker, mark = self._inbox, self._tracker, self._mark
        checked_at = time.monotonic()
        while is_elected():
            if (notices := inbox.read(self._service.grouping.group_wait)) is not None:
                self._roster.catch_up()
                tracker.take(notices)
                if notices:
                    # The latest event tells the time best, even if the clock had run ahead.
                    mark.now = max(notice.time for notice in notices)
                    mark.published_at = inbox.published_at
            if inbox.is_empty and inbox.is_caught_up:
                # Between events, their time goes on at the pace of the wall clock.
                tracker.advance(
                    mark.now + max(time.time() - mark.published_at, 0) if mark.now else 0
                )
            if inbox.is_empty and (notices is not None or self._has_news()):
                self._commit()
            if inbox.is_caught_up and self._status.role != "active":
                self._status.role = "active"
                for courier in self._couriers:
                    courier.start()
            if time.monotonic() - checked_at > _CHECK_SECONDS:
                inbox.find_partitions()
                self._roster.check()
                self._status.worked_at = checked_at = time.monotonic()
        if inbox.is_empty and self._has_news():
            self._commit()

    def _cursors(self) -> dict[str, int]:
        return {
            each.sink.identity: each.cursor for each in self._couriers if each.cursor is not None
        }

    def _has_news(self) -> bool:
        return bool(self._tracker.changed_cases) or self._cursors() != self._mark.cursors

    def _commit(self) -> None:
        tracker = self._tracker
        if self._inbox.is_caught_up:
            tracker.changed_cases |= {c.id: c for c in tracker.open_cases if c.told_status is None}
        cases = [
            c for c in tracker.changed_cases.values() if c.id in tracker.cases or not c.told_status
        ]
        updates = [
            self._update(case)
            for case in cases
            if not case.merged_into or case.opening_labels is not None
        ]
        self._mark.cursors = self._cursors()
        # An incident must not be sent again as firing once its resolution can be read.
        self._show([case for case in cases if case.resolved_at is not None])
        self._journal.commit(tracker, self._mark, updates)
        self._show([case for case in cases if case.resolved_at is None])
        self._status.worked_at = time.monotonic()

    def _update(self, case: Case) -> Update:
        incident = incident_of(case)
        case.opening_labels = incident.opening_labels
        is_over = case.resolved_at is not None and (
            self._status.role != "active" or self._tracker.now - case.resolved_at > _LONG_RESOLVED
        )
        if case.told_status is None and (
            is_over or case.merged_into or not self._inbox.is_caught_up
        ):
            return Update(incident, "none")
        news, case.told_status = (
            "detail" if case.told_status == incident.status else "status",
            incident.status,
        )
        return Update(incident, news)

    def _show(self, cases: list[Case]) -> None:
        if cases:
            shown = self._status.incidents | {case.id: incident_of(case) for case in cases}
            resolved = [each for each in shown.values() if each.status == "resolved"]
            resolved.sort(key=lambda each: (not each.merged_into, each.resolved_at or ""))
            for each in resolved[:-_SHOWN_RESOLVED]:
                del shown[each.id]
            self._status.incidents = shown
