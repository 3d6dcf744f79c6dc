"""Limits on a file's size. They are far above real use, and stop decompression bombs.

Two formats have further limits of their own:

- Avro (documents/avro_file.py) limits a record's size and depth, and refuses a list of items that
  take no bytes, such as nulls.
- Parquet (tables/parquet.py) may have as many rows as a compressed file may have bytes, and a row's
  repeated text is limited. A column whose lists or texts are too large is passed over, with a note.

JSON objects with few fields in common are limited as a sheet is, by the cells of the table that the
first of them make.
"""

from floc_stream.errors import InputError

MAX_COLUMNS = 100_000
MAX_TABLES = 1000
"""The most tables with different headers in one file."""
MAX_LINE_BYTES = 8 << 20
MAX_JSON_BYTES, MAX_JSON_VALUES = 512 << 20, 30_000_000
"""The limits on JSON that is parsed whole. A value takes up to 100 bytes of memory."""
MAX_SHEET_CELLS = 20_000_000
"""Counted from A1 to the last row and column in use, empty cells included."""
MAX_AVRO_BLOCK_BYTES = 64 << 20
MAX_WORKBOOK_MEMORY = 1536 << 20

# Real exports compress to between a fifth and a fiftieth of their size. Only endless repeats
# compress far better.
_MAX_GROWTH, _ALWAYS_UNPACKED = 200, 64 << 20
_BYTES_FOR_A_VALUE = 20  # So a compressed file may hold ten JSON values for each of its bytes.


def max_unpacked(packed_bytes: int) -> int:
    return max(_ALWAYS_UNPACKED, _MAX_GROWTH * packed_bytes)


def most_values(max_unpacked_bytes: int) -> int:
    """How many values of a file may be in memory at once."""
    return min(MAX_JSON_VALUES, max_unpacked_bytes // _BYTES_FOR_A_VALUE)


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"it has more than {MAX_COLUMNS:,} columns, which is the limit")


def check_unpacked(
    size: int, most: int, remedy: str = "; if that is right, unpack it first"
) -> None:
    if size > most:
        raise InputError(
            f"it unpacks to more than {most:,} bytes, which is past the limit of {_MAX_GROWTH}"
            f" times its size{remedy}"
        )


def check_json_size(text: bytes | bytearray, max_unpacked_bytes: int) -> None:
    """Refuses JSON that is too large. Commas and opening brackets are counted, to avoid parsing."""
    max_values = most_values(max_unpacked_bytes)
    if len(text) > MAX_JSON_BYTES:
        excess = f"{MAX_JSON_BYTES:,} bytes"
    elif len(text) > max_values and sum(map(text.count, b",[{")) > max_values:
        excess = f"{max_values:,} values"
    else:
        return
    raise InputError(
        f"its JSON has more than {excess}, the limit for a file of its size;"
        " write one object a line, as `jq -c '.[]'` does"
    )
