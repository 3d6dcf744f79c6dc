"""A file as people save it gives the observations of the clean one."""

import gzip
from datetime import UTC, datetime

import pytest

from floc_stream.errors import InputError
from floc_stream.files import text_blocks
from floc_stream.files.tables.delimited import DelimitedTable
from tests.support.files import FileReader

ROWS = [
    ("küche", datetime(2026, 1, 5, 0, 30), 1234.5),
    ("hall", datetime(2026, 1, 5, 12, 0), -3.25),
    ("küche", datetime(2026, 1, 6, 15, 0, 7), 7),
    ("hall", datetime(2026, 1, 25, 9, 0), 0.5),
]
EXPECTED = [(key, time.replace(tzinfo=UTC).timestamp() * 1e6, value) for key, time, value in ROWS]


def table(header="key,timestamp,value", row="{key},{time},{value}", number=str):
    lines = [
        row.format(n=n, key=key, time=time, value=number(value))
        for n, (key, time, value) in enumerate(ROWS)
    ]
    return "\n".join([header, *lines, ""])


def continental(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


CLEAN = table()
DATES = ["%d.%m.%Y %H:%M:%S", "%d.%m.%y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]
DATES += ["%Y/%m/%d %H:%M:%S", "%d %b %Y %H:%M:%S", "%B %d, %Y at %I:%M:%S %p", "%d-%b-%y %T"]
DATES += ["%a, %d %b %Y %T GMT", "%d/%b/%Y:%T +0000", "%F %T UTC", "%F %T,000", "%Y%m%dT%H%M%SZ"]
FILES = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{form: table(row=f'{{key}},"{{time:{form}}}",{{value}}') for form in DATES},
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": CLEAN.replace("ü", "u\u0308", 1),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "tabs": CLEAN.replace(",", "\t"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "sep line": "sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", "\r\n"),
    "decimal comma": table("key;timestamp;value", "{key};{time};{value}", continental),
    "quoted decimal comma": table(row='{key},{time},"{value}"', number=continental),
    "thousands": table(row='{key},{time},"{value}"', number="{:,}".format),
    "accounting": CLEAN.replace("-3.25", "(3.25)"),
    "Windows": table(row='{key}, "{time}", "{value}"').replace("\n", "\r\n\r\n"),
    "spaces": table("key , timestamp, value", ' {key} , "{time}", {value} '),
    "titles": "Plant 4,,\nSensor,all,\nExported,2026-02-01,\n\n" + CLEAN + "Total,,9\n,,\n",
    "units": table("Key,TIMESTAMP,Value\nname,UTC,°C"),
    "no header": table(""),
    "trailing separator": table(row="{key},{time},{value},"),
    "other names": table("room,seen,temp,unit", "{key},{time},{value},C"),
    "pandas index": table(",room,seen,temp", "{n},{key},{time},{value}"),
    "date and time": table("Date,Time,Sensor,Reading", "{time:%d.%m.%Y,%T},{key},{value}"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_same_observations(read, name):
    assert read(FILES[name]) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Температура котла"), ("cp932", "ボイラーの温度"), ("cp949", "보일러 온도")],
)
def test_another_code_page_is_asked_for_and_named(read, encoding, name):
    content = CLEAN.replace("küche", name).encode(encoding)
    assert [row[1:] for row in read(content)] == [row[1:] for row in EXPECTED]
    assert "as cp1252; --encoding names another" in read.remarks.notes[0]
    assert read(content, encoding=encoding)[0][0] == name
    assert read.remarks.lines() == []


def test_an_error_names_the_encoding_that_was_guessed(read):
    content = CLEAN.replace("küche", "hall 2").replace("value", "Расход").encode("cp1251")
    with pytest.raises(InputError, match=r"no column 'Расход'.*cp1252; --encoding names another"):
        read(content, value_field=("Расход",))
    assert len(read(content, value_field=("Расход",), encoding="cp1251")) == len(EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_mark_is_noted_as_a_guess(read, encoding):
    assert read(CLEAN.encode(encoding)) == EXPECTED
    assert f"as {encoding}; --encoding names another" in read.remarks.notes[0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["Temp °C", "m²", "Größe", "€ price"])
def test_the_first_letter_beyond_ascii_may_come_late(tmp_path, monkeypatch, encoding, name):
    monkeypatch.setattr(text_blocks, "BLOCK_BYTES", 256)
    monkeypatch.setattr(text_blocks, "_SAMPLE_BYTES", 256)
    text = "key,ts,value\n" + "a,1,1.5\n" * 100 + f"{name},2,2.5\n"
    assert FileReader(tmp_path)(text.encode(encoding))[-1] == (name, 2 * 10**6, 2.5)


def test_a_stray_byte_is_escaped_unless_the_encoding_was_given(read, monkeypatch):
    monkeypatch.setattr(text_blocks, "_SAMPLE_BYTES", 128)
    content = CLEAN.encode() + b"k\xfcche,2026-02-01,1\n"
    assert [row[0] for row in read(content)[2:]] == ["küche", "hall", "k\\xfcche"]
    with pytest.raises(InputError, match="not valid utf-8; see --encoding"):
        read(content, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "settings", "time", "value"),
    [
        ("01/02/2026,1", {"date_order": "mdy"}, "2026-01-02", 1),
        ("01/02/2026,1", {"date_order": "dmy"}, "2026-02-01", 1),
        ("01.02.2026,1", {}, "2026-02-01", 1),
        ('2026-01-05,"1,234"', {"decimal": "point"}, "2026-01-05", 1234),
        ("2026-01-05,1.234", {"decimal": "comma"}, "2026-01-05", 1234),
        ("46027.5,1", {"spreadsheet_dates": True}, "2026-01-05 12:00", 1),
        ("46000,1", {"time_unit": "ms"}, "1970-01-01 00:00:46", 1),
    ],
)
def test_flags_settle_what_the_file_does_not(read, text, settings, time, value):
    moment = datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() * 1e6
    assert read(f"timestamp,value\n{text}\n", **settings) == [("value", moment, value)]


@pytest.mark.parametrize("content", [CLEAN, CLEAN.replace("\n", "\r\n")])
def test_a_clean_file_is_never_read_as_text(tmp_path, monkeypatch, content):
    monkeypatch.delattr(DelimitedTable, "read_as_text")
    assert FileReader(tmp_path)(content) == EXPECTED


def test_a_late_row_settles_the_decimal_mark(read):
    assert [row[2] for row in read("ts;v\n1;1.234\n2;987\n3;2,5\n")] == [1234, 987, 2.5]


def test_several_columns_name_a_series(read):
    assert read("Host,Metric,ts,v\na,x,0,1\n", key_field=("host", "metric")) == [("a/x", 0, 1)]
