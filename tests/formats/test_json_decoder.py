import json
import math
import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.errors import InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.json.decoder import JsonReader
from floc_stream.formats.output import encode_observation
from floc_stream.formats.records import Records
from floc_stream.formats.rows import decode_rows
from floc_stream.formats.settings import FormatSettings

GOOD = b'{"timestamp": "1970-01-01T00:00:01Z", "value": 21.5}'


def records_of(values, key=b"pump", milliseconds=5):
    n = len(values)
    offsets = 100 + 2 * np.arange(n)
    return Records("plant", 0, offsets, np.full(n, milliseconds), [key] * n, values, [()] * n)


def rows_of(decoded):
    """(key, time, value or None if missing, offset) of each observation."""
    found = decoded.observations
    return [
        (found.keys[series], time, value if math.isfinite(value) else None, offset)
        for series, time, value, offset in zip(
            found.series, found.times, found.values, found.offsets, strict=True
        )
    ]


def decode(values, key=b"pump", milliseconds=5, **fields):
    return build_decoder(FormatSettings(**fields)).decode(records_of(values, key, milliseconds))


def test_the_kafka_record_supplies_key_and_time():
    assert rows_of(decode([GOOD])) == [(b"pump", 10**6, 21.5, 100)]
    assert rows_of(decode([b'{"value": "2"}'], key=None)) == [(b"plant", 5000, 2, 100)]


def test_a_value_with_no_time_anywhere_is_rejected():
    decoded = decode([b'{"value": 1}', None], milliseconds=-1)
    assert [(rejected.row, rejected.reason[:7]) for rejected in decoded.rejected] == [
        (0, "no time")
    ]


def test_chosen_fields_and_zone():
    record = b'{"id": 7, "at": "1970-01-01 09:00:00", "a": 1, "b": 2}'
    fields = {"key_field": "id", "time_field": "at", "timezone": "Asia/Tokyo"}
    assert rows_of(decode([record], value_field="b", **fields)) == [(b"7", 0, 2, 100)]
    both = rows_of(decode([record], value_field=("a", "b"), **fields))
    assert both == [(b"7/a", 0, 1, 100), (b"7/b", 0, 2, 100)]


def test_one_field_cannot_serve_twice():
    with pytest.raises(InputError, match="different names"):
        FormatSettings.parse({"key_field": "a", "value_field": "a"})


@pytest.mark.parametrize("text", ["null", "NaN", "-Infinity", "1e999", "9" * 400, '"unavailable"'])
def test_missing_values(text):
    decoded = decode([b'{"value": %b}' % text.encode(), None])
    assert [row[2] for row in rows_of(decoded)] == [None, None]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "empty"),
        (b"\xff\x00", "not JSON"),
        (b"[1]", "not a JSON object"),
        (b'{"temp": 1}', "no field 'value' among ['temp']"),
        (b'{"value": true}', "True is not a number"),
        (b'{"value": 1, "timestamp": "soon"}', "field 'timestamp': 'soon' is not"),
        (b'{"value": 1, "timestamp": 1e30}', "outside the years"),
        pytest.param(b'{"x":' + b"[" * 200_000, "nested more than 200 levels", id="deep"),
        (GOOD + b"," + GOOD, "not JSON"),
    ],
)
def test_a_bad_record_is_rejected_alone(value, reason):
    decoded = decode([GOOD, value, GOOD])
    [rejected] = decoded.rejected
    assert rejected.row == 1
    assert reason in rejected.reason
    assert decoded.observations.offsets.tolist() == [100, 104]


def test_usual_records_stay_on_the_fast_path(monkeypatch):
    monkeypatch.setattr(JsonReader, "__call__", None)
    epochs = [b'{"timestamp": %b, "value": 1, "unit": "C"}' % t for t in (b"17", b"1.5")]
    assert len(decode([GOOD, b'{"value": null}', *epochs]).observations) == 4


zones = st.sampled_from([None, UTC, timezone(timedelta(hours=-5, minutes=-30))])
scalars = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(max_size=4))
times = st.one_of(
    st.datetimes(timezones=zones).map(lambda moment: moment.isoformat()),
    st.from_regex(r"20[0-9]{2}-01-05T10:00:00\.[0-9]{1,9}Z", fullmatch=True),
    st.builds(lambda power, step: 10**power + step, st.integers(9, 21), st.integers(-2, 2)),
    st.floats(-1e21, 1e21),
    scalars,
)
documents = st.fixed_dictionaries(
    {"value": st.floats() | scalars}, optional={"timestamp": times, "id": scalars}
).map(lambda document: json.dumps(document).encode())
damaged = st.builds(
    lambda text, at, junk: text[:at] + junk + text[at + 1 :],
    documents,
    st.integers(0, 60),
    st.binary(max_size=2),
)


@settings(max_examples=400)
@given(
    st.lists(documents, max_size=8) | st.lists(documents | damaged | st.binary() | st.none()),
    st.sampled_from([-1, 0, 1_700_000_000_000, 2**62]),
    st.sampled_from(
        [{}, {"key_field": "id"}, {"time_field": "timestamp"}, {"timezone": "Europe/Berlin"}]
    ),
)
def test_both_paths_agree_on_any_bytes(values, milliseconds, fields):
    records = records_of(values, milliseconds=milliseconds)
    general = decode_rows(records, range(len(values)), JsonReader(FormatSettings(**fields)))
    fast = decode(values, milliseconds=milliseconds, **fields)
    assert rows_of(fast) == rows_of(general)
    assert fast.rejected == general.rejected
    empty_arrays = [value for value in values if re.fullmatch(rb"\s*\[\s*]\s*", value or b"")]
    assert len(fast.observations) + len(fast.rejected) + len(empty_arrays) == len(values)


@given(st.integers(EARLIEST_TIME, LATEST_TIME) | st.integers(0, 2**53), st.floats())
def test_an_encoded_observation_decodes_to_itself(time, value):
    expected = (b"pump", time, value if math.isfinite(value) else None, 100)
    assert rows_of(decode([encode_observation(time, value)], timezone="Asia/Tokyo")) == [expected]


numbers = st.from_regex(r"-?[0-9]{1,21}(\.[0-9]{0,18})?([eE][+-]?[0-9]{0,3})?", fullmatch=True)
moments = st.from_regex(
    r'"(19[67]|20[029]|210)[0-9]-(0[0-3]|1[23])-(0[01]|2[89]|3[0-2])T(00|23|24):(00|59|60)'
    r':(00|59|60)(\.[0-9]{0,7})?(Z|[+-](00|23|24):(00|59|60))?"',
    fullmatch=True,
) | st.datetimes(datetime(1970, 1, 1), datetime(2100, 1, 1)).map(lambda m: f'"{m.isoformat()}Z"')
texts = st.from_regex(r'"([a°\t]|\\["nx]|\\u00[eg]9|\\ud800){0,3}"', fullmatch=True)
members = st.lists(
    st.tuples(
        st.sampled_from(["value", "timestamp", "id", "unit", "op", "val\\u0075e"]),
        numbers | moments | texts | st.sampled_from(["null", "true", "fals", "NaN", "[]"]),
    ),
    max_size=2,
)


@settings(max_examples=600)
@given(
    numbers,
    numbers | moments,
    members,
    st.sampled_from(["", " ", "\n", "\f"]),
    st.sampled_from([{}, {"key_field": "id"}, {"time_unit": "ms"}]),
)
def test_the_scanner_agrees_on_any_spelling(value, time, more, space, fields):
    pairs = [("id", '"a"'), ("value", value), ("timestamp", time), *more]
    text = ",".join(f'{space}"{name}"{space}:{space}{content}' for name, content in pairs)
    values = [GOOD, f"{{{text}{space}}}{space}".encode(), f"{{{text},}}".encode(), GOOD[:-1]]
    general = decode_rows(records_of(values), range(4), JsonReader(FormatSettings(**fields)))
    fast = decode(values, **fields)
    assert (rows_of(fast), fast.rejected) == (rows_of(general), general.rejected)


def test_flat_records_need_only_their_layouts(monkeypatch):
    monkeypatch.setattr(JsonReader, "__call__", None)
    others = [
        b'{"unit":"\\u00b0C","ok":true,"timestamp":%b,"value":-1e3}' % t for t in (b"17", b"1.5")
    ]
    assert rows_of(decode([GOOD, *others, b'{"value": 0}'])) == [
        (b"pump", 10**6, 21.5, 100),
        (b"pump", 17 * 10**6, -1000, 102),
        (b"pump", 1_500_000, -1000, 104),
        (b"pump", 5000, 0, 106),
    ]
