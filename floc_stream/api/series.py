"""Detection on one series, from Python."""

import sys
from collections.abc import Iterable
from contextlib import closing
from typing import Any, Unpack
from zoneinfo import ZoneInfo

import msgspec
import numpy as np

from floc_stream.api.arrays import MICROSECONDS, Timestamp, to_times, to_values
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.engine.config import EngineConfig
from floc_stream.engine.engine import Engine
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.observations import Observations
from floc_stream.engine.sections import last_section, with_section
from floc_stream.engine.state import HEADER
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
        self._settings = DetectorSettings.parse(settings)
        # Silence is detected by the times of other series, and a Detector has only one.
        kinds = [kind for kind in self._settings.wanted_kinds if kind != "silent"]
        without_silence = self._settings.model_copy(update={"kinds": ",".join(kinds)})
        self._engine = Engine(without_silence, load=None if state is None else lambda _: [state])
        self._keys = [key.encode()]
        self._records = 0
        self._pending: list[ChangeEvent] = []
        if state is not None:
            self._resume(state)

    def update(self, value: float | None, timestamp: Timestamp | None = None) -> ChangeEvent | None:
        """Take the next value. None, NaN and infinity are skipped, and so is a late record.

        If a value gives several events, the next calls return the rest.
        """
        self._pending += self._extend([value], None if timestamp is None else [timestamp])
        return self._pending.pop(0) if self._pending else None

    def state(self) -> bytes:
        """All that the detector has learnt, in the worker's format, which later releases open."""
        table = self._engine.table
        slots = table.slots(self._keys)
        table.headers["next_offset"][slots] = self._records
        state, start = table.dump(slots)[0], HEADER.itemsize
        if not self._pending:
            return state
        return state[:start] + with_section(
            state[start:], "pending", msgspec.json.encode(self._pending)
        )

    def _resume(self, state: bytes) -> None:
        check_state(state)
        table = self._engine.table
        table.on_damage = refuse_damage
        table.slots(self._keys)
        self._records = int(table.headers["next_offset"][0])
        if state[0] > 1 and (pending := last_section(state[HEADER.itemsize :], "pending")):
            self._pending = msgspec.json.decode(pending, type=list[ChangeEvent])

    def _extend(
        self, values: Iterable[float | None], timestamps: Iterable[Timestamp] | None
    ) -> list[ChangeEvent]:
        numbers = to_values(values)
        if timestamps is None:
            times = np.arange(self._records, self._records + len(numbers)) * MICROSECONDS
        else:
            times = to_times(timestamps, ZoneInfo(self._settings.timezone))
        if len(times) != len(numbers):
            raise InputError(f"there are {len(numbers)} values but {len(times)} timestamps")
        self._records += len(numbers)
        series = np.zeros(len(numbers), np.int64)
        return self._engine.process(Observations(self._keys, series, times, numbers))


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
    collector = Collector(EngineConfig(detector._settings))
    collector.watch(detector._engine)
    events = detector._extend(values, timestamps)
    for event in events:
        collector.event(event)
    with closing(collector.recording):
        return Plot(events, content(collector, detector._engine.counts, key))


def check_state(state: object) -> None:
    if not isinstance(state, bytes) or len(state) <= HEADER.itemsize or not any(state[:2]):
        raise InputError("a state should be the bytes that Detector.state() or Fleet.states() gave")


def refuse_damage(key: bytes, error: InputError) -> None:
    """Raise for a damaged state, where the engine's default is to warn and warm up again."""
    raise error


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
