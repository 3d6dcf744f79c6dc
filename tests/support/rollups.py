"""Rollups of a table of keys, times and values, with no format in between."""

import numpy as np
import pandas as pd

from floc_stream.engine.naming import Naming
from floc_stream.engine.observations import Observations
from floc_stream.engine.rollups.settings import RollupSettings
from floc_stream.engine.rollups.stage import Rollups

START = 1_767_225_600
NOW = (START + 10**7) * 1000


def stage_of(stored=None, **settings):
    rollups = RollupSettings.parse(settings).resolve()
    return Rollups(rollups, Naming("tags"), stored)


def observations_of(rows):
    series, keys = pd.factorize(rows.key)
    times = ((START + rows.time.to_numpy()) * 1e6).round().astype(np.int64)
    values, offsets = rows.value.to_numpy(float, copy=True), rows.index.to_numpy(copy=True)
    return Observations([key.encode() for key in keys], series, times, values, offsets)


def as_values(closed):
    """By series, and by the seconds from START to the window's start."""
    found = [
        ((each.keys[series].decode(), time // 10**6 - START), value)
        for each in closed
        for series, time, value in zip(each.series, each.times.tolist(), each.values, strict=True)
    ]
    assert len(dict(found)) == len(found), "a window was published twice"
    return dict(found)


def table(rows):
    return pd.DataFrame(rows, columns=["key", "time", "value"])
