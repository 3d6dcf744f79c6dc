"""A transactional producer that outlasts a frozen broker and a quota.

aiokafka has one timeout both for a single request and for a batch's whole wait. It ignores the
time for which a broker asks to be left alone, and so times out on the muted connection. And its
sequence numbers wrap to negative ones, where Kafka's wrap to 0.
"""

import asyncio
import time
from collections.abc import Callable, Iterable
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.client import ConnectionGroup
from aiokafka.errors import ConcurrentTransactions, InvalidTransactionTimeout
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest

_SEQUENCES = 2**31
# A coordinator ends a transaction at each leader, and waits this long for a frozen one.
_MARKER_SECONDS = 30.0
_TRANSACTION_SECONDS = (60, 900)  # The least that is asked for, and brokers' default limit.


class PatientProducer(AIOKafkaProducer):
    def __init__(
        self,
        patience: float,
        request_timeout: float,
        on_pause: Callable[[float], None],
        **options: Any,
    ) -> None:
        """`on_pause` is told how long a request is about to be held back by a broker."""
        least, most = _TRANSACTION_SECONDS
        super().__init__(
            **options,
            request_timeout_ms=int(max(patience, least) * 1000),
            transaction_timeout_ms=int(min(max(patience, least), most) * 1000),
        )
        self.throttled_until = 0.0
        """A reading of time.monotonic."""
        self._on_pause = on_pause
        self._refused_at: float | None = None
        self._excuse_left = _MARKER_SECONDS
        self._muted_until: dict[tuple[int, int], float] = {}
        self.client._request_timeout_ms = int(request_timeout * 1000)
        self._sender._request_timeout_ms = int(request_timeout * 800)  # The broker's own wait.
        self._send_now, self.client.send = self.client.send, self._send_in_turn
        self._txn_manager.increment_sequence_number = self._count_sequence

    async def start(self) -> None:
        while True:
            try:
                return await super().start()
            except InvalidTransactionTimeout:  # The broker's limit is lower than the default.
                if self._txn_manager.transaction_timeout_ms < 5000:
                    raise
                self._txn_manager.transaction_timeout_ms //= 2

    async def _send_in_turn(
        self, node: int, request: Any, *, group: int = ConnectionGroup.DEFAULT
    ) -> Any:
        if (pause := self._muted_until.get((node, group), 0) - time.monotonic()) > 0:
            self._on_pause(pause)
            await asyncio.sleep(pause)
        response = await self._send_now(node, request, group=group)
        if throttle := getattr(response, "throttle_time_ms", 0):
            self._muted_until[node, group] = until = time.monotonic() + throttle / 1000
            self.throttled_until = max(self.throttled_until, until)
        if isinstance(request, AddPartitionsToTxnRequest):
            self._note_refusals(code for _, own in response.errors for _, code in own)
        return response

    def _note_refusals(self, codes: Iterable[int]) -> None:
        """A coordinator that says "the last transaction is still ending" has not stalled."""
        if ConcurrentTransactions.errno not in codes:
            self._refused_at, self._excuse_left = None, _MARKER_SECONDS
            return
        now = time.monotonic()
        waited = min(now - (self._refused_at or now), self._excuse_left)
        self._refused_at, self._excuse_left = now, self._excuse_left - waited
        self._on_pause(waited)

    def _count_sequence(self, partition: Any, records: int) -> None:
        numbers = self._txn_manager._sequence_numbers
        numbers[partition] = (numbers[partition] + records) % _SEQUENCES
