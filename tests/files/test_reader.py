import math
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from floc_stream.errors import InputError
from floc_stream.files import csv_tables
from floc_stream.files.reader import read_observations
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.times import to_microseconds

SECOND = 10**6


@pytest.fixture(params=[1, csv_tables.BLOCK_BYTES], ids=["row by row", "at once"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(csv_tables, "BLOCK_BYTES", request.param)

    def read_text(text, **fields):
        path = tmp_path / "readings.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return [
            (batch.keys[series].decode(), time, None if math.isnan(value) else value)
            for batch in read_observations(path, FieldSettings(**fields))
            for series, time, value in zip(batch.series, batch.times, batch.values, strict=True)
        ]

    return read_text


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
        ["-5", "1700000000", "1700000000123", "1700000000123456789"],
        ["0.5", "1700000000.123456", "1700000000123456789"],
        quarter_hours(datetime(2026, 3, 29)),
        quarter_hours(datetime(2026, 10, 25)),
        quarter_hours(datetime(2026, 10, 4)),
    ],
)
def test_a_column_of_times_reads_as_single_times_do(read, times, zone):
    rows = read("timestamp,value\n" + "".join(f"{time},1\n" for time in times), timezone=zone)
    assert [row[1] for row in rows] == [to_microseconds(time, ZoneInfo(zone)) for time in times]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "first line is empty"),
        ("key,temp\na,1\n", "no column 'value' among 'key', 'temp'; choose one with --value-field"),
        ("value,value\n1,2\n", "several columns are named 'value'"),
        ("value\n1\n2\nwarm\n", "row 4, column 'value': 'warm' is not a number"),
        ("timestamp,value\n1,1\nsoon,1\n", "row 3, column 'timestamp': 'soon' is not"),
        ("timestamp,value\n0000-01-01,1\n", "row 2, column 'timestamp'"),
        ("key,value\na,1,2\n", "Expected 2 columns, got 3"),
        (b"\xff\xfev\x00\n", "UTF-8"),
        (b"key,value\n\xe9,1\n", "invalid UTF8"),
        pytest.param("value\n" + "1" * 3_000_000, "a line is longer", id="endless line"),
    ],
)
def test_an_unreadable_file_is_explained(read, text, message):
    with pytest.raises(InputError, match=rf"readings\.csv: .*{message}"):
        read(text)
