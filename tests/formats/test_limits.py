import json

import numpy as np
import pytest

from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.limits import MAX_KEY_BYTES, MAX_NESTING, MAX_RECORD_BYTES
from floc_stream.formats.records import Records
from floc_stream.formats.settings import FormatSettings

GOOD = b'{"id": "a", "value": 1}'


def decode(keys, values, **settings):
    count = len(values)
    records = Records(
        "t", 0, 2 * np.arange(count), np.zeros(count, int), keys, values, [()] * count
    )
    return build_decoder(FormatSettings(**settings)).decode(records)


def nested(depth):
    return b'{"value": 1, "more": %b%b}' % (b"[" * (depth - 1), b"]" * (depth - 1))


@pytest.mark.parametrize(
    ("record", "limit", "reason"),
    [
        (lambda size: (b"k", GOOD.ljust(size)), MAX_RECORD_BYTES, "the limit is"),
        (lambda size: (b"k" * size, GOOD), MAX_KEY_BYTES, "name is longer"),
        (lambda depth: (b"k", nested(depth)), MAX_NESTING, "nested more than"),
    ],
    ids=["size", "key", "nesting"],
)
def test_a_record_at_a_limit_is_read_and_one_past_it_is_rejected_alone(record, limit, reason):
    keys, values = zip(record(limit + 1), (b"a", b"?"), record(limit), (b"a", GOOD), strict=True)
    decoded = decode(keys, values)
    assert [rejected.row for rejected in decoded.rejected] == [0, 1]
    assert reason in decoded.rejected[0].reason
    assert decoded.observations.offsets.tolist() == [4, 6]
    assert max(map(len, decoded.observations.keys)) <= MAX_KEY_BYTES


def test_a_name_from_a_field_is_limited_too():
    long_name = json.dumps({"id": "x" * (MAX_KEY_BYTES + 1), "value": 1}).encode()
    decoded = decode([None, None], [GOOD, long_name], key_field="id")
    assert [rejected.row for rejected in decoded.rejected] == [1]
    assert decoded.observations.keys == [b"a"]


@pytest.mark.parametrize("more", ['\\"' + "[" * 500, [[1]] * 500])
def test_brackets_in_text_or_side_by_side_are_not_nesting(more):
    assert not decode([b"k"], [json.dumps({"value": 1, "more": more}).encode()]).rejected
