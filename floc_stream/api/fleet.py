"""Detection on many series at once, from Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.api.arrays import Key, Timestamp, to_series, to_times, to_values
from floc_stream.api.portable import PortablePipeline
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.values import to_key


@with_detector_keywords
class Fleet:
    """Watches many series, a batch of rows at a time, at the worker's speed.

    >>> fleet = Fleet(warmup=100)
    >>> seconds = range(350)
    >>> events = fleet.update(["pump"] * 350, seconds, [20.0] * 300 + [25.0] * 50)
    >>> [(event.key, event.type, event.direction) for event in events]
    [('pump', 'jump', 'up')]

    Args:
        states: What an earlier fleet's `states()` gave. Or a function from a key to its state or
            None, which is asked when that series first appears.
        rules: As in a config file: each has `match`, and settings, `severity` or `ignore`.
        windows: As in a config file: each has `from` and `until`, `cron` and `lasts`, or
            `calendar`, and perhaps `match`.
        label_pattern: Finds an event's labels in its series' name, such as "{site}/{metric}".
    """

    def __init__(
        self,
        *,
        states: Mapping[str, bytes] | Callable[[str], bytes | None] | None = None,
        rules: Sequence[Mapping[str, Any]] = (),
        windows: Sequence[Mapping[str, Any]] = (),
        label_pattern: str | None = None,
        **settings: Unpack[DetectorKeywords],
    ) -> None:
        config = config_of_keywords(settings, rules, windows)
        naming = FieldSettings.parse({"label_pattern": label_pattern}).naming
        self._pipeline = PortablePipeline(config, None, naming)
        self._zone = ZoneInfo(config.detector.timezone)
        if callable(states):
            self._pipeline.look_up = partial(_look_up, states)
        elif states:
            given = {_key(key): state for key, state in states.items()}
            self._pipeline.look_up = given.get
            self._pipeline.silence.recall(list(given))
            self._pipeline.look_up = None

    def __len__(self) -> int:
        """The series in memory."""
        return len(self._pipeline.table)

    def update(
        self, keys: Iterable[Key], times: Iterable[Timestamp], values: Iterable[float | None]
    ) -> list[ChangeEvent]:
        """Take rows as three columns: lists, or arrays of NumPy, pandas, Polars or Arrow.

        Times are epoch seconds or datetimes. Each series' rows should be oldest first, and may be
        grouped or interleaved. Missing values and late rows are skipped.
        """
        (names, series), moments, numbers = (
            to_series(keys),
            to_times(times, self._zone),
            to_values(values),
        )
        if not len(series) == len(moments) == len(numbers):
            raise InputError(
                f"there are {len(series)} keys, {len(moments)} times and {len(numbers)} values"
            )
        rows = Observations(names, series, moments, numbers).without_unused_keys()
        is_by_time = self._pipeline.silence.is_watched
        return self._pipeline.update(interleaved([rows]) if is_by_time else rows)

    def states(self, *, changed: bool = False) -> dict[str, bytes]:
        """Each series' state by its key, in the worker's format, which later releases open.

        With `changed`, only those that have changed since the last call.
        """
        return {_name(key): state for key, state in self._pipeline.states(changed).items()}

    def forget(self, keys: Iterable[Key]) -> None:
        """Drop series from memory. One that appears again starts anew, or is asked of `states`."""
        slots = self._pipeline.table.find(to_series(keys)[0])
        self._pipeline.table.remove(np.unique(slots[slots >= 0]))


def _look_up(states: Callable[[str], bytes | None], key: bytes) -> bytes | None:
    return states(_name(key))


def _name(key: bytes) -> str:
    return key.decode(errors="surrogateescape")


def _key(name: Key) -> bytes:
    return name.encode(errors="surrogateescape") if isinstance(name, str) else to_key(name)
