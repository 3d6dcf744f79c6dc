"""A file's rows as observations, in bounded memory."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.cells import UnreadableCell, to_times, to_values
from floc_stream.files.columns import Columns, choose_columns
from floc_stream.files.csv_tables import read_header, read_tables
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.values import field_key, quoted, to_key

STDIN = "-"
_SECOND = 10**6


def read_observations(path: str | Path, settings: FieldSettings) -> Iterator[Observations]:
    """Yield a CSV file's observations in batches, row by row and then column by column."""
    is_stdin = str(path) == STDIN
    name = "standard input" if is_stdin else path
    try:
        with nullcontext(sys.stdin.buffer) if is_stdin else Path(path).open("rb") as stream:
            header = read_header(stream)
            columns = choose_columns(header, settings)
            converter = _TableConverter(columns, ZoneInfo(settings.timezone))
            yield from map(converter.convert, read_tables(stream, header, columns.names))
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


class _TableConverter:
    """Turns one file's consecutive tables into observations."""

    def __init__(self, columns: Columns, zone: ZoneInfo) -> None:
        self._columns = columns
        self._zone = zone
        self._rows_before = 0
        self._rows_of_key: Counter[bytes] = Counter()

    def convert(self, table: pa.Table) -> Observations:
        columns, width = self._columns, len(self._columns.values)
        keys, places = self._row_keys(table)
        if columns.time:
            times = self._read(table, columns.time, partial(to_times, zone=self._zone))
        else:
            times = self._count_rows(keys, places) * _SECOND
        values = [self._read(table, name, to_values) for name in columns.values]
        self._rows_before += table.num_rows
        return Observations(
            keys=[self._series(key, name) for key in keys for name in columns.values],
            series=(places[:, None] * width + np.arange(width)).ravel(),
            times=np.repeat(times, width),
            values=np.column_stack(values).ravel(),
        )

    def _row_keys(self, table: pa.Table) -> tuple[list[bytes], np.ndarray]:
        """The distinct keys, and each row's place among them."""
        if self._columns.key is None:
            return [b""], np.zeros(table.num_rows, np.int64)
        coded = table[self._columns.key].combine_chunks().dictionary_encode()
        keys = coded.dictionary.cast(pa.binary()).to_pylist()
        return keys, coded.indices.to_numpy().astype(np.int64)

    def _series(self, key: bytes, column: str) -> bytes:
        if self._columns.key is None:
            return to_key(column)
        return field_key(key, column) if len(self._columns.values) > 1 else key

    def _count_rows(self, keys: list[bytes], places: np.ndarray) -> np.ndarray:
        """For each row, how many earlier rows of the file have its key."""
        sizes = np.bincount(places, minlength=len(keys))
        ranks = np.empty_like(places)
        ranks[np.argsort(places, kind="stable")] = np.arange(len(places))
        earlier = np.array([self._rows_of_key[key] for key in keys])
        self._rows_of_key.update(dict(zip(keys, sizes.tolist(), strict=True)))
        return ranks + (earlier - (np.cumsum(sizes) - sizes))[places]

    def _read(
        self, table: pa.Table, column: str, convert: Callable[[pa.Array], np.ndarray]
    ) -> np.ndarray:
        try:
            return convert(table[column].combine_chunks())
        except UnreadableCell as error:
            row = self._rows_before + error.row + 2  # From 1, with the header, as in a spreadsheet.
            raise InputError(
                f"row {row}, column {quoted(column)}: {error}"
                " (--key-field, --time-field and --value-field choose the columns)"
            ) from None
