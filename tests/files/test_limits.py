"""A small file cannot cost gigabytes."""

import gzip
import io
import zipfile

import openpyxl
import pytest

from floc_stream.errors import InputError
from floc_stream.files import limits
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
