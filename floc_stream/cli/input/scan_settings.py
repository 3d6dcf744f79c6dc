"""What scan reads, if not a file, and what it writes."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, create_model

from floc_stream.kafka.cluster import TopicName
from floc_stream.settings import Duration, Metavar, Settings
from floc_stream.worker.settings import WorkerSettings


class ReportSettings(Settings):
    report: Annotated[Path | None, Metavar("FILE.html")] = Field(
        None, description="Also write a page that plots each series and its changes."
    )
    incidents: bool = Field(False, description="Print incidents, as alert makes them, not events.")


# `from` is a keyword, which a class body cannot name.
_START: dict[str, Any] = {
    "from": (
        Annotated[str, Metavar("TIME|earliest")],
        Field("earliest", description="Start at the first record with this Kafka timestamp."),
    )
}
_Start = create_model("_Start", __base__=Settings, **_START)
_WORKER: Any = WorkerSettings.model_fields


class RangeSettings(_Start):  # type: ignore[valid-type,misc]
    until: Annotated[str | None, Metavar("TIME")] = Field(
        None, description="Stop before this Kafka timestamp. Else at the topic's present end."
    )
    topic: Annotated[TopicName | None, Metavar("TOPIC")] = Field(
        None, description="A Kafka topic to read instead of a file."
    )
    repartition: bool = _WORKER["repartition"]
    reorder_window: Duration = _WORKER["reorder_window"]

    @property
    def since(self) -> str | None:
        start: str = getattr(self, "from")
        return None if start == "earliest" else start
