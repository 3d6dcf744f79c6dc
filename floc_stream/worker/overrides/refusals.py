"""Two of aiokafka's ACL errors do not say which group, transactional id or topic was refused."""

from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)
from aiokafka.producer.sender import TxnOffsetCommitHandler

_look_up = AIOKafkaClient.coordinator_lookup
_read_commit = TxnOffsetCommitHandler.handle_response


async def _look_up_by_name(client: AIOKafkaClient, kind: Any, name: str) -> Any:
    try:
        return await _look_up(client, kind, name)
    except (GroupAuthorizationFailedError, TransactionalIdAuthorizationFailed) as error:
        raise type(error)(name) from None


def _read_commit_by_name(handler: TxnOffsetCommitHandler, response: Any) -> Any:
    for topic, partitions in response.errors:
        if any(code == TopicAuthorizationFailedError.errno for _, code in partitions):
            raise TopicAuthorizationFailedError(topic)
    return _read_commit(handler, response)


def name_refusals() -> None:
    """Patch aiokafka so that those errors carry the name."""
    AIOKafkaClient.coordinator_lookup = _look_up_by_name
    TxnOffsetCommitHandler.handle_response = _read_commit_by_name
