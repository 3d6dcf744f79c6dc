"""Simulated sensors whose changes are known."""

import json
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from floc_stream.engine.events import rfc3339

LENGTH = 1000
"""Records in each series."""
INTERVAL = 600
"""Simulated seconds between a series' records in the demo, which therefore spans a week."""

ChangeType = Literal["jump", "kink"]

# The range of record indices at which a change may begin.
_ONSETS = (500, 800)
# The range of a change's size, in standard deviations of the noise.
_SIZES_IN_NOISE = {"jump": (4.0, 8.0), "kink": (0.1, 0.3)}
# Name, unit, level, noise, and the change to plant.
_SENSORS: tuple[tuple[str, str, float, float, ChangeType | None], ...] = (
    ("boiler-1/temp", "C", 82.0, 0.2, "jump"),
    ("boiler-2/temp", "C", 79.0, 0.2, None),
    ("freezer-4/temp", "C", -19.0, 0.05, "kink"),
    ("pump-7/pressure", "kPa", 410.0, 1.5, "jump"),
    ("api/requests", "", 1e6, 50.0, "kink"),
    ("fan-2/speed", "rpm", 1450.0, 4.0, "kink"),
    ("motor-3/current", "A", 31.0, 0.15, "jump"),
    ("tank-5/level", "cm", 340.0, 0.5, "kink"),
    ("lab/co2", "ppm", 620.0, 5.0, "jump"),
    ("rack-9/power", "W", 5200.0, 20.0, "jump"),
    ("db-1/disk", "GB", 710.0, 0.4, "kink"),
    ("api/latency", "ms", 48.0, 1.2, None),
    ("pump-7/flow", "l/min", 95.0, 0.6, "jump"),
    ("pump-7/current", "A", 12.0, 0.08, "jump"),
)
_ONE_FAULT = "pump-7/"  # These series change together.
_DAILY_SWINGS = {"lab/co2": 80.0}
_COUNTS_PER_RECORD = {"api/requests": 2500.0}


@dataclass(frozen=True)
class Change:
    type: ChangeType
    index: int
    """The first changed record."""
    size: float
    """In the sensor's unit for a jump, and in that unit per record for a kink."""

    def effect(self, index: int) -> float:
        if index < self.index:
            return 0.0
        return self.size if self.type == "jump" else self.size * (index - self.index + 1)


@dataclass(frozen=True)
class Sensor:
    name: str
    unit: str
    level: float
    noise: float
    change: Change | None
    daily_swing: float = 0.0
    counts: float = 0.0
    """A counter's rise per record, or 0 for a gauge. A counter's noise accumulates."""

    def expected(self, index: int, time: int) -> float:
        day = self.daily_swing * math.sin(2 * math.pi * time / 86400)
        change = self.change.effect(index) if self.change else 0.0
        return self.level + day + self.counts * index + change


class Fleet:
    """Series with Gaussian noise, most with one planted change. A seed fixes them all."""

    def __init__(self, seed: int = 0, interval: int = INTERVAL) -> None:
        rng, self._interval = random.Random(seed), interval
        shared_onset = rng.randint(*_ONSETS)
        self.sensors = [
            Sensor(
                name,
                unit,
                level,
                noise,
                _plant(kind, noise, name, shared_onset, rng) if kind else None,
                _DAILY_SWINGS.get(name, 0.0),
                _COUNTS_PER_RECORD.get(name, 0.0),
            )
            for name, unit, level, noise, kind in _SENSORS
        ]
        self._noise_seed = rng.random()

    def rounds(self, start: int) -> Iterator[list[tuple[bytes, bytes]]]:
        """For each interval from the epoch time `start`, every sensor's key and JSON record."""
        rng, errors = random.Random(self._noise_seed), dict.fromkeys(self.sensors, 0.0)
        for index in range(LENGTH):
            time, records = start + index * self._interval, []
            for sensor in self.sensors:
                errors[sensor] = errors[sensor] * bool(sensor.counts) + rng.gauss(0, sensor.noise)
                value = sensor.expected(index, time) + errors[sensor]
                records.append(record_of(sensor.name, rfc3339(time * 1_000_000), value))
            yield records


def _plant(
    kind: ChangeType, noise: float, name: str, shared_onset: int, rng: random.Random
) -> Change:
    is_counter = name in _COUNTS_PER_RECORD
    sizes = _SIZES_IN_NOISE["jump" if is_counter else kind]  # A counter's kink is its rate's jump.
    size = rng.choice((-1, 1)) * rng.uniform(*sizes) * noise
    return Change(
        kind, shared_onset if name.startswith(_ONE_FAULT) else rng.randint(*_ONSETS), size
    )


def record_of(name: str, timestamp: str, value: float) -> tuple[bytes, bytes]:
    return name.encode(), json.dumps({"timestamp": timestamp, "value": round(value, 4)}).encode()
