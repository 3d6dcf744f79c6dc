"""Building the decoder for a format, with the limits on a record's size."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.formats.context import field_test
from floc_stream.formats.documents import read_number
from floc_stream.formats.inference.context.spare import SamplingDecoder
from floc_stream.formats.json.decoder import JsonDecoder
from floc_stream.formats.label_states import LabelStates
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES, MAX_RECORD_BYTES
from floc_stream.formats.metrics.influx import InfluxDecoder
from floc_stream.formats.metrics.json_formats import json_metric_decoder
from floc_stream.formats.metrics.otlp import OtlpDecoder
from floc_stream.formats.metrics.senml import SenmlDecoder
from floc_stream.formats.records import Decoded, Decoder, Records, Rejected
from floc_stream.formats.rows import RowDecoder
from floc_stream.formats.settings import Format, FormatSettings
from floc_stream.formats.spans import Spans


def build_decoder(settings: FormatSettings) -> Decoder:
    decoder, naming = _DECODERS[settings.format](settings), settings.naming
    if settings.context.worded and naming.style in ("tags", "tags/field"):
        decoder = _Converted(decoder, LabelStates(naming, settings.context.worded))
    if settings.sample and settings.format in ("json", "influx", "telegraf"):
        return SamplingDecoder(Limited(decoder), settings, settings.sample)
    return Limited(decoder)


def _number_decoder(settings: FormatSettings) -> Decoder:
    holds_words = field_test(settings.naming, settings.context.worded)
    return RowDecoder(partial(read_number, settings, holds_words))


def _registry_decoder(settings: FormatSettings) -> Decoder:
    # Its libraries are optional, and slow to load.
    from floc_stream.formats.registry.decoder import RegistryDecoder

    return RegistryDecoder(settings)


_DECODERS: dict[Format, Callable[[FormatSettings], Decoder]] = {
    "json": JsonDecoder,
    "number": _number_decoder,
    "influx": InfluxDecoder,
    "telegraf": json_metric_decoder,
    "prometheus": json_metric_decoder,
    "home-assistant": json_metric_decoder,
    "senml": SenmlDecoder,
    "otlp": OtlpDecoder,
    "registry": _registry_decoder,
}


class _Converted:
    def __init__(self, decoder: Decoder, convert: Callable[[Observations], Observations]) -> None:
        self._decoder, self._convert = decoder, convert

    def decode(self, records: Records) -> Decoded:
        decoded = self._decoder.decode(records)
        return Decoded(self._convert(decoded.observations), decoded.rejected)


class Limited:
    """Wraps a decoder, to reject oversized records unread, and those with too long a name."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder

    def decode(self, records: Records) -> Decoded:
        if _longest(records.values) <= MAX_RECORD_BYTES:
            return _without_long_keys(self._decoder.decode(records), records)
        sizes = np.array([len(value or b"") for value in records.values])
        rows = np.flatnonzero(sizes <= MAX_RECORD_BYTES).tolist()
        decoded = self.decode(records.select(rows))
        rejected = [Rejected(rows[each.row], each.reason) for each in decoded.rejected]
        rejected += [
            Rejected(row, f"the record has {sizes[row]:,} bytes; the limit is {MAX_RECORD_BYTES:,}")
            for row in np.flatnonzero(sizes > MAX_RECORD_BYTES).tolist()
        ]
        return Decoded(decoded.observations, sorted(rejected))


def _longest(values: Sequence[bytes | None]) -> int:
    if isinstance(values, Spans):
        return int(values.lengths.max(initial=0))
    return max(map(len, filter(None, values)), default=0)


def _without_long_keys(decoded: Decoded, records: Records) -> Decoded:
    observations = decoded.observations
    if _longest(observations.keys) <= MAX_KEY_BYTES:
        return decoded
    assert observations.offsets is not None
    is_long = np.array([len(key) > MAX_KEY_BYTES for key in observations.keys])
    offsets = np.unique(observations.offsets[is_long[observations.series]])
    rejected = [
        Rejected(row, LONG_KEY) for row in np.searchsorted(records.offsets, offsets).tolist()
    ]
    kept = observations[~np.isin(observations.offsets, offsets)].without_unused_keys()
    return Decoded(kept, sorted(decoded.rejected + rejected))
