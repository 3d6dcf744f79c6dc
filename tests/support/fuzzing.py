"""Seeded fuzzing of the parsers that this project wrote. Each must agree with a general one.

Tests run a few rounds. `python -m benchmarks.fuzz` runs them for long, with bounds checks on.
"""

import math
import struct
from contextlib import suppress
from unittest.mock import patch
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c
from faust.types import TP

from floc_stream.errors import FlocError, InputError
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables.times import TimeReader
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.layouts import decoder as layout_decoder
from floc_stream.formats.layouts.decoder import LayoutDecoder
from floc_stream.formats.metrics.influx import InfluxDecoder
from floc_stream.formats.records import Records, decode_blocking
from floc_stream.formats.rows import RowDecoder
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.times import NO_TIME
from floc_stream.worker.input.batches import general, split
from floc_stream.worker.overrides.fetch import Fetched
from tests.support.shapes import SHAPES

_PIECES = [
    *(bytes([b]) for b in b'\0\1\2\x7f\x80\xff"\\,=:.-+eE019 \n{}[]TZ'),
    b"9" * 20,
    b"\xff" * 9,
]
_PIECES += [
    b"null",
    b"true",
    b"NaN",
    b'""',
    "é".encode(),
    b"\xed\xa0\x80",
    b"\\u00e9",
    b"1e99",
    b"00",
]
_NAMES = [
    "a",
    "pump-7",
    "7",
    "",
    "a,b",
    "x=y",
    "é/ ü",
    'q"',
    "true",
    "temp",
    "{}",
    "n" * 300,
    "1e3",
]
_SECONDS = [0, 1, 17, 10**8 - 1, 10**8, 1_767_600_001, 1_782_000_000, 4_102_444_800]
_VALUES = [0, 0.0, -1, 21.5, 1e-7, 0.1 + 0.2, 10**17 + 1, math.nan, math.inf, -0.0]
_CHOICES = [
    {},
    {},
    {"timezone": "Europe/London"},
    {"time_unit": "ms"},
    {"value_field": ("temp", "a")},
]


def mutated(random, data):
    for _ in range(random.choice([1, 1, 1, 2, 4])):
        place = random.randint(0, len(data))
        piece = random.choice(
            [random.choice(_PIECES), random.randbytes(1), b"", data[place // 2 : place]]
        )
        data = data[:place] + piece + data[place + random.choice([0, 1, 1, len(piece), 9]) :]
    return data


def _outcome(decoder, records):
    decoded = decode_blocking(decoder, records)
    found = decoded.observations
    values = np.where(np.isfinite(found.values), found.values, np.inf).tolist()
    keys = [found.keys[series] for series in found.series]
    return list(
        zip(keys, found.times.tolist(), values, found.offsets.tolist(), strict=True)
    ), decoded.rejected


def _assert_same(found, expected, records):
    odd = [(row, records.values[row[-1]]) for row in set(found[0]) ^ set(expected[0])]
    assert not odd, odd[:2]
    assert found == expected


def _records(random, values):
    keys = [
        random.choice([b"k", b"other", None, b"", b'{"schema":null,"payload":"p"}']) for _ in values
    ]
    stamps = np.array([random.choice([-1, 5, 1_767_600_000_000]) for _ in values])
    headers = [()] * len(values)
    if random.random() < 0.2:
        headers = [random.choice([(), [("ce_time", b"2026-01-05T10:00:00Z")]]) for _ in values]
    return Records("t", 0, np.arange(len(values)), stamps, keys, values, headers)


def layouts(random, shape, registry_url):
    write, own = SHAPES[shape]
    try:
        settings = FormatSettings.parse(
            own | random.choice(_CHOICES) | {"registry_url": registry_url}
        )
    except InputError:
        return
    fast = build_decoder(settings)
    with patch.object(LayoutDecoder, "_learn", lambda *_: None):
        plain = build_decoder(settings)
    for _ in range(3):
        values = [write(*map(random.choice, (_NAMES, _SECONDS, _VALUES))) for _ in range(6)]
        values += [write("pump-7", 1_767_600_001, 21.5), None]
        # The first bytes name the schema, and each other id would cost a request.
        values += [v[:5] + mutated(random, v[5:]) for v in random.choices(values[:7], k=60)]
        random.shuffle(values)
        records = _records(random, values)
        with patch.object(LayoutDecoder, "_learn", lambda *_: None):
            expected = _outcome(plain, records)
        with (
            patch.multiple(layout_decoder, _LONGEST_BACKOFF=0),
            patch.object(layout_decoder.Allowance, "may_learn", True),
            patch("floc_stream.formats.layouts.decoder.log.exception", side_effect=AssertionError),
        ):
            _assert_same(_outcome(fast, records), expected, records)


def line_protocol(random):
    lines = [
        b'cpu,host=a idle=1.5,n=3i,s="x y",ok=true 1767600000000000000\n',
        b"m v=-1e3\nm,t=\\  w=2u 17",
    ]
    records = _records(random, [mutated(random, random.choice(lines)) for _ in range(200)])
    decoder = build_decoder(FormatSettings(format="influx"))
    with patch.object(InfluxDecoder, "decode", RowDecoder.decode):
        expected = _outcome(decoder, records)
    _assert_same(_outcome(decoder, records), expected, records)


def batches(random):
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 10**6)
    for offset in range(random.randint(1, 4)):
        builder.append(
            offset, 1, random.choice([b"key", None]), b"value", [("h", b"v")] * (offset % 2)
        )
    good = bytes(builder.build())
    for _ in range(100):
        data = mutated(random, good)
        if len(data) > 21 and random.random() < 0.9:  # Else the checksum would stop it at once.
            data = (
                data[:8]
                + struct.pack(">i", len(data) - 12)
                + data[12:17]
                + struct.pack(">I", calc_crc32c(data[21:]))
                + data[21:]
            )
        fetched = Fetched(TP("t", 0), 0, False, 9, [], data + random.choice([b"", good[:30]]))
        assert _split_by(split, fetched) == _split_by(general, fetched), data


def _split_by(module, fetched):
    found = []
    with suppress(FlocError):
        for chunk in module.chunks(fetched):
            records = chunk.records
            columns = (
                records.offsets.tolist(),
                records.keys,
                records.values,
                map(list, records.headers),
            )
            found += zip(*columns, strict=True)
        return found
    return None


def dates(random):
    """A cell means the same alone as among others, and nothing but InputError is raised."""
    good = [b"2026-01-05T10:00:00.5+01:00", b"31.01.2026 10:00", b"Jan 5, 2026 3:00 PM", b"2026-Q1"]
    good += [
        b"1767600000.25",
        b"2026-01-05 24:00",
        b"1/31/26 10.00.00 CET",
        b"Mon Jan 5 10:00:00 UTC 2026",
    ]
    cells = [
        mutated(random, random.choice(good)).decode(errors="replace").strip() for _ in range(20)
    ]
    zone = random.choice(["UTC", "Europe/Berlin"])
    read = TimeReader(FileSettings(timezone=zone), ZoneInfo(zone), lambda: "dmy")
    with suppress(InputError):
        alone = [int(read(pa.array([cell]))[0]) for cell in cells]
        assert read(pa.array(cells)).tolist() == alone, cells
        assert all(time == NO_TIME or abs(time) < 2**58 for time in alone)
