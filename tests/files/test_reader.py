import gzip
import io
import json
import os
import sys
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from floc_stream.errors import InputError
from floc_stream.files import rows as file_rows
from floc_stream.formats.times import to_microseconds
from tests.support.files import FileReader

SECOND = 10**6


def test_default_columns(read):
    text = '\ufeffkey,timestamp,value,note\r\nNA,1,1.5,x\r\n\r\n"a,\nb",2, NA ,y\r\n007,3,,z'
    expected = [("NA", SECOND, 1.5), ("a,\nb", 2 * SECOND, None), ("007", 3 * SECOND, None)]
    assert read(text) == expected


def test_a_header_alone_has_no_observations(read):
    assert read("key,timestamp,value\n") == []


def test_without_a_key_each_column_is_a_series(read):
    assert read("timestamp,a,b\n0,1,2\n1,3,4\n") == [
        ("a", 0, 1),
        ("b", 0, 2),
        ("a", SECOND, 3),
        ("b", SECOND, 4),
    ]


def test_without_a_time_each_series_counts_seconds(read):
    rows = read("key,value\na,1\nb,1\na,\na,1\nb,1\n")
    assert [time // SECOND for _, time, _ in rows] == [0, 0, 1, 2, 1]


def test_chosen_columns(read):
    rows = read("id,at,a,b,c\np,0,1,2,x\n", key_field="id", time_field="at", value_field=("a", "b"))
    assert rows == [("p/a", 0, 1), ("p/b", 0, 2)]


def quarter_hours(start):
    return [str(start + timedelta(minutes=15 * step)) for step in range(16)]


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Australia/Lord_Howe"])
@pytest.mark.parametrize(
    "times",
    [
        ["2017-01-07", "2014-04-01 00:00:00", "0001-01-02", "9999-12-30"],
        ["2026-01-05T10:00:00Z", "2026-01-05T10:00:00.123456+02:00"],
        ["2026-01-05T10:00:00.123456789Z", "2026-01-05 10:00", "17"],
        ["2026-01-05T10:00:00.123456789Z", "1969-01-05T10:00:00.0000004Z"],
        ["-5", "1700000000", "1700000000123", "1700000000123456789"],
        ["0.5", "1700000000.123456", "1700000000123456789"],
        quarter_hours(datetime(2026, 3, 29)),
        quarter_hours(datetime(2026, 10, 25)),
        quarter_hours(datetime(2026, 10, 4)),
    ],
)
def test_a_column_of_times_reads_as_single_times_do(read, times, zone):
    lines = [f"{key},{time},1\n" for key, time in enumerate(times)]
    rows = read("key,timestamp,value\n" + "".join(lines), timezone=zone)
    assert [row[1] for row in rows] == [to_microseconds(time, ZoneInfo(zone)) for time in times]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("key,mood\na,calm\n", "no column of numbers among 'key', 'mood'; .* --value-field"),
        ("value\nwarm\n", "no row can be read; line 2: 'warm' in column 'value' is not a number"),
        ("timestamp,value\n0000-01-01,1\n", "line 2: '0000-01-01' in column 'timestamp'"),
        ("from,to,v\n2026-01-01,2026-01-02,1\n", "the time: 'from', 'to'; .* --time-field"),
        ("ts,probe,v\n1,7,0.1\n1,8,0.2\n2,7,0.3\n2,8,0.4\n", "times repeat.*'probe'.*--key-field"),
        ("time,v\n10:00,1\n10:01,2\n", "no single column has the date"),
        ("date,v\n01/02/2026,1\n02/02/2026,1\n", "--date-order dmy or --date-order mdy"),
        ('ts,v\n1,"1,234"\n2,987\n', "'1,234' may have decimals or thousands; give --decimal"),
        ("ts;v\n1;1.234\n2;987\n", "'1.234' may have decimals or thousands"),
        ("ts,v\n46027.5,1\n", "--spreadsheet-dates or --time-unit s"),
        ('[\n  {\n  "value": 1\n  }\n', "not JSON: .* line 5"),
        (b"PK\x03\x04", "not a zip file"),
        ("t,v\n2026-01-05 10:00 IST,1\n", "IST does not name one time zone; .* --timezone"),
        ("time,v\n1,20.5 °C\n2,69.1 °F\n", "'v' mixes units that do not convert"),
        (json.dumps({"at": 1, "v": [[n, n] for n in range(20)]}), "one item of a long list"),
        (b"PAR1 and no more", "Parquet"),
        (gzip.compress(b"value\n1\n" * 99, mtime=0)[:-9], "ended before"),
    ],
)
def test_an_unreadable_file_is_explained(read, text, message):
    with pytest.raises(InputError, match=rf"readings: .*{message}"):
        read(text)


def test_an_endless_line_is_refused(tmp_path):
    with pytest.raises(InputError, match="a line is longer"):
        FileReader(tmp_path)("value\n" + "1" * 20_000_000)


def test_unreadable_rows_are_counted_from_the_first_line(read):
    text = (
        'Plant 4\n\nkey,ts,value\n"a\nb",1,1\n\n,,\na,soon,2\na,3\na,4,warm\na,5,5\nTotal,,8\n# end'
    )
    assert read(text) == [("a\nb", SECOND, 1), ("a", 5 * SECOND, 5)]
    assert read.remarks.lines()[-1] == (
        "skipped 5 unreadable rows, the first at line 8: 'soon' in column 'ts' is not a time"
    )


def test_a_stray_quote_swallows_no_rows(tmp_path):
    read = FileReader(tmp_path)
    rows = "".join(f"{n},1\n" for n in range(2000))
    assert len(read(f'ts,value\n{rows}"cut off\n{rows}')) == 4000
    assert read.remarks.rows.first == "line 2002: it has 1 of 2 columns"


def test_one_bad_cell_does_not_cost_the_other_sensors(read):
    assert read("ts,a,b\n0,1,2\n1,#REF!,4\n")[2:] == [("a", SECOND, None), ("b", SECOND, 4)]
    assert "skipped 1 unreadable cell, at line 3: '#REF!'" in read.remarks.lines()[-1]


@pytest.mark.parametrize("order", ["by time", "by series"])
@pytest.mark.parametrize("enough", [3, 1000])
def test_newest_first_from_a_pipe(read, monkeypatch, order, enough):
    monkeypatch.setattr(file_rows, "_ENOUGH_STEPS", enough)
    rows = [(key, time * SECOND, time) for time in range(9) for key in "abc"]
    newest = sorted(rows, key=lambda row: (row[0] if order == "by series" else "", -row[1]))
    text = "key,timestamp,value\n" + "".join(f"{key},{n},{n}\n" for key, _, n in newest)
    out, into = os.pipe()
    os.write(into, gzip.compress(text.encode()))
    os.close(into)
    with os.fdopen(out) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        assert sorted(read.path("-"), key=lambda row: row[0]) == sorted(rows)


def test_json_lines_take_paths_and_guess_the_rest(read):
    lines = [json.dumps({"dev": {"id": "p"}, "ts": n, "env": {"t": n, "h": 5}}) for n in (1, 2)]
    text = "\n".join([lines[0], "", "{cut", lines[1]])
    assert read(text, value_field="env.t") == [("p", SECOND, 1), ("p", 2 * SECOND, 2)]
    assert read.remarks.rows.first.startswith("line 3: not JSON")
    assert read(text)[:2] == [("p/env.t", SECOND, 1), ("p/env.h", SECOND, 5)]
    assert read('{"a": 1, "b": 2}\n{"a": 3}') == [("a", 0, 1), ("b", 0, 2), ("a", SECOND, 3)]
    paths = {"key_field": "p[].id", "value_field": "p[].v"}
    assert read('{"timestamp": 1, "p": [{"id": "x", "v": 4}]}', **paths) == [("x", SECOND, 4)]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet(read, pack):
    table = {
        "sensor": pa.array(["a", "a", "b"]).dictionary_encode(),
        "at": pa.array([1_000_000_001, None, 2 * 10**9], pa.timestamp("ns", "Asia/Tokyo")),
        "env": [{"t": 1.5}, {"t": 2}, {"t": None}],
        "tags": [[1], [], None],
    }
    pyarrow.parquet.write_table(pa.table(table), file := io.BytesIO(), row_group_size=2)
    rows = read(pack(file.getvalue()), timezone="Europe/Berlin")
    assert rows == [("a", SECOND, 1.5), ("b", 2 * SECOND, None)]
    assert read.remarks.rows.first.startswith("row 2")


PIECES = [*',;\t"\n\r -.:/{}[]\0é', "\n", "1", "23", "key", "value", "time", "2026-01-05", "1/2/26"]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from([b"", b"key,time,value\n", b"time;a;b\n1;2;3\n", b'{"value": 1}\n']),
    st.lists(st.sampled_from([*map(str.encode, PIECES), b"\xff", b"\xe9"]), max_size=30),
)
def test_any_bytes_give_rows_or_one_line(tmp_path_factory, start, pieces):
    try:
        rows = FileReader(tmp_path_factory.getbasetemp())(start + b"".join(pieces))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert all(abs(time) < 2**58 for _, time, _ in rows)
