"""The grammar of InfluxDB's line protocol: `measurement,tag=a field=1,other="b" time`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from floc_stream.errors import InputError
from floc_stream.formats.values import quoted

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


class Line(NamedTuple):
    measurement: str
    tags: dict[str, str]
    fields: dict[str, float | str | bool]
    time: int | None


def parse_lines(text: str) -> Iterator[Line]:
    """A quoted string may hold line breaks, so the text cannot be split into lines first."""
    position = 0
    while (position := _expect(_BLANK, text, position, "a line").end()) < len(text):
        head = _expect(_HEAD, text, position, "a measurement, its tags and a space")
        fields, position = _fields(text, head.end())
        end = _expect(_END, text, position, "a timestamp or the line's end")
        position = end.end()
        tags = {_word(tag): _word(content) for tag, content in _TAG.findall(head[2])}
        time = int(end[1]) if end[1] else None
        yield Line(_MEASUREMENT_ESCAPE.sub("", head[1]), tags, fields, time)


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
