"""States that `prime` has learnt from history, on their way to an app's workers.

Their topic has one partition, whose records are a series' key and its state. No producer's
partitioning can be known in advance, so every worker reads the whole topic. A partition takes a
state from it when a series that has none first arrives there. Under a context the worker
does the partitioning, and a partition takes the states of all its cohorts at once.
"""

import logging
import threading
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from floc_stream.engine.order import mark_as_primed
from floc_stream.engine.shelf import ScratchFile
from floc_stream.engine.state import HEADER, check_version, headers_of, with_stored_labels
from floc_stream.engine.table import StateTable
from floc_stream.kafka.cluster import BROKER_DEFAULT, Cluster, NotAuthorizedError
from floc_stream.kafka.publish import Publisher
from floc_stream.kafka.reader import read_to_end
from floc_stream.text import series_name
from floc_stream.worker.durability.mark import PrimedExtent
from floc_stream.worker.durability.reset import saved_series
from floc_stream.worker.settings import AppSettings

log = logging.getLogger(__name__)

RETENTION_DAYS = 30
# The names of record headers, each for a field of PrimedState.
_OVERWRITES, _IN_COHORT, _AWAITS_MORE = "floc-overwrite", "floc-in-cohort", "floc-awaits-more"


class PrimedState(NamedTuple):
    offset: int
    key: bytes
    state: bytes
    overwrites: bool
    """True if it replaces any state that the series has."""
    is_in_cohort: bool
    awaits_more: bool
    """True if it must not be used before the states that follow it have been written too."""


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
    return table.dump(slots)


def read_primed(cluster: Cluster, topic: str, start: int = 0) -> Iterator[PrimedState]:
    """From an offset to the topic's present end."""
    for message in read_to_end(cluster, topic, start):
        headers = dict(message.headers() or ())
        flags = (name in headers for name in (_OVERWRITES, _IN_COHORT, _AWAITS_MORE))
        offset, key, state = message.offset(), message.key(), message.value()
        yield PrimedState(offset or 0, key or b"", state or b"", *flags)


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
    states: Iterable[tuple[bytes, bytes]],
    overwrites: bool,
    are_cohorts: bool,
) -> None:
    """The states of cohorts fit only each other, so workers use none until the last is there."""
    end = b"", b""
    with Publisher(cluster.connection, topic) as publisher:
        for (key, state), following in pairwise(chain(states, [end])):
            flags = {
                _OVERWRITES: overwrites,
                _IN_COHORT: are_cohorts,
                _AWAITS_MORE: are_cohorts and following is not end,
            }
            publisher.send(key, state, [(name, b"") for name in flags if flags[name]])


def series_with_state(cluster: Cluster, app: AppSettings, source: str) -> set[bytes]:
    """The series of an input that are primed already, or that a worker has saved."""
    topic = app.primed(source)
    primed = {each.key for each in read_primed(cluster, topic)} if cluster.topic(topic) else set()
    return primed | {key for _, key in saved_series(cluster, app, source)}


class _Entry(NamedTuple):
    offset: int
    """The state's offset in the topic."""
    position: int
    """Where the state's bytes start in the scratch file."""
    size: int
    shape: int
    overwrites: bool
    is_in_cohort: bool
    earlier: "_Entry | None"
    """The entry that this one replaced, which a partition with an older extent still needs."""


class PrimedStates:
    """A worker's copy of the topic, in a scratch file. It finds a state as of a given extent."""

    def __init__(self, cluster: Cluster, topic: str, folder: Path) -> None:
        self.extent = PrimedExtent()
        """How much of the topic has been copied, and is complete."""
        self._copied_to = 0
        self._cluster, self._topic = cluster, topic
        self._entries: dict[bytes, _Entry] = {}
        self._file, self._size = ScratchFile(folder), 0
        self._refreshing = threading.Lock()
        self._is_forbidden = self._has_warned = False

    def refresh(self) -> None:
        """Copy what is new in the topic, if there is such a topic. It blocks."""
        with self._refreshing:
            try:
                if not self._is_forbidden:
                    self._refresh()
            except NotAuthorizedError as error:  # Most apps are never primed, and need no rights.
                self._is_forbidden = True
                log.info("%s. Primed states are not used", error)

    def load(self, keys: list[bytes], shape: int, extent: PrimedExtent) -> list[bytes | None]:
        """Each series' state within `extent`, if it has one of this shape."""
        states: list[bytes | None] = [None] * len(keys)
        for row, key in enumerate(keys if self._end_of(extent) else ()):
            if (entry := self._entry(key, extent)) and self._fits(key, entry, shape):
                self._file.read(state := memoryview(bytearray(entry.size)), entry.position)
                states[row] = state.tobytes()
        return states

    def cohort_members(self, extent: PrimedExtent) -> list[bytes]:
        """The series within `extent` that were primed under a context."""
        entries = ((key, self._entry(key, extent)) for key in list(self._entries))
        return [key for key, entry in entries if entry and entry.is_in_cohort]

    def fitting(
        self, keys: list[bytes], shapes: list[int | None], extent: PrimedExtent
    ) -> list[bytes]:
        """Those of the series that have a state of their shape. An ignored one's shape is None."""
        return [
            key
            for key, shape in zip(keys, shapes, strict=True)
            if shape is not None
            and (entry := self._entry(key, extent))
            and self._fits(key, entry, shape)
        ]

    def overwriting(self, old: PrimedExtent, new: PrimedExtent) -> dict[bytes, int]:
        """The series that are to be overwritten between two extents, with their states' shapes."""
        if self._end_of(old) >= self._end_of(new):
            return {}
        entries = ((key, self._entry(key, new)) for key in list(self._entries))
        return {
            key: entry.shape
            for key, entry in entries
            if entry and entry.overwrites and entry.offset >= self._end_of(old)
        }

    def _end_of(self, extent: PrimedExtent) -> int:
        """The extent's end offset, or 0 if it refers to a topic that has been replaced since."""
        return extent.end if extent.topic_id == self.extent.topic_id else 0

    def _entry(self, key: bytes, extent: PrimedExtent) -> _Entry | None:
        entry = self._entries.get(key)
        while entry and entry.offset >= self._end_of(extent):
            entry = entry.earlier
        return entry

    def _fits(self, key: bytes, entry: _Entry, shape: int) -> bool:
        if entry.shape != shape and not self._has_warned:
            self._has_warned = True
            log.warning(
                "series %r was primed with another method, bins, season, counter or context "
                "setting, so it and any like it start cold. Run prime again with this worker's "
                "config and --overwrite",
                series_name(key),
            )
        return entry.shape == shape

    def _refresh(self) -> None:
        topic = self._cluster.topic(self._topic)
        end = self._cluster.offsets(self._topic, 0).stop if topic else 0
        topic_id = topic.id if topic else ""
        if topic_id != self.extent.topic_id or end < self._copied_to:
            self.extent, self._entries, self._copied_to = PrimedExtent(topic_id), {}, 0
        if end > self._copied_to:
            complete, awaits_more = self.extent.end, False
            for primed in read_primed(self._cluster, self._topic, self._copied_to):
                if primed.offset < end:
                    self._add(primed)
                    if not (awaits_more := primed.awaits_more):
                        complete = primed.offset + 1
            self.extent = PrimedExtent(topic_id, complete if awaits_more else end)
            self._copied_to = end
            log.info("%s has primed states of %d series", self._topic, len(self._entries))

    def _add(self, primed: PrimedState) -> None:
        earlier = self._entries.get(primed.key)
        if len(primed.state) <= HEADER.itemsize or (earlier and not primed.overwrites):
            return
        check_version(primed.state)
        shape, size = int(headers_of([primed.state])["shape"][0]), len(primed.state)
        self._file.write(memoryview(primed.state), self._size)
        entry = _Entry(
            primed.offset, self._size, size, shape, primed.overwrites, primed.is_in_cohort, earlier
        )
        # A name that is cut does not tell its cohort, but the labels in its state do.
        key = with_stored_labels(primed.key, primed.state) if primed.is_in_cohort else primed.key
        self._entries[key], self._size = entry, self._size + size
