"""Decoding a few record values, for tests of formats."""

import math

import numpy as np

from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.records import Records
from floc_stream.formats.settings import FormatSettings

NOW = 1_800_000_000
"""The Kafka records' own time, in seconds."""


def batch(values, milliseconds=NOW * 1000):
    n = len(values)
    return Records("in", 0, np.arange(n), np.full(n, milliseconds), [b"key"] * n, values, [()] * n)


def listed(decoded):
    """(name, microseconds, value or None if missing, offset) of each observation."""
    found = decoded.observations
    columns = (found.series, found.times, found.values, found.offsets)
    return [
        (found.keys[series].decode(), time, value if math.isfinite(value) else None, offset)
        for series, time, value, offset in zip(*map(np.ndarray.tolist, columns), strict=True)
    ]


def decode(format, values, milliseconds=NOW * 1000, **settings):
    decoder = build_decoder(FormatSettings(format=format, **settings))
    return decoder.decode(batch(values, milliseconds))


def read(format, value, **settings):
    """(name, seconds, value) of each observation of a good record."""
    decoded = decode(format, [value], **settings)
    assert decoded.rejected == []
    return [(name, time / 10**6, number) for name, time, number, _ in listed(decoded)]


def reason(format, value, **settings):
    """Why a bad record is rejected."""
    decoded = decode(format, [value], **settings)
    assert listed(decoded) == []
    (rejected,) = decoded.rejected
    return rejected.reason
