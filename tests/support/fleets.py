"""Seeded series with planted changes, and the events that they must give."""

import dataclasses
import json

import numpy as np

from floc_stream import detect

START = 1_700_000_000
_KAFKAS = ("id", "source", "labels")


def fleet(series=12, length=1500, seed=0):
    """Each series has a jump every 300 to 500 records."""
    random = np.random.default_rng(seed)
    values = {}
    for number in range(series):
        steps = np.zeros(length)
        places = np.arange(random.integers(300, 500), length, random.integers(300, 500))
        steps[places] = random.choice([-8, 8], len(places))
        values[f"sensor-{number}"] = np.round(50 + steps.cumsum() + random.normal(size=length), 3)
    return values


def records(values, start=0, stop=None):
    """Kafka keys and values, with the series interleaved."""
    length = len(next(iter(values.values())))
    for index in range(start, length if stop is None else stop):
        for key, series in values.items():
            yield key, json.dumps({"timestamp": START + index, "value": series[index]})


def expected_events(values, **settings):
    return comparable(
        dataclasses.asdict(event)
        for key, series in values.items()
        for event in detect(series, START + np.arange(len(series)), key=key, **settings)
    )


def comparable(events):
    """Whole events but for what depends on Kafka, in a fixed order. Repeats are kept."""
    bare = [{k: v for k, v in event.items() if k not in _KAFKAS} for event in events]
    for event in bare:
        event |= {name: bool(event[name]) for name in ("ends", "follows", "eases")}  # They are ids.
    return sorted(bare, key=lambda event: (event["key"], event["decided_index"]))
