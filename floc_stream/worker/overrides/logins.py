"""aiokafka ignores the lifetime that a broker gives a SASL session.

With connections.max.reauth.ms set, the broker drops a connection at its first request after that
time, which can end a transaction or a group membership. So a session is renewed on the same
connection before it ends (KIP-368).
"""

import asyncio
import math
import time
from typing import Any

import aiokafka.conn
from aiokafka import errors
from aiokafka.protocol.admin import SaslAuthenticateRequest, SaslHandShakeRequest

_RENEW_AT = 0.7  # The fraction of a session's lifetime after which it is renewed.
_SOONEST_SECONDS = 1.1  # Brokers refuse to renew a session twice in one second.


class _RenewingConnection(aiokafka.conn.AIOKafkaConnection):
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


def renew_sessions() -> None:
    aiokafka.conn.AIOKafkaConnection = _RenewingConnection
