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
    """The name that it would have as a plain series. Patterns are matched against this."""
    metric: str
    labels: dict[str, str]
    kind: Literal["record", "series", "counter"] = "series"
    """A record counts even if it has no value. Of a counter, only the rate is meaningful."""
    bucket: Bucket | None = None


class Naming(Protocol):
    """Parses and builds series' names. The decoder supplies it, as the pipeline knows no format."""

    def member(self, key: bytes) -> Member: ...

    def series(self, head: str, labels: dict[str, str]) -> bytes:
        """The name of one group's series."""
