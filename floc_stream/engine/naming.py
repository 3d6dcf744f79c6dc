"""How names are written, and which Series a key stands for.

A key is a Series, or else plain bytes that spell one out. A topic's decoder gives plain bytes
wherever they do, such as `cpu,host=a/usage`: compiled code can write those, and they cost no more
to store or to send than the name. `Naming` reads them, and only when an event, an announcement or a
stage needs the series' labels, which is never for each record.
"""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import cache, lru_cache
from typing import Literal

from floc_stream.engine.series import METRIC_LABEL, Bucket, Kind, Series
from floc_stream.text import series_name

Style = Literal["parts", "tags", "tags/field", "senml", "otlp"]

UNNAMED = "value"
"""The metric of readings that their source gives no other name."""
OTLP_COUNTER = "/counter"
OTLP_START = "/start"
"""Added to a series' name, for the time since which it has counted. Only rollups ask for that."""
GROUP_HEAD = "peers("
"""Begins the name of a series that stands for a group of peers, whatever the input's naming."""
_GROUP_HEAD = GROUP_HEAD.encode()
MEMBER_SEPARATOR = "\x1f"
_MEMBER_MARKER = b"\x1frollup\x1f"

_COUNTER_SUFFIXES = ("_total", "_count", "_sum", "_created")  # Prometheus' convention.
# Each part escapes only what would end it, so that `disk,path=/var/used` stays readable.
_IN_NAME, _IN_TAG, _IN_FIELD = (re.compile(rf"[\\\x00-\x1f{ends}]") for ends in (",", ",=", "/"))
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|.)", re.DOTALL)
_CONTROLS = {"n": "\n", "r": "\r", "t": "\t"}
_HEAD = re.compile(r"(?:\\.|[^,\\])*", re.DOTALL)
_TAG = re.compile(r",((?:\\.|[^,=\\])*)=((?:\\.|[^,\\])*)", re.DOTALL)
_FIELD = re.compile(r"([^\\]*(?:\\.[^\\]*)*)(/[^/\\]*(?:\\.[^/\\]*)*)", re.DOTALL)
_OTLP = re.compile(r"([^,@#]*)(.*)#[0-9a-f]{12}(/.*)?", re.DOTALL)
_OTLP_ATTRIBUTE = re.compile(r"[,@]([\w.:/-]+)=")
_OTLP_BUCKET = re.compile(r"/bucket/([^/]+)/([^/]+)(/delta)?")


class Form(IntEnum):
    """What a series' values say of an amount that is being counted."""

    TOTAL = 0  # The amount since the counter's start. Assumed where the source does not say.
    DELTA = 1  # The amount in the sample's own interval.
    RATE = 2  # The same, a second.
    START = 3  # When the counting began, in nanoseconds since the epoch. 0 if that is not known.
    NONE = 4  # Nothing, as they are a mean or a quantile.


_OTLP_FORMS = {
    "": Form.TOTAL,
    "counter": Form.TOTAL,
    "delta": Form.DELTA,
    "rate": Form.RATE,
}


@dataclass(frozen=True)
class Naming:
    """How one input names its series.

    >>> cpu = Naming("tags/field").series(b"cpu,host=a/usage")
    >>> cpu.metric, cpu.labels
    ('cpu/usage', {'host': 'a'})
    >>> flow = Naming(pattern="{line}/{pump}/*").series(b"l2/p14/flow")
    >>> flow.metric, flow.unit
    ('flow', (('line', 'l2'), ('pump', 'p14')))
    """

    style: Style = "parts"
    """`parts` is the values of `key_labels` with slashes between, and then any of several
    `value_fields`. `tags` is what `series_key` writes, and `tags/field` what `with_field` does.
    `senml` is `tags` in a context.
    """
    key_labels: tuple[str, ...] = ()
    value_fields: tuple[str, ...] = ()
    pattern: str | None = None
    """The user's --label-pattern. Its labels override a series' own."""
    member_labels: tuple[str, ...] = ()
    """The labels whose values a `member_key` holds."""
    context_fields: tuple[str, ...] | None = None
    """Set if series are judged in a context, which needs each name's unit told from its metric."""
    unit_names: Literal["none", "undivided", "all"] = "none"
    """Which names with no labels and no field are a unit's, and do not end in a metric.

    `undivided` are those with no slash: `p1`, but not `p1/flow`.
    """

    @property
    def cuts_names(self) -> bool:
        """True if a name may be too short to spell its series out, which must then be stored."""
        return self.style == "otlp"

    def lacking(self, labels: tuple[str, ...]) -> list[str]:
        """Those of the labels that no plain key can have, since no setting gives them."""
        patterned = label_expression(self.pattern).groupindex if self.pattern else ()
        known = (*self.key_labels, *patterned) if self.style == "parts" else labels
        return [label for label in labels if label not in known]

    def labels(self, key: bytes) -> dict[str, str]:
        """The labels of `series(key)`, at next to no cost for an input that has none."""
        if self.style != "parts" or self.key_labels or self.pattern or isinstance(key, Series):
            return dict(self.series(key).labels)
        if is_group(key):
            return dict(self.series(key).labels)
        return {}

    def series(self, key: bytes) -> Series:
        """All that is known of a key's series: its own labels, and those that settings add."""
        if is_group(key):
            return ROLLUP_NAMING.own(bytes(key))
        own = self.own(key)
        name, marker, rest = key.partition(_MEMBER_MARKER)
        added = self._pattern_labels(series_name(name)) if self.pattern and name else {}
        if marker:
            field, *values = rest.decode(errors="backslashreplace").split(MEMBER_SEPARATOR)
            labels = own.labels | added | labels_of(self.member_labels, values)
            name = name.lstrip(b"/") or field.encode()
            return _typed(name, metric_of(field, labels), labels, "record")
        if own.kind != "untyped":
            return Series(name, own.metric, own.labels | added, own.kind, own.bucket)
        is_stated = own.labels and own.metric != UNNAMED
        metric = own.metric if is_stated else metric_of(own.metric, added)
        if self.context_fields is not None:
            if METRIC_LABEL in added:  # A part such as `p1.flow` only repeats the labels.
                others = (part for part in own.metric.split("/") if added[METRIC_LABEL] not in part)
                metric = metric_of("/".join(others), added)
            metric = metric.removesuffix(f"/{UNNAMED}")  # As in Influx's `rpm,pump=1 value=900`.
        is_counter = metric.endswith(_COUNTER_SUFFIXES) and "/" not in metric
        return _typed(name, metric, own.labels | added, "counter" if is_counter else "gauge")

    def counter(self, key: bytes) -> tuple[bytes, Form]:
        """The counter that a series belongs to, and what it says of it.

        The buckets of an OTLP histogram are one counter, since they come, go and reset together.
        """
        if not (found := self._otlp_parts(key)):
            return key, Form.TOTAL
        point, ending = found
        if ending.endswith(OTLP_START):
            ending, form = ending.removesuffix(OTLP_START), Form.START
        elif _OTLP_BUCKET.fullmatch(ending) and not ending.endswith("/delta"):
            form = Form.TOTAL
        else:
            form = _OTLP_FORMS.get(ending.rpartition("/")[2], Form.NONE)
        return (point if _OTLP_BUCKET.fullmatch(ending) else point + ending).encode(), form

    def bucket_beside(self, key: bytes) -> str | None:
        """For the mean or the count of an OTLP delta histogram, a name like its buckets'."""
        point, ending = self._otlp_parts(key) or ("", "")
        is_of_histogram = ending in ("/mean", "/count/rate", "/count/delta")
        return f"{point}/bucket/0.0/0.0/delta" if is_of_histogram else None

    def _otlp_parts(self, key: bytes) -> tuple[str, str] | None:
        """The name of an OTLP series' point, and its ending. None for any other series."""
        # A file's format is guessed, so the style does not tell. But only OTLP states a kind.
        is_otlp = key.kind != "untyped" if isinstance(key, Series) else self.style == "otlp"
        if not is_otlp or not (found := _OTLP.fullmatch(series_name(key))):
            return None
        ending = found[3] or ""
        return found[0].removesuffix(ending), ending

    def own(self, key: bytes) -> Series:
        """The key as a Series, with only what its source says of it."""
        if isinstance(key, Series):
            return key
        name = series_name(key.partition(_MEMBER_MARKER)[0])
        if self.style == "parts":
            return self._from_parts(key, name)
        if self.style == "otlp":
            return _from_otlp(key, name)
        field = ""
        if self.style == "tags/field" and (found := _FIELD.fullmatch(name)):
            name, field = found.groups()
        head, tags = _head_and_tags(name)
        if self.style == "senml":
            return _from_senml(key, _unescaped(head), tags)
        return Series(key, _unescaped(head + field), tags)

    def _pattern_labels(self, name: str) -> dict[str, str]:
        """A pattern may describe the names of a unit's readings, to which a field's is added."""
        assert self.pattern
        match = label_expression(self.pattern).fullmatch
        field = _ending(name, self.context_fields or ())
        found = (field and match(name.removesuffix(f"/{field}"))) or match(name)
        return found.groupdict() if found else {}

    def _is_unit(self, name: str) -> bool:
        if self.unit_names == "none" or name in (self.context_fields or ()):
            return False
        return self.unit_names == "all" or "/" not in name

    def _from_parts(self, key: bytes, name: str) -> Series:
        fields, count = self.value_fields, len(self.key_labels)
        context_fields = self.context_fields or ()
        field = _ending(name, (*fields, *context_fields))
        if not count:
            if not field and self._is_unit(name):
                field = fields[0] if fields else UNNAMED
            return Series(key, field or name.rpartition("/")[2])
        is_added = field in context_fields and name.count("/") >= count
        if len(fields) > 1 or is_added:
            name = name.removesuffix(f"/{field}") if field else name
        else:
            is_long = self.context_fields is not None and METRIC_LABEL in self.key_labels
            field = fields[0] if fields and not is_long else UNNAMED
        # A slash that follows another begins a value such as /var, and separates nothing. Any
        # surplus slashes stay in the last label's value.
        parts = re.split(r"(?<=[^/])/", name, maxsplit=count - 1) if count > 1 else [name]
        if len(parts) < count:
            parts = name.split("/", count - 1)
        labels = labels_of(self.key_labels, parts)
        return Series(key, metric_of(field, labels), labels)


PLAIN_NAMING = Naming()
"""That of names which spell no labels."""
ROLLUP_NAMING = Naming("tags")
"""That of the series which rollups give."""


def is_group(key: bytes) -> bool:
    return key.startswith(_GROUP_HEAD)


def otlp_series(name: bytes, metric: str, labels: dict[str, str], ending: str) -> Series:
    """`ending` says which of an OTLP point's numbers this is, such as /sum/counter."""
    ending = ending.removesuffix(OTLP_START)  # A start goes wherever its series goes.
    if found := _OTLP_BUCKET.fullmatch(ending):
        bucket = Bucket(float(found[2]), float(found[1]), bool(found[3]))
        return Series(name, metric, labels, "gauge", bucket)
    kind: Kind = "counter" if ending.endswith(OTLP_COUNTER) else "gauge"
    return Series(name, metric + ending.removesuffix(OTLP_COUNTER), labels, kind)


@lru_cache(1 << 12)
def otlp_attributes(text: str) -> dict[str, str]:
    """The labels that `,a=1@b=2` spells. A point's, which come first, override its resource's."""
    _, *parts = _OTLP_ATTRIBUTE.split(text)
    return dict(reversed(list(zip(parts[::2], parts[1::2], strict=True))))


def tagged_series(name: str, tags: Mapping[str, str]) -> Series:
    return Series(series_key(name, tags), name, labels_of(tags, tags.values()))


def series_key(name: str, tags: Mapping[str, str]) -> bytes:
    """`name,tag=value,...`, with the tags sorted. An empty tag is the same as none."""
    pairs = (
        f",{_IN_TAG.sub(_escape, tag)}={_IN_NAME.sub(_escape, tags[tag])}"
        for tag in sorted(tags)
        if tags[tag]
    )
    return (_IN_NAME.sub(_escape, name) + "".join(pairs)).encode(errors="backslashreplace")


def with_field(key: bytes, field: str) -> bytes:
    return key + b"/" + _IN_FIELD.sub(_escape, field).encode(errors="backslashreplace")


def member_key(name: bytes, field: str, labels: Iterable[bytes]) -> bytes:
    """The key of a record that is read for rollups, which may group by fields that no name holds.

    `labels` has a value for each of `Naming.member_labels`, which is empty if the record lacks it.
    """
    parts = [field.encode(errors="backslashreplace"), *labels]
    key = name + _MEMBER_MARKER + MEMBER_SEPARATOR.encode().join(parts)
    return name.renamed(key) if isinstance(name, Series) else key


@cache
def label_expression(pattern: str) -> re.Pattern[str]:
    """Compiles a label pattern, such as `{site}/*/{metric}`, to a regular expression.

    `{name}` captures the text up to whatever follows it in the pattern, and `*` skips such text.
    """
    first, *rest = re.split(r"(\{[A-Za-z_]\w*\}|\*)", pattern)
    placeholders, texts = rest[::2], rest[1::2]
    names = [placeholder for placeholder in placeholders if placeholder != "*"]
    if not names or len(set(names)) < len(names) or re.search(r"[{}]", first + "".join(texts)):
        raise ValueError("should name each label once, such as {site}/{unit}/{metric}")
    groups = [
        ".*?" if placeholder == "*" else f"(?P<{placeholder[1:-1]}>.+?)"
        for placeholder in placeholders
    ]
    *inner, last = (group + re.escape(text) for group, text in zip(groups, texts, strict=True))
    # Atomic groups prevent catastrophic backtracking on a long name.
    return re.compile(re.escape(first) + "".join(f"(?>{each})" for each in inner) + last, re.DOTALL)


def labels_of(names: Iterable[str], values: Iterable[str]) -> dict[str, str]:
    """Pairs names with values. An empty value is the same as none."""
    return {name: value for name, value in zip(names, values, strict=False) if value}


def metric_of(name: str, labels: dict[str, str]) -> str:
    """The metric's name: any `metric` label, and the parts of `name` that are no label's value."""
    parts = [part for part in name.split("/") if part and part not in labels.values()]
    if METRIC_LABEL in labels:
        parts = [labels[METRIC_LABEL], *(part for part in parts if part != UNNAMED)]
    return "/".join(parts)


def _ending(name: str, fields: Iterable[str]) -> str:
    """The longest of the fields that is the name's last part, if any is."""
    return max((each for each in fields if name.endswith(f"/{each}")), key=len, default="")


def _typed(name: bytes, metric: str, labels: dict[str, str], kind: Kind) -> Series:
    """The series, which is a histogram's bucket if it has Prometheus' `le` label with a number."""
    if "le" in labels:
        with suppress(ValueError):
            if not math.isnan(upper := float(labels["le"])):
                bucket = Bucket(upper, None)
                return Series(name, metric.removesuffix("_bucket"), labels, kind, bucket)
    return Series(name, metric, labels, kind)


@lru_cache(1 << 12)  # A unit's series come together, and share this part of their names.
def _head_and_tags(name: str) -> tuple[str, dict[str, str]]:
    head = _HEAD.match(name)[0]  # type: ignore[index]  # It matches any text.
    pairs = _TAG.findall(name, len(head))
    return head, {_unescaped(tag): _unescaped(value) for tag, value in pairs}


def _from_senml(key: bytes, name: str, tags: dict[str, str]) -> Series:
    """A name's start is its device. Its tags, such as the unit of measure, are of its metric."""
    own = re.split("[/:]", name)[-1]
    return Series(key, "/".join([*tags.values(), own]), {"device": name.removesuffix(own)[:-1]})


def _from_otlp(key: bytes, name: str) -> Series:
    """Reads a name that `formats.metrics.otlp_names` wrote."""
    if not (found := _OTLP.fullmatch(name)):
        return Series(key, name)
    return otlp_series(key, found[1], otlp_attributes(found[2]), found[3] or "")


def _escape(found: re.Match[str]) -> str:
    return repr(found[0])[1:-1] if found[0] < " " else "\\" + found[0]


def _unescaped(text: str) -> str:
    def plain(found: re.Match[str]) -> str:
        code = found[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else _CONTROLS.get(code, code)

    return _ESCAPE.sub(plain, text) if "\\" in text else text
