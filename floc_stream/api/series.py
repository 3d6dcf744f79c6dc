"""Detection on one series, from Python."""

import sys
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from typing import Any, Unpack
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from floc_stream.api.arrays import MICROSECONDS, Timestamp, to_times, to_values
from floc_stream.api.portable import PortablePipeline, config_without_context
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.observations import Observations
from floc_stream.engine.state import section_of, with_last_section
from floc_stream.errors import InputError
from floc_stream.report.collector import Collector
from floc_stream.report.content import content
from floc_stream.report.page import Plot


@with_detector_keywords
class Detector:
    """Watches one series, a value at a time, in constant time and memory.

    `key` names the series in its events, and `state` is what an earlier detector's `state()`
    gave.

    >>> detector = Detector(warmup=100)
    >>> events = [detector.update(value) for value in [20.0] * 300 + [25.0] * 50]
    >>> [(event.type, event.direction) for event in events if event]
    [('jump', 'up')]
    """

    def __init__(
        self,
        *,
        key: str = "value",
        state: bytes | None = None,
        **settings: Unpack[DetectorKeywords],
    ) -> None:
        config = config_without_context("a Detector", settings)
        # Silence is detected by the times of other series, and a Detector has only one.
        kinds = [kind for kind in config.detector.wanted_kinds if kind != "silent"]
        self._settings = config.detector
        without_silence = self._settings.model_copy(update={"kinds": ",".join(kinds)})
        self._key = key.encode()
        self._pipeline = PortablePipeline(
            replace(config, detector=without_silence), {self._key: state}.get
        )
        self._pipeline.table.slots([self._key])
        pending = section_of(state, "pending") if state else None
        self._pending = msgspec.json.decode(pending or b"[]", type=list[ChangeEvent])

    def update(self, value: float | None, timestamp: Timestamp | None = None) -> ChangeEvent | None:
        """Take the next value. None, NaN and infinity are skipped, and so is a late record.

        If a value gives several events, the next calls return the rest.
        """
        self._pending += self._extend([value], None if timestamp is None else [timestamp])
        return self._pending.pop(0) if self._pending else None

    def state(self) -> bytes:
        """All that the detector has learnt, in the worker's format, which later releases open."""
        state = self._pipeline.states()[self._key]
        if not self._pending:
            return state
        return with_last_section(state, "pending", msgspec.json.encode(self._pending))

    def _extend(
        self, values: Iterable[float | None], timestamps: Iterable[Timestamp] | None
    ) -> list[ChangeEvent]:
        numbers = to_values(values)
        # Each value is one record of the input, so its offset is the number of values before it.
        first = int(self._pipeline.table.headers["next_offset"][0])
        offsets = np.arange(first, first + len(numbers))
        if timestamps is None:
            times = offsets * MICROSECONDS
        else:
            times = to_times(timestamps, ZoneInfo(self._settings.timezone))
        if len(times) != len(numbers):
            raise InputError(f"there are {len(numbers)} values but {len(times)} timestamps")
        series = np.zeros(len(numbers), np.int64)
        return self._pipeline.process(Observations([self._key], series, times, numbers, offsets))


@with_detector_keywords
def detect(
    values: Iterable[float | None],
    timestamps: Iterable[Timestamp] | None = None,
    *,
    key: str | None = None,
    **settings: Unpack[DetectorKeywords],
) -> list[ChangeEvent]:
    """Find the changes in a series, exactly as a Detector that is fed the same values would.

    Timestamps are epoch seconds or datetimes. Without them, records are one second apart.
    A pandas Series gives its name as the key, and its index, if that holds times, as timestamps.

    >>> [event.direction for event in detect([5.0] * 300 + [3.0] * 50, warmup=100)]
    ['down']
    """
    key, timestamps = _key_and_timestamps(values, key, timestamps)
    return Detector(key=key, **settings)._extend(values, timestamps)


@with_detector_keywords
def plot(
    values: Iterable[float | None],
    timestamps: Iterable[Timestamp] | None = None,
    *,
    key: str | None = None,
    **settings: Unpack[DetectorKeywords],
) -> Plot:
    """`detect`, with the backtest report's plot. A notebook shows it, and `save` writes it.

    >>> [event.type for event in plot([5.0] * 300 + [3.0] * 50, warmup=100).events]
    ['jump']
    """
    key, timestamps = _key_and_timestamps(values, key, timestamps)
    detector = Detector(key=key, **settings)
    collector = Collector(PipelineConfig(detector._settings))
    collector.watch(detector._pipeline)
    detector._pipeline.on_follow_up = collector.follow_up
    events = detector._extend(values, timestamps)
    detector._pipeline.follow_up_now()
    for event in events:
        collector.event(event)
    with closing(collector.recording):
        return Plot(events, content(collector, detector._pipeline.counts, key))


def _key_and_timestamps(
    values: Any, key: str | None, timestamps: Iterable[Timestamp] | None
) -> tuple[str, Iterable[Timestamp] | None]:
    """The key and the timestamps: those given, else a pandas Series' own."""
    pandas = sys.modules.get("pandas")  # Whoever has a Series has imported it.
    if pandas and isinstance(values, pandas.Series):
        index = values.index
        if key is None and values.name is not None:
            key = str(values.name)
        if timestamps is None and isinstance(index, pandas.PeriodIndex):
            timestamps = index.to_timestamp()
        elif timestamps is None and (index.dtype.kind == "M" or "date" in index.inferred_type):
            timestamps = index
    return "value" if key is None else key, timestamps
