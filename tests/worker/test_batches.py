"""The compiled splitter against aiokafka's readers."""

import struct

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c
from faust.types import TP
from hypothesis import given, settings
from hypothesis import strategies as st

from floc_stream.errors import FlocError
from floc_stream.formats.spans import Spans
from floc_stream.worker.input.batches import general, split
from floc_stream.worker.overrides.fetch import Fetched

contents = st.none() | st.binary(max_size=20) | st.just(b"x" * 300)
records = st.tuples(
    st.integers(1, 3),
    st.integers(0, 2**41),
    contents,
    contents,
    st.lists(st.tuples(st.text(max_size=4), contents), max_size=2),
)
MARKER = [(1, 0, b"\0\0\0\1", b"", [])]
batches = st.lists(
    st.tuples(st.integers(0, 4), st.sampled_from([0, 0x08]), st.lists(records, min_size=1))
    | st.just((0, 0x30, MARKER)),
    max_size=5,
)


def sealed(batch):
    batch[17:21] = struct.pack(">I", calc_crc32c(bytes(batch[21:])))
    return batch


def build(specifications):
    built, base = [], 10
    for compression, flags, contents in specifications:
        builder, delta = DefaultRecordBatchBuilder(2, compression, 0, -1, -1, -1, 10**6), -1
        for step, *record in contents:
            delta += step
            builder.append(delta, *record)
        batch = bytearray(builder.build())
        batch[:8] = struct.pack(">q", base)
        batch[22] |= flags
        built.append(sealed(batch))
        base += delta + 1
    return built


def read(path, data, start):
    """Each record, and the offset at which the next fetch would start; or the refusal."""
    rows, position = [], start
    fetched = Fetched(TP("t", 0), start, False, 0, [], bytes(data))
    try:
        for chunk in path.chunks(fetched):
            assert chunk.start == position
            found, position = chunk.records, chunk.end
            columns = found.offsets, found.timestamps, found.keys, found.values
            rows += zip(*columns, map(list, found.headers), strict=True)
            assert chunk.value_bytes == sum(len(value or b"") for value in found.values)
    except FlocError as error:
        return str(error).partition(":")[0].endswith("damaged")
    assert position == split.end_of(fetched)
    return rows, position


@given(batches, st.integers(10, 20), st.integers(0, 80))
def test_sound_batches_never_need_the_general_path(specifications, start, cut):
    data = b"".join(build(specifications))
    data = data[: max(len(data) - cut, 0)]
    expected = read(general, data, start)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(general, "chunks", None)
        patch.setattr(split, "CHUNK_RECORDS", 3)
        assert read(split, data, start) == expected


@pytest.mark.parametrize("compression", [3, 4], ids=["lz4", "zstd"])
def test_a_batch_that_outgrows_the_room_for_decompressing_is_still_split(compression, monkeypatch):
    data = b"".join(
        build([(compression, 0, [(1, 0, b"key", bytes([n]) * 300, [])]) for n in range(3)])
    )
    expected = read(general, data, 10)
    monkeypatch.setattr(general, "chunks", None)
    monkeypatch.setattr(split._scratch, "room", memoryview(bytearray(500)))
    assert read(split, data, 10) == expected


@settings(max_examples=1500)
@given(batches.filter(bool), st.booleans(), st.randoms(use_true_random=False))
def test_damaged_batches_give_the_same_records_or_the_same_refusal(specifications, seal, random):
    built = build(specifications)
    victim = random.choice(built)
    # Byte 16 would choose a reader for another format version.
    index = random.choice([index for index in range(len(victim)) if index != 16])
    victim[index] = random.choice([0, 1, 2, 0x7F, 0x80, 0xFF, victim[index] ^ 2])
    if seal:
        sealed(victim)
    data = b"".join(built)
    assert read(split, data, 10) == read(general, data, 10)


@given(st.lists(st.none() | st.binary(max_size=2)))
def test_spans_hold_their_items_and_number_the_different_ones(items):
    spans = Spans.of(items)
    assert [spans[row] for row in range(len(items))] == list(spans) == items
    different, indices = spans.distinct()
    assert different == list(dict.fromkeys(items))
    assert [different[index] for index in indices] == items
