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

    read.reader = reader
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
    rows, _ = read_all(files)
    assert sorted(rows) == series("fan", range(10, 30)) + series("pump", range(10, 30))
    assert read_all.reader.labels["pump"] == {"file": "pump"}


def test_a_broken_file_among_them_is_named(read_all):
    with pytest.raises(InputError, match=r"b\.csv: no column of numbers"):
        read_all({"a.csv": table(range(5)), "b.csv": "key,mood\na,calm\n"})


def test_what_lies_beside_the_data_is_passed_over(tmp_path):
    (folder := tmp_path / "export").mkdir()
    for name, text in {"a.csv": table(range(5)), "README": "Made today.", "_SUCCESS": ""}.items():
        (folder / name).write_text(text)
    read = FileReader(tmp_path)
    assert read.path(folder) == series("value", range(5))
    assert "README" in read.remarks.notes[-1]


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
    assert read.labels["site=b/x"] == {"site": "b", "sensor": "x"}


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
    for_texts = {"decimal": "comma", "encoding": "utf-16"}
    assert read(file.getvalue(), sheet="South", **for_texts)[0] == ("Flow", 0, 1.234)
    with pytest.raises(InputError, match=r"no sheet 'West' among .*'North'"):
        read(file.getvalue(), sheet="West")


def meter(level, times=range(30)):
    return "ts,value\n" + "".join(f"{time},{level + time % 3 / 10}\n" for time in times)


@pytest.mark.parametrize("lag", [0, 0.25], ids=["one clock", "own clocks"])
@pytest.mark.parametrize("name", ["meter_200{}", "data{}", "0123abcd-0000-4000-8000-00000000000{}"])
def test_files_that_disagree_are_not_one_series(read_all, name, lag):
    files = {
        f"{name.format(n)}.csv": meter(10 * n, [time + n * lag for time in range(30)])
        for n in (1, 2, 3)
    }
    rows, _ = read_all(files)
    assert {(key, round(value)) for key, _, value in rows} == {
        (name.format(n), 10 * n) for n in (1, 2, 3)
    }


def test_each_of_the_disagreeing_sets_still_goes_on_from_month_to_month(read_all):
    files = {
        f"2026-0{month}-meter-{number}.csv": meter(number, range(30 * month, 30 * month + 30))
        for month in (1, 2)
        for number in (2001, 2002)
    }
    assert {key for key, _, _ in read_all(files)[0]} == {"meter-2001", "meter-2002"}


def test_a_short_overlap_can_disagree_too_but_not_a_cut_off_last_row(read_all, tmp_path):
    rows, _ = read_all({"a.csv": meter(1), "_b.csv": meter(2, range(25, 55))})
    assert {key for key, _, _ in rows} == {"a", "b"}
    (tmp_path / "jan.csv").write_text(meter(1) + "30,0.4\n")
    (tmp_path / "feb.csv").write_text(meter(1, range(25, 55)))
    rows = FileReader(tmp_path).path([tmp_path / "jan.csv", tmp_path / "feb.csv"])
    assert {key for key, _, _ in rows} == {"value"}


def test_hidden_data_is_mentioned(tmp_path):
    (tmp_path / "export" / "_old").mkdir(parents=True)
    for name in ("a.csv", "_old/a.csv"):
        (tmp_path / "export" / name).write_text(table(range(5)))
    read = FileReader(tmp_path)
    assert read.path(tmp_path / "export") == series("value", range(5))
    assert "_old/a.csv as hidden" in read.remarks.notes[0]
