"""One copy of the service: a standby until its consumer group elects it, and then active."""

import logging
import time
from contextlib import AbstractContextManager, ExitStack
from threading import Event

from confluent_kafka import Consumer, KafkaException

from floc_stream.alerting.active import CHECK_SECONDS, ActiveCopy, Setup
from floc_stream.alerting.standby import following
from floc_stream.alerting.stored import UnusableStateError
from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import NotAuthorizedError, is_not_authorized
from floc_stream.kafka.consumer import plain_consumer

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0


def run_service(setup: Setup, stop: Event) -> None:
    """Run until `stop` is set. After a failure with Kafka, start again from the stored state."""
    while not stop.is_set():
        try:
            with setup.cluster.asking("keep the incidents"), _group_member(setup) as member:
                _stand_by_or_work(setup, member, stop)
        except (UnusableStateError, NotAuthorizedError):
            raise
        except FlocError as error:
            setup.status.cause = str(error)
            log.warning("%s; trying again", error)
            stop.wait(_RETRY_SECONDS)


def _group_member(setup: Setup) -> AbstractContextManager[Consumer]:
    """A consumer that serves only to elect the active copy. Its records are not used."""
    session = int(setup.settings.session_timeout * 1000)
    config = {
        "group.id": setup.settings.incidents,
        "session.timeout.ms": session,
        "heartbeat.interval.ms": min(session // 4, 1000),
        # A copy that joins takes nothing from the active one.
        "partition.assignment.strategy": "cooperative-sticky",
        "auto.offset.reset": "latest",
    }
    return plain_consumer(setup.cluster.connection, "alert", config)


def _stand_by_or_work(setup: Setup, member: Consumer, stop: Event) -> None:
    """Alternate between standby and active, as the group decides.

    The copy to which the group assigns the state topic's first partition is the active one.
    """
    status, topic = setup.status, setup.settings.state_topic

    def is_elected() -> bool:
        if (message := member.poll(0)) and (error := message.error()) and is_not_authorized(error):
            raise KafkaException(error)
        if assigned := member.assignment():
            member.pause(assigned)
        return any(each.partition == 0 for each in assigned) and not stop.is_set()

    member.subscribe([topic])
    while not stop.is_set():
        status.role = "standby"
        with following(setup.cluster.connection, topic, status):
            while not stop.wait(0.1) and not is_elected():
                if time.monotonic() - status.worked_at > CHECK_SECONDS:
                    setup.cluster.brokers()
                    status.worked_at = time.monotonic()
        if is_elected():
            try:
                with ExitStack() as resources:
                    ActiveCopy(setup, resources).work(is_elected)
            finally:
                status.role, status.deliveries = "standby", {}
