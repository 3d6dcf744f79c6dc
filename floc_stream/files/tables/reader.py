"""Converts tables of cells, typed or as text, to observations."""

import unicodedata
from collections.abc import Callable
from functools import cache, partial
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.engine.naming import MEMBER_SEPARATOR, UNNAMED, labels_of, member_key, metric_of
from floc_stream.engine.observations import Observations
from floc_stream.engine.series import METRIC_LABEL, Series
from floc_stream.errors import InputError
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import MOST_KEYS
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables import units
from floc_stream.files.tables.cells import Table, WholeFile, cell_kind
from floc_stream.files.tables.columns import Columns
from floc_stream.files.tables.numbers import is_number, settle_mark, to_values
from floc_stream.files.tables.spare import add_spare_cells
from floc_stream.files.tables.time_parts import with_spaces
from floc_stream.formats.context import field_test
from floc_stream.formats.inference.fields import Kind, listed
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD, key_labels
from floc_stream.formats.times import NO_TIME
from floc_stream.formats.values import field_key, quoted, to_key, to_state

Problem = tuple[int, str]
"""A row of a table, and what is wrong with it."""
# No-break spaces become spaces. Zero-width spaces, soft hyphens and byte-order marks go.
_LOOK_ALIKES = str.maketrans("\u00a0\u2007\u2009\u202f", "    ", "\u00ad\u200b\u2060\ufeff")


class Naming(NamedTuple):
    """Series are named KEY/COLUMN, except those of `bare_column`, which are named KEY."""

    bare_column: str | None


class TableReader:
    def __init__(
        self,
        columns: Columns,
        settings: FileSettings,
        whole_file: WholeFile,
        remarks: Remarks,
        usual_mark: str = ".",
        naming: Naming | None = None,
    ) -> None:
        self._columns, self._settings, self._remarks = columns, settings, remarks
        self._whole_file, self._usual_mark = whole_file, usual_mark
        self._units = cache(self._settle_units)
        self._constants: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._fields = [
            DEFAULT_VALUE_FIELD if name.lower() == DEFAULT_VALUE_FIELD else plain_name(name)
            for name in columns.names(columns.values)
        ] or [""]  # Rows that are only counted.
        self._is_sparse = columns.state is not None
        """If set, an empty cell means that the key has no such series, and is no missing value. A
        row with no value at all counts as one missing value in its first column.
        """
        context = settings.context
        has_one = len(self._fields) - len(columns.added) == 1
        has_bare_column = self._is_sparse or (has_one and self._fields[0] not in context.fields)
        self.naming = naming or Naming(self._fields[0] if has_bare_column else None)
        self._labels = key_labels(columns.names(columns.keys))
        if columns.more_labels:
            self._labels = (*columns.names(columns.keys), *columns.more_labels)
        self._is_row_a_unit = not set(context.fields).isdisjoint(self._fields)
        """If so, a name is not to be split at its last slash, into a unit and a metric."""
        self._holds_words = field_test(settings.naming, context.worded)
        self._series_of_keys: dict[bytes, tuple[Series, ...]] = {}
        self.decimal_mark = cache(self._settle_mark)
        self.is_plain = usual_mark == "." and settings.decimal != "comma"
        """Whether a point is taken for the decimal mark until the file shows otherwise."""

    def read_clean(self, table: Table) -> Observations | None:
        """The table's rows, or None if any row or cell is unreadable."""
        cells, bad_cells, bad_rows = self._convert(table)
        return None if bad_cells.any() or bad_rows.any() else self._without(bad_rows, cells)

    def read(
        self,
        table: Table,
        locate: Callable[[int], str],
        skip: Callable[[int, Problem | None], None] | None = None,
    ) -> Observations:
        """The table's readable rows. The others are counted in the remarks.

        `locate` describes where a row is in the file. If `skip` is given, it does the counting of
        rows instead, and is called with their number and the first one's problem.
        """
        cells, bad_cells, bad_rows = self._convert(table)
        no_value = bad_cells.all(axis=1)
        if self._is_sparse:  # A thermostat's state is a word, and its attributes are the readings.
            no_value = bad_cells.any(axis=1) & self._by_row(np.isnan(cells.values)).all(axis=1)
        bad = bad_rows | no_value
        blank = np.logical_and.reduce([_is_blank(table[c]) for c in self._columns.used])
        explain = partial(self._explain, table, self._by_row(cells.times)[:, 0], bad_cells)
        skipped = np.flatnonzero(bad & ~blank)
        if skip:
            skip(len(skipped), (int(skipped[0]), explain(skipped[0])) if len(skipped) else None)
        else:
            self._remarks.rows.add(
                len(skipped), lambda: f"{locate(skipped[0])}: {explain(skipped[0])}"
            )
        partly = np.nonzero(bad_cells & ~bad[:, None] & (not self._is_sparse))[0]
        self._remarks.cells.add(len(partly), lambda: f"{locate(partly[0])}: {explain(partly[0])}")
        return self._without(bad | blank, cells)

    def _without(self, dropped_rows: np.ndarray, cells: Observations) -> Observations:
        """Drops those rows, and the empty cells of a sparse table. It ends a table's reading."""
        self._columns.times.advance()
        if not (self._is_sparse or dropped_rows.any()):
            return cells
        kept = np.repeat(~dropped_rows, len(self._fields))
        if self._is_sparse:
            exists = self._by_row(~np.isnan(cells.values))
            exists[:, 0] |= ~exists.any(axis=1)
            kept &= exists.ravel()
        return cells[kept].without_unused_keys()

    def _by_row(self, cells: np.ndarray) -> np.ndarray:
        return cells.reshape(-1, len(self._fields))

    def _convert(self, table: Table) -> tuple[Observations, np.ndarray, np.ndarray]:
        """An observation for each value cell, row by row, and two masks of what is unreadable.

        The first marks value cells, and the second rows with no time or with an overlong key.
        """
        columns = self._columns
        size = len(table[columns.used[0]])
        series, keys = self._series(table, size)
        if self._settings.context.worded:
            are_states = self._by_row(np.array(list(map(self._holds_words, series)), bool))
            numbers = [
                self._numbers_or_words(index, table[index], is_state[keys])
                for index, is_state in zip(columns.values, are_states.T, strict=True)
            ]
        else:
            numbers = [self._numbers(index, table[index]) for index in columns.values]
        numbers = numbers or [pa.array(np.zeros(size))]
        bad_cells = np.zeros((size, len(numbers)), bool, order="F")
        for index, cells in enumerate(numbers):
            if cells.null_count and table[columns.values[index]].type == pa.string():
                bad_cells[:, index] = np.asarray(cells.is_null())
        values = np.column_stack([cells.to_numpy(zero_copy_only=False) for cells in numbers])
        times = columns.times(table) if columns.time else np.zeros(size, np.int64)
        if columns.assumed_constant:
            self._check_constants(table, times != NO_TIME)
        if self._settings.members:
            series, keys = self._members(table, series, keys)
        bad_rows, width = times == NO_TIME, len(numbers)
        if max(map(len, series), default=0) > MAX_KEY_BYTES:
            lengths = self._by_row(np.array(list(map(len, series))))
            bad_rows |= (lengths.max(axis=1) > MAX_KEY_BYTES)[keys]
        if width > 1:
            keys = (keys[:, None] * width + np.arange(width)).ravel()
            times = np.repeat(times, width)
        found = Observations(series, keys, times, values.ravel())
        if self._settings.sample and columns.time:
            add_spare_cells(self._settings.sample, columns, table, found, bad_cells, bad_rows)
        return found, bad_cells, bad_rows

    def _numbers(self, column: int, cells: pa.Array) -> pa.Array:
        if cells.type != pa.string():
            return cells.cast(pa.float64(), safe=False)
        values = to_values(cells, self.decimal_mark, self.is_plain)
        if not values.null_count:
            return values
        numbers, names = units.split(cells)
        if set(names.unique().to_pylist()) <= {"", "?"}:
            return values
        scaled = to_values(numbers, self.decimal_mark, self.is_plain)
        return pc.coalesce(values, pc.multiply(scaled, self._units(column).factors(names)))

    def _numbers_or_words(self, column: int, cells: pa.Array, is_state: np.ndarray) -> pa.Array:
        """`is_state` marks the rows in which the cell may be a word."""
        if cells.type != pa.string() or not is_state.any():
            return self._numbers(column, cells)
        coded = cells.dictionary_encode()
        texts, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        words = np.full(len(texts), np.nan)
        for code in np.unique(codes[is_state]).tolist():
            if cell_kind(texts[code]) is not Kind.EMPTY and not is_number(texts[code]):
                words[code] = to_state(texts[code])
        is_word = is_state & ~np.isnan(words)[codes]
        if is_state.all():  # The few distinct cells of a state's own column are parsed only once.
            distinct = pc.if_else(np.isnan(words), coded.dictionary, "")
            return pc.if_else(is_word, words[codes], self._numbers(column, distinct).take(codes))
        numbers = self._numbers(column, pc.if_else(is_word, "", cells))
        return pc.if_else(is_word, words[codes], numbers)

    def _settle_units(self, column: int) -> units.ColumnUnits:
        found = units.ColumnUnits(
            table[column] for table in self._whole_file([column], waits=False)
        )
        name = quoted(self._columns.header[column])
        if len(found.names) > 1 and not self._columns.keys:
            raise InputError(
                f"column {name} mixes units that do not convert: {listed(found.names)};"
                " --value-field chooses other columns"
            )
        if found.names:
            self._remarks.notes.append(f"read {name} in {listed(found.names)}")
        return found

    def _check_constants(self, table: Table, is_data: np.ndarray) -> None:
        """Fails if a column that was left out of a pipe's keys turns out to vary within a key."""
        keys, others = self._columns.keys, self._columns.assumed_constant
        columns = (table[column].filter(is_data).to_pylist() for column in (*keys, *others))
        for row in set(zip(*columns, strict=True)):
            key, rest = row[: len(keys)], row[len(keys) :]
            if self._constants.setdefault(key, rest) != rest:
                names = listed(self._columns.names(sorted((*keys, *others))))
                raise InputError(
                    f"later rows have more series than the first: give --key-field for {names}"
                )

    def _series(self, table: Table, size: int) -> tuple[list[bytes], np.ndarray]:
        """The series' names, and each row's key as a number from 0.

        The name of key k and value column c is at k * (value columns) + c.
        """
        if not self._columns.keys:
            names = list(map(to_key, self._fields))
            if self._is_row_a_unit:
                names = list(map(Series, names, self._fields))
            return names, np.zeros(size, np.int64)
        joined, *others = parts = [table[column] for column in self._columns.keys]
        if others:
            joined = pc.binary_join_element_wise(*map(_trimmed, parts), "/")
        coded = joined.dictionary_encode()
        tidy = _plain_names(_trimmed(coded.dictionary)).dictionary_encode()
        key_indices = tidy.indices.to_numpy().astype(np.int64)[coded.indices.to_numpy()]
        keys = tidy.dictionary.cast(pa.binary()).to_pylist()
        if self._labels or self._is_row_a_unit:
            parts = parts + [table[column] for column in self._columns.more_labels.values()]
            keys = list(chain.from_iterable(self._labelled(keys, key_indices, parts)))
        elif self._fields != [self.naming.bare_column]:
            keys = [self._name(key, field) for key in keys for field in self._fields]
        return keys, key_indices

    def _name(self, key: bytes, field: str) -> bytes:
        return key if field == self.naming.bare_column else field_key(key, field)

    def _metric(self, field: str, labels: dict[str, str]) -> str:
        """In a context, the metric of a long table's row must be just what its cell says."""
        is_long = field == self.naming.bare_column and METRIC_LABEL in labels
        return metric_of(UNNAMED if is_long and self._settings.context else field, labels)

    def _labelled(
        self, keys: list[bytes], key_indices: np.ndarray, parts: list[pa.Array]
    ) -> list[tuple[Series, ...]]:
        """Each key's Series. A new key takes its labels from the cells of a row that has it."""
        if len(known := self._series_of_keys) > MOST_KEYS:
            known.clear()
        found = list(map(known.get, keys, repeat(())))
        if not all(found):
            new = [number for number, series in enumerate(found) if not series]
            rows = np.empty(len(keys), np.int64)
            rows[key_indices] = np.arange(len(key_indices))
            columns = (_plain_names(_trimmed(part.take(rows[new]))).to_pylist() for part in parts)
            for number, *values in zip(new, *columns, strict=True):
                key, labels = keys[number], labels_of(self._labels, values)
                found[number] = known[key] = tuple(
                    Series(self._name(key, field), self._metric(field, labels), labels)
                    for field in self._fields
                )
        return found

    def _members(
        self, table: Table, series: list[bytes], keys: np.ndarray
    ) -> tuple[list[bytes], np.ndarray]:
        """For rollups, the rows of one series are told apart by their labels too."""
        absent = pa.repeat("", len(keys))
        texts = [absent if c is None else table[c].cast(pa.string()) for c in self._columns.labels]
        coded = pc.binary_join_element_wise(
            *map(pc.utf8_trim_whitespace, texts), MEMBER_SEPARATOR
        ).dictionary_encode()
        labels, width = coded.dictionary.cast(pa.binary()).to_pylist(), len(self._fields)
        pairs, keys = np.unique(keys * len(labels) + coded.indices.to_numpy(), return_inverse=True)
        members = [
            member_key(series[pair // len(labels) * width + n], field, [labels[pair % len(labels)]])
            for pair in pairs.tolist()
            for n, field in enumerate(self._fields)
        ]
        return members, keys

    def _explain(self, table: Table, times: np.ndarray, bad_cells: np.ndarray, row: int) -> str:
        columns = self._columns
        if times[row] == NO_TIME:
            column, wanted = columns.time[0], "time"
            cells = with_spaces(columns.times.columns, table)
        elif bad_cells[row].any():
            column = columns.values[int(bad_cells[row].argmax())]
            cells, wanted = table[column], "number"
        else:
            return LONG_KEY
        cell = cells[row : row + 1].cast(pa.string())[0].as_py()
        return f"{quoted(cell or '')} in column {quoted(columns.header[column])} is not a {wanted}"

    def _settle_mark(self) -> str:
        if not self._columns.values:
            return self._usual_mark
        if self._settings.decimal:
            return "." if self._settings.decimal == "point" else ","
        tables = self._whole_file(self._columns.values)
        cells = (units.split(pa.concat_arrays(list(table.values())))[0] for table in tables)
        return settle_mark(cells, self._usual_mark)


def plain_name(name: str) -> str:
    """Normalises a name, so that names which look the same are equal.

    macOS, for one, writes an accent as a separate character from its letter.
    """
    return unicodedata.normalize("NFC", name).translate(_LOOK_ALIKES).strip()


def _trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(cells.cast(pa.string()))


def _plain_names(names: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(names)).as_py():
        return names
    return pa.array(map(plain_name, names.to_pylist()), pa.string())


def _is_blank(cells: pa.Array) -> np.ndarray:
    return np.asarray(pc.equal(cells, "") if cells.type == pa.string() else cells.is_null())
