"""The settings of scan: which source to read, over what range, and what to write."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, cast
from zoneinfo import ZoneInfo

from pydantic import Field, create_model, field_validator

from floc_stream.cli.options import is_typed
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.times import to_microseconds
from floc_stream.kafka.cluster import TopicName
from floc_stream.kafka.connection import Connection
from floc_stream.prometheus.settings import PrometheusSettings
from floc_stream.settings import Duration, Metavar, Settings, flag, to_seconds
from floc_stream.worker.settings import WorkerSettings

TRUTH_SETTINGS = {"timezone", "date_order", "time_unit", "spreadsheet_dates"}
"""The settings for files that also apply to --truth. The others describe the readings alone."""


class ReportSettings(Settings):
    report: Annotated[Path | None, Metavar("FILE.html")] = Field(
        None, description="Also write a page that plots each series and its changes."
    )
    expected: Annotated[Path | None, Metavar("FILE.csv|FILE.parquet")] = Field(
        None, description="Also write each reading with its expected value and its band."
    )
    incidents: bool = Field(False, description="Print incidents, as alert makes them, not events.")
    truth: Annotated[Path | None, Metavar("FILE")] = Field(
        None,
        description="Score the pages against a table of known faults, with the columns start and "
        "end, and optionally match and note.",
    )

    @field_validator("expected")
    @classmethod
    def _has_known_ending(cls, path: Path | None) -> Path | None:
        if path and path.suffix.lower() not in (".csv", ".parquet"):
            raise ValueError("should end in .csv or .parquet")
        return path


# `from` is a keyword, which a class body cannot name.
_START: dict[str, Any] = {
    "from": (
        Annotated[str, Metavar("TIME|AGE|earliest")],
        Field(
            "earliest",
            description="Start at this Kafka timestamp or Prometheus time, or so long ago, such "
            "as 4w. Prometheus is read from 4w by default, and by a first send --follow from 1h.",
        ),
    )
}
_Start = create_model("_Start", __base__=Settings, **_START)
_WORKER: Any = WorkerSettings.model_fields
# A query starts four weeks back by default, since a weekly cycle takes three weeks to learn.
_QUERY_AGE = 4 * 7 * 86400 * 10**6


class TimeRange(_Start):  # type: ignore[valid-type,misc]
    until: Annotated[str | None, Metavar("TIME|AGE")] = Field(
        None, description="Stop before this time. Else at the present end."
    )

    @property
    def since(self) -> str | None:
        start: str = getattr(self, "from")
        return None if start == "earliest" else start

    def bounds(self, zone: str) -> tuple[int | None, int | None]:
        """The start and the end in microseconds since the epoch, as far as they are given."""
        since, until = _moment("--from", self.since, zone), _moment("--until", self.until, zone)
        if since is not None and until is not None and since >= until:
            raise InputError("--from should be earlier than --until")
        return since, until

    def of_query(self, zone: str) -> tuple[int, int]:
        """The first and the last time that a query reads."""
        since, until = self.bounds(zone)
        now = int(time.time()) * 10**6
        end = now if until is None else min(until - 1000, now)
        start = end - _QUERY_AGE if since is None else since
        if start >= end:
            raise InputError("--from should lie in the past")
        return start, end


class RangeSettings(TimeRange):
    topic: Annotated[TopicName | None, Metavar("TOPIC")] = Field(
        None, description="A Kafka topic to read instead of a file."
    )
    repartition: bool = _WORKER["repartition"]
    reorder_window: Duration = _WORKER["reorder_window"]


def _moment(flag: str, text: str | None, zone: str) -> int | None:
    """Parses a time, or an age such as 4w, as microseconds since the epoch."""
    if text is None:
        return None
    if text[-1:].isalpha():  # A bare number is an epoch time.
        with suppress(ValueError):
            return max(round(time.time() - cast(float, to_seconds(text))), 0) * 10**6
    try:
        return to_microseconds(text, ZoneInfo(zone))
    except InputError as error:
        raise InputError(f"{flag}: {error}, nor an age such as 4w") from None


SourceKind = Literal["file", "topic", "query"]

_FLAGS: dict[SourceKind, set[str]] = {
    "file": {*FileSettings.model_fields},
    "topic": {*RangeSettings.model_fields, *FormatSettings.model_fields, *Connection.model_fields},
    "query": {*PrometheusSettings.model_fields, "from", "until", "timezone", "label_pattern"},
}


def choose_source(
    files: tuple[str, ...],
    wanted: RangeSettings,
    server: PrometheusSettings,
    needed_anyway: Iterable[str] = (),
) -> SourceKind:
    """Decides what to read, and refuses flags that belong to another kind of source.

    Only flags are checked, since a config file or the environment may serve every kind.
    `needed_anyway` names the settings that the command uses whatever the source is.
    """
    kind: SourceKind
    if files:
        kind = "file"
    elif wanted.topic and (is_typed("topic") or not server.prometheus):
        kind = "topic"
    elif server.prometheus:
        kind = "query"
    else:
        raise InputError("give a FILE to read, or --topic, or --prometheus")
    refuse_other_flags(kind, needed_anyway)
    return kind


def refuse_other_flags(kind: SourceKind, needed_anyway: Iterable[str]) -> None:
    for name in sorted(set().union(*_FLAGS.values()) - _FLAGS[kind] - set(needed_anyway)):
        if is_typed(name):
            raise InputError(f"{flag(name)} does not apply to a {kind}")
