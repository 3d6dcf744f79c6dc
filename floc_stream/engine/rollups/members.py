"""What a rollup needs to know of the series that it takes, which are its members."""

from typing import Literal, NamedTuple, Protocol


class Bucket(NamedTuple):
    """A histogram's bucket."""

    upper: float
    lower: float | None
    """None if it counts all values up to `upper`, as Prometheus' buckets do."""
    is_delta: bool = False
    """Each sample counts only the values since the last one."""


class Member(NamedTuple):
    name: str
    """As a plain series would be called. Patterns are matched against this."""
    metric: str
    labels: dict[str, str]
    kind: Literal["record", "series", "counter"] = "series"
    """A record counts even if it has no value. A counter's value means nothing but by its rate."""
    bucket: Bucket | None = None


class Naming(Protocol):
    """The engine knows no format, so whoever decodes the records supplies this."""

    def member(self, key: bytes) -> Member: ...

    def series(self, head: str, labels: dict[str, str]) -> bytes:
        """The name of one group's series."""
