"""A CSV file as a series of small tables of text."""

import csv
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.csv

from floc_stream.errors import InputError

BLOCK_BYTES = 1 << 20
_LONGEST_ROW = 1 << 20


def read_header(stream: BinaryIO) -> list[str]:
    line = _read_line(stream)
    if not line.strip():
        raise InputError("the first line is empty, and should name the columns")
    try:
        return [name.strip() for name in next(csv.reader([line.decode("utf-8-sig")]))]
    except (UnicodeDecodeError, csv.Error):
        raise InputError("the first line is not a CSV header in UTF-8") from None


def read_tables(stream: BinaryIO, header: list[str], wanted: list[str]) -> Iterator[pa.Table]:
    """Cells stay text, because a type guessed from one block may not fit the next."""
    reading = pyarrow.csv.ReadOptions(
        column_names=header, use_threads=False, block_size=BLOCK_BYTES + 4 * _LONGEST_ROW
    )
    parsing = pyarrow.csv.ParseOptions(newlines_in_values=True)
    converting = pyarrow.csv.ConvertOptions(
        include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
    )
    for block in _blocks(stream):
        try:
            table = pyarrow.csv.read_csv(pa.py_buffer(block), reading, parsing, converting)
        except pa.ArrowInvalid as error:
            raise InputError(str(error)) from None
        if table.num_rows:
            yield table


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Whole rows. pyarrow's own streaming reads in a thread, which a silent pipe would block."""
    while start := stream.read(BLOCK_BYTES):
        block = bytearray(start + _read_line(stream))
        quotes, limit = block.count(b'"'), len(block) + _LONGEST_ROW
        while quotes % 2 and len(block) < limit and (line := _read_line(stream)):
            block += line
            quotes += line.count(b'"')
        yield bytes(block)


def _read_line(stream: BinaryIO) -> bytes:
    line = stream.readline(_LONGEST_ROW)
    if len(line) == _LONGEST_ROW:
        raise InputError(f"a line is longer than {_LONGEST_ROW:,} bytes")
    return line
