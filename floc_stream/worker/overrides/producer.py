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
# A coordinator ends a transaction by writing a marker at each partition's leader, and waits this
# long for a frozen leader.
_MARKER_SECONDS = 30.0
# The shortest transaction timeout that is asked for, and the longest that brokers allow by default.
_TRANSACTION_SECONDS = (60, 900)


class PatientProducer(AIOKafkaProducer):
    def __init__(
        self,
        stall_timeout: float,
        request_timeout: float,
        on_pause: Callable[[float], None],
        **options: Any,
    ) -> None:
        """`on_pause` is called with the seconds for which a broker holds a request back."""
        shortest, longest = _TRANSACTION_SECONDS
        super().__init__(
            **options,
            request_timeout_ms=int(max(stall_timeout, shortest) * 1000),
            transaction_timeout_ms=int(min(max(stall_timeout, shortest), longest) * 1000),
        )
        self.throttled_until = 0.0
        """When the latest throttling by a quota ends, as a reading of time.monotonic."""
        self._on_pause = on_pause
        self._refused_at: float | None = None
        self._grace_left = _MARKER_SECONDS
        self._muted_until: dict[tuple[int, int], float] = {}
        self.client._request_timeout_ms = int(request_timeout * 1000)
        self._sender._request_timeout_ms = int(request_timeout * 800)  # The broker's own wait.
        self._send_now, self.client.send = self.client.send, self._send_after_throttle
        self._txn_manager.increment_sequence_number = self._count_sequence

    async def start(self) -> None:
        while True:
            try:
                return await super().start()
            except InvalidTransactionTimeout:  # The broker's limit is lower than the default.
                if self._txn_manager.transaction_timeout_ms < 5000:
                    raise
                self._txn_manager.transaction_timeout_ms //= 2

    async def _send_after_throttle(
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
            self._note_refusals(code for _, partitions in response.errors for _, code in partitions)
        return response

    def _note_refusals(self, codes: Iterable[int]) -> None:
        """Count the time spent on CONCURRENT_TRANSACTIONS as a pause, up to _MARKER_SECONDS.

        That error means that the last transaction is still ending, so the coordinator is alive.
        """
        if ConcurrentTransactions.errno not in codes:
            self._refused_at, self._grace_left = None, _MARKER_SECONDS
            return
        now = time.monotonic()
        waited = min(now - (self._refused_at or now), self._grace_left)
        self._refused_at, self._grace_left = now, self._grace_left - waited
        self._on_pause(waited)

    def _count_sequence(self, partition: Any, records: int) -> None:
        numbers = self._txn_manager._sequence_numbers
        numbers[partition] = (numbers[partition] + records) % _SEQUENCES
