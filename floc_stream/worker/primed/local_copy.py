"""A worker's copy of one input's primed states. They wait in a scratch file until they are used."""

import logging
import os
import threading
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from floc_stream.engine.state import HEADER, check_version, headers_of
from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster, NotAuthorizedError
from floc_stream.text import series_name
from floc_stream.worker.durability.stored_config import PrimedExtent
from floc_stream.worker.primed.topic import PrimedState, read_primed

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    offset: int
    """The state's offset in the topic."""
    position: int
    """Where the state's bytes start in the scratch file."""
    size: int
    shape: int
    overwrites: bool
    earlier: "_Entry | None"
    """The entry that this one replaced, which a partition with an older extent still needs."""


class PrimedStates:
    """Copies the topic, and looks up a series' primed state as of a given extent."""

    def __init__(self, cluster: Cluster, topic: str, folder: Path) -> None:
        self.extent = PrimedExtent()
        """How much of the topic has been copied."""
        self._cluster, self._topic, self._folder = cluster, topic, folder
        self._entries: dict[bytes, _Entry] = {}
        self._file = TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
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
                states[row] = os.pread(self._file.fileno(), entry.size, entry.position)
        return states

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
                "series %r was primed with another method, bins, season or counter setting, so it "
                "and any like it start cold. Run prime again with this worker's config and "
                "--overwrite",
                series_name(key),
            )
        return entry.shape == shape

    def _refresh(self) -> None:
        topic = self._cluster.topic(self._topic)
        end = self._cluster.offsets(self._topic, 0).stop if topic else 0
        topic_id = topic.id if topic else ""
        if topic_id != self.extent.topic_id or end < self.extent.end:
            self.extent, self._entries = PrimedExtent(topic_id), {}
        if end > self.extent.end:
            for primed in read_primed(self._cluster, self._topic, self.extent.end):
                if primed.offset < end:
                    self._add(primed)
            self.extent = PrimedExtent(topic_id, end)
            log.info("%s has primed states of %d series", self._topic, len(self._entries))

    def _add(self, primed: PrimedState) -> None:
        earlier = self._entries.get(primed.key)
        if len(primed.state) <= HEADER.itemsize or (earlier and not primed.overwrites):
            return
        check_version(primed.state)
        shape, position = int(headers_of([primed.state])["shape"][0]), self._file.tell()
        try:
            unwritten = memoryview(primed.state)
            while unwritten:  # The file is unbuffered, so a write may take only a part.
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            raise FlocError(
                f"cannot use the data folder {self._folder}: {error.strerror}"
            ) from None
        self._entries[primed.key] = _Entry(
            primed.offset, position, len(primed.state), shape, primed.overwrites, earlier
        )
