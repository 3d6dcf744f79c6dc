"""Decoding a batch by layouts, learning new ones on the way.

A layout gives what the general reader would, so no result depends on which have been learnt.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import TypeVar

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.json.envelopes import TIME_HEADER
from floc_stream.formats.layouts.learning import Learner
from floc_stream.formats.layouts.steps import WORD_MARK, Dialect, UnusualError
from floc_stream.formats.layouts.tree import Tree
from floc_stream.formats.layouts.walk import Batch, read_by_layouts
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import RecordReader, decode_rows, kafka_times, merged, series_of_keys
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME
from floc_stream.formats.values import header
from floc_stream.settings import ZoneSettings

log = logging.getLogger(__name__)

Zoned = TypeVar("Zoned", bound=ZoneSettings)

_LARGEST_RECORD = 256 << 10


# Credit is counted in bytes that the general reader reads, and it grows with the input.
_MOST_CREDIT = 8 << 20
_EARNED_BY_GENERAL, _EARNED_BY_LAYOUT = 0.1, 0.01
_FIXED_READS = 4  # Parsing a sample and building its layout take about as long as so many reads.
# A new layout is on trial until it fits a second record, and is then proven. Only a few trials are
# allowed at first, but each success grants more. So a topic with many recurring layouts is soon
# learnt, while one whose layouts never recur wastes little effort.
_FIRST_TRIALS, _RECORDS_FOR_A_TRIAL, _TRIALS_FOR_A_SUCCESS = 8, 4000, 4
_SAMPLE_HITS = 2  # A layout reads its sample twice: as a check, and then for the result.
_MOST_FAILED_TRIALS, _MOST_MEMORY = 500, 64 << 20
_LONGEST_BACKOFF = 4096  # The longest back-off after failures to learn, in records.


class LayoutDecoder:
    """Reads records by their layouts where it can, and with the general reader otherwise."""

    def __init__(
        self,
        dialect: Dialect | None,
        read: RecordReader,
        prepare: Callable[[Records, np.ndarray], None] = lambda records, rows: None,
    ) -> None:
        """`read` is the general reader. With no `dialect`, it reads every record.

        `prepare` is called with the rows that fit no layout, before any of them is parsed.
        """
        self._dialect, self._read, self._prepare = dialect, read, prepare
        self._tree, self._allowance = Tree(), Allowance()
        self._logged_bugs: set[type] = set()
        self._fits(b"")  # Compile now, and not at the first record.

    def decode(self, records: Records) -> Decoded:
        unread, parts = np.arange(len(records)), list[Observations]()
        if self._dialect:
            values, keys = Spans.of(records.values), series_of_keys(records)
            batch = Batch(values, keys, _record_times(records), records.offsets)
            parts, unread = read_by_layouts(self._tree, batch, unread)
        self._prepare(records, unread)
        if self._dialect:
            if len(unread):
                unread = self._learn_from(self._dialect, batch, unread, parts)
            self._allowance.earn(values.lengths.sum(), values.lengths[unread].sum(), len(unread))
        if self._dialect and (holds_words := self._dialect.holds_words):
            for number, part in enumerate(parts):
                if WORD_MARK in b"".join(part.keys):
                    parts[number], offsets = _without_stray_words(part, holds_words)
                    self._prepare(records, rows := records.offsets.searchsorted(offsets))
                    unread = np.union1d(unread, rows)
        if len(parts) == 1 and not len(unread):
            return Decoded(parts[0], [])
        rest = decode_rows(records, unread.tolist(), self._read)
        return merged([*(Decoded(part, []) for part in parts), rest])

    def _learn_from(
        self, dialect: Dialect, batch: Batch, unread: np.ndarray, parts: list[Observations]
    ) -> np.ndarray:
        """Learns from the `unread` rows, and returns those that still fit no layout.

        The observations that the new layouts read are appended to `parts`. Each round tries twice
        as many rows as the last, and then reads all the remaining rows by what it has learnt.
        """
        skipped, allowance = [], self._allowance
        for round_size in (2**power for power in count()):
            self._tree = allowance.review(self._tree)
            to_skip = min(allowance.records_to_skip, len(unread))
            allowance.records_to_skip -= to_skip
            skipped.append(unread[:to_skip])
            if not len(unread := unread[to_skip:]) or not allowance.may_learn:
                break
            known, tried = self._tree.layout_count, 0
            while (
                tried < min(round_size, len(unread))
                and allowance.may_learn
                and not allowance.records_to_skip
            ):
                self._learn(dialect, batch.values[int(unread[tried])])
                tried += 1
            last = unread[tried - 1]
            if self._tree.layout_count != known:
                more, unread = read_by_layouts(self._tree, batch, unread)
                parts += more
            skipped.append(unread[unread <= last])
            unread = unread[unread > last]
        return np.concatenate([*skipped, unread])

    def _learn(self, dialect: Dialect, data: bytes | None) -> None:
        """Tries to add a layout for this record's value, and charges the allowance."""
        if data is None or self._fits(data):
            return
        learner = None
        try:
            if len(data) <= _LARGEST_RECORD:
                learner = Learner(dialect, dialect.sample(data))
                self._tree.add(learner.layout())
        except (InputError, UnusualError):
            pass
        except Exception as error:  # The general reader still reads the record, so go on.
            if type(error) not in self._logged_bugs:
                self._logged_bugs.add(type(error))
                log.exception("learning a record's layout failed; please report this bug")
        self._allowance.spend(len(data), learner.reads if learner else 0, self._fits(data))

    def _fits(self, data: bytes) -> bool:
        alone, zero = Spans.of([data]), np.zeros(1, np.int64)
        return not len(
            read_by_layouts(self._tree, Batch(alone, Spans.of([b""]), zero, zero), zero)[1]
        )


def _without_stray_words(
    part: Observations, holds_words: Callable[[bytes], bool]
) -> tuple[Observations, np.ndarray]:
    """Leaves out the records with a word in a series that is no state, and gives their offsets."""
    assert part.offsets is not None
    keys = [key.removesuffix(WORD_MARK) for key in part.keys]
    pairs = zip(keys, part.keys, strict=True)
    is_stray = np.array([key != marked and not holds_words(key) for key, marked in pairs])
    offsets, unmarked = part.offsets[is_stray[part.series]], replace(part, keys=keys)
    if not len(offsets):
        return unmarked, offsets
    return unmarked[~np.isin(part.offsets, offsets)].without_unused_keys(), offsets


def probe_settings(settings: Zoned) -> Zoned:
    """The settings for the reader that is probed, with any zone but UTC replaced by UTC+9.

    Compiled code reads a time without a zone only as UTC. A zone such as London's agrees with UTC
    for part of the year, so its local times could pass for UTC in a probe. Those of UTC+9 cannot.
    """
    return (
        settings
        if settings.timezone == "UTC"
        else settings.model_copy(update={"timezone": "Etc/GMT-9"})
    )


def _record_times(records: Records) -> np.ndarray:
    """Kafka's timestamps, but NO_TIME where a CloudEvents header gives the time instead.

    Layouts do not read headers, so such a record goes to the general reader unless its value holds
    a time.
    """
    times = kafka_times(records.timestamps)
    if not (records.may_have_headers and any(records.headers)):
        return times
    lacks_header = [header(headers, TIME_HEADER) is None for headers in records.headers]
    return np.where(lacks_header, times, NO_TIME)


class Allowance:
    """Decides whether another layout may be learnt, by credit, open trials and recent failures.

    Learning one layout costs about as much as reading 100 records with the general reader.
    """

    def __init__(self) -> None:
        self.records_to_skip = 0
        """How many more records go to the general reader before learning is tried again."""
        self._credit, self._trials = float(_MOST_CREDIT), float(_FIRST_TRIALS)
        self._failures = self._proven = 0

    @property
    def may_learn(self) -> bool:
        return self._credit > 0 and self._trials >= 1

    def earn(self, all_bytes: int, general_bytes: int, general_records: int) -> None:
        """Adds credit for a batch, of which the general reader had to read the given share."""
        earned = _EARNED_BY_LAYOUT * all_bytes + _EARNED_BY_GENERAL * general_bytes
        self._credit = min(self._credit + earned, _MOST_CREDIT)
        if self._trials < _FIRST_TRIALS:
            self._trials += general_records / _RECORDS_FOR_A_TRIAL

    def spend(self, size: int, reads: int, is_learnt: bool) -> None:
        """Charges for an attempt to learn from a record of `size` bytes, read `reads` times.

        Failures in a row cause an exponential back-off, from the fourth on.
        """
        self._credit -= size * (reads + _FIXED_READS if reads else 1)
        self._trials -= is_learnt
        self._failures = 0 if is_learnt else min(self._failures + 1, 20)
        self.records_to_skip = min(2**self._failures // 16, _LONGEST_BACKOFF)

    def review(self, tree: Tree) -> Tree:
        """Grants more trials for each newly proven layout, and returns the tree to go on with.

        That is an empty tree if this one holds too many unproven layouts or takes too much memory.
        """
        unproven = tree.count_unproven(_SAMPLE_HITS)
        self._trials += _TRIALS_FOR_A_SUCCESS * (tree.layout_count - unproven - self._proven)
        self._proven = tree.layout_count - unproven
        is_clogged = unproven > _MOST_FAILED_TRIALS + _TRIALS_FOR_A_SUCCESS * self._proven
        if not is_clogged and tree.memory <= _MOST_MEMORY:
            return tree
        self._proven, self._trials = 0, float(_FIRST_TRIALS)
        return Tree()
