"""Which fields of sampled documents hold the series, the time and the values."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from floc_stream.errors import InputError
from floc_stream.formats.documents import item_of, to_value
from floc_stream.formats.inference.field_names import BOOKKEEPING, ID, ONE_OFF, SOURCE, TIME, words
from floc_stream.formats.inference.field_values import NEARLY_ALL, is_finite, mostly, recent_time
from floc_stream.formats.json.envelopes import Content, contents
from floc_stream.formats.paths import EACH, leaves
from floc_stream.formats.records import Headers
from floc_stream.formats.settings import (
    DEFAULT_TIME_FIELD,
    DEFAULT_VALUE_FIELD,
    HEADER_PREFIX,
    KAFKA_KEY,
)
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import to_key

_MOST_FIELDS = 200
_MOST_ITEMS = 100
_MOST_VALUE_FIELDS = 30


class Document(NamedTuple):
    key: bytes | None
    content: object
    headers: Headers


class Survey:
    """Tabulates sampled documents, with a column for each field, to guess the fields' roles."""

    def __init__(self, documents: Iterable[Document], most_values: int = 100_000) -> None:
        self.envelopes: dict[str, None] = {}
        self._columns: dict[str, dict[int, object]] = defaultdict(dict)
        self.rows = 0
        self._values_left = most_values
        self._has_envelope_time = False
        for document in documents:
            with suppress(InputError):
                for content in islice(contents(document.content, document.headers), _MOST_ITEMS):
                    self.envelopes |= dict.fromkeys(content.kinds)
                    self._has_envelope_time |= content.time is not None
                    for item in _items(content):
                        self._add(document, item)
        self.fields = {
            path: self._kind(path) for path in self._columns if not _is_outside_value(path)
        }
        """What each path holds: number, time, text or other."""

    def choose(self) -> dict[str, Any]:
        """The field settings that differ from the defaults."""
        time = self._time_field()
        values = self._value_fields()
        keys = self._key_fields(time, values)
        choice = {
            "key_field": () if keys == (KAFKA_KEY,) else keys,
            "time_field": None if time == DEFAULT_TIME_FIELD else time,
            "value_field": () if values == (DEFAULT_VALUE_FIELD,) else values,
        }
        return {name: each for name, each in choice.items() if each}

    def seconds(self, time_field: str) -> float:
        """The seconds from the earliest document to the latest; 0 if that field holds no times."""
        times = []
        for value in self._columns.get(time_field, {}).values():
            with suppress(InputError):
                times.append(to_microseconds(value))
        return (max(times) - min(times)) / 1e6 if times else 0.0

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

    def _kind(self, path: str) -> str:
        values = list(self._columns[path].values())
        is_number = mostly(to_value, values) and any(is_finite(value) for value in values)
        if self._is_time(path, is_number):
            return "time"
        return "number" if is_number else "text" if mostly(to_key, values) else "other"

    def _is_time(self, path: str, is_number: bool) -> bool:
        values = list(self._columns[path].values())
        if path == DEFAULT_TIME_FIELD or not is_number:
            return mostly(to_microseconds, values)
        return bool(words(path) & TIME) and mostly(recent_time, values)

    def _of_kind(self, kind: str) -> list[str]:
        return [path for path, each in self.fields.items() if each == kind]

    def _is_usual(self, path: str) -> bool:
        """True if nearly all rows have this field."""
        return len(self._columns.get(path, ())) >= max(NEARLY_ALL * self.rows, 1)

    def distinct(self, *paths: str) -> int:
        """Counts the distinct combinations of these fields' values."""
        columns = [self._columns[path] for path in paths]
        return len({repr([column.get(row) for column in columns]) for row in range(self.rows)})

    def _time_field(self) -> str | None:
        times = self._of_kind("time")
        if DEFAULT_TIME_FIELD in times:
            return DEFAULT_TIME_FIELD
        # A time that seldom changes, such as a day of installation, is not the reading's.
        usable = [
            path
            for path in times
            if self._is_usual(path)
            and (self.distinct(path) > 1 or self.rows == 1 or words(path) <= TIME)
            and not (self._has_envelope_time and words(path) & {"created", "installed"})
        ]
        return max(usable, key=self.distinct, default=None)

    def _value_fields(self) -> tuple[str, ...]:
        numbers = self._of_kind("number")
        if DEFAULT_VALUE_FIELD in numbers:
            return (DEFAULT_VALUE_FIELD,)
        measured = [
            path
            for path in numbers
            if path != DEFAULT_TIME_FIELD
            and not words(path) & (ID | BOOKKEEPING)
            and not self._is_numbered_source(path)
        ]
        return tuple(measured[:_MOST_VALUE_FIELDS])

    def _is_numbered_source(self, path: str) -> bool:
        """True for a number that identifies a source, as in `"sensor": 7`, and measures nothing."""
        return words(path) <= SOURCE - {"measurement", "metric"} and mostly(
            to_key, list(self._columns[path].values())
        )

    def _key_fields(self, time: str | None, values: tuple[str, ...]) -> tuple[str, ...]:
        """Chooses the fields that name the series.

        The candidates are named like a source or an id, and have values that repeat. Each is kept
        only if it splits the rows further than those before it.
        """
        usable = [
            path
            for path, column in self._columns.items()
            if path not in (time, DEFAULT_TIME_FIELD, *values)
            and self.fields.get(path) != "time"
            and self._is_usual(path)
            and mostly(to_key, list(column.values()))
        ]
        named = [p for p in usable if words(p) & (SOURCE | ID) and not words(p) & ONE_OFF]
        repeating = [path for path in named if 2 * self.distinct(path) <= self.rows]
        if all(self.distinct(path) == 1 for path in repeating):
            # In a sample of a large fleet no series may repeat, so go by the fields' names alone.
            repeating += [p for p in named if p == KAFKA_KEY or words(p) & SOURCE][:1]
            repeating += [p for p in named if words(p) & SOURCE and KAFKA_KEY not in named]
        chosen: list[str] = []
        for path in sorted(repeating, key=lambda p: (p != KAFKA_KEY, -self.distinct(p))):
            if not chosen or self.distinct(*chosen, path) > self.distinct(*chosen):
                chosen.append(path)
        # Whatever its name, text that tells apart many readings of one instant names a series.
        for path in self._of_kind("text"):
            if (
                time
                and path in usable
                and 2 * self.distinct(path) <= self.rows
                and self.distinct(*chosen, time, path) >= 1.5 * self.distinct(*chosen, time)
            ):
                chosen.append(path)
        return tuple(chosen)


def _items(content: Content) -> Iterator[Content]:
    """The items of a list of timed readings, if the body has one; else the content itself."""
    if content.deleted or content.body is None:
        return
    for name, items in content.body.items() if isinstance(content.body, dict) else ():
        first = items[0] if isinstance(items, list) and items else None
        if isinstance(first, dict) and any(words(str(n)) & (TIME | SOURCE | ID) for n in first):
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


def _is_outside_value(path: str) -> bool:
    """True for the Kafka key and the headers, which are no part of the record's value."""
    return path == KAFKA_KEY or path.startswith(HEADER_PREFIX)
