"""Simulated pumps that start and stop, with one fault that only their context tells."""

import random
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from floc_stream.engine.events import ChangeEvent, rfc3339
from floc_stream.local.fleet import INTERVAL, LENGTH, Change, Sensor, record_of

CONFIG = f"""\
label-pattern = "coolant-{{pump}}/*"
every = {INTERVAL}

[[rules]]
match = "coolant-*"
when = "running"
settle = "20m"
peers = true
"""
"""The worker's settings under which each pump is judged while it runs, by the others."""

_PUMPS, _FAULTY_PUMP = 5, 3
_ROTA, _REST = 150, 25  # In records. The pumps take turns to rest.
_LEVEL, _NOISE = 40.0, 0.15
# All pumps follow one demand, which swings far more than the fault adds.
_DEMAND_NOISE, _FAULT = 3.0, Change("jump", 640, 1.2)


class Pumps:
    def __init__(self, start: int) -> None:
        """`start` is the epoch time of the first records."""
        self._start = start
        self._pumps = [
            (
                Sensor(f"coolant-{n}/running", "", 1.0, 0.0, None),
                Sensor(
                    f"coolant-{n}/current",
                    "A",
                    _LEVEL + n / 2,
                    _NOISE,
                    _FAULT if n == _FAULTY_PUMP else None,
                ),
            )
            for n in range(1, _PUMPS + 1)
        ]
        self.sensors = [sensor for pair in self._pumps for sensor in pair]

    def rounds(self) -> Iterator[list[tuple[bytes, bytes]]]:
        """For each interval, every pump's keys and JSON records."""
        rng = random.Random(0)
        for index in range(LENGTH):
            time, demand = self._start + index * INTERVAL, rng.gauss(0, _DEMAND_NOISE)
            timestamp, records = rfc3339(time * 1_000_000), []
            for turn, (state, current) in enumerate(self._pumps):
                runs = (index + turn * _ROTA // _PUMPS) % _ROTA >= _REST
                amperes = current.expected(index, time) + demand + rng.gauss(0, current.noise)
                records.append(record_of(state.name, timestamp, int(runs)))
                records.append(record_of(current.name, timestamp, amperes if runs else 0.0))
            yield records

    def by_record(self, event: ChangeEvent) -> ChangeEvent:
        """The event with indices that count all records, and not only those that were judged."""
        if event.context is None:
            return event
        window_end = int(datetime.fromisoformat(event.timestamp).timestamp())
        index = (window_end - self._start) // INTERVAL - 1
        return replace(event, index=index, decided_index=event.decided_index + index - event.index)
