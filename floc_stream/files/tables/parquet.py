"""Parquet, a batch at a time. Nested columns are named by their paths, with dots."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.limits import check_columns, check_unpacked, most_values
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Progress
from floc_stream.files.tables.cells import Table
from floc_stream.files.tables.columns import SAMPLE_ROWS, choose_columns, unique_names
from floc_stream.files.tables.reader import TableReader
from floc_stream.formats.inference.fields import listed
from floc_stream.formats.limits import MAX_KEY_BYTES
from floc_stream.formats.values import quoted

_BATCH_CELLS = 1 << 19
_MOST_SAMPLED_CELLS, _LEAST_SAMPLED_ROWS = 1 << 21, 20
_MOST_ITEMS = 100  # In a row's list, on average. A longer one holds a waveform, and no labels.
_BATCH_BYTES, _MOST_TEXT_BYTES = 64 << 20, 64 << 10


class ParquetFile:
    """A few bytes of Parquet can stand for a billion cells, so sizes are checked before reading."""

    def __init__(
        self,
        file: IO[bytes],
        max_bytes: int,
        settings: FileSettings,
        remarks: Remarks,
        progress: Progress,
    ) -> None:
        metadata = pyarrow.parquet.read_metadata(file)
        self._progress, self._sizes = progress, _sizes(metadata, max_bytes)
        self._file = pyarrow.parquet.ParquetFile(
            file,
            metadata=metadata,
            read_dictionary=self._sizes.coded,
            buffer_size=1 << 16,
            pre_buffer=False,
        )
        kept = [name for name in self._sizes.cells if name not in self._sizes.too_large]
        if too_large := self._sizes.too_large:
            problem = f"the lists or texts of {listed(sorted(too_large))} are past the limit"
            if not kept or too_large & {*settings.key_field, *settings.value_field}:
                raise InputError(problem)
            remarks.notes.append(f"{problem}, so they were passed over")
        first = self._sample(kept)
        self._names, sample = list(first), list(first.values())
        self.columns = choose_columns(self._names, sample, self._whole_file, settings, remarks)
        self.has_times = bool(self.columns.time)
        self._reader = TableReader(self.columns, settings, self._whole_file, remarks)

    def _sample(self, paths: list[str]) -> dict[str, list[str]]:
        """The first cells of these columns. A batch may end early, with its row group."""
        rows = min(max(_MOST_SAMPLED_CELLS // self._width(paths), _LEAST_SAMPLED_ROWS), SAMPLE_ROWS)
        sample: dict[str, list[str]] = {}
        for table in self._read(paths, rows):
            for name, cells in table.items():
                sample.setdefault(name, []).extend(_text(cells[:rows]).to_pylist())
            if (rows := rows - min(map(len, table.values()), default=rows)) <= 0:
                break
        return sample or {name: [] for name in _by_name(self._file.schema_arrow.empty_table())}

    def rows(self) -> Iterator[Observations]:
        columns, before = self.columns, 0
        for table in self._tables(list(dict.fromkeys(columns.used + columns.spare))):
            texts = (*columns.keys, *columns.time[1:], *columns.label_columns, *columns.spare)
            usable = {column: _text(table[column]) for column in texts}
            usable |= {column: _number(table[column]) for column in columns.values}
            for column in columns.time[:1]:
                usable[column] = (_text if columns.times.needs_text else _time)(table[column])
            yield self._reader.read(usable, partial(_locate, before))
            before += len(table[columns.used[0]])
            self._progress(before, self._file.metadata.num_rows)

    def _whole_file(self, indices: Sequence[int], waits: bool = True) -> Iterator[Table]:
        for table in self._tables(indices):
            yield {column: _text(cells) for column, cells in table.items()}

    def _tables(self, indices: Sequence[int]) -> Iterator[Table]:
        names = [self._names[column] for column in indices]
        # A repeated name is asked for without its number, which gives all columns of that name.
        paths = list({*names, *(name.rpartition(" (")[0] for name in names)} - {""})
        for table in self._read(paths, _BATCH_CELLS // self._width(names) + 1):
            yield {column: table[name] for column, name in zip(indices, names, strict=True)}

    def _width(self, names: Sequence[str]) -> int:
        return sum(self._sizes.cells[name] or 1 for name in names) or 1

    def _read(self, paths: list[str], rows: int) -> Iterator[dict[str, pa.Array]]:
        for batch in self._file.iter_batches(rows, columns=paths):
            table = _by_name(pa.Table.from_batches([batch]))
            sizes = {name: _decoded_bytes(cells) for name, cells in table.items()}
            size, largest = sum(sizes.values()), max(sizes, key=sizes.__getitem__, default="")
            if size > max(_BATCH_BYTES, _MOST_TEXT_BYTES * len(batch)):
                raise InputError(
                    f"the texts of {quoted(largest)} unpack to more than {_MOST_TEXT_BYTES:,} bytes"
                    " a row, which is the limit"
                )
            step = len(batch) // (1 + size // _BATCH_BYTES) + 1
            for start in range(0, len(batch), step):
                yield {name: cells[start : start + step] for name, cells in table.items()}


class _Sizes(NamedTuple):
    cells: Counter[str]
    """For each column, how many cells a row has in it, on average."""
    too_large: set[str]
    coded: list[str]
    """The paths of text that has a dictionary. It stays there until its size in rows is known."""


def _sizes(metadata: pyarrow.parquet.FileMetaData, max_bytes: int) -> _Sizes:
    check_columns(metadata.num_columns)
    groups = [metadata.row_group(n) for n in range(metadata.num_row_groups)]
    check_unpacked(sum(group.num_rows for group in groups), max_bytes, remedy="")
    found = _Sizes(Counter(), set(), [])
    for index, name in enumerate(_leaf_names(metadata.schema.to_arrow_schema(), "")):
        leaf = metadata.schema.column(index)
        chunks = [(group.num_rows, group.column(index)) for group in groups]
        items = max((chunk.num_values // max(rows, 1) for rows, chunk in chunks), default=1)
        found.cells[name] += max(items * (1 + leaf.length // 64), 1)
        has_large_chunk = any(
            chunk.num_values - rows > most_values(max_bytes)
            or chunk.total_uncompressed_size > max_bytes
            for rows, chunk in chunks
        )
        if has_large_chunk or items > _MOST_ITEMS or leaf.length > MAX_KEY_BYTES:
            found.too_large.add(name)
        if leaf.physical_type == "BYTE_ARRAY" and all(_is_coded(chunk) for _, chunk in chunks):
            found.coded.append(leaf.path)
    return found


def _leaf_names(fields: Iterable[pa.Field], prefix: str) -> Iterator[str]:
    """For each of Parquet's own columns, the name of ours: its path as far as the first list."""
    for field in fields:
        kind = getattr(field.type, "storage_type", field.type)
        inner = [kind.field(index) for index in range(kind.num_fields)]
        if pa.types.is_struct(field.type):
            yield from _leaf_names(inner, f"{prefix}{field.name}.")
        else:
            yield from (prefix + field.name for _ in (_leaf_names(inner, "") if inner else [kind]))


def _is_coded(chunk: pyarrow.parquet.ColumnChunkMetaData) -> bool:
    encodings = " ".join(chunk.encodings)
    return "DICTIONARY" in encodings and "DELTA" not in encodings


def _decoded_bytes(cells: pa.Array) -> int:
    """The size of the text that the cells take from a dictionary."""
    if pa.types.is_dictionary(cells.type) and cells.type.value_type in (pa.string(), pa.binary()):
        return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
    if pa.types.is_struct(cells.type):
        return sum(map(_decoded_bytes, cells.flatten()))
    return _decoded_bytes(cells.values) if hasattr(cells, "values") else 0


def _locate(before: int, row: int) -> str:
    return f"row {before + row + 1}"


def _by_name(table: pa.Table) -> dict[str, pa.Array]:
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    columns = (cells.combine_chunks() for cells in table.columns)
    return dict(zip(unique_names(table.column_names), columns, strict=True))


def _text(cells: pa.Array) -> pa.Array:
    try:
        return pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # Lists, or bytes such as a UUID's.
        return pa.array([str(cell) for cell in cells.to_pylist()], pa.string())


def _number(cells: pa.Array) -> pa.Array:
    is_number = pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)
    return cells if is_number else _text(cells)


def _time(cells: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(cells.type):
        return cells if cells.type.unit == "ns" else cells.cast(pa.timestamp("us", cells.type.tz))
    return cells if cells.type == pa.int64() else _text(cells)
