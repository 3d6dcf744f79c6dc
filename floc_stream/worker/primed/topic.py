"""The primed topic's records: how `prime` writes them, and how they are read."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple, cast

import numpy as np

from floc_stream.engine.order import mark_as_primed
from floc_stream.engine.state import headers_of
from floc_stream.engine.table import StateTable
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster
from floc_stream.kafka.publish import Publisher
from floc_stream.kafka.reader import read_to_end
from floc_stream.worker.primed.fit import Origin
from floc_stream.worker.settings import AppSettings

RETENTION_DAYS = 30
# The names of record headers, each for a field of PrimedState.
_OVERWRITES, _IN_COHORT, _AWAITS_MORE = "floc-overwrite", "floc-in-cohort", "floc-awaits-more"
_SETTINGS = "floc-settings"


class PrimedState(NamedTuple):
    offset: int
    key: bytes
    state: bytes
    settings: bytes
    """As in `Origin`."""
    overwrites: bool
    """True if it replaces any state that the series has, and not only one that knows less."""
    is_in_cohort: bool
    awaits_more: bool
    """True if it must not be used before the states that follow it have been written too."""

    @property
    def origin(self) -> Origin:
        return Origin(int(headers_of([self.state])["shape"][0]), self.settings)


def primed_states(table: StateTable, slots: np.ndarray) -> list[bytes]:
    """Serialise these series as primed states. It alters them, so discard the table afterwards."""
    headers = table.headers
    mark_as_primed(headers, slots)
    headers["next_offset"][slots] = headers["owner_tag"][slots] = 0
    for pool, _, pool_rows in table.by_pool(slots):
        if pool.watches_silence:
            # Silence is judged by a clock that the other pipeline does not share. A heartbeat whose
            # `allowed` is 0 is not watched until its next record.
            heartbeats = pool.states["heartbeat"]
            heartbeats["heard"][pool_rows] = heartbeats["time"][pool_rows]
            for name in ("allowed", "shift", "lag", "told"):
                heartbeats[name][pool_rows] = 0
        if "limit" in pool.settings.wanted_kinds:
            # Nobody has heard a warning that the history gave, so the worker must give it again.
            pool.states["warning"][pool_rows] = 0
    return table.dump(slots)


def read_primed(cluster: Cluster, topic: str, start: int = 0) -> Iterator[PrimedState]:
    """From an offset to the topic's present end."""
    for message in read_to_end(cluster, topic, start):
        headers = dict(message.headers() or ())
        flags = (name in headers for name in (_OVERWRITES, _IN_COHORT, _AWAITS_MORE))
        offset, key, state = message.offset(), message.key(), message.value()
        settings = cast(bytes, headers.get(_SETTINGS) or b"")
        yield PrimedState(offset or 0, key or b"", state or b"", settings, *flags)


def ensure_primed_topic(cluster: Cluster, app: AppSettings, source: str) -> None:
    """Create the primed topic of the input `source` if it is missing, with as many replicas."""
    replicas = found.replicas if (found := cluster.topic(source)) else 1
    config = {"cleanup.policy": "delete", "retention.ms": str(RETENTION_DAYS * 86_400_000)}
    cluster.ensure_topic(
        app.primed(source), 1, replicas if replicas > 1 else BROKER_DEFAULT, config
    )


def write_primed(
    cluster: Cluster,
    topic: str,
    states: Iterable[tuple[bytes, bytes, Origin]],
    overwrites: bool,
    are_cohorts: bool,
) -> None:
    """The states of cohorts fit only each other, so workers use none until the last is there."""
    end = b"", b"", Origin(0, b"")
    with Publisher(cluster.connection, topic) as publisher:
        for (key, state, origin), following in pairwise(chain(states, [end])):
            flags = {
                _OVERWRITES: overwrites,
                _IN_COHORT: are_cohorts,
                _AWAITS_MORE: are_cohorts and following is not end,
            }
            headers = [(name, b"") for name in flags if flags[name]]
            publisher.send(key, state, [*headers, (_SETTINGS, origin.settings)])
