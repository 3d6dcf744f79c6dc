"""The one engine behind `run`, `scan`, `detect` and `Detector`."""

from dataclasses import dataclass

import numpy as np

from floc_stream.detect.build import build_method
from floc_stream.detect.method import STEP
from floc_stream.detect.settings import DetectorSettings
from floc_stream.engine.events import ChangeEvent, Source, event_from_alarm
from floc_stream.engine.observations import Observations
from floc_stream.engine.order import admit, note_applied
from floc_stream.engine.table import Loader, StateTable

_CHUNK = 8192  # Observations at a time, so that the arrays between kernels stay in the CPU's cache.


@dataclass
class Counts:
    """Observations by what became of them."""

    used: int = 0
    missing: int = 0
    late: int = 0


class Engine:
    """Runs one detector a series. Its events depend on the observations and settings alone."""

    def __init__(
        self,
        settings: DetectorSettings,
        origin: tuple[str, int] | None = None,
        load: Loader | None = None,
    ) -> None:
        """`origin` is the topic and partition of the observations, if they come from Kafka."""
        self.method = build_method(settings)
        self.table = StateTable(self.method, load)
        self.counts = Counts()
        self._origin = origin

    def __len__(self) -> int:
        return len(self.table)

    def process(self, observations: Observations, heard: int = 0) -> list[ChangeEvent]:
        """Apply observations in order. `heard` is kept with each state, for its owner's expiry."""
        slots = self.table.slots(observations.keys)[observations.series]
        if observations.offsets is not None:
            fresh = self._not_yet_applied(slots, observations.offsets)
            if not fresh.all():
                observations, slots = observations[fresh], slots[fresh]
            assert observations.offsets is not None
            note_applied(self.table.headers, self.table.notes, slots, observations.offsets, heard)
        if len(slots) <= _CHUNK:
            return self._detect(observations, slots)
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(slots), _CHUNK))
        return [event for rows in chunks for event in self._detect(observations[rows], slots[rows])]

    def _not_yet_applied(self, slots: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The replay check: after a crash, a state may already include some of these records."""
        return offsets >= self.table.headers["next_offset"][slots]

    def _detect(self, observations: Observations, slots: np.ndarray) -> list[ChangeEvent]:
        steps, rows = np.empty(len(slots), STEP), np.empty(len(slots), np.int64)
        times, values = _plain(observations.times), _plain(observations.values)
        accepted, late = admit(self.table.headers, slots, times, values, steps, rows)
        self.counts.used += accepted
        self.counts.late += late
        self.counts.missing += len(slots) - accepted - late

        events = []
        for alarm in self.method.advance(self.table.detectors, steps[:accepted]):
            step, source = steps[alarm["step"]], None
            if self._origin and observations.offsets is not None:
                source = Source(*self._origin, int(observations.offsets[rows[alarm["step"]]]))
            key = self.table.keys[step["slot"]]
            events.append(event_from_alarm(alarm, key, int(step["index"]), source))
        return events


def _plain(column: np.ndarray) -> np.ndarray:
    """numba compiles again for a strided or read-only array; a copy costs far less."""
    return column if column.flags.c_contiguous and column.flags.writeable else column.copy()
