"""Made-up machines, and a pipeline that judges them in their context."""

import numpy as np

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.context.words import value_of
from floc_stream.engine.interleave import interleaved
from floc_stream.engine.naming import Naming
from floc_stream.engine.observations import Observations
from floc_stream.engine.pipeline import Pipeline

MONDAY, DAY = 1_767_571_200, 1440
NAMING = Naming(pattern="{line}/{unit}/*")


def lag(values, minutes):
    """A first-order response, as of a temperature."""
    found, level = np.empty(len(values)), float(values[0])
    for minute, value in enumerate(np.asarray(values, float).tolist()):
        found[minute] = level = level + (value - level) / minutes
    return found


def wander(rng, count, sigma, minutes):
    return lag(np.r_[0, rng.normal(size=count - 1)], minutes) * sigma * np.sqrt(2 * minutes - 1)


def spells(rng, count, choices, shortest, longest):
    """The choices in turn, each for a random number of minutes."""
    lengths = rng.integers(shortest, longest, count // shortest + 1)
    return np.repeat(np.resize(choices, len(lengths)), lengths)[:count]


def observations_of(columns):
    """From columns by their series' names, with a row a minute. NaN is no record."""
    numbers = [
        [value_of(word) for word in column] if column.dtype.kind == "U" else column
        for column in map(np.asarray, columns.values())
    ]
    table = np.array(numbers, float).T
    minutes, series = np.nonzero(~np.isnan(table))
    keys = [name.encode() for name in columns]
    times = (MONDAY + 60 * minutes) * 10**6
    return interleaved([Observations(keys, series.copy(), times, table[minutes, series])])


def pipeline_of(rules=(), **settings):
    return Pipeline(config_of_keywords({"kinds": "all"} | settings, rules), naming=NAMING)


def judge(columns, rules=(), **settings):
    """The events of these columns, endings included."""
    pipeline = pipeline_of(rules, **settings)
    return pipeline.process(observations_of(columns)) + pipeline.silences()[0]


def changes(events):
    """The series and the kind of each event that is no ending. A confirmed spike is left out."""
    confirmed = {event.follows for event in events}
    return [(e.key, e.type) for e in events if not (e.ends or e.eases or e.id in confirmed)]


def minute_of(timestamp):
    return (np.datetime64(timestamp[:-1], "s").astype(int) - MONDAY) // 60
