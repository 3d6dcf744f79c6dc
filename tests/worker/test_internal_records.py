import msgspec
import numpy as np
import pytest

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME, Observations
from floc_stream.engine.series import Series
from floc_stream.formats.records import Records
from floc_stream.worker.input.internal_records import InternalDecoder, pack

KEYS = [b"a", b"b", b"c" * 500]
WRITTEN_BY_VERSION_1 = bytes.fromhex(
    "83a776657273696f6e01a46b65797392c40162c40161a4726f7773c44800000000fbffffffffffffff000000"
    "000000f83f03000000000000000a0000000000000001000000070000000000000000000000000000c0000000"
    "00000000000b00000000000000"
)
WRITTEN_WITH_LABELS = bytes.fromhex(
    "84a776657273696f6e03a46b65797392c40161c40162a7636f6c756d6e7395930001c4020001930001c40200"
    "01930008c4100000000000000000000000000000e03f930001c4020001930001c4020001a673657269657381"
    "01c41794a46865617081a3706f64a27031a7636f756e746572c0"
)


def decode(*values):
    offsets = np.arange(len(values))
    return InternalDecoder().decode(Records("t", 0, offsets, offsets, [], list(values), []))


def rows_of(found):
    columns = found.series, found.times.tolist(), found.values.tolist(), found.sources.tolist()
    return [(found.keys[series], *rest) for series, *rest in zip(*columns, strict=True)]


@pytest.mark.parametrize(("count", "room"), [(3000, 5000), (70_000, 1_000_000)])
def test_records_fit_and_keep_each_series_whole_and_in_order(count, room):
    rows = np.arange(count)
    sent = Observations(KEYS, rows % 3, rows, rows / 2, None, np.column_stack([rows % 4, rows]))
    packed = list(pack(sent, partitions=2, max_bytes=room))
    assert max(len(record) for _, record in packed) <= room

    found = {}
    for partition in range(2):
        decoded = decode(b"junk", *(record for own, record in packed if own == partition))
        assert [rejected.row for rejected in decoded.rejected] == [0]
        for key, *row in rows_of(decoded.observations):
            found.setdefault((partition, key), []).append(row)
    assert sorted(found.values()) == [
        [[n, n / 2, [n % 4, n]] for n in rows[k::3]] for k in range(3)
    ]


def test_the_widest_columns_lose_no_bit():
    times = np.array([EARLIEST_TIME, 0, LATEST_TIME, 1])
    values, sources = np.array([-0.0, np.nan, -np.inf, 5e-324]), np.array([[0, 0], [9, 2**62]] * 2)
    ((_, record),) = pack(
        Observations(KEYS, np.arange(4) % 3, times, values, None, sources), 1, 5000
    )
    found = decode(record).observations
    assert found.values.tobytes() == values.tobytes()
    assert (found.times.tolist(), found.sources.tolist()) == (times.tolist(), sources.tolist())


def test_a_record_of_version_1_is_read():
    assert rows_of(decode(WRITTEN_BY_VERSION_1).observations) == [
        (b"b", -5, 1.5, [3, 10]),
        (b"a", 7, -2.0, [0, 11]),
    ]


@pytest.mark.parametrize(
    ("first", "others"),
    [
        ([0, 1, b"\0"], 3),
        ([0, 1, b"\0\0"], 4),
        ([0, 3, b"\0\0\0"], 4),
        ([1, 1, b"\0"], 4),
        ([-1, 1, b"\0"], 4),
        ([2**63, 1, b"\0"], 4),
    ],
)
def test_a_malformed_record_is_rejected_and_the_next_is_read(first, others):
    def record(*columns):
        return msgspec.msgpack.encode({"version": 2, "keys": [b"a"], "columns": columns})

    zero = [0, 1, b"\0"]
    decoded = decode(record(first, *[zero] * others), record(*[zero] * 5))
    assert [rejected.row for rejected in decoded.rejected] == [0]
    assert rows_of(decoded.observations) == [(b"a", 0, 0.0, [0, 0])]


def test_a_series_keeps_its_labels():
    keys, rows = [b"a", Series(b"b", "heap", {"pod": "p1"}, "counter")], np.arange(2)
    ((_, record),) = pack(Observations(keys, rows, rows, rows / 2, None, np.c_[rows, rows]), 1, 999)
    assert record == WRITTEN_WITH_LABELS
    plain, series = decode(WRITTEN_WITH_LABELS).observations.keys
    assert (type(plain), plain, series) == (bytes, b"a", b"b")
    assert (series.metric, series.labels, series.kind) == ("heap", {"pod": "p1"}, "counter")
