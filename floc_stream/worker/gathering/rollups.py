"""The gatherer for rollups, which reads an input and sends on each closed window's values.

A partition with no records cannot show how far it has come in event time. Only for this is the wall
clock consulted: it decides when such a partition stops holding the windows open.
"""

import time
from collections import deque
from dataclasses import replace

import msgspec
import numpy as np
from faust.types import TP

from floc_stream.engine.merge import LaneMark
from floc_stream.engine.observations import NO_SOURCE
from floc_stream.engine.rollups.lane import Lane
from floc_stream.engine.rollups.progress import NEVER
from floc_stream.engine.rollups.stage import Stage
from floc_stream.formats.rollup_names import topic_rollup_names
from floc_stream.worker.context import Context
from floc_stream.worker.durability.mark import GathererMark
from floc_stream.worker.gathering.gatherer import Gatherer, LaneReader, timestamps_of
from floc_stream.worker.input.batches.chunk import Chunk
from floc_stream.worker.input.dead_letters import DeadLetters
from floc_stream.worker.partition.active import Partition

_MAX_OUTPUT_BYTES = 4 << 20
# After more seconds than this between answered fetches, producers may have been cut off from Kafka
# too, so a partition's quiet time starts again.
_MAX_FETCH_GAP = 5.0
# A partition stops being live once its last record is older than both of these.
_LIVE_SECONDS, _LIVE_WINDOWS = 3600.0, 20


class RollupGatherer(Gatherer):
    """Adds the input's observations to rollup windows, and sends each closed window's values."""

    def __init__(self, context: Context, host: Partition) -> None:
        super().__init__(context, host)
        job = context.job
        assert context.rollup_decoder
        self.decoder = context.rollup_decoder
        names = topic_rollup_names(job.config.rollups, job.format)
        self.stage = Stage(job.config.rollups, names, self.start.rollups)
        self.stage.counts = context.stats.rollups
        self._rollup_readers: list[RollupReader] = []
        self._lateness = job.config.rollups[0].lateness / 1e6
        self._live_seconds = max(
            _LIVE_SECONDS, *(_LIVE_WINDOWS * r.every / 1e6 for r in job.config.rollups)
        )
        self._furthest_times: deque[tuple[float, int]] = deque()
        """Recent readings of time.monotonic, each with the furthest partition's event time then."""
        self._trimmed: set[int] = set()
        """The partitions whose records before their starting offset Kafka has deleted."""

    def release(self) -> None:
        self._note_quiet_lanes()
        while self.host.active and self.host.checkpointer.output_bytes < _MAX_OUTPUT_BYTES:
            if (closed := self.stage.release()) is None:
                break
            self._send(replace(closed, sources=np.full((len(closed), 2), NO_SOURCE)))
        self.context.advisor.note_rollups(self.stage)

    def _note_quiet_lanes(self) -> None:
        """For each partition with no new records, set the event time that it counts as past.

        A live partition follows the wall clock. Any other follows the furthest partition.
        """
        now, lanes = time.monotonic(), self.stage.lanes
        furthest_times, reorder_window = (
            self._furthest_times,
            self.context.job.worker.reorder_window,
        )
        furthest_times.append(
            (now, max(max(lane.time, lane.quiet_until or NEVER) for lane in lanes))
        )
        while furthest_times[0][0] < now - max(self._lateness, reorder_window) - 2 * _MAX_FETCH_GAP:
            furthest_times.popleft()
        for reader, lane in zip(self._rollup_readers, lanes, strict=True):
            # A partition that has never had a record is less likely to get one.
            grace = reorder_window if lane.time == NEVER else self._lateness
            quiet_since, asked_at = reader.quiet_since, reader.asked_at
            if quiet_since is None or asked_at < quiet_since + grace:
                lane.quiet_until = None
            elif time.time() < lane.live_at / 1e6 + self._live_seconds:
                lane.quiet_until = round((time.time() + asked_at - now) * 1e6)
            # Use the time that the furthest partition had reached `grace` seconds before the latest
            # empty fetch.
            else:
                earlier = (
                    furthest for at, furthest in reversed(furthest_times) if at <= asked_at - grace
                )
                lane.quiet_until = next(earlier, None)

    def _should_read(self) -> list[bool]:
        return self.stage.should_read()

    def _mark(self) -> GathererMark:
        lanes, rollups = self.stage.mark()
        return msgspec.structs.replace(self.start, lanes=lanes, rollups=rollups)

    def _offsets(self) -> list[int]:
        if (
            self.context.job.config.watches_plain_series
        ):  # The plain series' readers commit those offsets.
            return []
        return [max(lane.position, lane.published) for lane in self.stage.lanes]

    def _lane_start(self, number: int, stored: LaneMark | None) -> LaneMark:
        first = self.context.topics.cluster.offsets(self.topic, number).start
        start = stored or LaneMark(resume=first, published=first)
        if 0 < first == start.resume:
            self._trimmed.add(number)
        return start

    def _open_lane(self, number: int, start: LaneMark) -> LaneReader:
        stored = self.start.rollups.lanes[number:] if self.start.rollups else []
        lane = Lane(number, start, stored[0] if stored else None)
        lane.is_cut |= number in self._trimmed and not stored
        self.stage.lanes.append(lane)
        self._rollup_readers.append(RollupReader(self, lane))
        return self._rollup_readers[-1]


class RollupReader(LaneReader):
    """Adds one input partition's observations to the rollups."""

    def __init__(self, gatherer: RollupGatherer, lane: Lane) -> None:
        context, tp = gatherer.context, TP(gatherer.topic, lane.partition)
        super().__init__(gatherer.host, tp, lane.position, gatherer.decoder)
        self.quiet_since: float | None = None
        """Since when Kafka has kept answering that there is nothing more to read."""
        self._gatherer, self._lane = gatherer, lane
        # If plain series are watched too, their readers send the dead letters.
        is_alone = not context.job.config.watches_plain_series
        self._dead_letters = DeadLetters(context, tp, gatherer.host.queue) if is_alone else None

    def note_fetch(self, asked_at: float, high_watermark: int, is_empty: bool) -> None:
        if not is_empty or self.position < high_watermark:
            self.quiet_since = None
        elif self.quiet_since is None or asked_at > self.asked_at + _MAX_FETCH_GAP:
            self.quiet_since = asked_at
        super().note_fetch(asked_at, high_watermark, is_empty)

    def apply(self, chunk: Chunk) -> None:
        if not self._gatherer.host.active:
            return
        lane, stage = self._lane, self._gatherer.stage
        if self._dead_letters:
            self._dead_letters.divert_rejected(chunk, lane.published)
        if chunk.loss:
            lane.note_loss()
        if chunk.decoded and len(observations := chunk.decoded.observations):
            timestamps = timestamps_of(observations, chunk.records)
            stage.add(lane, observations, timestamps, round(time.time() * 1e6))
        self.position = lane.position = chunk.end
        lane.witness = chunk.witness or lane.witness
        if stage.is_full:
            self._gatherer.release()
