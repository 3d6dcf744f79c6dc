"""How far a topic's other partitions have gone on since one of them had its last record.

A series' silence is judged by the series around it. Where it has a partition to itself, those are
in the other partitions, which may belong to other workers. So Kafka is asked for their newest
records.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from confluent_kafka.admin import OffsetSpec

from floc_stream.formats.records import Decoder, Records, decode_blocking
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.sample import newest_records

# How many of each partition's newest records are read. They should span several of its series'
# intervals.
_RECORDS = 2000
# A gap between records counts for at most this many usual gaps (their 90th percentile), so an
# outage of the whole input adds no lead.
_MAX_GAP_FACTOR = 4


class Lead(NamedTuple):
    """How far the other partitions have gone on since one partition's last record."""

    after: int
    """The offset of the partition's last record."""
    time: int
    """The lead, in microseconds of event time."""


class _Tail(NamedTuple):
    """A summary of a partition's newest records."""

    offset: int
    kafka_timestamp: int
    time: int
    time_per_offset: float
    """The mean microseconds of event time from one offset to the next."""


def leads_over(
    cluster: Cluster, topic: str, decoder: Decoder, partitions: Iterable[int | None]
) -> dict[int, Lead]:
    """For each of these partitions that has a record, the largest lead of any other.

    Two measures must agree. One is the difference of their event times, which a wrong clock
    spoils. The other counts the records that were written later, which a backfill spoils.
    """
    found = (_tail_of(records, decoder) for records in newest_records(cluster, topic, _RECORDS))
    tails = {number: tail for number, tail in enumerate(found) if tail}
    leads = {}
    for number in tails.keys() & set(partitions):
        own, lead = tails[number], 0
        for other, tail in sorted(tails.items(), key=lambda pair: -pair[1].time):
            if tail.time - own.time > lead and tail.kafka_timestamp > own.kafka_timestamp:
                since = cluster.offset_at(
                    topic, other, OffsetSpec.for_timestamp(own.kafka_timestamp + 1)
                )
                counted = int((tail.offset - since) * tail.time_per_offset) if since >= 0 else 0
                lead = max(lead, min(tail.time - own.time, counted))
        leads[number] = Lead(own.offset, lead)
    return leads


def _tail_of(records: Records, decoder: Decoder) -> _Tail | None:
    if not len(records) or not len(times := decode_blocking(decoder, records).observations.times):
        return None
    gaps = np.diff(np.unique(times))
    span = (
        gaps.clip(max=_MAX_GAP_FACTOR * np.quantile(gaps, 0.9, method="lower")).sum()
        if len(gaps)
        else 0
    )
    offsets = max(int(records.offsets[-1] - records.offsets[0]), 1)
    # The event time is the median of the last three, so that one wrong time does not set it.
    kafka_timestamp, time = (
        max(int(records.timestamps.max()), 0),
        int(np.sort(times[-3:])[len(times[-3:]) // 2]),
    )
    return _Tail(int(records.offsets[-1]), kafka_timestamp, time, float(span / offsets))
