"""InfluxDB's line protocol. Compiled code scans the plain records, and the others are parsed.

The choice is made record by record, so a result never depends on the batching.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.columns import kafka_times, merged
from floc_stream.formats.metrics.line_protocol import parse_lines
from floc_stream.formats.metrics.plain_lines import NO_EPOCH, Lines, scan_lines
from floc_stream.formats.metrics.reader import MetricDecoder, series_key, with_field
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import Reading, decode_rows
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME, epochs_to_microseconds

_CACHED_NAMES = 1 << 18


class InfluxDecoder(MetricDecoder):
    def __init__(self, settings: FormatSettings) -> None:
        super().__init__(settings)
        self._cached_key = lru_cache(_CACHED_NAMES)(self._key)
        scan_lines(Spans.of([b"", b""]))  # Compile now, and not at the first record.

    def decode(self, records: Records) -> Decoded:
        found = scan_lines(Spans.of(records.values))
        keys, series = self._series(found)
        times = np.where(
            found.epochs == NO_EPOCH,
            kafka_times(records.timestamps)[found.rows],
            epochs_to_microseconds(found.epochs, self._unit),
        )[found.lines]
        rows, is_text = found.rows[found.lines], np.isnan(found.values)
        is_wanted = np.array([bool(key) for key in keys], np.bool_)[series]
        needs_parser = np.array([key is None for key in keys], np.bool_)[series] | (
            times == NO_TIME
        )
        if self._chosen:
            needs_parser |= is_text & is_wanted
        found.is_plain[rows[needs_parser]] = False

        names, offsets = [key or b"" for key in keys], records.offsets[rows]
        plain = Observations(names, series, times, found.values, offsets)
        if not (is_kept := is_wanted & ~is_text & found.is_plain[rows]).all():
            plain = plain[is_kept].without_unused_keys()
        rest = decode_rows(records, np.flatnonzero(~found.is_plain).tolist(), self.read)
        return merged([Decoded(plain, []), rest])

    def readings(self, value: bytes) -> Iterator[Reading]:
        if not value:
            raise InputError("the value is empty")
        for line in parse_lines(value.decode("utf-8-sig", "surrogateescape")):
            key, time = series_key(line.measurement, line.tags), self._time(line.time)
            for field, content in line.fields.items():
                if (number := self._field_value(field, content)) is not None:
                    yield Reading(with_field(key, field), time, number)

    def _series(self, found: Lines) -> tuple[list[bytes | None], np.ndarray]:
        """The series' name for each distinct pair of head and field name, and each field's pair.

        A line's head is its measurement and tags. The names are as `_key` gives them.
        """
        (heads, head_indexes), (names, name_indexes) = (
            found.heads.distinct(),
            found.names.distinct(),
        )
        codes = head_indexes[found.lines] * len(names) + name_indexes
        pairs, series = np.unique(codes, return_inverse=True)
        index_pairs = (divmod(pair, len(names)) for pair in pairs.tolist())
        return [self._cached_key(heads[head], names[name]) for head, name in index_pairs], series

    def _key(self, head: bytes, name: bytes) -> bytes | None:
        """The series' name for a head and a field, found by parsing a line made of the two.

        It is None if the parser rejects that line, and empty if the field is not watched.
        """
        try:
            readings = self.read(b"", b"%b %b=0" % (head, name), ())
        except InputError:
            return None
        return readings[0].key if readings else b""
