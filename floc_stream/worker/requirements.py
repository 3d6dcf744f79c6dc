"""What a cluster must offer. One that lacks it is refused at the start, and not by a timeout.

Topic ids, which came with Kafka 2.8, are not required. Without them, the worker detects a recreated
input by the last record that it read, and rebuilds its data folder at each start.
"""

from contextlib import suppress

from aiokafka.client import AIOKafkaClient

from floc_stream.errors import FlocError
from floc_stream.kafka.cluster import Cluster
from floc_stream.worker.overrides.patches import request_versions

# For each ability: the API keys of the requests that it needs, and their lowest usable versions.
_ABILITIES = {
    "transactions": {0: 3, 22: 0, 24: 0, 25: 0, 26: 0, 28: 0},
    "reads of committed records": {1: 4},
    "consumer groups": {9: 1, 10: 1, 11: 0, 12: 0, 14: 0},
}
_INTERNAL_TOPICS = {
    "__transaction_state": "transaction.state.log.replication.factor",
    "__consumer_offsets": "offsets.topic.replication.factor",
}


async def require_abilities(client: AIOKafkaClient) -> None:
    newest = await request_versions(client)
    lacking = [
        ability
        for ability, needed in _ABILITIES.items()
        if any(newest.get(key, -1) < version for key, version in needed.items())
    ]
    if newest and lacking:
        raise FlocError(
            f"the broker does not offer {' or '.join(lacking)}, which the worker needs. "
            "Use Kafka 2.5 or later, or turn that on"
        )


def require_enough_brokers(cluster: Cluster) -> None:
    """Raise if there are too few brokers for Kafka to create its own internal topics.

    Kafka creates those at first use, and with too few brokers it simply never answers.
    """
    wanted: dict[str, int] = {}
    with suppress(FlocError):  # ACLs may hide both the topics and the settings.
        missing = [name for name in _INTERNAL_TOPICS if cluster.topic(name) is None]
        if missing and (brokers := cluster.brokers()):
            config = cluster.broker_config(brokers[0])
            wanted = {name: int(config.get(_INTERNAL_TOPICS[name]) or 1) for name in missing}
    for name, replicas in wanted.items():
        if replicas > len(brokers):
            raise FlocError(
                f"Kafka cannot create its topic {name}, which the worker needs: the brokers' "
                f"{_INTERNAL_TOPICS[name]} is {replicas}, and {len(brokers)} of them are up. "
                "Start more brokers, or lower that setting"
            )
