"""Parsing a series' labels out of its name.

This happens only when they are needed, as for an event, so it adds no cost to each record.
"""

import re
from collections.abc import Sequence
from functools import partial

from floc_stream.engine.events import Labeller
from floc_stream.engine.naming import label_expression
from floc_stream.formats.settings import DEFAULT_KEY_FIELD, HEADER_PREFIX, KAFKA_KEY, FormatSettings

_TAG = re.compile(r",((?:\\.|[^,=\\])*)=((?:\\.|[^,\\])*)", re.DOTALL)
_NAME = re.compile(r"(?:\\.|[^,\\])*", re.DOTALL)
_FIELD = re.compile(r"((?:\\.|[^\\])*)/(?:\\.|[^/\\])*", re.DOTALL)
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|.)", re.DOTALL)
_CONTROLS = {"n": "\n", "r": "\r", "t": "\t"}
_ATTRIBUTE = re.compile(r"[,@]([\w.:/-]+)=")


def topic_labeller(settings: FormatSettings) -> Labeller:
    own: Labeller = {
        "influx": tags_before_field,
        "telegraf": tags_before_field,
        "prometheus": tags_of,
        "senml": tags_of,
        "otlp": _attributes,
    }.get(settings.format) or partial(key_labels, settings.key_field, settings.value_field)
    return with_pattern(own, settings.label_pattern)


def with_pattern(own: Labeller, pattern: str | None) -> Labeller:
    """Adds the labels that --label-pattern finds to those of `own`, which they override."""
    if pattern is None:
        return own
    match = label_expression(pattern).fullmatch
    return lambda name: own(name) | (found.groupdict() if (found := match(name)) else {})


def key_labels(fields: Sequence[str], values: Sequence[str], name: str) -> dict[str, str]:
    """One label for each key field, found by splitting the name.

    The name is the key fields' values with slashes between. If there are several value fields, it
    ends in a slash and the name of one of them.
    """
    if list(fields) in ([DEFAULT_KEY_FIELD], [KAFKA_KEY]):  # That is the name itself, and no tag.
        return {}
    if len(values) > 1:
        endings = (f"/{value}" for value in values if name.endswith(f"/{value}"))
        name = name.removesuffix(max(endings, key=len, default=""))
    # A slash that follows another begins a value such as /var, and separates nothing. Any surplus
    # slashes stay in the last field's value.
    parts = re.split(r"(?<=[^/])/", name, maxsplit=len(fields) - 1) if len(fields) > 1 else [name]
    if len(parts) < len(fields):
        parts = name.split("/", len(fields) - 1)
    names = (field.removeprefix(HEADER_PREFIX).lstrip("@") for field in fields)
    return {label: part for label, part in zip(names, parts, strict=False) if part}


def tags_of(name: str) -> dict[str, str]:
    """The tags of a name such as `cpu,host=a`."""
    return split_tags(name)[1]


def split_tags(name: str) -> tuple[str, dict[str, str]]:
    """What comes before the tags, and the tags."""
    start = _NAME.match(name)
    end = start.end() if start else 0
    tags = _TAG.findall(name, end)
    return _unescaped(name[:end]), {_unescaped(tag): _unescaped(value) for tag, value in tags}


def tags_before_field(name: str) -> dict[str, str]:
    """The tags of a name that ends in a field, such as `cpu,host=a/usage`."""
    return tags_of(found[1] if (found := _FIELD.fullmatch(name)) else name)


def _unescaped(text: str) -> str:
    def plain(found: re.Match[str]) -> str:
        code = found[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _CONTROLS.get(code, code)

    return _ESCAPE.sub(plain, text)


def _attributes(name: str) -> dict[str, str]:
    """The attributes in an OTLP series' name. A point's own override its resource's."""
    _, *parts = _ATTRIBUTE.split(name.rpartition("#")[0])
    return dict(reversed(list(zip(parts[::2], parts[1::2], strict=True))))
