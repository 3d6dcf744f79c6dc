"""No bytes crash a metric decoder, and no record affects its neighbours."""

import json
from functools import reduce
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from tests.support.decoding import decode, listed, reason
from tests.support.metric_producers import WRITERS, otlp_json, otlp_request

T = 1_700_000_000
REQUEST = otlp_request(T, 21.5)
SAMPLES = [
    *((format, write(T, 21.5)) for format, write in WRITERS.items()),
    ("senml", b'[{"bn":"a","bt":-1,"bu":"W","bv":1,"bs":1,"bver":10,"t":1,"v":1,"s":1}]'),
    ("otlp", REQUEST.SerializeToString()),
    ("otlp", otlp_json(REQUEST)),
]
JSON_SAMPLES = [(format, good) for format, good in SAMPLES if good[:1] in b"[{"]
ODD = [None, True, -1, 1e308, -1e308, 10**400, float("nan"), "", "\ud800", "1e999", [], [[]], {}]


def check(format, good, values):
    decoded = decode(format, [good, *values, good])
    rows = listed(decoded)
    accepted, rejected = {row[3] for row in rows}, {each.row for each in decoded.rejected}
    assert accepted >= {0, len(values) + 1}
    assert not accepted & rejected
    assert all(EARLIEST_TIME <= row[1] <= LATEST_TIME for row in rows)
    alone = [row[:3] for value in [good, *values, good] for row in listed(decode(format, [value]))]
    assert [row[:3] for row in rows] == alone


def splice(value, edit):
    place, length, insert = edit
    return value[:place] + insert + value[place + length :]


@pytest.mark.parametrize(("format", "good"), SAMPLES, ids=[format for format, _ in SAMPLES])
@settings(max_examples=50)
@given(data=st.data())
def test_random_and_mutated_bytes(format, good, data):
    inserts = st.binary(max_size=2) | st.sampled_from([b"\\", b'"', b",", b" ", b"\n", b"9" * 30])
    edits = st.lists(st.tuples(st.integers(0, len(good)), st.integers(0, 2), inserts), max_size=3)
    mutants = edits.map(lambda chosen: reduce(splice, chosen, good))
    check(format, good, data.draw(st.lists(mutants | st.binary() | st.none(), max_size=5)))


def paths(node):
    if isinstance(node, dict | list):
        for step in node if isinstance(node, dict) else range(len(node)):
            yield (step,)
            yield from ((step, *rest) for rest in paths(node[step]))


@pytest.mark.filterwarnings("ignore:Bool value:FutureWarning")
@pytest.mark.parametrize(("format", "good"), JSON_SAMPLES, ids=[each[0] for each in JSON_SAMPLES])
def test_odd_json_in_every_place(format, good):
    values = [json.dumps(odd).encode() for odd in ODD]
    for *parents, last in paths(json.loads(good)):
        for odd in ODD:
            document = json.loads(good)
            reduce(getitem, parents, document)[last] = odd
            values.append(json.dumps(document).encode())
    check(format, good, values)


@pytest.mark.parametrize("format", [*WRITERS, "otlp"])
def test_records_of_another_format_are_rejected_not_skipped(format):
    others = [good for other, good in SAMPLES if other != format]
    for value in [*others, b"", b"21.5", b'{"timestamp": 1, "value": 21.5}']:
        assert reason(format, value)
    assert listed(decode(format, [])) == []
