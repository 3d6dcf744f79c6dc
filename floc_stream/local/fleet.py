"""Simulated sensors whose changes are known."""

import json
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from floc_stream.engine.events import rfc3339

LENGTH = 1000
"""Records in each series, one a simulated second."""

ChangeType = Literal["jump", "kink"]

_ONSETS = (400, 800)
_SIZES_IN_NOISE = {"jump": (4.0, 8.0), "kink": (0.1, 0.3)}
# Name, unit, level, noise, and the change to plant.
_SENSORS: tuple[tuple[str, str, float, float, ChangeType | None], ...] = (
    ("boiler-1/temp", "C", 82.0, 0.2, "jump"),
    ("boiler-2/temp", "C", 79.0, 0.2, None),
    ("freezer-4/temp", "C", -19.0, 0.05, "kink"),
    ("pump-7/pressure", "kPa", 410.0, 1.5, "jump"),
    ("pump-7/flow", "L/min", 230.0, 0.8, None),
    ("fan-2/speed", "rpm", 1450.0, 4.0, "kink"),
    ("motor-3/current", "A", 31.0, 0.15, "jump"),
    ("tank-5/level", "cm", 340.0, 0.5, "kink"),
    ("lab/co2", "ppm", 620.0, 5.0, None),
    ("rack-9/power", "W", 5200.0, 20.0, "jump"),
    ("db-1/disk", "GB", 710.0, 0.4, "kink"),
    ("api/latency", "ms", 48.0, 1.2, None),
)


@dataclass(frozen=True)
class Change:
    type: ChangeType
    index: int
    """The first changed record."""
    size: float
    """Units for a jump, units a second for a kink."""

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

    def expected(self, index: int) -> float:
        return self.level + (self.change.effect(index) if self.change else 0.0)


class Fleet:
    """Steady series with Gaussian noise, most with one planted change. A seed fixes them all."""

    def __init__(self, seed: int = 0) -> None:
        draw = random.Random(seed)
        self.sensors = [
            Sensor(name, unit, level, noise, _plant(kind, noise, draw) if kind else None)
            for name, unit, level, noise, kind in _SENSORS
        ]
        self._noise_seed = draw.random()

    def rounds(self, start: int) -> Iterator[list[tuple[bytes, bytes]]]:
        """For each second from the epoch time `start`, every sensor's key and JSON observation."""
        draw = random.Random(self._noise_seed)
        for index in range(LENGTH):
            timestamp = rfc3339((start + index) * 1_000_000)
            yield [
                _record(sensor.name, timestamp, draw.gauss(sensor.expected(index), sensor.noise))
                for sensor in self.sensors
            ]


def _plant(kind: ChangeType, noise: float, draw: random.Random) -> Change:
    size = draw.choice((-1, 1)) * draw.uniform(*_SIZES_IN_NOISE[kind]) * noise
    return Change(kind, draw.randint(*_ONSETS), size)


def _record(name: str, timestamp: str, value: float) -> tuple[bytes, bytes]:
    return name.encode(), json.dumps({"timestamp": timestamp, "value": round(value, 4)}).encode()
