"""Folders, archives, workbooks and several files at once."""

import io
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from floc_stream.errors import InputError
from tests.support.files import FileReader

SECOND = 10**6


def table(times, header="ts,value"):
    return header + "\n" + "".join(f"{time},{time}\n" for time in times)


def series(name, times):
    return [(name, time * SECOND, time) for time in times]


@pytest.fixture(params=["paths", "folder", "zip"])
def read_all(request, tmp_path):
    reader = FileReader(tmp_path)

    def read(files):
        (folder := tmp_path / "export").mkdir()
        with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
            for name, text in files.items():
                (folder / name).write_text(text)
                archive.writestr(f"export/{name}", text)
        paths = {
            "paths": [folder / name for name in files],
            "folder": folder,
            "zip": archive.filename,
        }
        return reader.path(paths[request.param]), reader.remarks

    return read


def test_a_series_goes_on_from_file_to_file_in_the_order_of_time(read_all):
    rows, _ = read_all({"feb.csv": table(range(9, 20)), "jan.csv": table(range(10))})
    assert rows == series("value", range(20))


def test_files_that_cover_the_same_time_hold_different_series(read_all):
    files = {
        f"{name}_2026-0{month}.csv": table(range(10 * month, 10 * month + 10))
        for name in ("fan", "pump")
        for month in (2, 1)
    }
    rows, remarks = read_all(files)
    assert sorted(rows) == series("fan", range(10, 30)) + series("pump", range(10, 30))
    assert remarks.labeller("pump") == {"file": "pump"}


def test_a_broken_file_among_them_is_named(read_all):
    with pytest.raises(InputError, match=r"b\.csv: no column of numbers"):
        read_all({"a.csv": table(range(5)), "b.csv": "key,mood\na,calm\n"})


def test_what_lies_beside_the_data_is_passed_over(tmp_path):
    (folder := tmp_path / "export").mkdir()
    for name, text in {"a.csv": table(range(5)), "README": "Made today.", "_SUCCESS": ""}.items():
        (folder / name).write_text(text)
    read = FileReader(tmp_path)
    assert read.path(folder) == series("value", range(5))
    assert "README" in read.remarks.guesses[-1]


def test_a_partitioned_parquet_folder_with_shuffled_parts(tmp_path):
    for site in "ab":
        for part in range(2):
            (folder := tmp_path / "data" / f"site={site}" / "date=2026-01-05").mkdir(
                parents=True, exist_ok=True
            )
            times = list(range(part, 20, 2))
            part_table = pa.table({"sensor": ["x"] * 10, "ts": times, "value": times})
            pyarrow.parquet.write_table(part_table, folder / f"part-0000{part}.snappy.parquet")
    read = FileReader(tmp_path)
    rows = read.path(tmp_path / "data")
    assert [row for row in rows if row[0] == "site=b/x"] == series("site=b/x", range(20))
    assert len(rows) == 40
    assert read.remarks.labeller("site=b/x") == {"site": "b", "sensor": "x"}


def test_a_workbook_with_titles_real_dates_and_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Checked by", "the night shift"])
    for name in ("North", "South"):
        sheet = book.create_sheet(name)
        for row in (["Plant 4"], [], ["Time", "Flow"]):
            sheet.append(row)
        for hour in range(30):
            sheet.append([datetime(1970, 1, 1) + timedelta(hours=hour), 1.234])
    book.save(file := io.BytesIO())
    read, hours = FileReader(tmp_path), [3600 * SECOND * hour for hour in range(30)]

    assert read(file.getvalue()) == [
        (f"{n}/Flow", t, 1.234) for n in ("North", "South") for t in hours
    ]
    assert read(file.getvalue(), sheet="South") == [("Flow", time, 1.234) for time in hours]
    with pytest.raises(InputError, match=r"no sheet 'West' among .*'North'"):
        read(file.getvalue(), sheet="West")
