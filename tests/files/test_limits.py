"""A small file cannot cost gigabytes."""

import gzip
import io
import json
import zipfile
import zlib

import fastavro
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from floc_stream.errors import InputError
from floc_stream.files import limits
from floc_stream.files.documents import avro_file
from tests.support.files import FileReader

ENDLESS = b"1,2\n" * (17 << 20)


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


def workbook(stray):
    book = openpyxl.Workbook()
    for row, cells in enumerate([("ts", "value"), (1, 1.5), (2, 2.5)], 3):
        for column, cell in enumerate(cells, 2):
            book.active.cell(row, column, cell)
    book.active[stray] = "x"
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: zipped("a.csv", ENDLESS), "unpacks to more than"),
        (lambda: zipped("xl/workbook.xml", ENDLESS), "unpacks to more than"),
        (lambda: zipped("a.gz", gzip.compress(b"PAR1" + ENDLESS)), "unpacks to more than"),
        (lambda: gzip.compress(b"[" + b"[]," * (23 << 20)), "unpacks to more than"),
        (lambda: gzip.compress(b"[" + b"[]," * (2 << 20) + b"[]]"), "3,355,443 values"),
        (lambda: gzip.compress(b"[\n" + b"[],\n" * (2 << 20) + b"[]]"), "3,355,443 values"),
        (lambda: b"1," * limits.MAX_COLUMNS + b"1\n", "100,000 columns"),
        (lambda: workbook("BZ1048576"), "sheet 'Sheet' needs more than .* stray cell"),
        (lambda: workbook("U1048576"), "1,048,576 rows and 21 columns.* stray cell"),
    ],
)
def test_what_is_past_a_limit_is_refused(tmp_path, make, cause):
    with pytest.raises(InputError, match=cause):
        FileReader(tmp_path)(make())


def test_a_stray_cell_within_the_limit_does_no_harm(tmp_path):
    read = FileReader(tmp_path)
    assert [value for _, _, value in read(workbook("F50000"), value_field="3")] == [1.5, 2.5]


def parquet(columns, **options):
    pyarrow.parquet.write_table(pa.table(columns), file := io.BytesIO(), **options)
    return file.getvalue()


def long(number):
    fastavro.schemaless_writer(file := io.BytesIO(), "long", number)
    return file.getvalue()


def avro(field_type, block, codec="null", count=1):
    """A container with one block, whose bytes are given."""
    schema = {"type": "record", "name": "R", "fields": [{"name": "value", "type": field_type}]}
    fastavro.writer(file := io.BytesIO(), schema, [], codec, sync_marker=bytes(16))
    return file.getvalue() + long(count) + long(len(block)) + block + bytes(16)


def repeated_text():
    cells = pa.DictionaryArray.from_arrays(np.zeros(1000, np.int32), ["x" * 500_000])
    return parquet({"value": np.zeros(1000), "note": cells}, store_schema=False)


def array_of(items):
    return {"type": "array", "items": items}


BINARY = {
    "a block": (
        lambda: avro("bytes", zlib.compress(ENDLESS, 1, -15), "deflate"),
        "a block unpacks to more than",
    ),
    "nulls": (lambda: avro(array_of("null"), long(2 * 10**9) + long(0)), "such as nulls"),
    "empty records": (lambda: avro("null", b"", count=2 * 10**9), "more records than bytes"),
    "a long record": (lambda: avro("bytes", long(9 << 20) + bytes(9 << 20)), "4,194,304 bytes"),
    "a cut": (lambda: avro("long", long(1))[:-3], "cut off"),
    "a repeated text": (repeated_text, "texts of 'note' unpack to more than"),
    "only a list": (lambda: parquet({"value": [[0] * 200]}), "lists or texts of 'value'"),
}


@pytest.mark.parametrize("name", BINARY)
def test_avro_and_parquet_past_a_limit(tmp_path, name):
    make, cause = BINARY[name]
    with pytest.raises(InputError, match=cause):
        FileReader(tmp_path)(make())


@pytest.mark.parametrize("codec", ["null", "deflate", "bzip2", "xz", "snappy"])
def test_avro_within_the_limits(tmp_path, monkeypatch, codec):
    monkeypatch.setattr(avro_file, "MAX_RECORD_BYTES", 64)
    types = {
        "date": {"type": "int", "logicalType": "date"},
        "time": {"type": "int", "logicalType": "time-millis"},
        "value": "double",
    }
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    rows = [{"date": 1, "time": 1000 * n, "value": n} for n in range(50)]
    schema = {"type": "record", "name": "R", "fields": fields}
    fastavro.writer(file := io.BytesIO(), schema, rows, codec, sync_interval=200)
    expected = [("value", (86400 + n) * 10**6, n) for n in range(50)]
    assert FileReader(tmp_path)(file.getvalue()) == expected


def test_a_long_parquet_list_is_not_read_and_short_ones_still_name_series(tmp_path):
    waves = pa.ListArray.from_arrays([0, 0, 10**6], pa.nulls(10**6, pa.int8()))
    tags = pa.array([[("host", "a")], [("host", "b")]], pa.map_(pa.string(), pa.string()))
    nested = pa.StructArray.from_arrays([waves, pa.array([1.5, 2.5])], ["wave", "level"])
    read = FileReader(tmp_path)
    rows = read(parquet({"ts": [1, 1], "in": nested, "tags": tags}), key_field="tags")
    assert rows == [("[('host', 'a')]", 10**6, 1.5), ("[('host', 'b')]", 10**6, 2.5)]
    assert "'in.wave' are past the limit" in read.remarks.notes[0]


@pytest.mark.parametrize("group", [3, 1500, 10_000])
def test_parquets_nested_text_is_read_across_row_groups(tmp_path, group):
    rows = range(3000 if group > 3 else 30)
    columns = {
        "ts": [n // 2 for n in rows],
        "of": [{"host": "ab"[n % 2], "id": f"{n:0900}", "tags": ["x"]} for n in rows],
        "value": pa.array(rows).cast(pa.int32()).cast(pa.decimal128(12, 2)),
    }
    content = parquet(columns, row_group_size=group)
    found = FileReader(tmp_path)(content)
    assert found == [("ab"[n % 2], n // 2 * 10**6, n) for n in rows]


def test_parquets_sample_spans_row_groups(tmp_path):
    columns = {"ts": range(30), "host": ["a"] * 30, "load": ["off"] * 3 + ["1.5"] * 27}
    assert len(FileReader(tmp_path)(parquet(columns, row_group_size=3))) == 27


WIDE = {f"c{n}": [1.5] * 9 for n in range(12)}


@pytest.mark.parametrize(
    "content",
    [
        parquet(WIDE),
        json.dumps(WIDE),
        json.dumps([dict.fromkeys(WIDE, 1.5)]),
        "".join(json.dumps({name: 1.5}) + "\n" for name in WIDE),
        " ".join(WIDE) + "\n" + ("1.5 " * 12 + "\n") * 3,
    ],
    ids=["parquet", "lists", "an array", "a field a line", "spaces"],
)
def test_the_limit_on_columns_holds_for_every_kind_of_file(tmp_path, monkeypatch, content):
    assert len({name for name, _, _ in FileReader(tmp_path)(content)}) == 12
    monkeypatch.setattr(limits, "MAX_COLUMNS", 11)
    with pytest.raises(InputError, match="more than 11 columns"):
        FileReader(tmp_path)(content)


@pytest.mark.parametrize("at", [(1, 25), (12, 13), (5, 1100)])
@pytest.mark.parametrize("row", ['{},1.5,"cut', '{},1.5,"', '{},"1.5,ok', '"{}","1.5","cu'])
def test_unclosed_quotes_swallow_no_rows(tmp_path, row, at):
    rows = [(row if n in at else "{},1.5,ok").format(n) for n in range(1200)]
    rows[30] = '30,1.5,"a note,\nwith, two, commas\nand ""quotes"", 3, times"'
    read = FileReader(tmp_path)
    found = read("\n".join(["ts,value,note", *rows, ""]))
    assert found == [("value", n * 10**6, 1.5) for n in range(1200)]
    assert not read.remarks.rows.count
