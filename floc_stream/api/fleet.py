"""Detection on many series at once, from Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack
from zoneinfo import ZoneInfo

import numpy as np

from floc_stream.api.arrays import Key, Timestamp, to_series, to_times, to_values
from floc_stream.api.series import check_state, refuse_damage
from floc_stream.detection.keywords import DetectorKeywords
from floc_stream.detection.settings import DetectorSettings
from floc_stream.detection.signature import with_detector_keywords
from floc_stream.engine.engine import Engine
from floc_stream.engine.events import ChangeEvent
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.observations import Observations
from floc_stream.engine.planned.settings import WindowSettings
from floc_stream.engine.rules import RuleSettings
from floc_stream.engine.sections import last_section, with_section
from floc_stream.engine.state import HEADER
from floc_stream.errors import InputError
from floc_stream.formats.labels import with_pattern
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.values import to_key

FLEET = np.dtype([("updates", "<i8"), ("now", "<i8"), ("pace", "<f8")])
"""The section "fleet", which stores the shared clock of silence detection.

Every state carries a copy. On loading, the copy with the most `updates` is used.
"""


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
        rules: As in a config file: each has `match`, and settings or `ignore`.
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
        detector = DetectorSettings.parse(settings)
        resolved = RuleSettings.parse({"rules": rules}).resolve(detector)
        planned = WindowSettings.parse({"windows": windows}).resolve(detector.timezone)
        pattern = FieldSettings.parse({"label_pattern": label_pattern}).label_pattern
        load = partial(self._load, states) if callable(states) else None
        self._engine = Engine(
            detector, None, load, resolved, with_pattern(lambda name: {}, pattern), planned
        )
        self._engine.table.on_damage = refuse_damage
        self._zone, self._updates = ZoneInfo(detector.timezone), 0
        if states and not callable(states):
            given = {
                key if isinstance(key, str) else _name(to_key(key)): state
                for key, state in states.items()
            }
            self._engine.table.load = partial(self._load, given.get)
            self._engine.recall(list(map(_key, given)))
            self._engine.table.load = None

    def __len__(self) -> int:
        """The series in memory."""
        return len(self._engine)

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
        return self._process(interleaved([rows]) if self._engine.watches_silence else rows)

    def states(self, *, changed: bool = False) -> dict[str, bytes]:
        """Each series' state by its key, in the worker's format, which later releases open.

        With `changed`, only those that have changed since the last call.
        """
        table, start = self._engine.table, HEADER.itemsize
        slots = np.flatnonzero(table.notes["unsaved"] | (not changed))
        table.notes["unsaved"][slots] = False
        states = table.dump(slots)
        if self._engine.watches_silence:
            clock = np.array((self._updates, *self._engine.clock[0].item()[:2]), FLEET).tobytes()
            states = [each[:start] + with_section(each[start:], "fleet", clock) for each in states]
        return {
            _name(table.keys[slot]): state
            for slot, state in zip(slots.tolist(), states, strict=True)
        }

    def forget(self, keys: Iterable[Key]) -> None:
        """Drop series from memory. One that appears again starts anew, or is asked of `states`."""
        slots = self._engine.table.find(to_series(keys)[0])
        self._engine.table.remove(np.unique(slots[slots >= 0]))

    def _process(self, rows: Observations) -> list[ChangeEvent]:
        events, table = self._engine.process(rows), self._engine.table
        silences, silent = self._engine.silences()
        slots = table.find(rows.keys)
        table.notes["unsaved"][np.concatenate([slots[slots >= 0], silent])] = True
        self._updates += 1
        return events + silences

    def _load(
        self, look_up: Callable[[str], bytes | None], keys: list[bytes]
    ) -> list[bytes | None]:
        """Fetch and check these series' states, and adopt a newer shared clock if one has it."""
        states = [look_up(_name(key)) for key in keys]
        for state in (state for state in states if state is not None):
            check_state(state)
            stored = last_section(state[HEADER.itemsize :], "fleet") if state[0] > 1 else None
            if stored and len(stored) == FLEET.itemsize:
                updates, now, pace = np.frombuffer(stored, FLEET)[0].item()
                if updates > self._updates:
                    self._updates, self._engine.clock[0] = updates, (now, pace, 0)
        return states


def _name(key: bytes) -> str:
    return key.decode(errors="surrogateescape")


def _key(name: str) -> bytes:
    return name.encode(errors="surrogateescape")
