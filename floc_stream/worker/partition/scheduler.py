"""When a partition checkpoints, and what each checkpoint saves, deletes or drops from memory."""

import logging
import time

import numpy as np

from floc_stream.engine.events import ChangeEvent
from floc_stream.worker.durability.checkpoint import NO_SLOTS
from floc_stream.worker.partition.active import Partition
from floc_stream.worker.partition.backlog import states_due
from floc_stream.worker.partition.reconfiguring import reconfigure
from floc_stream.worker.partition.sweeps import Expiry, SilenceSweep
from floc_stream.worker.settings import REBALANCE_SECONDS

log = logging.getLogger(__name__)

# A broker forgets a transactional producer that stays silent for days.
_KEEP_ALIVE_SECONDS = 3600.0
# What is still unsaved after this long is left to the next owner's replay.
_LAST_SAVE_SECONDS = REBALANCE_SECONDS * 2 / 3
# Remarks on the context walk the whole table, so a pause of this many times their cost follows.
_REMARKS_PAUSE_FACTOR = 200


class CheckpointScheduler:
    """Runs all of a working partition's checkpoints, so that no two overlap."""

    def __init__(self, partition: Partition) -> None:
        context, store = partition.context, partition.store
        settings, self._table = context.job.worker, partition.pipeline.table
        self._partition, self._backlog = partition, partition.backlog
        self._checkpointer, self._writer = partition.checkpointer, partition.writer
        self._interval = settings.checkpoint_interval
        self._max_unsaved = context.topics.max_unsaved_seconds[partition.tp.topic]
        self._expiry = Expiry(store, self._table, settings.expire_after)
        self._silence_sweep = SilenceSweep(store, partition.pipeline)
        self._should_check_silences = False
        self._planned_at = self._remark_at = time.monotonic()

    async def run(self) -> None:
        """Commit output at once and states in slices, until the partition stops; then the rest."""
        partition, backlog = self._partition, self._backlog
        while partition.active:
            await self._await_work()
            if partition.is_outdated and not self._checkpointer.is_replaying:
                await self._reconfigure()
            report = self._plan()
            if self._should_check_silences:
                await self._emit_silences()
            if partition.announcer.is_behind:
                partition.announcer.announce_stored()
            await self._save_primed()
            await self._save(report)
            if backlog.to_evict:
                await self._evict(min(backlog.to_evict, self._writer.slice_size))
            if self._expiry.is_due:
                await self._expire()
            backlog.end_round()
        if partition.failure:
            raise partition.failure
        if not self._checkpointer.is_replaying:
            await self._emit_silences()
        await self._save_the_rest()

    async def _await_work(self) -> None:
        left = self._planned_at + self._interval - time.monotonic()
        is_due = (
            self._expiry.is_due
            or self._should_check_silences
            or self._partition.announcer.is_behind
            or self._partition.has_unsaved_primed
        )
        await self._backlog.await_work(0 if is_due else left)

    async def _reconfigure(self) -> None:
        await self._emit_silences()
        await reconfigure(self._partition)
        self._silence_sweep = SilenceSweep(self._partition.store, self._partition.pipeline)

    def _plan(self) -> bool:
        """Once an interval, decide how many states to save.

        Returns whether the next checkpoint should also commit the group's offsets.
        """
        partition, checkpointer, now = self._partition, self._checkpointer, time.monotonic()
        if now < self._planned_at + self._interval:
            return False
        seconds, self._planned_at = now - self._planned_at, now
        input_bytes, is_throttled = self._backlog.take_input_bytes(), self._writer.is_throttled
        if is_throttled:
            # Forget what is due, since it was planned without the quota.
            self._backlog.note_saved(0, is_all=True)
        due = states_due(self._table, input_bytes, seconds, self._max_unsaved, is_throttled)
        self._backlog.plan(due, len(checkpointer.unsaved()))
        if partition.high_watermark is not None:
            asked = checkpointer.clock(partition.asked_at)
            self._expiry.note(checkpointer.position, partition.high_watermark, asked)
        # During a replay the states are behind the pipeline's clock, and would look silent.
        self._should_check_silences = not checkpointer.is_replaying
        if partition.holds_cohorts and not checkpointer.is_replaying:
            self._remark_on_context()
        is_stale = now - checkpointer.done_at > _KEEP_ALIVE_SECONDS
        return is_stale or checkpointer.has_unreported_offsets

    def _remark_on_context(self) -> None:
        if (started := time.monotonic()) >= self._remark_at:
            partition = self._partition
            partition.context.advisor.note_context(
                partition.tp, partition.pipeline.context_remarks()
            )
            self._remark_at = started + _REMARKS_PAUSE_FACTOR * (time.monotonic() - started)

    async def _save_primed(self) -> None:
        """Save the states that came from the primed topic, before their offsets are reported."""
        partition = self._partition
        while partition.has_unsaved_primed and partition.failure is None:
            notes, size = self._table.notes, self._writer.slice_size
            slots = np.flatnonzero(notes["unsaved"] & ~notes["stored"])
            partition.has_unsaved_primed = len(slots) > size
            await self._checkpointer.run(slots[:size])

    async def _save(self, report: bool) -> None:
        wanted = min(self._backlog.due, self._writer.slice_size)
        slots = self._checkpointer.oldest_unsaved(wanted)
        self._backlog.note_saved(max(len(slots), wanted), is_all=len(slots) < wanted)
        has_output = self._checkpointer.outputs or self._checkpointer.announcements
        if self._partition.failure is None and (len(slots) or report or has_output):
            await self._checkpointer.run(slots, report=report)

    async def _emit_silences(self) -> None:
        """Publish the events and follow-ups of the series that have fallen silent or stay so.

        No input offset marks these as published. So the series' state, which records them, is
        saved in the same transaction.
        """
        pipeline = self._partition.pipeline
        if not pipeline.silence.is_due and self._silence_sweep.is_due:
            self._silence_sweep.sweep_next_slice()
        events, slots, has_more = self._find_silences()
        self._should_check_silences = has_more or self._silence_sweep.is_due
        if len(slots) and self._partition.failure is None:
            self._partition.publish(events)
            await self._checkpointer.run(slots)

    def _find_silences(self) -> tuple[list[ChangeEvent], np.ndarray, bool]:
        """As many as one transaction can save: their events and slots, and whether more may wait.

        Each takes its cohort along, so under a context they are sought in growing steps.
        """
        pipeline, size = self._partition.pipeline, self._writer.slice_size
        events, slots, most = [], NO_SLOTS, 1 if self._partition.holds_cohorts else size
        while True:
            new_events, found = pipeline.silences(most)
            events += new_events
            slots = self._table.saved_together(np.union1d(slots, found))
            if len(found) < most or len(slots) >= size:
                return events, slots, len(found) == most
            most *= 2

    async def _save_the_rest(self) -> None:
        checkpointer, deadline = self._checkpointer, time.monotonic() + _LAST_SAVE_SECONDS
        while True:
            slots = checkpointer.oldest_unsaved(self._writer.slice_size)
            is_last = len(slots) < self._writer.slice_size or time.monotonic() > deadline
            await checkpointer.run(slots, report=is_last)
            if is_last:
                return

    async def _evict(self, count: int) -> None:
        """Drop the series that were heard from longest ago, once RocksDB holds them."""
        table = self._table
        count = min(count, len(table))
        slots = np.argpartition(table.headers["next_offset"], count - 1)[:count]
        if len(unsaved := slots[table.notes["unsaved"][slots]]):
            await self._checkpointer.run(unsaved)
        # Slots are renumbered only here and in `_expire`, so they still hold the same series.
        slots = slots[~table.notes["unsaved"][slots]]
        self._silence_sweep.note_eviction(slots)
        table.remove(slots)
        self._backlog.note_evicted()

    async def _expire(self) -> None:
        expired, siblings = self._expiry.take_expired(self._checkpointer.mark.resume)
        if expired:
            self._partition.announcer.withdraw(expired)
            await self._checkpointer.run(siblings, deleted=expired)
            self._partition.context.stats.expired += len(expired)
            log.info(
                "%d silent series of %s partition %d expired", len(expired), *self._partition.tp
            )
