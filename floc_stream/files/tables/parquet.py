"""Parquet, a batch at a time. Nested columns are named by their paths, with dots."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from floc_stream.engine.observations import Observations
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Progress
from floc_stream.files.tables.cells import Table
from floc_stream.files.tables.columns import SAMPLE_ROWS, choose_columns
from floc_stream.files.tables.reader import TableReader

_BATCH_CELLS = 1 << 19


class ParquetFile:
    def __init__(
        self, file: IO[bytes], settings: FileSettings, remarks: Remarks, progress: Progress
    ) -> None:
        self._file = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        self._progress = progress
        first = _flat(
            pa.Table.from_batches(
                [batch for batch in [next(self._file.iter_batches(SAMPLE_ROWS), None)] if batch],
                self._file.schema_arrow,
            )
        )
        sample = [_text(cells.combine_chunks()).to_pylist() for cells in first.columns]
        self._names = first.column_names
        self.columns = choose_columns(self._names, sample, self._whole_file, settings, remarks)
        self.has_times = bool(self.columns.time)
        self._reader = TableReader(self.columns, settings, self._whole_file, remarks)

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
        for batch in self._file.iter_batches(_BATCH_CELLS // len(names) + 1, columns=names):
            table = _flat(pa.Table.from_batches([batch]))
            yield {c: table[name].combine_chunks() for c, name in zip(indices, names, strict=True)}


def _locate(before: int, row: int) -> str:
    return f"row {before + row + 1}"


def _flat(table: pa.Table) -> pa.Table:
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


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
