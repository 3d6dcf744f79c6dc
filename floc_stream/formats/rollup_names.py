"""Names for rollups: a series' metric and labels, and what its group's series is called."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

from floc_stream.engine.events import Labeller
from floc_stream.engine.naming import series_key
from floc_stream.engine.rollups.members import Bucket, Member
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.formats.labels import split_tags, tags_of, topic_labeller
from floc_stream.formats.member_keys import split_member_key
from floc_stream.formats.settings import (
    DEFAULT_VALUE_FIELD,
    FieldSettings,
    FormatSettings,
    MemberFields,
)
from floc_stream.text import series_name

METRIC_LABEL = "metric"
_OTLP = re.compile(r"([^,@#]*).*#[0-9a-f]{12}(/.*)?", re.DOTALL)
_OTLP_BUCKET = re.compile(r"/bucket/([^/]+)/([^/]+)(/delta)?")
_COUNTER_SUFFIXES = ("_total", "_count", "_sum", "_created")  # Prometheus' convention.

rollup_labels: Labeller = tags_of


def member_fields(rollups: Sequence[Rollup], settings: FieldSettings) -> MemberFields:
    """Works out what the decoder must read from each record for these rollups."""
    measures = {rollup.measure for rollup in rollups}
    has_patterns = any(rollup.match != ("*",) or rollup.over for rollup in rollups)
    return MemberFields(
        labels=tuple(sorted({METRIC_LABEL, *(name for rollup in rollups for name in rollup.by)})),
        needs_name=bool(
            "rate" in measures or has_patterns or settings.key_field or settings.label_pattern
        ),
        needs_value=measures != {"count"} or bool(settings.value_field),
        may_lack_value="count" in measures,
        needs_buckets=any(rollup.quantile is not None for rollup in rollups),
    )


class RollupNames:
    """Describes an input series as a member of rollups, and names the rollups' own series."""

    def __init__(self, fields: MemberFields, labeller: Labeller) -> None:
        """`labeller` gives the labels of an input series from its plain name."""
        self._fields, self._labeller = fields, labeller

    def series(self, head: str, labels: dict[str, str]) -> bytes:
        return series_key(head, labels)

    def member(self, key: bytes) -> Member:
        plain, parts = split_member_key(key)
        name = series_name(plain) if plain else ""
        labels = self._labeller(name) if name else {}
        if parts:
            field, *values = parts
            labels |= {
                n: value for n, value in zip(self._fields.labels, values, strict=False) if value
            }
            member = Member(name.lstrip("/") or field, _metric_of(field, labels), labels, "record")
        elif otlp := _OTLP.fullmatch(name):
            return _otlp_member(name, otlp[1], otlp[2] or "", labels)
        else:
            member = _named_member(name, labels)
        return _as_bucket(member)


def topic_rollup_names(rollups: Sequence[Rollup], format: FormatSettings) -> RollupNames:
    return RollupNames(member_fields(rollups, format), topic_labeller(format))


def _metric_of(name: str, labels: dict[str, str]) -> str:
    """The metric's name: any `metric` label, and the parts of `name` that are no label's value."""
    values = set(labels.values())
    parts = [part for part in name.split("/") if part and part not in values]
    if METRIC_LABEL in labels:
        parts = [labels[METRIC_LABEL], *(part for part in parts if part != DEFAULT_VALUE_FIELD)]
    return "/".join(parts)


def _named_member(name: str, labels: dict[str, str]) -> Member:
    """The member for a name such as `cpu,host=a/usage`, or Prometheus' `http_total,path=/login`."""
    head, tags = split_tags(name)
    # If the tags differ from the labels, the last tag's value has swallowed a `/field` suffix.
    if tags and not tags.items() <= labels.items():
        return Member(name, f"{head}/{name.rpartition('/')[2]}", labels)
    metric = head if tags else _metric_of(head, labels)
    is_counter = metric.endswith(_COUNTER_SUFFIXES) and "/" not in metric
    return Member(name, metric, labels, "counter" if is_counter else "series")


def _as_bucket(member: Member) -> Member:
    """Makes a member a histogram's bucket, if it has Prometheus' `le` label with a number."""
    with suppress(KeyError, ValueError):
        if not math.isnan(upper := float(member.labels["le"])):
            return member._replace(
                metric=member.metric.removesuffix("_bucket"), bucket=Bucket(upper, None)
            )
    return member


def _otlp_member(name: str, metric: str, suffix: str, labels: dict[str, str]) -> Member:
    if found := _OTLP_BUCKET.fullmatch(suffix):
        return Member(
            name, metric, labels, bucket=Bucket(float(found[2]), float(found[1]), bool(found[3]))
        )
    is_counter = suffix.endswith("/counter")
    metric += suffix.removesuffix("/counter")
    return Member(name, metric, labels, "counter" if is_counter else "series")
