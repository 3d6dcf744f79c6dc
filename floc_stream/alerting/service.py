"""One copy of the service: a standby until its consumer group elects it, and then active."""

import asyncio
import logging
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from functools import partial
from itertools import takewhile
from threading import Event, Thread

from confluent_kafka import Consumer, KafkaException, Message

from floc_stream.alerting import routes, stored
from floc_stream.alerting.active import CHECK_SECONDS, ActiveCopy, Setup
from floc_stream.alerting.journal import create_topics
from floc_stream.alerting.settings import AlertSettings
from floc_stream.alerting.sinks import build_sinks
from floc_stream.alerting.status import Status
from floc_stream.errors import FlocError
from floc_stream.formats.output import event_reader
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState, Series
from floc_stream.kafka.cluster import Cluster, NotAuthorizedError, is_not_authorized
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.reader import TopicReader, is_end
from floc_stream.web.server import listen, reachable

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0


def run_alert(
    settings: AlertSettings,
    grouping: IncidentSettings,
    connection: Connection,
    registry: RegistryConnection,
) -> None:
    """Run until SIGTERM or SIGINT."""
    listener = listen(settings.web_host, settings.web_port)
    own_url = f"http://{reachable(settings.web_host)}:{listener.getsockname()[1]}"
    cluster = Cluster(connection)
    cluster.await_topic(settings.topic)
    create_topics(cluster, settings)
    page_url = settings.external_url or own_url
    make_sinks = partial(build_sinks, settings, page_url)
    log.info(
        "reading %s, publishing to %s; incidents at %s",
        settings.topic,
        ", ".join([settings.incidents, *(sink.name for sink in make_sinks())]),
        own_url,
    )
    setup = Setup(
        cluster, settings, grouping, page_url, make_sinks, event_reader(registry), Status()
    )
    asyncio.run(_serve(setup, listener))
    log.info("stopped")


async def _serve(setup: Setup, listener: socket.socket) -> None:
    stop = Event()
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop_signal, stop.set)
    await routes.serve(listener, setup.status, setup.page_url)
    await asyncio.to_thread(_run_copy, setup, stop)


def _run_copy(setup: Setup, stop: Event) -> None:
    """Run until `stop` is set. After a failure with Kafka, start again from the stored state."""
    while not stop.is_set():
        try:
            with setup.cluster.asking("keep the incidents"), _group_member(setup) as member:
                _stand_by_or_work(setup, member, stop)
        except (stored.UnusableStateError, NotAuthorizedError):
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
    return closing(setup.cluster.consumer(config))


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
        with _following(setup.cluster, topic, status):
            while not stop.wait(0.1) and not is_elected():
                if time.monotonic() - status.worked_at > CHECK_SECONDS:
                    setup.cluster.brokers()
                    status.worked_at = time.monotonic()
        if is_elected():
            status.is_loading = True
            try:
                with ExitStack() as resources:
                    ActiveCopy(setup, resources).work(is_elected)
            finally:
                status.role, status.deliveries = "standby", {}


@contextmanager
def _following(cluster: Cluster, state_topic: str, status: Status) -> Iterator[None]:
    """Follow the state topic within the block, so that a standby's web page is current too."""
    stop = Event()
    Thread(target=_follow, args=(cluster, state_topic, status, stop), daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _follow(cluster: Cluster, topic: str, status: Status, stop: Event) -> None:
    # On becoming active, the copy gives `status` new dicts. This thread keeps the old ones, so that
    # it cannot write into the active copy's state.
    incidents, series = status.incidents, status.series
    while not stop.is_set():
        try:
            for message in _messages(cluster, topic, stop):
                key, value = message.key() or b"", message.value()
                if is_end(message):
                    status.is_loading = False
                elif key.startswith(stored.INCIDENT) and value:
                    incident = stored.decode(value, IncidentState, topic)
                    incidents[incident.id] = incident
                elif key.startswith(stored.INCIDENT):
                    incidents.pop(key.removeprefix(stored.INCIDENT).decode(), None)
                elif key.startswith(stored.SERIES) and value:
                    name = key.removeprefix(stored.SERIES).decode()
                    series[name] = stored.decode(value, Series, topic)
                elif key.startswith(stored.SERIES):
                    series.pop(key.removeprefix(stored.SERIES).decode(), None)
        except FlocError as error:
            log.debug("the standby's page is out of date: %s", error)
            stop.wait(_RETRY_SECONDS)


def _messages(cluster: Cluster, state_topic: str, stop: Event) -> Iterator[Message]:
    """The state's records, and a notice whenever their end is reached."""
    with TopicReader(cluster, state_topic) as reader:
        reader.start(0)
        while not stop.is_set():
            yield from takewhile(lambda _: not stop.is_set(), reader.poll(seconds=0.1))
