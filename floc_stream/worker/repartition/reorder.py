"""Merging partitions so that each series comes out in event-time order.

An observation waits until every partition has been read a window past its Kafka timestamp. Event
times cannot decide that, because each device has its own clock. When it leaves, it takes along the
earlier observations of its series, whichever partition they wait in.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.worker.durability.mark import LaneMark

MAX_HELD = 1_000_000
"""Past this many observations, the window shrinks."""

_HELD = np.dtype(
    [
        ("stamp", "i8"),  # The latest Kafka timestamp of its partition so far.
        ("series", "i8"),  # A hash of the key.
        ("time", "i8"),
        ("value", "f8"),
        ("source", "i8", (2,)),
        ("sent", "?"),  # It was taken along early, and stays only so that the mark can say so.
    ]
)


@dataclass
class _Block:
    rows: np.ndarray
    keys: np.ndarray

    def __getitem__(self, places: slice | np.ndarray) -> "_Block":
        return _Block(self.rows[places], self.keys[places])


def _joined(blocks: list[_Block]) -> _Block:
    if len(blocks) == 1:
        return blocks[0]
    return _Block(
        np.concatenate([np.empty(0, _HELD), *(block.rows for block in blocks)]),
        np.concatenate([np.empty(0, object), *(block.keys for block in blocks)]),
    )


class Lane:
    """What one partition has waiting. Stamps are milliseconds."""

    def __init__(self, partition: int, mark: LaneMark) -> None:
        self.position = mark.resume
        self.published = mark.published
        self.seen = -1
        self.quiet_until = -1
        """While the partition has long had nothing new: when that was last confirmed."""
        self.blocks: list[_Block] = []
        self._partition = partition
        self._sent_before = np.unpackbits(np.frombuffer(zlib.decompress(mark.sent), np.uint8))

    def __len__(self) -> int:
        return sum(len(block.rows) for block in self.blocks)

    @property
    def frontier(self) -> int:
        """No record that is still to come should be stamped before this."""
        return max(self.seen, self.quiet_until)

    def add(self, observations: Observations, stamps: np.ndarray) -> None:
        """`stamps` has each observation's Kafka timestamp."""
        rows = np.zeros(len(observations), _HELD)
        rows["stamp"] = np.maximum.accumulate(np.maximum(stamps, self.seen))
        hashes = np.fromiter(map(hash, observations.keys), np.int64, len(observations.keys))
        rows["series"] = hashes[observations.series]
        rows["time"], rows["value"] = observations.times, observations.values
        rows["source"][:, 0], rows["source"][:, 1] = self._partition, observations.offsets
        again, self._sent_before = np.split(self._sent_before, [len(rows)])
        rows["sent"][: len(again)] = again
        self.blocks.append(_Block(rows, np.array(observations.keys, object)[observations.series]))
        self.seen = int(rows["stamp"][-1])

    def skip_lost(self) -> None:
        """Records are gone, so the mark's list of what was sent no longer lines up."""
        self._sent_before = self._sent_before[:0]

    def mark(self) -> LaneMark:
        sent = np.concatenate([*(block.rows["sent"] for block in self.blocks), self._sent_before])
        return LaneMark(
            resume=int(self.blocks[0].rows["source"][0, 1]) if self.blocks else self.position,
            published=max(self.published, self.position),
            sent=zlib.compress(np.packbits(sent).tobytes().rstrip(b"\0"), 1),
        )


def is_full(lanes: list[Lane]) -> bool:
    return sum(map(len, lanes)) > MAX_HELD


def should_read(lanes: list[Lane], window: int) -> list[bool]:
    """A partition that is far ahead waits for the others, which bounds what is held."""
    limit = min(lane.frontier for lane in lanes) + (0 if is_full(lanes) else window)
    return [lane.seen <= limit or not lane.blocks for lane in lanes]


def release(lanes: list[Lane], window: int) -> Observations | None:
    """Take out what has waited long enough, in event-time order."""
    slowest = min(lane.frontier for lane in lanes)
    cut = slowest - window
    if is_full(lanes):
        stamps = np.concatenate([block.rows["stamp"] for lane in lanes for block in lane.blocks])
        cut = max(cut, min(slowest, int(np.median(stamps))))
    if not any(lane.blocks and lane.blocks[0].rows["stamp"][0] <= cut for lane in lanes):
        return None
    leaving = []
    for lane in lanes:
        held = _joined(lane.blocks)
        due = int(np.searchsorted(held.rows["stamp"], cut, "right"))
        leaving.append(held[np.flatnonzero(~held.rows["sent"][:due])])
        lane.blocks = [held[due:]] if due < len(held.rows) else []
    leaving += _earlier_than(_joined(leaving).rows, [b for lane in lanes for b in lane.blocks])
    out = _joined(leaving)
    out = out[np.lexsort((out.rows["stamp"], out.rows["time"]))]
    rows = out.rows
    series = np.arange(len(rows))
    return Observations(
        out.keys.tolist(), series, rows["time"], rows["value"], None, rows["source"]
    )


def _earlier_than(due: np.ndarray, waiting: list[_Block]) -> list[_Block]:
    """The waiting observations that `due` would make late. They are marked as sent."""
    if not len(due):
        return []
    series, places = np.unique(due["series"], return_inverse=True)
    latest = np.full(len(series), np.iinfo(np.int64).min)
    np.maximum.at(latest, places, due["time"])
    taken = []
    for block in waiting:
        rows = block.rows
        near = np.flatnonzero((rows["time"] < latest.max()) & ~rows["sent"])
        found = np.minimum(np.searchsorted(series, rows["series"][near]), len(series) - 1)
        early = near[(series[found] == rows["series"][near]) & (rows["time"][near] < latest[found])]
        taken.append(block[early])
        rows["sent"][early] = True
    return taken
