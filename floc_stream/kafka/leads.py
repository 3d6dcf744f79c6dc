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

_RECORDS = 2000  # Of each partition. They should span several of its series' intervals.
_OUTAGE = 4  # Usual gaps. No gap counts for more, so an outage of the whole input adds no lead.


class Lead(NamedTuple):
    after: int
    """The offset of the partition's last record."""
    time: int
    """Microseconds of event time."""


class _End(NamedTuple):
    offset: int
    stamp: int
    time: int
    pace: float
    """Event time for each offset."""


def leads_over(
    cluster: Cluster, topic: str, decoder: Decoder, partitions: Iterable[int | None]
) -> dict[int, Lead]:
    """For each of these partitions that has a record, the largest lead of any other.

    Two measures must agree. One is the difference of their event times, which a wrong clock
    spoils. The other counts the records that were written later, which a backfill spoils.
    """
    found = (_end_of(records, decoder) for records in newest_records(cluster, topic, _RECORDS))
    ends = {number: end for number, end in enumerate(found) if end}
    leads = {}
    for number in ends.keys() & set(partitions):
        own, lead = ends[number], 0
        for other, end in sorted(ends.items(), key=lambda pair: -pair[1].time):
            if end.time - own.time > lead and end.stamp > own.stamp:
                since = cluster.offset_at(topic, other, OffsetSpec.for_timestamp(own.stamp + 1))
                counted = int((end.offset - since) * end.pace) if since >= 0 else 0
                lead = max(lead, min(end.time - own.time, counted))
        leads[number] = Lead(own.offset, lead)
    return leads


def _end_of(records: Records, decoder: Decoder) -> _End | None:
    if not len(records) or not len(times := decode_blocking(decoder, records).observations.times):
        return None
    gaps = np.diff(np.unique(times))
    span = gaps.clip(max=_OUTAGE * np.quantile(gaps, 0.9, method="lower")).sum() if len(gaps) else 0
    offsets = max(int(records.offsets[-1] - records.offsets[0]), 1)
    stamp, time = (
        max(int(records.timestamps.max()), 0),
        int(np.sort(times[-3:])[len(times[-3:]) // 2]),
    )
    return _End(int(records.offsets[-1]), stamp, time, float(span / offsets))
