"""Whether an input is still the topic that the stored offsets refer to."""

from faust.types import TP

from floc_stream.engine.marks import LastRecord
from floc_stream.kafka.cluster import is_same_topic
from floc_stream.kafka.sample import timestamp_at
from floc_stream.worker.topics import Topics


def was_recreated(topics: Topics, tp: TP, stored_id: str, witness: LastRecord | None) -> bool:
    """Whether the topic was deleted and created again since `stored_id` was stored.

    If the broker has no topic ids, `witness` decides: the last record that was read must still be
    at its offset with the same timestamp, unless Kafka has removed it since.
    """
    is_same = is_same_topic(stored_id, topics.id_of(tp.topic))
    if is_same is not None or witness is None:
        return is_same is False
    offset, timestamp = witness
    if tp.partition >= topics.partitions_of(tp.topic):
        return True
    if topics.cluster.offsets(*tp).stop <= offset:
        return True
    return timestamp_at(topics.cluster, *tp, offset) not in (None, timestamp)
