"""Which columns of a file hold the series, the time and the values."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from floc_stream.files.remarks import Remarks
from floc_stream.files.settings import FileSettings
from floc_stream.files.tables import kinds
from floc_stream.files.tables.bookkeeping import bookkeeping
from floc_stream.files.tables.cells import WholeFile
from floc_stream.files.tables.exports import Export
from floc_stream.files.tables.header import Header, listed
from floc_stream.files.tables.keys import KeySurvey, Likelihood
from floc_stream.files.tables.kinds import Kind, words
from floc_stream.files.tables.time_choice import choose_time
from floc_stream.files.tables.time_columns import TimeColumns
from floc_stream.formats.settings import DEFAULT_KEY_FIELD, DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD

SAMPLE_ROWS = 1000
_MOST_NUMBERED = 6  # Columns of whole numbers that are tried as a series' name.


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
        return [column for column in self.labels if column is not None]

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
) -> Columns:
    """Gives the columns their roles: as the settings or a known export say, and else by guessing.

    `sample` holds each column's first cells, as text. `has_own_times` says that the rows get their
    times from elsewhere, such as an envelope. The guesses are reported in `remarks`.
    """
    header = Header(names, sample)
    keys = header.named(settings.key_field or (export.keys if export else ()), "--key-field")
    time_field = settings.time_field or (export.time if export and export.time in names else None)
    time = header.named([time_field] if time_field else [], "--time-field")
    values = header.named(settings.value_field, "--value-field")
    given, notes = {*keys, *time, *values}, list[str]()
    if not (keys and values):
        header.look_past_empty_rows(whole_file)
    times = choose_time(header, time, settings, whole_file, notes)
    constant: list[int] = []
    members = settings.members
    if not keys and not export and (members is None or members.needs_name):
        keys, constant = _choose_keys(header, times, bool(values), whole_file, notes)
    labels = tuple(_column_called(names, name) for name in (members.labels if members else ()))
    header.take([column for column in labels if column in header.free])
    if members and not (times.indices or has_own_times):
        raise header.ask("rollups need times, and there is no column of them", "--time-field")
    state = None
    if export and export.state and not values:
        state = header.named([export.state], "--value-field")[0]
        values = header.take([state, *header.of(Kind.NUMBER)])
    if not values and (members is None or members.needs_value):
        found = _values(header, bool(keys), remarks.is_following)
        if left_out := bookkeeping(header, found, times.indices, bool(keys), whole_file):
            notes.append(
                f"left out {listed([names[column] for column in left_out])}, as a row's number or a"
                " constant id; --value-field chooses columns"
            )
        values = header.take([column for column in found if column not in left_out])

    defaults = (DEFAULT_KEY_FIELD, DEFAULT_TIME_FIELD, DEFAULT_VALUE_FIELD)
    guessed = [
        f"{role} from {listed([names[column] for column in indices])}"
        for role, indices in (("series", keys), ("times", times.indices), ("values", values))
        if any(column not in given and words(names[column]) not in defaults for column in indices)
    ]
    remarks.notes += ["took " + "; ".join(guessed)] * bool(guessed) + notes
    if not times.indices and not has_own_times:
        remarks.notes.append("found no time column, so rows are one second apart (--time-field)")
    assumed = [column for column in constant if remarks.is_following and column not in values]
    return Columns(names, keys, times, values, state, tuple(assumed), labels)


def _column_called(names: list[str], name: str) -> int | None:
    alike = [column for column, own in enumerate(names) if own.casefold() == name.casefold()]
    return names.index(name) if name in names else next(iter(alike), None)


def _choose_keys(
    header: Header, times: TimeColumns, has_values: bool, whole_file: WholeFile, notes: list[str]
) -> tuple[tuple[int, ...], list[int]]:
    """The keys, and the likely keys that were left out as constant."""
    candidates = _candidates(header, has_values)
    if not candidates and times.indices and header.repeats(*times.indices):
        notes.append("times repeat, but no column names the series (--key-field)")
    if list(candidates.values()) in ([], [Likelihood.KEY], [Likelihood.NAMED]):
        return header.take(list(candidates)), []
    tables = whole_file([*candidates, *times.indices], waits=False)
    survey = KeySurvey(candidates, tables, times if times.indices else None)
    keys = survey.choose(is_long=has_values or bool(header.called(kinds.VALUE_NAME)))
    if numbered := survey.numbered(keys):
        raise header.ask("times repeat, as if by series", "--key-field", sorted(keys + numbered))
    if doubtful := survey.doubtful(keys):
        names = listed([header.names[column] for column in doubtful])
        notes.append(f"left {names} out of the series' names; --key-field chooses their columns")
    elif survey.times_repeat(keys):
        notes.append("times repeat within a series, and no column tells why (--key-field)")
    return header.take(keys), survey.constant(keys)


def _candidates(header: Header, has_values: bool) -> dict[int, Likelihood]:
    """The columns that might name the series, each with how likely that is."""
    unlikely = header.called(kinds.REMARK_NAME) + header.called(kinds.VALUE_NAME)
    texts = [c for c in header.of(Kind.TEXT) if c not in unlikely]
    numbers = header.of(Kind.NUMBER)
    labels = [c for c in numbers if c not in unlikely and header.is_label(c)]
    labels = labels if has_values or len(numbers) > 1 else []
    found = dict.fromkeys(labels[:_MOST_NUMBERED], Likelihood.WHOLE)
    codes = header.called(r".* (cd|code)")  # Such as a reading's quality, or its agency.
    for column in texts:
        has_status_words = any(map(kinds.STATUS_WORD.fullmatch, header.sample[column]))
        is_status = has_status_words or column in codes or not header.is_filled(column)
        found[column] = Likelihood.STATUS if is_status else Likelihood.TEXT
    # Without a column that holds all values, "room" over whole numbers may be a temperature.
    is_long = has_values or bool(header.called(kinds.VALUE_NAME))
    scopes = [c for c in header.called(kinds.SCOPE_NAME) if c in texts or (is_long and c in labels)]
    found |= dict.fromkeys(scopes, Likelihood.SCOPE)
    named = [c for c in header.called(kinds.KEY_NAME) if c in texts + labels]
    found |= {c: Likelihood.NAMED for c in named if header.is_filled(c)}
    found |= dict.fromkeys(header.called(DEFAULT_KEY_FIELD), Likelihood.KEY)
    return dict(sorted(found.items()))


def _values(header: Header, has_key: bool, is_open_pipe: bool) -> list[int]:
    """Guesses the value columns among those that have no role yet."""
    if found := header.called(DEFAULT_VALUE_FIELD):
        return found[:1]
    # In a wide file, a sensor may say only NaN, or nothing in the first rows of a pipe.
    empty = [c for c in header.of(Kind.EMPTY) if is_open_pipe or any(header.sample[c])]
    numbers = sorted(header.of(Kind.NUMBER) + ([] if has_key else empty))
    unlikely = header.called(kinds.REMARK_NAME) + header.called("")
    # "NO" may be nitric oxide, so the name of a row's number is not enough.
    counts = [column for column in header.called(kinds.INDEX_NAME) if header.is_ordered(column)]
    counts += header.called(re.compile("|".join(kinds.DATE_PARTS)))
    unlikely += [column for column in counts if header.is_whole(column)]
    unlikely += header.called("id") + header.called(kinds.TIME_NAME)
    numbers = [column for column in numbers if column not in unlikely]
    named = [column for column in header.called(kinds.VALUE_NAME) if column in numbers]
    if found := (named if has_key else []) or numbers or header.called(kinds.VALUE_NAME):
        return found
    raise header.ask("no column of numbers", "--value-field")
