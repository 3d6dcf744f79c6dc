"""What all of a worker's partitions share."""

from dataclasses import dataclass

from floc_stream.formats.records import Decoder
from floc_stream.worker.settings import Job
from floc_stream.worker.stats import Stats
from floc_stream.worker.topics import Topics


@dataclass(frozen=True)
class Context:
    job: Job
    topics: Topics
    decoder: Decoder
    stats: Stats
    publish_from: int | None
    """Microseconds since the epoch, if --publish-from names a time."""
