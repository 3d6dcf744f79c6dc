"""Which columns of a file hold the series, the time and the values."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from floc_stream.engine.series import METRIC_LABEL
from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables.cells import WholeFile, cell_kind, column_kind
from floc_stream.files.tables.numbers import MISSING, to_values
from floc_stream.files.tables.structure import Export
from floc_stream.files.tables.time_choice import choose_time
from floc_stream.files.tables.times import TimeColumns
from floc_stream.formats.context import field_test
from floc_stream.formats.inference.context.sample import MOST_SPARE_FIELDS
from floc_stream.formats.inference.field_names import KEY_NAME, SCOPE_NAME, words
from floc_stream.formats.inference.fields import Kind, WholeFields, listed
from floc_stream.formats.inference.roles import Roles, guess_roles
from floc_stream.formats.settings import DEFAULT_KEY_FIELD, DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD
from floc_stream.formats.values import quoted, to_key

SAMPLE_ROWS = 1000
_ENOUGH_CELLS = 100
_FEW_NUMBERS = 3  # With no more beside a word, a column may be a state or a label.
_NO_TEXT = (Kind.NUMBER, Kind.EMPTY)
_MOST_SPARE_TEXTS = 50  # Among a column's first cells. With more, it is no state, mode or group.


@dataclass(frozen=True)
class Columns:
    """The roles of a table's columns, as indices into the header."""

    header: list[str]
    keys: tuple[int, ...]
    times: TimeColumns
    values: tuple[int, ...]
    state: int | None = None
    """The column of a series' own value, where the others are attributes. See `Export.state`."""
    assumed_constant: tuple[int, ...] = ()
    """Likely keys that distinguished no series in a pipe's first rows, but may in later ones."""
    labels: tuple[int | None, ...] = ()
    """For rollups: the column of each of `MemberFields.labels`, if there is one."""
    added: tuple[int, ...] = ()
    """The last of `values`, which are read only because they are a state, a mode or a load."""
    more_labels: dict[str, int] = field(default_factory=dict)
    """Labels that a context needs, and that add nothing to the series' names."""
    spare: tuple[int, ...] = ()
    """Columns with no role, which are read only for `FieldSettings.sample`."""

    @property
    def time(self) -> tuple[int, ...]:
        return self.times.indices

    @property
    def used(self) -> tuple[int, ...]:
        indices = (
            *self.keys,
            *self.time,
            *self.values,
            *self.assumed_constant,
            *self.label_columns,
        )
        return tuple(dict.fromkeys(indices))

    @property
    def label_columns(self) -> list[int]:
        return [c for c in (*self.labels, *self.more_labels.values()) if c is not None]

    def names(self, indices: Iterable[int]) -> tuple[str, ...]:
        return tuple(self.header[column] for column in indices)


def choose_columns(
    names: list[str],
    sample: Sequence[Sequence[str]],
    whole_file: WholeFile,
    settings: FileSettings,
    remarks: Remarks,
    export: Export | None = None,
    has_own_times: bool = False,
    preamble: str = "",
) -> Columns:
    """Gives the columns their roles: as the settings or a known export say, and else by guessing.

    `sample` holds each column's first cells, as text. `has_own_times` says that the rows get their
    times from elsewhere, such as an envelope. `preamble` is the text above the header. The guesses
    are reported in `remarks`.
    """
    fields = _FileFields(names, sample, whole_file, settings, preamble, has_own_times)
    names = fields.names
    fields.is_growing = remarks.is_following
    keys = fields.named(settings.key_field or (export.keys if export else ()), "--key-field")
    own_time = [export.time] if export and export.time in names else []
    time = fields.named(settings.time_field or own_time, "--time-field")
    values = fields.named(settings.value_field, "--value-field")
    given, notes = {*keys, *time, *values}, list[str]()
    if not (keys and values):
        fields.look_past_empty_rows()
    members = settings.members
    labels = tuple(
        next(iter(columns_called(names, name)), None)
        for name in (members.labels if members else ())
    )
    remarks.columns.update(names)
    is_context = field_test(settings.naming, settings.context.fields)
    context = [
        column
        for column, name in enumerate(names)
        if name in settings.context.fields or is_context(to_key(name))
    ]
    state_name = export.state if export and not values else None
    time, keys, values, constant = guess_roles(
        fields,
        Roles(time, keys, values),
        notes,
        needs_keys=not export and (members is None or members.needs_name),
        needs_values=not state_name and (members is None or members.needs_value),
        labels=[column for column in labels if column is not None],
        context=context,
    )
    if members and not (time or has_own_times):
        raise fields.ask("rollups need times, and there is no column of them", "--time-field")
    state = None
    if state_name:
        [state] = fields.named([state_name], "--value-field")
        values = fields.take([state, *fields.of(Kind.NUMBER)])

    defaults = (DEFAULT_KEY_FIELD, DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD)
    guessed = [
        f"{role} from {listed([names[column] for column in indices])}"
        for role, indices in (("series", keys), ("times", time), ("values", values))
        if any(column not in given and words(names[column]) not in defaults for column in indices)
    ]
    remarks.notes += ["took " + "; ".join(guessed)] * bool(guessed) + notes
    if not time and not has_own_times:
        remarks.notes.append("found no time column, so rows are one second apart (--time-field)")
    assumed = [column for column in constant if remarks.is_following and column not in values]
    added = fields.take([column for column in context if column not in (*keys, *time, *values)])
    more_labels = {name: names.index(name) for name in settings.context.by if name in names}
    more_labels = {name: column for name, column in more_labels.items() if column not in keys}
    if keys and METRIC_LABEL not in names:  # Another key, such as `tag`, may name the metrics.
        wanted = [name for name in settings.context.fields if name not in names]
        if found := fields.holding(wanted, keys):
            more_labels[METRIC_LABEL] = found[0]
    few = [c for c in fields.free if names[c] and fields.distinct(c) <= _MOST_SPARE_TEXTS]
    # A wide table may have a state for each unit, so a reading's cost is what limits them.
    spare = tuple(few[: max(MOST_SPARE_FIELDS, len(values))]) if settings.sample and time else ()
    return Columns(
        names,
        keys,
        fields.times,
        values + added,
        state,
        tuple(assumed),
        labels,
        added,
        more_labels,
        spare,
    )


class _FileFields(WholeFields):
    times: TimeColumns

    def __init__(
        self,
        names: list[str],
        sample: Sequence[Sequence[str]],
        whole_file: WholeFile,
        settings: FileSettings,
        preamble: str,
        has_own_times: bool,
    ) -> None:
        super().__init__(names, sample, [column_kind(cells) for cells in sample])
        self.names = unique_names(names)  # A repeated name still hints at what the first does.
        self._whole_file, self._settings = whole_file, settings
        self._preamble, self._has_own_times = preamble, has_own_times
        self._placeholders = self._find_placeholders()

    def _find_placeholders(self) -> list[str]:
        """Words that stand for no reading, such as MM, and that fill most or all of a column.

        Such a column is one of numbers, or an empty one, and must not be taken for a key.
        """
        named = {*self.called(KEY_NAME), *self.called(SCOPE_NAME)}
        only: dict[int, str] = {}
        for column in set(self.of(Kind.TEXT)) - named:
            cells = set(self.sample[column])
            texts = list(islice((c for c in cells if cell_kind(c) not in _NO_TEXT), 2))
            if len(texts) == 1 and len(cells - {""}) > _FEW_NUMBERS:
                self.kinds[column] = Kind.NUMBER
            elif len(texts) == len(cells - {""}) == 1:
                only[column] = texts[0]
        found: set[str] = set()
        for column in self.of(Kind.NUMBER) if only else ():
            found |= set(self.sample[column]).intersection(only.values())
        for column in (column for column, text in only.items() if text in found):
            self.kinds[column], self.sample[column] = Kind.EMPTY, [""] * len(self.sample[column])
        return [text.lower() for text in found]

    def named(self, names: Sequence[str], flag: str) -> tuple[int, ...]:
        """Take columns by their names, or else by their numbers from 1."""
        indices: list[int] = []
        for name in names:
            if not (found := [c for c in columns_called(self.names, name) if c in self.free]):
                raise self.ask(f"no column {quoted(name)}", flag)
            indices += self.take(found[:1])
        return tuple(indices)

    def look_past_empty_rows(self) -> None:
        """A column that is empty in the first rows is judged by the first cells that it has."""
        empty = [column for column in self.of(Kind.EMPTY) if self.names[column]]
        missing = pa.array([*MISSING, *self._placeholders])
        for table in self._whole_file(empty, waits=False) if empty else ():
            for column in list(empty):
                is_missing = pc.is_in(pc.utf8_lower(table[column]), missing)
                if cells := table[column].filter(pc.invert(is_missing))[:_ENOUGH_CELLS].to_pylist():
                    self.sample[column], self.kinds[column] = cells, column_kind(cells)
                    self.starts_late.add(column)
                    empty.remove(column)
            if not empty:
                break

    def holding(self, texts: list[str], columns: Sequence[int]) -> list[int]:
        """Of these columns, those that are the first to have one of the texts in a cell."""
        for table in self._whole_file(columns, waits=False) if texts else ():
            if found := [c for c in columns if pc.any(pc.is_in(table[c], pa.array(texts))).as_py()]:
                return found
        return []

    def take_time(self, given: Sequence[int], notes: list[str]) -> tuple[int, ...]:
        self.times = choose_time(
            self,
            given,
            self._settings,
            self._whole_file,
            notes,
            self._preamble,
            not self._has_own_times,
        )
        return self.times.indices

    def codes(self, columns: Sequence[int]) -> Iterator[np.ndarray]:
        times_of = self.times.from_start()
        for table in self._whole_file([*columns, *self.times.indices], waits=False):
            hashes = [_hashes(table[column]) for column in columns]
            times = times_of(table) if self.times.indices else np.zeros_like(hashes[0])
            times_of.advance()
            yield np.array([times, *hashes])

    def numbers(
        self, columns: Sequence[int], in_sample: bool
    ) -> Iterator[Mapping[int, np.ndarray]]:
        sample = {column: pa.array(self.sample[column], pa.string()) for column in columns}
        for table in [sample] if in_sample else self._whole_file(columns, waits=False):
            yield {column: _finite_numbers(table[column]) for column in columns}

    def doubt(self, problem: str, flag: str, among: Sequence[int] = ()) -> None:
        raise self.ask(problem, flag, among)


def _hashes(cells: pa.Array) -> np.ndarray:
    coded = cells.dictionary_encode()
    hashes = np.array(list(map(hash, coded.dictionary.to_pylist())), np.int64)
    return hashes[coded.indices.to_numpy()]


def _finite_numbers(cells: pa.Array) -> np.ndarray:
    values = to_values(cells, lambda: ".", is_plain=True).to_numpy(zero_copy_only=False)
    return values[np.isfinite(values)]


def unique_names(names: Sequence[str]) -> list[str]:
    """The second column called `temp` becomes `temp (2)`, and so on."""
    taken, counts, found = set(names), Counter[str](), []
    for name in names:
        counts[name] += 1
        while name and counts[name] > 1 and f"{name} ({counts[name]})" in taken:
            counts[name] += 1
        found.append(f"{name} ({counts[name]})" if name and counts[name] > 1 else name)
    return found


def columns_called(names: Sequence[str], name: str) -> list[int]:
    """The columns with exactly this name.

    Failing that, letter case and a leading "#" are ignored. Failing that too, `name` is a column
    number from 1.
    """
    numbered = list(enumerate(unique_names(names)))
    return (
        [n for n, own in numbered if own == name]
        or [n for n, own in numbered if name.casefold() in _spellings(own)]
        or [n for n, _ in numbered if str(n + 1) == name]
    )


def _spellings(name: str) -> tuple[str, str]:
    return name.casefold(), name.casefold().removeprefix("#").lstrip()
