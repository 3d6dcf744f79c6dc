"""Detection on many series at once, from Python."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Any, Unpack
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.api.arrays import Key, Timestamp, to_series, to_times, to_values, with_words_read
from floc_stream.api.portable import PortablePipeline
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.context import field_test
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.values import to_key
from floc_stream.text import printable

log = logging.getLogger(__name__)

_ROWS_BETWEEN_REMARKS = 10  # For each series, since looking for remarks walks them all.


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
            None, which is asked when that series first appears. Only a series that has appeared
            can then be reported as silent. With `when`, `mode`, `given` or `peers`, give a mapping.
        rules: As in a config file: each has `match`, and settings, `severity` or `ignore`.
        windows: As in a config file: each has `from` and `until`, `cron` and `lasts`, or
            `calendar`, and perhaps `match`.
        label_pattern: Finds an event's labels in its series' name, such as "{site}/{metric}".
        when: Judge a unit's series only while this holds, such as "running" or "rpm > 100". A unit
            is the series whose names differ only in their last part, or in their {metric}.
        settle: How long after a start or a change of mode a series is not judged.
        mode: A unit's recipe, gear or version. When it changes, levels may move.
        given: Up to four loads, from which the unit's other series are expected.
        peers: Expect a series from the same metric of the other units.
        by: The labels, of `label_pattern`, that peers share.
        every: The window in which peers are compared.
        lateness: How long that window waits for rows that are out of order.
    """

    def __init__(
        self,
        *,
        states: Mapping[str, bytes] | Callable[[str], bytes | None] | None = None,
        rules: Sequence[Mapping[str, Any]] = (),
        windows: Sequence[Mapping[str, Any]] = (),
        label_pattern: str | None = None,
        when: str = "",
        settle: float | str | timedelta | None = None,
        mode: str = "",
        given: str | Sequence[str] = (),
        peers: bool = False,
        by: str | Sequence[str] = (),
        every: float | str | timedelta | None = None,
        lateness: float | str | timedelta = 60.0,
        **settings: Unpack[DetectorKeywords],
    ) -> None:
        context = {"when": when, "settle": settle, "mode": mode, "given": given, "peers": peers}
        peering = {"by": by, "every": every, "lateness": lateness}
        if (by or every) and not (peers or any(rule.get("peers") for rule in rules)):
            raise InputError("by and every are for peers=True")
        config = config_of_keywords({**settings, **context, **peering}, rules, windows)
        fields = FieldSettings.parse({"label_pattern": label_pattern}).for_context(config)
        for label in fields.naming.lacking(fields.context.by):
            raise InputError(f"by needs a label_pattern that has {{{label}}}")
        if config.contexts and callable(states):
            raise InputError(
                "in a context, a series is judged with others that may not be in the same call,"
                " so states should be a mapping of them all, and not a function"
            )
        self._context = fields.context
        self._holds_words = field_test(fields.naming, fields.context.worded)
        self._remarked, self._rows_since_remarks = set[str](), 0
        self._pipeline = PortablePipeline(config, None, fields.naming)
        self._zone = ZoneInfo(config.detector.timezone)
        if callable(states):
            self._pipeline.look_up = partial(_look_up, states)
        elif states:
            by_key = {_key(key): state for key, state in states.items()}
            self._pipeline.look_up = by_key.get
            self._pipeline.silence.recall(list(by_key))
            self._pipeline.look_up = None

    def __len__(self) -> int:
        """The series in memory."""
        return len(self._pipeline.table)

    def update(
        self, keys: Iterable[Key], times: Iterable[Timestamp], values: Iterable[float | str | None]
    ) -> list[ChangeEvent]:
        """Take rows as three columns: lists, or arrays of NumPy, pandas, Polars or Arrow.

        Times are epoch seconds or datetimes. Each series' rows should be oldest first, and may be
        grouped or interleaved. Missing values and late rows are skipped. The value of a state or a
        mode may be a word. In a context, a call's rows should be no older than the last call's.
        """
        (names, series), moments = to_series(keys), to_times(times, self._zone)
        if self._context.worded:
            is_state = np.array(list(map(self._holds_words, names)), bool)
            values = with_words_read(values, is_state[series])
        numbers = to_values(values)
        if not len(series) == len(moments) == len(numbers):
            raise InputError(
                f"there are {len(series)} keys, {len(moments)} times and {len(numbers)} values"
            )
        rows = Observations(names, series, moments, numbers).without_unused_keys()
        is_by_time = self._pipeline.silence.is_watched or self._context
        events = self._pipeline.update(interleaved([rows]) if is_by_time else rows)
        self._rows_since_remarks += len(rows)
        if self._context and self._rows_since_remarks >= _ROWS_BETWEEN_REMARKS * len(self):
            self._log_remarks()
        return events

    def states(self, *, changed: bool = False) -> dict[str, bytes]:
        """Each series' state by its key, in the worker's format, which later releases open.

        With `changed`, only those that have changed since the last call.
        """
        return {_name(key): state for key, state in self._pipeline.states(changed).items()}

    def forget(self, keys: Iterable[Key]) -> None:
        """Drop series from memory. One that appears again starts anew, or is asked of `states`."""
        slots = self._pipeline.table.find(to_series(keys)[0])
        self._pipeline.table.remove(np.unique(slots[slots >= 0]))

    def _log_remarks(self) -> None:
        """Warn once of each way in which the context is not as the keywords assume."""
        self._rows_since_remarks = 0
        for remark in self._pipeline.context_remarks():
            if remark.subject not in self._remarked:
                self._remarked.add(remark.subject)
                log.warning("%s", printable(remark.text))


def _look_up(states: Callable[[str], bytes | None], key: bytes) -> bytes | None:
    return states(_name(key))


def _name(key: bytes) -> str:
    return key.decode(errors="surrogateescape")


def _key(name: Key) -> bytes:
    return name.encode(errors="surrogateescape") if isinstance(name, str) else to_key(name)
