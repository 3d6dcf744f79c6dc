"""Decoding a batch by layouts, learning new ones on the way.

A layout gives what the general reader would, so no result depends on which have been learnt.
"""

import logging
from collections.abc import Callable
from itertools import count
from typing import TypeVar

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.columns import kafka_times, merged, series_of_keys
from floc_stream.formats.json.envelopes import TIME_HEADER
from floc_stream.formats.layouts.allowance import Allowance
from floc_stream.formats.layouts.cells import Dialect, UnusualError
from floc_stream.formats.layouts.learning import Learner
from floc_stream.formats.layouts.tree import Tree
from floc_stream.formats.layouts.walk import Batch, read_by_layouts
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import RecordReader, decode_rows
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME
from floc_stream.formats.values import header
from floc_stream.settings import ZoneSettings

log = logging.getLogger(__name__)

Zoned = TypeVar("Zoned", bound=ZoneSettings)

_LARGEST_RECORD = 256 << 10


class LayoutDecoder:
    def __init__(
        self,
        dialect: Dialect | None,
        read: RecordReader,
        prepare: Callable[[Records, np.ndarray], None] = lambda records, rows: None,
    ) -> None:
        """`prepare` is shown the rows that fit no layout, before any of them is parsed."""
        self._dialect, self._read, self._prepare = dialect, read, prepare
        self._tree, self._allowance = Tree(), Allowance()
        self._logged_bugs: set[type] = set()
        self._fits(b"")  # Compile now, and not at the first record.

    def decode(self, records: Records) -> Decoded:
        left, parts = np.arange(len(records)), list[Observations]()
        if self._dialect:
            values, keys = Spans.of(records.values), series_of_keys(records)
            batch = Batch(values, keys, _own_times(records), records.offsets)
            parts, left = read_by_layouts(self._tree, batch, left)
        self._prepare(records, left)
        if self._dialect:
            if len(left):
                left = self._learn_from(self._dialect, batch, left, parts)
            self._allowance.earn(values.lengths.sum(), values.lengths[left].sum(), len(left))
        if len(parts) == 1 and not len(left):
            return Decoded(parts[0], [])
        rest = decode_rows(records, left.tolist(), self._read)
        return merged([*(Decoded(part, []) for part in parts), rest])

    def _learn_from(
        self, dialect: Dialect, batch: Batch, left: np.ndarray, parts: list[Observations]
    ) -> np.ndarray:
        """Adds to `parts` what new layouts read, and returns the rows that are still left."""
        passed, allowance = [], self._allowance
        for size in (2**power for power in count()):
            self._tree = allowance.review(self._tree)
            rested = min(allowance.resting, len(left))
            allowance.resting -= rested
            passed.append(left[:rested])
            if not len(left := left[rested:]) or not allowance.is_left:
                break
            known, tried = self._tree.layouts, 0
            while tried < min(size, len(left)) and allowance.is_left and not allowance.resting:
                self._learn(dialect, batch.values[int(left[tried])])
                tried += 1
            last = left[tried - 1]
            if self._tree.layouts != known:
                more, left = read_by_layouts(self._tree, batch, left)
                parts += more
            passed.append(left[left <= last])
            left = left[left > last]
        return np.concatenate([*passed, left])

    def _learn(self, dialect: Dialect, data: bytes | None) -> None:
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


def probing(settings: Zoned) -> Zoned:
    """Any other zone is tried as one that is never UTC, so that a local time cannot pass as UTC."""
    return (
        settings
        if settings.timezone == "UTC"
        else settings.model_copy(update={"timezone": "Etc/GMT-9"})
    )


def _own_times(records: Records) -> np.ndarray:
    """Kafka's timestamps, but NO_TIME where a CloudEvents header has the better time."""
    times = kafka_times(records.timestamps)
    if not any(records.headers):
        return times
    is_plain = [header(headers, TIME_HEADER) is None for headers in records.headers]
    return np.where(is_plain, times, NO_TIME)
