"""InfluxDB's line protocol. A record of one line with one number takes a fast path.

The choice is made record by record, so a result never depends on the batching.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import compress

import numpy as np

from floc_stream.engine.observations import LATEST_TIME, Observations
from floc_stream.errors import InputError
from floc_stream.formats.line_protocol import NUMBER, parse_lines
from floc_stream.formats.metrics import MetricDecoder, merged, series_key, with_field
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import Reading, decode_rows
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.times import NO_TIME, epochs_to_microseconds

_CACHED_NAMES = 1 << 17
# The prefix has no "=" after its first space, so it holds no whole field; the general parser
# judges the rest of it. Its length bounds the cache, and the time fits an int64.
_USUAL = re.compile(
    rf"([^ ]{{1,512}}+ [^=]{{1,128}}+)={NUMBER}(?: ([1-8]?[0-9]{{1,18}}))?\n?".encode()
)
_NO_EPOCH = b"-1"
_UNUSUAL = (b"", b"0", _NO_EPOCH)


class InfluxDecoder(MetricDecoder):
    def __init__(self, settings: FormatSettings) -> None:
        super().__init__(settings)
        self._cached_key = lru_cache(_CACHED_NAMES)(self._key_of_prefix)

    def decode(self, records: Records) -> Decoded:
        if not len(records):
            return super().decode(records)
        match = _USUAL.fullmatch
        parts = [
            found.groups(_NO_EPOCH) if value and (found := match(value)) else _UNUSUAL
            for value in records.values
        ]
        prefixes, numbers, epochs = zip(*parts, strict=True)
        keys = list(map(self._cached_key, prefixes))
        values = np.fromiter(map(float, numbers), np.float64, len(keys))
        times = self._times(np.fromiter(map(int, epochs), np.int64, len(keys)), records.timestamps)
        usual = times != NO_TIME
        if all(keys) and usual.all():
            series = np.arange(len(keys), dtype=np.int64)
            return Decoded(Observations(keys, series, times, values, records.offsets), [])

        usual &= np.fromiter(map(bool, keys), bool, len(keys))
        keys = list(compress(keys, usual.tolist()))
        series = np.arange(len(keys), dtype=np.int64)
        fast = Observations(keys, series, times[usual], values[usual], records.offsets[usual])
        rest = decode_rows(records, np.flatnonzero(~usual).tolist(), self.read)
        return merged([Decoded(fast, []), rest])

    def readings(self, value: bytes) -> Iterator[Reading]:
        if not value:
            raise InputError("the value is empty")
        for line in parse_lines(value.decode("utf-8-sig", "surrogateescape")):
            key, time = series_key(line.measurement, line.tags), self._time(line.time)
            for field, content in line.fields.items():
                if (number := self._field_value(field, content)) is not None:
                    yield Reading(with_field(key, field), time, number)

    def _key_of_prefix(self, prefix: bytes) -> bytes:
        """Empty where a line that starts so is not one reading."""
        try:
            readings = self.read(b"", prefix + b"=0", ())
        except InputError:
            return b""
        return readings[0].key if readings else b""

    def _times(self, epochs: np.ndarray, record_milliseconds: np.ndarray) -> np.ndarray:
        usable = (record_milliseconds >= 0) & (record_milliseconds <= LATEST_TIME // 1000)
        record_times = np.where(usable, record_milliseconds * 1000, NO_TIME)
        return np.where(epochs < 0, record_times, epochs_to_microseconds(epochs, unit=self._unit))
