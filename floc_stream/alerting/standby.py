"""A standby follows the state topic, so that its web page is as current as the active copy's."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from floc_stream.alerting import stored
from floc_stream.alerting.status import Status
from floc_stream.errors import FlocError
from floc_stream.incidents.state import IncidentState, Series
from floc_stream.kafka.connection import Connection
from floc_stream.kafka.follow import follow

log = logging.getLogger(__name__)

_RETRY_SECONDS = 5.0


@contextmanager
def following(connection: Connection, state_topic: str, status: Status) -> Iterator[None]:
    """Keep the incidents and series in `status` up to date on a thread, within the block."""
    stop = Event()
    Thread(target=_follow, args=(connection, state_topic, status, stop), daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _follow(connection: Connection, topic: str, status: Status, stop: Event) -> None:
    # On becoming active, the copy gives `status` new dicts. This thread keeps the old ones, so that
    # it cannot write into the active copy's state.
    incidents, series = status.incidents, status.series
    while not stop.is_set():
        try:
            for message in follow(connection, topic, stop=stop):
                key, value = message.key() or b"", message.value()
                if key.startswith(stored.INCIDENT) and value:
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
