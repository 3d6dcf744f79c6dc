"""Announcing a partition's series, so that `alert` knows how many a group has.

An announcement commits no later than its series' first event and first saved state. After a crash
the replay makes it again, so none is lost.
"""

import json
import zlib

import msgspec

from floc_stream.engine.naming import Naming, is_group
from floc_stream.engine.state import with_stored_labels
from floc_stream.formats.context import field_test
from floc_stream.incidents.announcements import Announcement
from floc_stream.worker.context import Context
from floc_stream.worker.durability.checkpoint import Checkpointer
from floc_stream.worker.durability.store import Cursor, Store

_SLICE = 2000


class Announcer:
    """Queues a record for each new series, and a tombstone for each deleted one."""

    def __init__(
        self, context: Context, store: Store, checkpointer: Checkpointer, naming: Naming
    ) -> None:
        self._checkpointer = checkpointer
        self._naming = naming
        self._is_state_field = field_test(naming, context.job.config.state_fields)
        self._fingerprint = _fingerprint(context)
        self._cursor = Cursor(store, with_states=naming.cuts_names)
        if self._fingerprint is None or not checkpointer.mark.series:
            self._note_complete()

    @property
    def is_behind(self) -> bool:
        """True if some stored series may be missing from the topic, or have other labels there."""
        return self._checkpointer.mark.announced != self._fingerprint

    def announce(self, key: bytes, first_time: int | None = None) -> None:
        """`first_time` is in microseconds since the epoch."""
        if self._fingerprint:
            since = None if first_time is None else first_time / 1e6
            value = msgspec.json.encode(Announcement(self._naming.labels(key), since))
            self._checkpointer.queue_announcement(key, value)

    def announce_if_sensor(self, key: bytes) -> None:
        """For a series that does not come from the pipeline, which names only sensors as new."""
        if not (is_group(key) or self._is_state_field(key)):
            self.announce(key)

    def withdraw(self, keys: list[bytes]) -> None:
        for key in keys if self._fingerprint else ():
            self._checkpointer.queue_announcement(key, None)

    def announce_stored(self) -> None:
        """Announce the next slice of stored series, with no first time, which states lack."""
        for key, state in self._cursor.next_slice(_SLICE).items():
            self.announce_if_sensor(with_stored_labels(key, state))
        if self._cursor.is_at_end:
            self._note_complete()

    def _note_complete(self) -> None:
        mark = self._checkpointer.mark
        self._checkpointer.mark = msgspec.structs.replace(mark, announced=self._fingerprint)


def _fingerprint(context: Context) -> str | None:
    """A text that changes with the series topic and the label settings; None without a topic."""
    topic, format = context.topics.series, context.job.format
    if topic is None:
        return None
    labelling = json.dumps(
        [format.format, format.key_field, format.value_field, format.label_pattern]
    )
    return f"{topic} {context.topics.id_of(topic)} {zlib.crc32(labelling.encode()):08x}"
