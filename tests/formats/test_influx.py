import json
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point

from floc_stream.engine.naming import series_key, with_field
from floc_stream.formats.metrics import influx
from floc_stream.formats.metrics.influx import InfluxDecoder
from floc_stream.formats.rows import decode_rows
from floc_stream.formats.settings import FormatSettings
from tests.support.decoding import NOW, batch, listed, read, reason

T = 1_700_000_000


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b"env,z=1,host=a temp=21.5 1700000000000000000\n", [("env,host=a,z=1/temp", T, 21.5)]),
        (b"m a=-3i,b=4u,c=1e3 1700000000", [("m/a", T, -3), ("m/b", T, 4), ("m/c", T, 1000)]),
        (b"m v=1", [("m/v", NOW, 1)]),
        (b"m v=1 -1", [("m/v", -1, 1)]),
        (b"m v=NaN,w=-Inf", [("m/v", NOW, None), ("m/w", NOW, None)]),
        (b'm s="a, b=1 \\"\n x=2\\\\",on=t,off=FALSE,n="7",v=2', [("m/v", NOW, 2)]),
        (b'm s="only text"', []),
        (b"# note\r\n\r\na v=1 5\r\n  b  v=.5  6 \n", [("a/v", 5, 1), ("b/v", 6, 0.5)]),
        (rb"a\ b\,c,t\=g=x\ y\,z\= f\ 1=1", [(r"a b\,c,t\=g=x y\,z=/f 1", NOW, 1)]),
        (rb"disk,path=C:\temp,on=/var a/b=1", [(r"disk,on=/var,path=C:\\temp/a\/b", NOW, 1)]),
        (b"m,t=\xff\x1b v=1", [(r"m,t=\udcff\x1b/v", NOW, 1)]),
    ],
)
def test_lines(line, expected):
    assert read("influx", line) == expected


@pytest.mark.parametrize(
    "line",
    [b"m", b"21.5", b"m v=", b"m,t v=1", b"m v=1.5i", b"m v=on", b'm v="a', b"m v=1,", b"m v=1 x"],
)
def test_a_bad_line_rejects_its_whole_record(line):
    assert "line 2 needs" in reason("influx", b"good v=1\n" + line)


def test_chosen_fields_and_a_named_unit():
    line = b'm a=1,b="2.5",c=true,d=4 5000'
    found = read("influx", line, value_field=("b", "c", "d"), time_unit="ms")
    assert found == [("m/b", 5, 2.5), ("m/c", 5, None), ("m/d", 5, 4)]


def test_a_small_record_cannot_ask_for_huge_names():
    assert "longer than" in reason("influx", b"m" * 5000 + b" v=1")
    fields = b",".join(b"f%d=1" % number for number in range(20_000))
    assert "exceed" in reason("influx", b"m" * 4000 + b" " + fields)


def test_different_series_never_share_a_name():
    words = ["a", "a,a=a", "a/a", "a\\", "a=a", "a\\,a=a", "\n", "\\n", "/", "a\\/a"]
    tag_sets = [{}, *({tag: content} for tag, content in product(words, words))]
    series = list(product(words, tag_sets, words))
    names = {with_field(series_key(name, tags), field) for name, tags, field in series}
    assert len(names) == len(series)


# The protocol cannot carry a backslash at a word's end.
WORDS = st.text('ab ,="/\\é', min_size=1, max_size=5).filter(lambda word: word[-1] != "\\")
NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**63), 2**63 - 1)
CONTENTS = NUMBERS | st.booleans() | st.text('a ,="\\\n')


@given(WORDS, st.dictionaries(WORDS, WORDS), st.dictionaries(WORDS, CONTENTS, min_size=1))
def test_the_client_s_lines_and_telegraf_s_json_agree(name, tags, fields):
    point = Point.from_dict({"measurement": name, "tags": tags, "fields": fields, "time": T})
    metric = {"name": name, "tags": tags, "fields": fields, "timestamp": T}
    found = read("influx", point.to_line_protocol().encode())
    assert sorted(found) == sorted(read("telegraf", json.dumps(metric).encode()))
    assert len(found) == sum(type(content) in (int, float) for content in fields.values())


def one_of(*choices):
    return st.sampled_from(choices)


PLAIN = b'env,host=a v=21.5,n=3i,s="a b",ok=false 1700000000\nenv w=-1e3,v=2u\n'
LINES = st.tuples(
    one_of(b"m", b"m,b=1,a=2", b"m,a=x\\ y", b"#m", b" m", b"m\\", b"#\nm", b"\xef\xbb\xbfm", b""),
    one_of(b" v", b" v", b" w", b"  v", b" v\\", b" a,v", b" a=1,v", b' s="a', b" v\nm v"),
    one_of(b"=1", b"=-2.5e3", b"=3i", b"=4u", b"=1.5i", b"=1e999", b"=.5", b"=t", b"=1_0"),
    one_of(b"", b"", b",v=5", b",w=-0i", b',v="7"', b',s="a, b\n"', b",ok=true", b",w=", b",=1"),
    one_of(b"", b" -1", b" ") | st.integers(0, 10**20).map(lambda epoch: b" %d" % epoch),
    one_of(b"", b"", b"\n", b"\r\n", b"\nm v=2"),
).map(b"".join)


DAMAGED = st.builds(
    lambda at, junk: PLAIN[:at] + junk + PLAIN[at + 1 :],
    st.integers(0, len(PLAIN)),
    st.binary(max_size=1) | one_of(*(bytes([byte]) for byte in b' ,="\\\n#v0')),
)


@settings(max_examples=400)
@given(
    st.lists(LINES | DAMAGED | st.none(), max_size=12),
    one_of(5, -1, 2**62),
    one_of(None, "s", "ms", "us", "ns"),
    one_of((), ("v",)),
)
def test_the_fast_path_agrees_with_the_general_parser(lines, milliseconds, unit, chosen):
    decoder = InfluxDecoder(FormatSettings(format="influx", time_unit=unit, value_field=chosen))
    records = batch(lines, milliseconds)
    fast, general = decoder.decode(records), decode_rows(records, range(len(lines)), decoder.read)
    assert (listed(fast), fast.rejected) == (listed(general), general.rejected)


def test_plain_lines_need_no_parser(monkeypatch):
    monkeypatch.setattr(
        influx, "decode_rows", lambda records, rows, _: decode_rows(records, rows, None)
    )
    assert [(key, value) for key, _, value in read("influx", PLAIN)] == [
        ("env,host=a/v", 21.5),
        ("env,host=a/n", 3),
        ("env/w", -1000),
        ("env/v", 2),
    ]
