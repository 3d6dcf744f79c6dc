"""InfluxDB's line protocol: `measurement,tag=a field=1,other="b" time`.

Compiled code scans the plain records, and the others are parsed. The choice is made record by
record, so a result never depends on the batching.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from floc_stream.engine.naming import series_key
from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.metrics.plain_lines import NO_EPOCH, Lines, scan_lines
from floc_stream.formats.metrics.reader import Choice
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.rows import Reading, RowDecoder, bounded, decode_rows, kafka_times, merged
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME, epochs_to_microseconds
from floc_stream.formats.values import quoted, to_state

_CACHED_NAMES = 1 << 18


_NUMBER = (
    r"((?:-?[0-9]++(?:\.[0-9]*+)?|-?\.[0-9]++)(?:[eE][+-]?[0-9]++)?(?![iu])|-?[0-9]++(?=[iu]))[iu]?"
)
"""Its one group leaves out an integer's suffix."""

# A backslash escapes only a delimiter. Elsewhere, even before another backslash, it is itself.
_MEASUREMENT = r"(?:[^, \\\n]++|\\[, ]?)++"
_WORD = r"(?:[^,= \\\n]++|\\[,= ]?)++"
_BLANK = re.compile(r"(?:[ \t\r\n]++|#[^\n]*+)*+")
_HEAD = re.compile(rf"({_MEASUREMENT})((?:,{_WORD}={_WORD})*+) ++")
_TAG = re.compile(rf",({_WORD})=({_WORD})")
# NaN and the infinities are not in the protocol, but hand-written producers print them.
_FIELD = re.compile(
    rf'({_WORD})=(?:{_NUMBER}|"((?:[^"\\]++|\\.)*+)"|(?ai:([+-]?(?:nan|inf(?:inity)?))'
    r"|true|false|t|f))(?![^, \t\r\n])",
    re.DOTALL,
)
_END = re.compile(r"(?: ++(-?[0-9]{1,19}))?[ \t\r]*(?:\n|\Z)")
_MEASUREMENT_ESCAPE = re.compile(r"\\(?=[, ])")
_WORD_ESCAPE = re.compile(r"\\(?=[,= ])")


class InfluxDecoder(RowDecoder):
    def __init__(self, settings: FormatSettings) -> None:
        super().__init__(lambda key, value, _: bounded(_readings(value, self._choice)))
        self._choice = Choice(settings)
        self._cached_key = lru_cache(_CACHED_NAMES)(self._key)
        scan_lines(Spans.of([b"", b""]))  # Compile now, and not at the first record.

    def decode(self, records: Records) -> Decoded:
        found = scan_lines(Spans.of(records.values))
        keys, series = self._series(found)
        times = np.where(
            found.epochs == NO_EPOCH,
            kafka_times(records.timestamps)[found.rows],
            epochs_to_microseconds(found.epochs, self._choice.unit),
        )[found.lines]
        rows, is_text = found.rows[found.lines], np.isnan(found.values)
        is_wanted = np.array([bool(key) for key in keys], np.bool_)[series]
        needs_parser = np.array([key is None for key in keys], np.bool_)[series] | (
            times == NO_TIME
        )
        if self._choice.context.fields:
            are_words = _among(keys, series, is_text, self._choice.holds_words)
            found.values[are_words], is_text[are_words] = _states(found.texts(are_words)), False
            needs_parser |= _among(keys, series, is_text, self._choice.is_context)
        if self._choice.fields:
            needs_parser |= is_text & is_wanted
        found.is_plain[rows[needs_parser]] = False

        names, offsets = [key or b"" for key in keys], records.offsets[rows]
        plain = Observations(names, series, times, found.values, offsets)
        if not (is_kept := is_wanted & ~is_text & found.is_plain[rows]).all():
            plain = plain[is_kept].without_unused_keys()
        rest = decode_rows(records, np.flatnonzero(~found.is_plain).tolist(), self.read)
        return merged([Decoded(plain, []), rest])

    def _series(self, found: Lines) -> tuple[list[bytes | None], np.ndarray]:
        """The series' name for each distinct pair of head and field name, and each field's pair.

        A line's head is its measurement and tags. The names are as `_key` gives them.
        """
        (heads, head_indexes), (names, name_indexes) = (
            found.heads.distinct(),
            found.names.distinct(),
        )
        codes = head_indexes[found.lines] * len(names) + name_indexes
        pairs, series = np.unique(codes, return_inverse=True)
        index_pairs = (divmod(pair, len(names)) for pair in pairs.tolist())
        return [self._cached_key(heads[head], names[name]) for head, name in index_pairs], series

    def _key(self, head: bytes, name: bytes) -> bytes | None:
        """The series' name for a head and a field, found by parsing a line made of the two.

        It is None if the parser rejects that line, and empty if the field is not watched.
        """
        try:
            readings = self.read(b"", b"%b %b=0" % (head, name), ())
        except InputError:
            return None
        return readings[0].key if readings else b""


def _among(
    keys: list[bytes | None], series: np.ndarray, mask: np.ndarray, test: Callable[[bytes], bool]
) -> np.ndarray:
    """Narrows a mask of fields to those whose series' key passes the test."""
    passes, tested = np.zeros(len(keys), np.bool_), np.unique(series[mask]).tolist()
    passes[tested] = [test(keys[index] or b"") for index in tested]
    return mask & passes[series]


def _states(texts: Spans) -> np.ndarray:
    distinct, indexes = texts.distinct()
    words = ((text or b"").strip(b'"').decode(errors="surrogateescape") for text in distinct)
    return np.array(list(map(to_state, words)), np.float64)[indexes]


def _readings(value: bytes, choice: Choice) -> Iterator[Reading]:
    """A quoted string may hold line breaks, so the text cannot be split into lines first."""
    if not value:
        raise InputError("the value is empty")
    text, position = value.decode("utf-8-sig", "surrogateescape"), 0
    while (position := _expect(_BLANK, text, position, "a line").end()) < len(text):
        head = _expect(_HEAD, text, position, "a measurement, its tags and a space")
        fields, position = _fields(text, head.end())
        end = _expect(_END, text, position, "a timestamp or the line's end")
        position = end.end()
        tags = {_word(tag): _word(content) for tag, content in _TAG.findall(head[2])}
        key = series_key(_MEASUREMENT_ESCAPE.sub("", head[1]), tags)
        yield from choice.readings(key, choice.time(int(end[1]) if end[1] else None), fields)


def _fields(text: str, position: int) -> tuple[dict[str, float | str | bool], int]:
    fields: dict[str, float | str | bool] = {}
    while True:
        field = _expect(_FIELD, text, position, "field=value")
        name, number, string, not_finite = field.groups()
        if number or not_finite:
            fields[_word(name)] = float(number or not_finite)
        else:
            fields[_word(name)] = text[field.end(1) + 1] in "tT" if string is None else string
        if not text.startswith(",", field.end()):
            return fields, field.end()
        position = field.end() + 1


def _word(raw: str) -> str:
    return _WORD_ESCAPE.sub("", raw) if "\\" in raw else raw


def _expect(pattern: re.Pattern[str], text: str, position: int, what: str) -> re.Match[str]:
    if found := pattern.match(text, position):
        return found
    number, rest = text.count("\n", 0, position) + 1, text[position:].partition("\n")[0]
    raise InputError(f"not line protocol: line {number} needs {what} at {quoted(rest)}")
