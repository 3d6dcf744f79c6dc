"""Batches in, and plain rows out."""

import numpy as np

from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.records import Records, decode_blocking
from floc_stream.formats.settings import FormatSettings

RECORD_TIME = 1_600_000_000_000_000


def batch(values, keys=None, headers=None):
    count = len(values)
    keys, headers = keys or [b"k"] * count, headers or [()] * count
    times = np.full(count, RECORD_TIME // 1000)
    return Records("readings", 0, np.arange(count), times, keys, values, headers)


def settings_for(url, **settings):
    return FormatSettings(format="registry", registry_url=url, **settings)


def decoder_for(url, **settings):
    return build_decoder(settings_for(url, **settings))


def rows(decoded):
    found = decoded.observations
    keys = [found.keys[place] for place in found.series]
    return list(zip(keys, found.times.tolist(), found.values.tolist(), strict=True))


def read(registry, records, **settings):
    """The rows, and the reasons of the rejected records."""
    decoded = decode_blocking(decoder_for(registry.url, **settings), records)
    return rows(decoded), [each.reason for each in decoded.rejected]
