"""The checkpoint: output, some states and the mark, in one transaction."""

import time
from bisect import bisect_left
from collections.abc import Callable, Sequence

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.pipeline import Pipeline
from floc_stream.engine.state import FORMAT_VERSION
from floc_stream.worker.durability.mark import (
    CONFIG_KEY,
    MARK_KEY,
    STATE_PREFIX,
    GathererMark,
    KeyValue,
    Mark,
    PartitionConfig,
)
from floc_stream.worker.durability.store import Store
from floc_stream.worker.durability.writer import Output, Writer
from floc_stream.worker.stats import Stats

NO_SLOTS = np.empty(0, np.int64)


class Checkpointer:
    """Holds what a partition has done since its last checkpoint, and makes it durable."""

    def __init__(
        self, tp: TP, writer: Writer, store: Store, pipeline: Pipeline, mark: Mark, stats: Stats
    ) -> None:
        self.mark = mark
        """The mark of the latest checkpoint, which may still be committing."""
        self.position = mark.resume
        """The next input offset to apply."""
        self.witness = mark.witness
        """The offset and Kafka timestamp of the last record that was applied."""
        self.outputs: list[Output] = []
        self.output_bytes = 0
        self.events: list[ChangeEvent] = []
        """The events that are encoded in `outputs`. They are counted once they are committed."""
        self.announcements: list[KeyValue] = []
        """Series' keys, each with its record for the series topic."""
        self.unsaved_config: PartitionConfig | None = None
        """A config for the next checkpoint to write to the changelog."""
        self.running_since: float | None = None
        # When the oldest work arrived that awaits the next checkpoint, and the running one.
        self._work_since: float | None = None
        self._committing_work_since: float | None = None
        self.gatherer_mark: Callable[[], GathererMark] | None = None
        self.input_offsets: Callable[[], dict[TP, int]] = dict
        """A gatherer that runs beside this partition sets these two, to commit its own progress."""
        self._tp = tp
        self._reported: dict[TP, int] = {}
        self.done_at = time.monotonic()
        self._clock_zero = self.done_at - mark.clock
        self._writer = writer
        self._store = store
        self._table, self._silence = pipeline.table, pipeline.silence
        self._silence.clock = mark.silence_clock
        self._stats = stats

    @property
    def published(self) -> int:
        """The `published` offset of the next mark. It is ahead of `position` during a replay."""
        return max(self.position, self.mark.published)

    @property
    def is_replaying(self) -> bool:
        """True while it applies records again whose output is already published."""
        return self.position < self.mark.published

    @property
    def has_unreported_offsets(self) -> bool:
        return self._group_offsets() != self._reported

    @property
    def age(self) -> float:
        """Seconds for which the oldest work that is not yet committed has waited."""
        since = self._committing_work_since or self._work_since
        return time.monotonic() - since if since else 0.0

    def clock(self, moment: float | None = None) -> float:
        """The partition's clock (see `Mark.clock`) now, or at a reading of time.monotonic."""
        return (time.monotonic() if moment is None else moment) - self._clock_zero

    def advance(self, position: int) -> None:
        self.position = position
        if position > self.mark.published:  # A replay has nothing new to commit.
            self._work_since = self._work_since or time.monotonic()

    def queue(self, output: Output) -> None:
        self._work_since = self._work_since or time.monotonic()
        self.outputs.append(output)
        self.output_bytes += len(output.value)

    def queue_announcement(self, key: bytes, value: bytes | None) -> None:
        self.announcements.append((key, value))
        self.output_bytes += len(key) + len(value or b"")

    def unsaved(self) -> np.ndarray:
        """The slots of the series whose states have changed since they were last saved."""
        return np.flatnonzero(self._table.notes["unsaved"])

    def oldest_unsaved(self, limit: int) -> np.ndarray:
        """The `limit` unsaved slots that hold the resume offset furthest back, or all there are.

        Cohorts are not split, so the last one may take the count past `limit`.
        """
        slots = self.unsaved() if limit else NO_SLOTS
        if len(slots) <= limit:
            return slots
        offsets, together = self._table.notes["unsaved_from"], self._table.saved_together
        oldest = slots[np.argpartition(offsets[slots], limit)[:limit]]
        oldest = oldest[np.argsort(offsets[oldest], kind="stable")]
        enough = bisect_left(range(limit), limit, key=lambda count: len(together(oldest[:count])))
        return together(oldest[:enough])

    async def run(
        self, slots: np.ndarray = NO_SLOTS, deleted: Sequence[bytes] = (), report: bool = False
    ) -> None:
        """Commit the queued output, the states in `slots` and the mark; delete the `deleted`.

        The rest of their cohorts' unsaved states go with `slots`, since one series' records change
        the others' states, and a replay must find them all at the same offset.

        Records may be applied meanwhile, but only one checkpoint may run at a time. With `report`
        it also commits the consumer group's offsets, which costs two more round trips.
        """
        self.running_since = started = time.monotonic()
        # 1. The snapshot. Nothing is awaited here, so its parts agree.
        outputs, self.outputs, self.output_bytes = self.outputs, [], 0
        events, self.events = self.events, []
        announcements, self.announcements = self.announcements, []
        self._committing_work_since, self._work_since = self._work_since, None
        self._store.hide(deleted)  # First, as the snapshot loads any group that a series lacks.
        updates = self._snapshot(self._table.saved_together(slots), deleted)
        offsets = self._group_offsets() if report else None
        # 2. The transaction. If it fails, the partition is dropped with all that it holds.
        end = await self._writer.commit(outputs, updates, offsets, announcements)
        # 3. RocksDB, which therefore never runs ahead of the changelog.
        self._store.write(updates, end)

        self._reported = offsets or self._reported
        self.done_at = time.monotonic()
        self.running_since = self._committing_work_since = None
        self._stats.checkpointed(self.done_at - started, events)

    def _group_offsets(self) -> dict[TP, int]:
        return {self._tp: self.published} | self.input_offsets()

    def _snapshot(self, slots: np.ndarray, deleted: Sequence[bytes]) -> list[KeyValue]:
        """Build the changelog records, ending with a new mark, and flag `slots` as saved."""
        table, notes = self._table, self._table.notes
        keys = [STATE_PREFIX + table.keys[slot] for slot in slots.tolist()]
        updates: list[KeyValue] = list(zip(keys, table.dump(slots), strict=True))
        updates += [(STATE_PREFIX + key, None) for key in deleted]
        added = int(np.count_nonzero(~notes["stored"][slots]))
        notes["stored"][slots], notes["unsaved"][slots] = True, False
        self.mark = msgspec.structs.replace(
            self.mark,
            version=FORMAT_VERSION,
            published=self.published,
            resume=int(notes["unsaved_from"].min(initial=self.position, where=notes["unsaved"])),
            series=self.mark.series + added - len(deleted),
            clock=self.clock(),
            shuffle=self.gatherer_mark() if self.gatherer_mark else self.mark.shuffle,
            witness=self.witness,
            silence_clock=self._silence.clock,
        )
        if self.unsaved_config:
            updates.append((CONFIG_KEY, self.unsaved_config.encoded))
            self.unsaved_config = None
        updates.append((MARK_KEY, self.mark.encode()))
        return updates
