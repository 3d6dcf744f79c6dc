"""A topic's sampled documents as a table for the guesser, with a column for each field."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from floc_stream.errors import InputError
from floc_stream.formats.documents import item_of, to_value
from floc_stream.formats.inference.field_names import (
    ID,
    SOURCE,
    TIME,
    VALUE_NAME,
    last_words,
    may_name_series,
)
from floc_stream.formats.inference.fields import Fields, Kind
from floc_stream.formats.inference.roles import Roles, guess_roles, likeliest_time
from floc_stream.formats.json.envelopes import Content, contents
from floc_stream.formats.paths import EACH, leaves
from floc_stream.formats.records import Headers
from floc_stream.formats.settings import (
    DEFAULT_TIME_FIELD,
    DEFAULT_VALUE_FIELD,
    HEADER_PREFIX,
    KAFKA_KEY,
    FieldSettings,
)
from floc_stream.formats.times import NO_TIME, to_microseconds
from floc_stream.formats.values import to_key

_MOST_FIELDS = 200
_MOST_ITEMS = 100
_MOST_VALUE_FIELDS = 30
_NEARLY_ALL = 0.9
_YEARS_2000_TO_2100 = range(946_684_800 * 10**6, 4_102_444_800 * 10**6)
_KINDS = {"number": Kind.NUMBER, "time": Kind.DATE, "text": Kind.TEXT, "other": Kind.EMPTY}


class Document(NamedTuple):
    key: bytes | None
    content: object
    headers: Headers


class TopicFields(Fields):
    def __init__(self, documents: Iterable[Document], most_values: int = 100_000) -> None:
        self.envelopes: dict[str, None] = {}
        self._columns: dict[str, dict[int, object]] = defaultdict(dict)
        self.rows = 0
        self._values_left = most_values
        self._has_envelope_time = False
        self._time = ""
        for document in documents:
            with suppress(InputError):
                for content in islice(contents(document.content, document.headers), _MOST_ITEMS):
                    self.envelopes |= dict.fromkeys(content.kinds)
                    self._has_envelope_time |= content.time is not None
                    for item in _items(content):
                        self._add(document, item)
        self.holds = {
            path: _what_it_holds(path, list(column.values()))
            for path, column in self._columns.items()
            if path != KAFKA_KEY and not path.startswith(HEADER_PREFIX)
        }
        """What each path in the records' values holds: number, time, text or other."""
        sample = [
            [str(column.get(row, "")) for row in range(self.rows)]
            for column in self._columns.values()
        ]
        kinds = [_KINDS[self.holds.get(path, "text")] for path in self._columns]
        super().__init__(list(self._columns), sample, kinds)
        self.take([column for column in self.free if not self._may_have_role(column)])

    def choose(self, given: FieldSettings) -> dict[str, Any]:
        """The field settings that suit the sample, and differ from the defaults."""
        own = (
            self.take([column for column, path in enumerate(self.names) if path in paths])
            for paths in (given.time_field, given.key_field, given.value_field)
        )
        roles = guess_roles(self, Roles(*own), notes=[])
        time, keys, values = (tuple(self.names[c] for c in columns) for columns in roles[:3])
        choice = {
            "key_field": () if keys == (KAFKA_KEY,) else keys,
            "time_field": () if time == (DEFAULT_TIME_FIELD,) else time,
            "value_field": () if values == (DEFAULT_VALUE_FIELD,) else values[:_MOST_VALUE_FIELDS],
        }
        return {name: each for name, each in choice.items() if each}

    def take_time(self, given: Sequence[int], notes: list[str]) -> tuple[int, ...]:
        # A record has a time without any field. So a field must be read as one to be taken, and
        # one that changes less often than another, such as a day of installation, is not taken.
        dates = self.of(Kind.DATE)
        most = max(map(self.distinct, dates), default=0)
        fit = [c for c in dates if self.distinct(c) == most or self.names[c] == DEFAULT_TIME_FIELD]
        time = self.take(given or likeliest_time(self, unfit=self.free.keys() - fit))
        self._time = self.names[time[0]] if time else ""
        return time

    def codes(self, columns: Sequence[int]) -> Iterator[np.ndarray]:
        times = self._times(self._time) if self._time else np.zeros(self.rows, np.int64)
        yield np.array([times, *(list(map(hash, self.sample[column])) for column in columns)])

    def doubt(self, problem: str, flag: str, among: Sequence[int] = ()) -> None:
        """A topic's flags are only suggested, so the best guess will do."""

    def is_filled(self, column: int) -> bool:
        """A record that lacks its time or a key field is rejected, so nearly all must have them."""
        return len(self._columns[self.names[column]]) >= _NEARLY_ALL * self.rows

    def distinct_in(self, path: str) -> int:
        return self.distinct(self.names.index(path))

    def seconds(self, time_field: str) -> float:
        """The seconds from the earliest document to the latest; 0 if that field holds no times."""
        times = self._times(time_field)
        times = times[times != NO_TIME]
        return float(np.ptp(times)) / 1e6 if len(times) else 0.0

    def _times(self, path: str) -> np.ndarray:
        times = np.full(self.rows, NO_TIME)
        for row, value in self._columns.get(path, {}).items():
            with suppress(InputError):
                times[row] = to_microseconds(value)
        return times

    def _add(self, document: Document, content: Content) -> None:
        if self._values_left <= 0:
            return
        found: dict[str, object] = {KAFKA_KEY: document.key}
        found |= {HEADER_PREFIX + name: value for name, value in document.headers}
        for envelope in content.outer:
            if "specversion" in envelope:
                found |= {name: envelope.get(name) for name in ("source", "subject")}
        found |= islice(_leaves(content), _MOST_FIELDS)
        for path, value in found.items():
            fits = path in self._columns or len(self._columns) < _MOST_FIELDS
            if value is not None and fits and path.isprintable() and path != HEADER_PREFIX:
                self._columns[path][self.rows] = value
        self.rows += 1
        self._values_left -= len(found)

    def _may_have_role(self, column: int) -> bool:
        path, kind = self.names[column], self.kinds[column]
        if kind is Kind.NUMBER or (kind is Kind.DATE and path == DEFAULT_TIME_FIELD):
            return True
        if not self.is_filled(column):
            return False
        if kind is Kind.DATE:
            name = last_words(path)
            changes = self.distinct(column) > 1 or self.rows == 1 or name <= TIME
            return changes and not (self._has_envelope_time and name & {"created", "installed"})
        if path not in self.holds:
            return may_name_series(path)
        is_reserved = path == DEFAULT_TIME_FIELD or VALUE_NAME.fullmatch(self.free[column])
        return kind is Kind.TEXT and not is_reserved


def _what_it_holds(path: str, values: list[object]) -> str:
    some = values[:: len(values) // 50 + 1]
    enough = _NEARLY_ALL * len(some)
    numbers, times = _converted(to_value, some), _converted(to_microseconds, some)
    is_number = len(numbers) >= enough and any(map(math.isfinite, _converted(to_value, values)))
    if is_number and path != DEFAULT_TIME_FIELD:  # Any number could be an epoch time.
        times = [t for t in times if t in _YEARS_2000_TO_2100] if last_words(path) & TIME else []
    if len(times) >= enough:
        return "time"
    return "number" if is_number else "text" if len(_converted(to_key, some)) >= enough else "other"


def _converted(convert: Callable[[Any], Any], values: list[object]) -> list[Any]:
    """The values that `convert` accepts, converted."""
    found = []
    for value in values:
        with suppress(InputError):
            found.append(convert(value))
    return found


def _items(content: Content) -> Iterator[Content]:
    """The items of a list of timed readings, if the body has one; else the content itself."""
    if content.deleted or content.body is None:
        return
    for name, items in content.body.items() if isinstance(content.body, dict) else ():
        first = items[0] if isinstance(items, list) and items else None
        if isinstance(first, dict) and any(
            last_words(str(n)) & (TIME | SOURCE | ID) for n in first
        ):
            yield from (item_of(content, name, item) for item in items[:_MOST_ITEMS])
            return
    yield content


def _leaves(content: Content) -> Iterator[tuple[str, object]]:
    """The body's plain values with their paths; for a list's item, also those beside the list."""
    yield from leaves(content.body)
    if isinstance(content.body, dict) and content.outer:
        for name in content.body:
            if str(name).endswith(EACH):
                around = islice(content.outer[0].items(), _MOST_FIELDS)
                yield from leaves({n: each for n, each in around if n + EACH != name})
