"""A worker's copy of the primed topic, from which its partitions take states."""

import logging
import threading
from pathlib import Path
from typing import NamedTuple

from floc_stream.engine.shelf import ScratchFile
from floc_stream.engine.state import HEADER, check_version, with_stored_labels
from floc_stream.kafka.cluster import Cluster, NotAuthorizedError
from floc_stream.text import series_name
from floc_stream.worker.durability.mark import PrimedExtent
from floc_stream.worker.primed.fit import Origin, fit_of, learnt_span_of
from floc_stream.worker.primed.topic import PrimedState, read_primed

log = logging.getLogger(__name__)


class _Entry(NamedTuple):
    offset: int
    """The state's offset in the topic."""
    position: int
    """Where the state's bytes start in the scratch file."""
    size: int
    origin: Origin
    learnt_span: float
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
        self._is_forbidden = False
        self._origins: dict[Origin, Origin] = {}
        """So that the entries share the few that there are."""
        self._warned_of: set[object] = set()

    def refresh(self) -> None:
        """Copy what is new in the topic, if there is such a topic. It blocks."""
        with self._refreshing:
            try:
                if not self._is_forbidden:
                    self._refresh()
            except NotAuthorizedError as error:  # Most apps are never primed, and need no rights.
                self._is_forbidden = True
                log.info("%s. Primed states are not used", error)

    def load(self, keys: list[bytes], needed: Origin, extent: PrimedExtent) -> list[bytes | None]:
        """Each series' state within `extent`, if it has one that fits."""
        states: list[bytes | None] = [None] * len(keys)
        for row, key in enumerate(keys if self._end_of(extent) else ()):
            if (entry := self._entry(key, extent)) and self._fits(key, entry, needed):
                self._file.read(state := memoryview(bytearray(entry.size)), entry.position)
                states[row] = state.tobytes()
        return states

    def cohort_members(self, extent: PrimedExtent) -> list[bytes]:
        """The series within `extent` that were primed under a context."""
        entries = ((key, self._entry(key, extent)) for key in list(self._entries))
        return [key for key, entry in entries if entry and entry.is_in_cohort]

    def fitting(
        self, keys: list[bytes], origins: list[Origin | None], extent: PrimedExtent
    ) -> list[bytes]:
        """Those of the series that have a state that fits. An ignored one's origin is None."""
        return [
            key
            for key, needed in zip(keys, origins, strict=True)
            if needed and (entry := self._entry(key, extent)) and self._fits(key, entry, needed)
        ]

    def has_grown(self, old: PrimedExtent, new: PrimedExtent) -> bool:
        return self._end_of(old) < self._end_of(new)

    def is_new(self, key: bytes, old: PrimedExtent, new: PrimedExtent) -> bool:
        """True if the series has been primed between two extents."""
        return bool((entry := self._entry(key, new)) and entry.offset >= self._end_of(old))

    def replaces(self, key: bytes, stored: bytes, needed: Origin, extent: PrimedExtent) -> bool:
        """True if the series' primed state fits, and overwrites or knows more than `stored`."""
        if not ((entry := self._entry(key, extent)) and self._fits(key, entry, needed)):
            return False
        return entry.overwrites or entry.learnt_span > learnt_span_of(stored, needed.shape)

    def warn_if_deleted(self, extent: PrimedExtent) -> None:
        if extent.end and extent.topic_id != self.extent.topic_id:
            self._warn_once(
                extent.topic_id,
                f"{self._topic} was deleted. A primed series that the app has not read since "
                "starts cold, unless you run prime again",
            )

    def _end_of(self, extent: PrimedExtent) -> int:
        """The extent's end offset, or 0 if it refers to a topic that has been replaced since."""
        return extent.end if extent.topic_id == self.extent.topic_id else 0

    def _entry(self, key: bytes, extent: PrimedExtent) -> _Entry | None:
        entry = self._entries.get(key)
        while entry and entry.offset >= self._end_of(extent):
            entry = entry.earlier
        return entry

    def _fits(self, key: bytes, entry: _Entry, needed: Origin) -> bool:
        fit = fit_of(entry.origin, needed)
        if fit.differences and fit not in self._warned_of:
            outcome = "may at first give other events" if fit.is_usable else "start cold"
            self._warn_once(
                fit,
                f"series {series_name(key)!r} was primed with {fit.differences}, so it and any "
                f"like it {outcome}. Run prime again with this worker's config"
                + " and --overwrite"
                * fit.is_usable,
            )
        return fit.is_usable

    def _warn_once(self, subject: object, text: str) -> None:
        if subject not in self._warned_of:
            self._warned_of.add(subject)
            log.warning("%s", text)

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
        if (size := len(primed.state)) <= HEADER.itemsize:
            return
        check_version(primed.state)
        origin = self._origins.setdefault(origin := primed.origin, origin)
        self._file.write(memoryview(primed.state), self._size)
        entry = _Entry(
            primed.offset,
            self._size,
            size,
            origin,
            learnt_span_of(primed.state, origin.shape),
            primed.overwrites,
            primed.is_in_cohort,
            self._entries.get(primed.key),
        )
        # A name that is cut does not tell its cohort, but the labels in its state do.
        key = with_stored_labels(primed.key, primed.state) if primed.is_in_cohort else primed.key
        self._entries[key], self._size = entry, self._size + size
