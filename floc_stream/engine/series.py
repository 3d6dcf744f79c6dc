"""A series: its name, with its metric and its labels."""

import hashlib
from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple, Self

import msgspec

from floc_stream.text import series_name

METRIC_LABEL = "metric"
"""The label that names a series' metric, as in a table that has a row for each reading."""

SERIES_BYTES = 1500
"""About how much memory a Series with a dozen labels takes, besides its name."""

# Events and incidents hold several copies of their labels, and must fit in one Kafka record.
_LONGEST_TEXT, _MOST_CHARACTERS = 1024, 4096

Label = tuple[str, str]
Kind = Literal["gauge", "counter", "record", "untyped"]


class Bucket(NamedTuple):
    """A histogram's bucket."""

    upper: float
    lower: float | None
    """None if it counts all values up to `upper`, as Prometheus' buckets do."""
    is_delta: bool = False
    """Each sample counts only the values since the last one."""


class Series(bytes):
    """A series' name, with what its source says of it.

    It compares and hashes as the name's bytes, so it can stand wherever a key does, and its labels
    go wherever the key goes. `Naming.series` gives the Series of any key. msgspec and numpy take
    only plain bytes, so give them `bytes(key)`.

    >>> disk = Series(b"db1/var/used", "used", {"host": "db1", "mount": "var"})
    >>> disk == b"db1/var/used", disk.metric, disk.unit
    (True, 'used', (('host', 'db1'), ('mount', 'var')))
    """

    metric: str
    """What is measured, such as `cpu/usage`. Like units have series of the same metric."""
    labels: dict[str, str]
    """Several series may share this dict, so never change it."""
    kind: Kind
    """Of a counter, only the rate is meaningful. A record counts even if it has no value."""
    bucket: Bucket | None

    def __new__(
        cls,
        name: bytes,
        metric: str = "",
        labels: dict[str, str] | None = None,
        kind: Kind = "untyped",
        bucket: Bucket | None = None,
    ) -> Self:
        series = super().__new__(cls, name)
        series.metric, series.labels, series.kind, series.bucket = (
            metric,
            labels or {},
            kind,
            bucket,
        )
        return series

    @property
    def name(self) -> str:
        return series_name(self)

    @property
    def unit(self) -> tuple[Label, ...]:
        """The machine, host or device that it belongs to: all its labels but the metric's.

        With no labels, the part of its name before the metric stands for one label with no name.
        """
        if not self.labels:
            source = f"/{self.name}".removesuffix(f"/{self.metric}").strip("/")
            return (("", source),) if source else ()
        # Another label may say the same, such as the column that the metric was found in, or hold
        # the whole name that --label-pattern has split.
        metric = self.labels.get(METRIC_LABEL)
        return tuple(
            (name, value)
            for name, value in sorted(self.labels.items())
            if not (value == metric and self.metric.startswith(value))
            and not (metric and value == self.name)
        )

    def renamed(self, name: bytes, more_labels: dict[str, str] | None = None) -> "Series":
        """The same series under another name. Its own labels override `more_labels`."""
        labels = more_labels | self.labels if more_labels else self.labels
        return Series(name, self.metric, labels, self.kind, self.bucket)

    @cached_property
    def packed(self) -> bytes:
        """All but the name, as states and internal topics store it."""
        return msgspec.msgpack.encode((self.metric, self.labels, self.kind, self.bucket))

    @classmethod
    def unpack(cls, name: bytes, packed: bytes) -> Self:
        """Raises ValueError for bytes that are not what `packed` gives."""
        return cls(name, *_unpack(packed))


_unpack = msgspec.msgpack.Decoder(tuple[str, dict[str, str], Kind, Bucket | None]).decode


def bounded_labels(labels: Iterable[Label]) -> tuple[Label, ...]:
    """Long texts are shortened, and if there is still too much, the longest labels are left out."""
    labels = list(labels)
    if sum(map(len, chain.from_iterable(labels))) <= _LONGEST_TEXT:  # The usual case.
        return tuple(labels)
    labels = [(shortened(name), shortened(value)) for name, value in labels]
    characters, kept = 0, set()
    for label in sorted(labels, key=lambda label: len(label[0]) + len(label[1])):
        characters += len(label[0]) + len(label[1])
        if characters <= _MOST_CHARACTERS:
            kept.add(label)
    return tuple(label for label in labels if label in kept)


def shortened(text: str) -> str:
    """Cut a long text, and add a digest so that two long texts stay distinct."""
    if len(text) <= _LONGEST_TEXT:
        return text
    return f"{text[:200]}…{hashlib.sha256(text.encode()).hexdigest()[:12]}"
