"""The fixture and the client that other tests rely on."""

from tests.support.kafka import create_topic, group_lag, produce, read_all, unique
from tests.support.waiting import wait_until


def test_committed_records_are_read_back_and_count_as_lag(brokers):
    topic = create_topic(brokers, unique("support"), 3)
    assert read_all(brokers, topic) == []
    records = [(b"%d" % number, b"value") for number in range(50)]
    produce(brokers, topic, records, compression_type="zstd")
    assert group_lag(brokers, unique("group"), [topic]) == 50
    produce(brokers, topic, [(b"last", None)], transactional_id=unique("writer"))
    expected = {*records, (b"last", None)}
    wait_until(lambda: {(m.key(), m.value()) for m in read_all(brokers, topic)} == expected, "all")


def test_a_missing_topic_reads_as_empty(brokers):
    assert read_all(brokers, unique("missing")) == []
