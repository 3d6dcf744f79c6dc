"""Paths, identities, arrays and envelopes, and bare numbers."""

import math
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from floc_stream.errors import InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.inference.guess import _suggest
from floc_stream.formats.json.decoder import JsonReader
from floc_stream.formats.rows import decode_rows
from floc_stream.formats.settings import FormatSettings
from tests.support import producers
from tests.support.producers import DECIMAL, as_records, dumps, struct

RECORD_TIME = 5000
EVENT = {"specversion": "1.0", "id": "1", "source": "/s", "type": "t"}


def rows_of(decoded):
    found = decoded.observations
    return [
        (found.keys[series].decode(errors="replace"), time, value if math.isfinite(value) else None)
        for series, time, value in zip(found.series, found.times, found.values, strict=True)
    ]


def read(value, key=b"k", headers=(), **fields):
    """The readings, or the reason why there are none."""
    value = value if isinstance(value, bytes | None) else dumps(value)
    decoded = build_decoder(FormatSettings(**fields)).decode(as_records([(key, value, headers)]))
    return decoded.rejected[0].reason if decoded.rejected else rows_of(decoded)


@pytest.mark.parametrize(
    ("path", "document", "value"),
    [
        ("a.b.c", {"a": {"b": {"c": 1}}}, 1),
        ("a.b", {"a.b": 1}, 1),
        ("a.b", {"a": None, "a.b": 1}, 1),
        ("a.b", {"a": {"b": 1}, "a.b": 2}, 1),
        ("a.pm2.5", {"a": {"pm2.5": 1}}, 1),
        ("a.b.c", {"a.b": {"c": 1}}, 1),
        ("a[1].b", {"a": [{"b": 0}, {"b": 1}]}, 1),
        ("a.1.0", {"a": [0, [1]]}, 1),
        ("a[0][1]", {"a": [[0, 1]]}, 1),
        ("a[0]", {"a[0]": 1}, 1),
        ("a.b", {"a": None}, None),
    ],
)
def test_paths(path, document, value):
    assert read(document, value_field=path) == [("k", RECORD_TIME, value)]


@pytest.mark.parametrize("path", ["a.c", "a.b[1]", "a.b.x", "a.b[0].c"])
def test_a_path_that_leads_nowhere(path):
    assert read({"a": {"b": [1]}}, value_field=path) == f"no field {path!r} among ['a']"


def test_nested_paths_stay_on_the_fast_path(monkeypatch):
    monkeypatch.setattr(JsonReader, "__call__", None)
    document = {"m": {"id": "p", "at": {"s": 2}}, "env": {"t": 1}, "schema": "v1", "payload": 0}
    fields = {"key_field": "m.id", "time_field": "m.at.s", "value_field": "env.t"}
    assert read(document, **fields) == [("p", 2 * 10**6, 1)]


def test_an_identity_joins_fields_key_and_headers():
    parts = ("@header:site", "@key", "d.n")
    document = {"d": {"n": 7}, "a": 1, "b": 2}
    found = read(document, headers=[("site", b"x")], key_field=parts, value_field=("a", "b"))
    assert [row[0] for row in found] == ["x/k/7/a", "x/k/7/b"]
    assert read(document, key_field=parts) == "no header 'site' among []"


@pytest.mark.parametrize("epoch", [7000, 7000.0, "7000"])
@pytest.mark.parametrize(("unit", "time"), [("s", 7e9), ("ms", 7e6), ("us", 7000), ("ns", 7)])
def test_a_named_unit(epoch, unit, time):
    assert read({"timestamp": epoch, "value": 1}, time_unit=unit) == [("k", time, 1)]


def test_a_time_too_large_for_its_unit():
    assert "outside the years" in read({"timestamp": 17 * 10**17, "value": 1}, time_unit="s")


def test_arrays():
    items = [{"timestamp": 1, "value": 3}, {"timestamp": 2, "value": 4}]
    assert read(items) == [("k", 10**6, 3), ("k", 2 * 10**6, 4)]
    assert read([]) == []
    assert read([*items, {}]) == "no field 'value' among []"
    fields = {"key_field": "id", "time_field": "r[].timestamp", "value_field": "r[].value"}
    assert read({"id": "k", "r": items}, key=None, **fields) == read(items)


@pytest.mark.parametrize(
    "shape",
    [producers.debezium_in_connect, producers.structured_cloud_event, producers.binary_cloud_event],
)
def test_an_envelope_supplies_the_time(shape):
    key, value, headers = shape("pump", 9, -21.5)
    assert read(value, key, headers, value_field="temp") == [("pump", 9 * 10**6, -21.5)]


@pytest.mark.parametrize(
    ("name", "count", "time"),
    [
        ("org.apache.kafka.connect.data.Timestamp", 7, 7000),
        ("io.debezium.time.MicroTimestamp", 9 * 3600 * 10**6 + 7, 7),
        ("io.debezium.time.NanoTimestamp", 9 * 3600 * 10**9 + 7000, 7),
        ("io.debezium.time.Date", 1, 15 * 3600 * 10**6),
    ],
)
def test_connect_logical_types(name, count, time):
    schema = struct(timestamp={"name": name}, value={**DECIMAL, "parameters": {"scale": "2"}})
    document = {"schema": schema, "payload": {"timestamp": count, "value": "CGY="}}
    assert read(document, timezone="Asia/Tokyo") == [("k", time, 21.5)]


def test_a_broken_decimal_matters_only_if_it_is_used():
    schema = struct(a={**DECIMAL, "parameters": {"scale": "2"}})
    document = {"schema": schema, "payload": {"a": "123", "value": 1}}
    assert read(document) == [("k", RECORD_TIME, 1)]
    assert "does not fit its schema" in read(document, value_field="a")


def test_a_connect_key_names_the_same_series_on_every_path():
    key = dumps({"schema": {"type": "struct"}, "payload": {"site": "a", "id": 1}})
    for value in ({"value": 1}, {"value": "1"}, None):
        assert read(value, key)[0][0] == "a/1"


@pytest.mark.parametrize(
    "document",
    [
        {"schema": None, "payload": 2},
        {"schema": {"type": "bytes"}, "payload": "Mg=="},
        {"schema": {"type": "string"}, "payload": '{"value": 2}'},
        {**EVENT, "data": {"value": 2}, "value": 99},
        {**EVENT, "data_base64": "eyJ2YWx1ZSI6IDJ9"},
        [{**EVENT, "data": 2}],
        {"op": "r", "source": {"ts_ms": 0}, "after": {"value": {"scale": 1, "value": "FA=="}}},
        {"op": "u", "source": "north", "schema": {}, "value": 2},
    ],
)
def test_what_envelopes_hold(document):
    assert read(document) == [("k", RECORD_TIME, 2)]


def test_debezium_deletes_and_own_fields():
    change = {"before": {"id": 1, "v": 3}, "after": None, "source": {"ts_ms": 7, "table": "t"}}
    fields = {"key_field": ("source.table", "id"), "value_field": "v"}
    assert read({**change, "op": "d"}, **fields) == [("t/1", RECORD_TIME, None)]
    assert read({**change, "op": "d", "before": None}, **fields) == [("k", RECORD_TIME, None)]
    update = {**change, "op": "u", "after": {"id": 1, "v": 4}}
    assert read(update, **fields) == [("t/1", 7000, 4)]
    assert read(update, value_field="after.v") == [("k", 7000, 4)]
    assert read({"op": "t", "source": {"connector": "postgresql"}}) == []


@pytest.mark.parametrize(
    "time", [datetime(1970, 1, 2, tzinfo=UTC), date(1970, 1, 2), Decimal(86400)]
)
def test_documents_of_richer_types(time):
    reader = DocumentReader(FormatSettings(key_field="id"))
    document = {"id": b"\x01", "timestamp": time, "value": Decimal("21.50")}
    assert reader(b"", document, ()) == [(b"\x01", 86400 * 10**6, 21.5)]


@pytest.mark.parametrize(
    ("value", "number"),
    [(b"21.5", 21.5), (b" -3e2\r\n", -300), (b'"7"', 7), (b"7\0", 7), (b"nan", None), (b"", None)],
)
def test_bare_numbers(value, number):
    assert read(value, format="number") == [("k", RECORD_TIME, number)]


def test_a_bare_word_is_rejected():
    assert read(b"ON", format="number") == "'ON' is not a number"


@pytest.mark.parametrize(
    "given",
    [
        {"format": "number", "value_field": "v"},
        {"format": "number", "key_field": "id"},
        {"format": "influx", "time_field": "t"},
        {"format": "otlp", "key_field": "@key"},
        {"format": "senml", "time_unit": "s"},
    ],
)
def test_a_flag_that_the_format_cannot_use(given):
    with pytest.raises(InputError, match=f"--format {given['format']} has no"):
        FormatSettings.parse(given)


NAMES = ["value", "timestamp", "a", "b", "a.b", "0", "schema", "payload", "op", "source", "after"]
NAMES += ["specversion", "data", "data_base64", "time", "ts_ms", "scale", "fields", "name", "type"]
WORDS = ["1.0", "u", "d", "t", "struct", "array", "bytes", "CGY=", "{}", "2026-01-05T10:00:00Z"]
plain = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.sampled_from(WORDS))
names = st.sampled_from(NAMES)
trees = st.recursive(
    plain, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(names, inner), max_leaves=6
)
numbers = st.integers(0, 10**19) | st.floats(0, 1e19)
bodies = st.builds(
    lambda noise, usual: noise | usual,
    st.dictionaries(names, trees, max_size=2),
    st.fixed_dictionaries(
        {"value": numbers, "a": st.fixed_dictionaries({"b": numbers, "0": plain})},
        optional={"timestamp": numbers},
    ),
)
kinds = st.sampled_from([DECIMAL["name"], "io.debezium.time.Date", "io.debezium.time.Timestamp"])
logical = st.fixed_dictionaries({"name": kinds, "parameters": st.builds(dict, scale=plain)})
schemas = trees | st.builds(struct, value=logical, timestamp=logical)
held = bodies | trees | st.builds(dict, value=plain, timestamp=plain)
# These envelopes also have a usual record's fields, to tempt the fast path.
documents = st.one_of(
    held,
    st.builds(dict, schema=schemas, payload=held),
    st.builds(lambda own, data, t: own | EVENT | {"data": data, "time": t}, bodies, held, plain),
    st.builds(
        lambda own, row, op, t: own | {"op": op, "after": row, "source": {"ts_ms": t}},
        *(bodies, held, st.sampled_from("cud"), plain),
    ),
)
headers = st.sampled_from(
    [[], [("ce_time", b"2026-01-05T10:00:00Z")], [("ce_time", b"\xff"), ("ce_specversion", b"1.0")]]
)
keys = st.sampled_from([None, b"k", b'{"schema":null,"payload":1}', b'"payload"'])
samples = st.lists(
    st.tuples(keys, documents.map(dumps) | st.binary() | st.none(), headers), max_size=4
)
choices = [{}, {"value_field": "a.b"}, {"time_field": "a.b", "key_field": "a.0"}]
choices += [{"value_field": name} for name in ("op", "data", "timestamp.a", "a[].b")]
choices += [{"key_field": name} for name in ("@key", "value", "value.a", "@header:ce_time")]
choices += [{"time_unit": unit} for unit in ("s", "ms", "us", "ns")]


@settings(max_examples=150)
@given(samples)
def test_no_record_crashes_a_reader_or_parts_the_two_paths(sample):
    records = as_records(sample)
    for fields in choices:
        chosen = FormatSettings(**fields)
        general = decode_rows(records, range(len(records)), JsonReader(chosen))
        fast = build_decoder(chosen).decode(records)
        assert (rows_of(fast), fast.rejected) == (rows_of(general), general.rejected)
    bare = build_decoder(FormatSettings(format="number")).decode(records)
    assert len(bare.observations) + len(bare.rejected) == len(records)
    assert _suggest(records)[:1] in ([], ["--format"])  # Without suggest_flags' safety net.
