"""Mends for aiokafka's faults. Importing this module applies them."""

import asyncio
import math
import struct
import time
from functools import partial
from typing import Any

import aiokafka.client
import aiokafka.codec
import aiokafka.conn
from aiokafka import errors
from aiokafka.client import AIOKafkaClient
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)
from aiokafka.producer.sender import TxnOffsetCommitHandler
from aiokafka.protocol.admin import SaslAuthenticateRequest, SaslHandShakeRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.util import decode_varint_py


async def request_versions(client: aiokafka.client.AIOKafkaClient) -> dict[int, int]:
    """The newest version of each request that some broker takes; empty if none answers."""
    for broker in client.cluster.brokers():
        if connection := await client._get_conn(broker.nodeId):
            return {key: newest for key, (_, newest) in connection._versions.items()}
    return {}


_RENEW_AT = 0.7  # The fraction of a session's lifetime after which it is renewed.
_SOONEST_SECONDS = 1.1  # Brokers refuse to renew a session twice in one second.


class _RenewingConnection(aiokafka.conn.AIOKafkaConnection):
    """aiokafka ignores the lifetime that a broker gives a SASL session.

    With connections.max.reauth.ms set, the broker drops a connection at its first request after
    that time, which can end a transaction or a group membership. So a session is renewed on the
    same connection before it ends (KIP-368).
    """

    _renew_at = math.inf
    _renewal: asyncio.Task[None] | None = None

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, SaslAuthenticateRequest):
            return self._note_lifetime(super().send(request))
        if isinstance(request, SaslHandShakeRequest):
            return super().send(request)
        if self._renewal is None and time.monotonic() >= self._renew_at:
            self._renewal = asyncio.create_task(self._renew())
        if self._renewal is None:
            return super().send(request, expect_response)
        return self._send_after(self._renewal, request, expect_response)

    async def _note_lifetime(self, pending: Any) -> Any:
        response = await pending
        if lifetime := getattr(response, "session_lifetime_ms", 0) / 1000:
            self._renew_at = time.monotonic() + max(lifetime * _RENEW_AT, _SOONEST_SECONDS)
        return response

    async def _renew(self) -> None:
        self._renew_at = math.inf
        try:
            await self._do_sasl_handshake()
        except (OSError, errors.KafkaError) as error:  # The client then connects afresh.
            self.close(aiokafka.conn.CloseReason.CONNECTION_BROKEN, error)
        finally:
            self._renewal = None

    async def _send_after(
        self, renewal: asyncio.Task[None], request: Any, expect_response: bool
    ) -> Any:
        await asyncio.shield(renewal)
        return await super().send(request, expect_response)


# Two of aiokafka's ACL errors do not say which group, transactional id or topic was refused.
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


def _is_framed(payload: Any) -> bool:
    """aiokafka knows snappy's framing only by one exact header.

    Older Redpanda wrote the header's two version numbers little-endian. Its first eight bytes are
    enough to tell it by.
    """
    return len(payload) > 16 and bytes(payload[:8]) == b"\x82SNAPPY\0"


_PREFIX = struct.Struct(">qi")


class _Lenient(bytearray):
    """Bytes whose slices decode invalid UTF-8 as backslash escapes, instead of raising."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _Lenient(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "") -> str:
        return super().decode(encoding, "backslashreplace")


def read_leniently(data: bytes, base_offset: int) -> list[Any]:
    """The records of the batch in `data` that starts at `base_offset`.

    aiokafka gives up on a whole batch if one header's name is not UTF-8, which brokers accept.
    """
    position = 0
    while (prefix := _PREFIX.unpack_from(data, position))[0] != base_offset:
        position += _PREFIX.size + prefix[1]
    batch: Any = iter(_DefaultRecordBatchPy(data[position : position + _PREFIX.size + prefix[1]]))
    batch._buffer = _Lenient(batch._buffer)
    # The compiled decoder of varints does not check its bounds.
    batch._read_msg = partial(batch._read_msg, decode_varint_py)
    return list(batch)


aiokafka.conn.AIOKafkaConnection = _RenewingConnection
AIOKafkaClient.coordinator_lookup = _look_up_by_name
TxnOffsetCommitHandler.handle_response = _read_commit_by_name
aiokafka.codec._detect_xerial_stream = _is_framed
# aiokafka asks the broker to create every topic that it looks up. One that was deleted under the
# worker would come back with one partition, and for a changelog, with deletion by age.
aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
